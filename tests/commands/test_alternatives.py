"""Polling against its alternatives, in `compare` and in `plan`."""

import shlex

import pytest
from support import assert_agrees

import netsim
import viz

SITE = {
    "seed": 1,
    "topology": {"kind": "grid", "rows": 2, "columns": 3},
    "change": {"kind": "mean", "shift": 2, "place": "anywhere", "time": 10},
    "detector": {"arl": 2_000},
    "network": {"mac": "tsch", "gateways": [1], "loss": 0.1, "retries": 1, "period": 60, "sense_mj": 1},
}
DEPENDENT = SITE | {
    "baseline": {"decay_length": 10},
    "change": {"kind": "decouple", "place": "anywhere"},
    "detector": {"arl": 500, "units": "edges", "policy": "pooled", "budget": 3},
}
HURRIED = {"network.period": 4.04, "network.sense_mj": 0}
ALL = ["poll", "push", "alarm"]


@pytest.fixture(scope="module")
def compared():
    return netsim.compare(SITE, reporting=ALL, equal_lifetime=True, runs=400)


def test_each_row_lasts_as_long_and_alarms_falsely_as_often_in_time(compared):
    rows = {row["reporting"]: row for row in compared.rows}
    assert rows.keys() == set(ALL) and rows["poll"]["period"] == 60 > rows["push"]["period"]
    for row in compared.rows:
        assert row["projected_lifetime"] == pytest.approx(rows["poll"]["projected_lifetime"], rel=0.005)
        assert row["arl_seconds"] == pytest.approx(2_000 * 60, rel=1e-3)
    assert [row["delay_seconds"] for row in compared.rows] == sorted(
        row["delay_seconds"] for row in rows.values()
    )
    assert [row["delay"] for row in compared.rows] != sorted(row["delay"] for row in rows.values())
    assert compared.verdict.startswith(f"Use {compared.rows[0]['label']}, with a step every")
    assert any("as independent" in note for note in compared.warnings)


def test_a_row_is_what_estimate_finds_at_its_period(compared):
    for row in compared.rows:
        keys = {"network.reporting": row["reporting"], "network.period": row["period"]}
        keys |= {"detector.threshold": row["threshold"], "change.time": "10 min"}
        again = netsim.estimate(SITE, runs=1_000, seed=5, overrides=keys)
        assert_agrees(again.delay, row["delay"], row["delay_se"])
        assert again.network["first_death"] == pytest.approx(row["projected_lifetime"], rel=0.01)


def test_it_is_drawn_in_time_and_its_own_line_repeats_it(compared, cli, monkeypatch):
    bars = viz.ranking(compared)
    assert "minutes" in bars.get_xlabel()
    widths = [bar.get_width() for bar in bars.patches]
    assert widths == pytest.approx([row["delay_seconds"] / 60 for row in compared.rows])
    schedules = dict(viz.figures.figures(compared))["schedules"]
    poll, push = sorted(ax.get_title() for ax in schedules.axes if ax.get_title())
    assert poll.endswith("a step every 60 s") and push.startswith("push") and "a step every" in push
    monkeypatch.chdir(compared.folder)
    again = cli(*shlex.split(compared.reproduce)[1:], "--json", "--no-plots").json
    assert again["rows"] == compared.rows


def test_on_a_change_of_dependence_alarm_is_blind_and_push_takes_its_better_rota():
    result = netsim.compare(DEPENDENT, reporting="alarm, push", equal_lifetime=True, runs=200)
    push, alarm = result.rows
    assert (push["policy"], push["rank"], alarm["rank"], alarm["blind"]) == ("full", 1, None, 1)
    assert "cannot see a change of dependence" in result.verdict
    (same_period,) = netsim.compare(DEPENDENT, reporting=["push"], runs=20).rows
    assert [same_period[key] for key in ("policy", "units", "budget", "period")] == ["cyclic", "cover", 3, 60]


