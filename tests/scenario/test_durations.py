import pytest
from support import scenario

import netsim
from netsim.scenario.durations import seconds_in


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("10 min", 600), ("30 Days", 2_592_000), ("1.5h", 5_400), ("1 h 30 min", 5_400), ("250ms", 0.25),
        ("2 years", 63_115_200), ("1 month", 2_592_000), ("1,000 s", 1_000),
        ("1e3 seconds", 1_000), ("2 weeks", 1_209_600),
    ],
)  # fmt: skip
def test_a_duration(text, seconds):
    assert seconds_in(text, "key", None) == pytest.approx(seconds)


def test_steps_follow_the_period_and_the_text_is_what_is_saved():
    network = {
        "period": "5 s",
        "patience": "1 min",
        "failures": [{"sensor": 2, "time": "1 h", "recover": "2 h"}],
    }
    keys = scenario(
        horizon="1 day",
        change={"time": "10 min", "ramp": "20 steps"},
        detector={"gamma": "30 days"},
        network=network,
    )
    for period, loaded in (
        (5, netsim.load(keys)),
        (60, netsim.load(keys).with_overrides({"network.period": "1 min"})),
    ):
        spec = loaded.spec
        steps = (
            spec.horizon,
            spec.change.time,
            spec.detector.gamma,
            spec.network.patience,
            spec.network.failures[0].recover,
        )
        assert [count * period for count in steps] == [86_400, 600, 2_592_000, 60, 7_200]
        assert spec.change.ramp == 20 and 'gamma = "30 days"' in loaded.to_toml()
    assert keys["horizon"] == "1 day" and keys["network"]["failures"][0]["time"] == "1 h"


def test_the_required_false_alarm_rate_serves_only_a_detector_with_no_threshold():
    keys = scenario(detector={"gamma": None}, network={"period": 10}, require={"false_alarm_every": "1 day"})
    assert netsim.analyze(keys, out="saved").arl == pytest.approx(8_640)
    assert netsim.analyze("saved", overrides={"network.period": 20}).arl == pytest.approx(4_320)
    assert netsim.analyze(keys, overrides={"detector.threshold": 3}).threshold == 3


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"change": {"time": "10 min"}}, "change.time: .* only network.period"),
        ({"network": {"period": "5 m"}}, "Write min or months"),
        ({"network": {"period": "5 secnds"}}, "Did you mean 'second'"),
        ({"network": {"period": "1,5 s"}}, "not a duration"),
        ({"network": {"period": 0}, "horizon": "1 h"}, "network.period"),
        ({"network": {}, "require": {"lifetime": 2}}, "Add a unit"),
        ({"require": {"lifetime": "2 years"}}, "no batteries"),
    ],
)
def test_a_bad_duration_is_refused(sections, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.run(scenario(**sections))


@pytest.mark.parametrize(("lasts", "steps"), [("2 min", 2), ("179 s", 2), ("61 s", 1)])
def test_a_change_lasts_only_the_steps_that_it_is_sure_to_show_in(lasts, steps):
    loaded = netsim.load(scenario(change={"lasts": lasts}, network={"period": "1 min"}))
    assert loaded.spec.change.lasts == steps
