"""From a log to a plan to `watch`."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from logbook import cellar
from support import scenario

import netsim
import viz
from netsim.commands.plan import assess, looks
from netsim.commands.plan.axes import Axis
from netsim.commands.plan.space import Space
from netsim.commands.plan.trained import Soundest
from netsim.commands.watch.pacing import Pacer
from netsim.readers.logs.log import Spelling
from netsim.scenario.building import prepare
from netsim.training.storage import Origin
from viz.pages.scatter import delay_axis

DAY = 288  # rows
FEW = {"detector.budget": [2, 3]}


def written(values, path):
    times = pd.date_range("2025-03-01", periods=len(values), freq="5min", name="time")
    pd.DataFrame(values, times, list("abcdef")).to_csv(path, float_format="%.4f")
    return str(path)


def asked(values, path="log.csv", **require):
    return {
        "seed": 1,
        "log": {"path": written(values, path), "until": "11 days"},
        "change": {"kind": "mean", "offset": [2, -2], "place": "anywhere"},
        "detector": {"train": "5 days", "onboard": False},
        "require": {"false_alarm_every": "30 days", "detect_within": "2 hours", "confidence": 0.8} | require,
    }


@pytest.fixture(autouse=True, scope="module")
def _with_fewer_runs():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(looks, "_SCREENING", looks._SCREENING._replace(trained=100))
        patch.setattr(looks, "_CONFIRMING", looks._CONFIRMING._replace(trained=300))
        yield


@pytest.fixture(scope="module")
def site(_with_fewer_runs, tmp_path_factory):
    """Twelve days, of which the plan sees eleven."""
    folder, values = tmp_path_factory.mktemp("site"), cellar(12 * DAY).round(4)
    return values, netsim.plan(asked(values, folder / "log.csv"), FEW, out=folder / "plan", workers=1)


def test_three_quiet_days_do_not_show_a_month(site):
    _, plan = site
    quiet, detection = plan.requirements
    assert plan.quiet == {"steps": 3 * 86_400 // plan.best["period"], "alarms": 0} | {
        "most_per_step": pytest.approx(2.996 / plan.quiet["steps"], rel=1e-3)
    }
    assert (quiet["outcome"], quiet["meets"], detection["outcome"]) == ("not shown", False, "pass")
    assert quiet["bound"] == pytest.approx(86_400, rel=0.01)
    assert quiet["quiet_needed"] == pytest.approx(90 * 86_400, rel=0.01)
    assert (plan.feasible, plan.binding, plan.not_shown) == (False, [], ["false_alarm_every"])
    assert plan.verdict.startswith("Set ") and "89.9 days" in plan.verdict and "extrapolation" in plan.verdict


def test_it_searches_the_dial_and_whole_multiples_of_the_interval(site):
    _, plan = site
    periods = {row["settings"]["log.period"] for row in plan.rows}
    assert len(periods) > 1 and not any(period % 300 for period in periods) and plan.best["period"] > 300
    assert plan.best["settings"]["detector.gamma"] > 30 * 86_400 / plan.best["period"]
    assert [row["confirmed"] for row in plan.rows].count(True) == 1


def test_the_rows_for_confirming_choose_nothing_and_can_fail_the_choice(site):
    values, plan = site
    troubled = values.copy()
    for number, row in enumerate(range(8 * DAY + 50, 11 * DAY, 200)):
        troubled[row : row + 40, number % 6] += 20
    again = netsim.plan(asked(troubled), FEW, workers=1)
    assert again.best["settings"] == plan.best["settings"] and again.rows[1:] == plan.rows[1:]
    assert again.quiet["alarms"] >= 4 and "false_alarm_every" in again.binding
    assert again.verdict.startswith("No design is confirmed.") and "in the search" in again.verdict


def test_a_design_that_misses_within_its_error_is_not_recommended(site):
    troubled = site[0].copy()
    troubled[9 * DAY : 9 * DAY + 40, 2] += 20
    pinned = {"detector.budget": [3], "log.period": ["10 min"], "detector.gamma": [1e5]}
    plan = netsim.plan(asked(troubled, false_alarm_every="4 days"), pinned, workers=1)
    assert 1 <= plan.quiet["alarms"] <= 2 and (plan.binding, plan.not_shown) == ([], ["false_alarm_every"])
    assert "misses false_alarm_every," in plan.verdict and "Set " not in plan.verdict


def test_a_slightly_longer_life_is_not_worth_a_lower_dial_or_a_thinner_margin():
    def row(gamma, share, lifetime):
        quiet = {"name": "false_alarm_every", "required": 100, "meets": True}
        return {
            "settings": {"detector.gamma": gamma},
            "requirements": [quiet, {"name": "detect_within", "meets": True}],
            "quiet": {"alarms": 0},
            "detected_share": share,
            "lifetime_seconds": lifetime,
        } | {"skipped": None, "period": 1, "blind": 0, "drain": [1, 1]}

    rows = [row(30, 1.0, 2_000), row(100, 0.92, 1_000), row(100, 0.99, 980), row(100, 1.0, 900)]
    space = SimpleNamespace(
        start=(0,),
        count=4,
        periods=[None],
        axes=[Axis("number", range(4))],
        settings=lambda family, period: {"detector.gamma": family[0]},
        setup=SimpleNamespace(network=True),
    )
    assessor = SimpleNamespace(row=lambda settings, confirm: rows[settings["detector.gamma"]])
    assert Soundest(space, assessor, SimpleNamespace(detect_within=10)).run() == ((2,), 0)


def test_a_fault_that_ends_keeps_the_period_short_enough_to_meet_it(site):
    brief = {"change.lasts": "25 min", "change.offset": 15}
    plan = netsim.plan(asked(site[0]), {"detector.budget": [6]}, overrides=brief, workers=1)
    assert (plan.best["period"], plan.best["detected_share"]) == (
        600,
        1,
    ) and "within 20 minutes" in plan.verdict
    with pytest.raises(netsim.InputError, match=r"change\.lasts: a change of '25 min' can come and go"):
        netsim.plan(asked(site[0]), {"log.period": ["30 min"]}, overrides=brief)


def test_a_plan_of_a_plans_folder_says_which_rows_it_keeps_to(site):
    again = netsim.plan(site[1], {"detector.budget": [2], "log.period": ["20 min"]}, workers=1)
    assert any("asked.toml" in warning for warning in again.warnings)
    assert not any("asked.toml" in warning for warning in site[1].warnings)


def test_a_trained_detector_is_planned_on_a_model_too():
    keys = scenario(
        baseline={"memory": 50},
        change={"kind": "mean", "offset": 4, "place": "anywhere"},
        detector={"units": None, "budget": None, "gamma": None, "train": 300, "onboard": False},
        require={"false_alarm_every": 100, "detect_within": 2, "confidence": 0.8},
    )
    plan = netsim.plan(keys, {"detector.budget": [2, 6], "detector.gamma": [1_000]}, workers=1)
    assert plan.feasible and plan.best["budget"] == 6 and plan.rows[1]["detected_share"] < 0.7


def test_periods_far_shorter_than_the_readings_memory_are_not_tried():
    keys = scenario(network={"period": 10}, require={"detect_within": "1 hour", "false_alarm_every": "1 day"})

    def shortest(memory):
        return Space(prepare(netsim.load(keys, {"baseline.memory": memory})), {}).periods[0]

    assert [shortest(memory) for memory in (None, "1 min", "1 day")] == [0.4, 6, 36]


def test_a_rate_that_the_rows_can_show_passes(site):
    plan = netsim.plan(
        asked(site[0], false_alarm_every="12 hours"), FEW | {"log.period": ["10 min"]}, workers=1
    )
    assert plan.feasible and plan.requirements[0]["bound"] > 12 * 3_600 and "not shown" not in plan.verdict


def test_its_scenario_is_the_design_on_the_rows_that_confirmed_it(site):
    _, plan = site
    assert netsim.estimate(plan, runs=20).quiet == plan.quiet


def test_watch_gives_the_alarms_of_that_scenario_on_the_logs_own_rows(site, watch):
    values, plan = site
    stride = round(plan.best["period"] / 300)
    first = -(-8 * DAY // stride) * stride
    faulty = values.copy()
    faulty[first + 30 * stride :, 3] += 2
    lines = Path(written(faulty, "later.csv")).read_text().splitlines(keepends=True)
    done = watch(plan.folder, lines[: 1 + 11 * DAY])
    change = {"kind": "mean", "offset": 2, "groups": [["d"]], "time": 30}
    run = netsim.run(plan, restart=True, overrides={"change": change})
    assert run.alarms[0]["unit"] == ["d"]
    assert [(one["step"], one["unit"], one["kind"]) for one in done.alarms] == [
        (first + (one["step"] - 1) * stride + 1, one["unit"], one["kind"]) for one in run.alarms
    ]


def test_the_log_thinned_to_the_period_is_watched_from_the_end_of_its_training(site):
    values, plan = site
    stride = round(plan.best["period"] / 300)
    rows = values.copy()
    rows[5 * DAY + 60 :, 3] += 2
    times = pd.date_range("2025-03-01", periods=len(rows), freq="5min")

    def alarms(every):
        monitor = netsim.watch(plan)
        return [one["time"] for k in range(0, 6 * DAY, every) for one in monitor.feed(rows[k], times[k])]

    assert alarms(stride) == alarms(1) != []


@pytest.mark.parametrize("stride", [1, 4])
def test_faster_rows_are_thinned_to_the_period_and_slower_ones_warn(stride):
    def steps(gap):
        pacer = Pacer(Origin(Spelling([], [], [], []), [], None, 0, stride, 60.0))
        return [time for time in range(0, 7_200, gap) if pacer.is_step(time)]

    assert steps(10) == steps(30) == steps(60) == list(range(0, 7_200, 60 * stride))
    with pytest.warns(UserWarning, match="Rows come 2 periods apart") as warned:
        assert steps(120 * stride) == list(range(0, 7_200, 120 * stride))
    assert len(warned) == 1


def test_rows_that_come_at_the_period_are_each_a_step_and_a_restart_keeps_the_pace(site):
    values, plan = site
    stride = round(plan.best["period"] / 300)
    rows = values[11 * DAY :].copy()
    rows[101:, 1] -= 2
    times = pd.date_range("2025-03-12", periods=DAY, freq="5min")

    def alarms(monitor, places):
        return [
            (one["time"], one["unit"]) for place in places for one in monitor.feed(rows[place], times[place])
        ]

    every_row = alarms(netsim.watch(plan), range(DAY))
    assert every_row[0][1] == ["b"]
    assert alarms(netsim.watch(plan), range(0, DAY, stride)) == every_row
    before = alarms(netsim.watch(plan, state="state"), range(2 * stride + 1))
    assert before + alarms(netsim.watch(plan, state="state"), range(2 * stride + 1, DAY)) == every_row


def test_on_a_day_that_it_never_saw_watch_finds_the_promised_share(site):
    values, plan = site
    rng, found = np.random.default_rng(0), []
    for _ in range(40):
        monitor, start, sensor = netsim.watch(plan), rng.integers(60, 120), rng.integers(6)
        rows = values[11 * DAY :][: start + 24].copy()
        rows[start:, sensor] += rng.choice([2, -2])
        found.append(any("abcdef"[sensor] in alarm["unit"] for row in rows for alarm in monitor.feed(row)))
    promised = plan.best["detected_share"]
    assert abs(np.mean(found) - promised) < 4 * np.hypot(plan.best["detected_share_se"], np.sqrt(0.09 / 40))
    assert np.mean(found) >= 0.8


def test_its_map_shows_the_share_missed(site):
    axes = viz.coverage(site[1])
    assert "not found within 2 hours (%)" in axes.figure.axes[-1].get_ylabel()
    assert "not shown" in viz.report(site[1], out="report.html").read_text()


def test_one_design_must_catch_every_fault_over_a_radio(site):
    frozen = {"kind": "frozen", "place": "anywhere", "detect_within": "1 hour"}
    keys = asked(site[0], faults=[frozen]) | {"network": {"loss": 0.05, "idle_mw": 0.01}}
    plan = netsim.plan(keys, {"detector.budget": [3], "network.retries": [2]}, workers=1)
    assert [(one.get("fault"), one["within"]) for one in plan.requirements[1:]] == [(None, 7_200), (1, 3_600)]
    assert plan.best["detected_share"] == min(one["value"] for one in plan.requirements[1:]) > 0.8
    assert plan.best["period"] < site[1].best["period"] and plan.best["lifetime_seconds"]
    delays = delay_axis(plan, plan.rows)
    assert delays.values[0] == plan.best["delay_at_confidence_seconds"] / 3_600 <= delays.limit == 1


def test_one_deadline_is_drawn_as_a_time_though_periods_round_it_differently():
    keys = scenario(network={"period": 10}, require={"detect_within": "1 hour", "false_alarm_every": "1 day"})
    pinned = {"detector.policy": ["round-robin"], "detector.budget": [2], "detector.units": ["edges"]}
    plan = netsim.plan(keys, pinned | {"network.period": [13.3, 50]}, workers=1)
    assert len({row["requirements"][1]["within"] for row in plan.rows}) > 1
    for row in plan.summary["rows"]:
        del row["deadline"]  # which the plans of earlier releases lack
    delays = delay_axis(plan, plan.rows)
    assert delays.name == "95% delay (minutes)" and delays.limit == pytest.approx(60)


def test_a_killed_plan_resumes_to_the_same_answer(site, monkeypatch):
    values, plan = site
    figures, calls = assess.figures_of, []

    def dying(*arguments):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return figures(*arguments)

    monkeypatch.setattr(assess, "figures_of", dying)
    with pytest.raises(KeyboardInterrupt):
        netsim.plan(asked(values), FEW, out="plan", workers=1)
    again = netsim.plan(asked(values), FEW, out="plan", workers=1)
    assert again.resumed == 3 and again.rows == plan.rows and not Path("plan.partial").exists()


def test_a_plan_with_no_log_has_nothing_to_watch_with():
    keys = {
        "topology": {"kind": "line", "sensors": 3},
        "change": {"kind": "mean", "shift": 2, "groups": [[1]]},
    }
    plan = netsim.plan(
        keys | {"require": {"false_alarm_every": 100, "detect_within": 20}}, {"detector.budget": [1]}
    )
    assert "independent over time" in plan.verdict
    with pytest.raises(netsim.InputError, match=r"a plan on a \[log\]"):
        netsim.watch(plan)