def test_a_period_is_found_even_where_sleep_takes_nearly_all_the_energy():
    """One sensor beside its gateway. A poll costs it a request more than a push does."""
    keys = {"topology": {"kind": "line", "sensors": 2}, "network": {"gateways": [1], "period": 60}}
    keys["detector"] = {"arl": 2_000, "policy": "cyclic"}
    result = netsim.compare(SITE, reporting=["push"], equal_lifetime=True, runs=20, overrides=keys)
    pushed = 0.02e-3 + 640e-6 * (57.42e-3 - 1.4e-3)
    assert result.rows[0]["period"] == pytest.approx(
        60 * pushed / (pushed + 640e-6 * (62e-3 - 1.4e-3)), rel=0.01
    )
    assert result.verdict.startswith("Use push: all")


def test_a_rota_sees_all_that_the_policy_did():
    keys = {"change": {"kind": "correlation", "rho": 0.9, "groups": [[1, 6]]}, "detector.units": "all"}
    (row,) = netsim.compare(
        SITE, reporting=["push"], policies=["pooled"], budgets=[3], runs=20, overrides=keys
    ).rows
    assert (row["units"], row["blind"]) == ("all", 0)


def test_a_row_that_cannot_last_so_long_is_skipped_and_one_with_battery_to_spare_says_so():
    keys = {"network.reporting": "alarm", "network.sense_mj": 0}
    result = netsim.compare(SITE, reporting=["poll", "alarm"], equal_lifetime=True, runs=20, overrides=keys)
    assert "With poll there is no row: no period makes it last" in result.verdict
    result = netsim.compare(SITE, reporting=["push"], equal_lifetime=True, runs=20, overrides=HURRIED)
    (row,) = result.rows
    assert row["projected_lifetime"] > result.equal_lifetime and row["delivery_rate"] > 0.95
    assert any("battery to spare" in note for note in result.warnings)


def test_another_period_keeps_the_world_as_it_is_in_time():
    keys = {"baseline.memory": 30, "change.ramp": "8 steps", "network.burst": 4, "network.link_failure": 0.19}
    spec = netsim.load(SITE, keys | {"network.failures": [{"sensor": 2, "time": 7}]}).at_period(30).spec
    assert (spec.baseline.memory, spec.change.ramp, spec.change.time, spec.detector.arl) == (
        60,
        16,
        20,
        4_000,
    )
    assert (spec.network.burst, spec.network.failures[0].time) == (8, 14)
    assert spec.network.link_failure == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("keys", "overrides", "message"),
    [
        ({"reporting": ["pull"]}, {}, "--reporting: 'pull'.*'poll'.$"),
        ({"reporting": ["push"]}, {"network": None}, "--reporting.*network"),
        ({"equal_lifetime": True}, {"network": None}, "--equal-lifetime.*network"),
        ({"equal_lifetime": True, "equal_thresholds": True}, {}, "--equal-thresholds"),
    ],
)
def test_a_bad_comparison_is_refused(keys, overrides, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.compare(SITE, overrides=overrides, **keys)


REQUIRE = {"false_alarm_every": "2 days", "detect_within": "20 min", "confidence": 0.8, "lifetime": "2 years"}
FEW = {
    "network.reporting": ALL,
    "network.slotframe": [101],
    "network.retries": [1],
    "network.routing": ["etx"],
}
FEW |= {"detector.budget": [2], "detector.mixing": ["evidence"], "network.period": [20, 60]}


def test_a_plan_says_when_polling_loses():
    result = netsim.plan(SITE | {"require": REQUIRE}, FEW)
    lives = {row["reporting"]: row["lifetime_seconds"] for row in result.reportings if row["meets"]}
    assert lives.keys() == set(ALL) and result.best["lifetime_seconds"] == max(lives.values()) > lives["poll"]
    chosen = result.best["settings"]["network.reporting"]
    assert f"Polling loses to {chosen}" in result.verdict
    assert netsim.estimate(result.folder, seed=7).network["reporting"] == chosen


def test_a_plan_does_not_offer_alarms_for_a_change_of_dependence():
    vary = FEW | {
        "network.reporting": ["alarm", "poll"],
        "detector.policy": ["pooled"],
        "detector.units": ["edges"],
    }
    result = netsim.plan(DEPENDENT | {"require": REQUIRE}, vary)
    assert result.feasible and result.best["settings"]["network.reporting"] == "poll"
    assert "With alarm there is no design: a sensor that watches itself cannot see" in result.verdict
    assert "loses" not in result.verdict
