"""A plan gives no advice that it has not tried, and says which sensors are weak only where its runs can tell."""

import math
import re

import pandas as pd
import pytest
from support import assert_agrees, scenario

import netsim
from netsim.results import sheet

SITE = scenario(
    topology={"kind": "grid", "rows": 3, "columns": 4},
    change={"kind": "mean", "shift": 1.5, "place": "anywhere"},
    detector={"gamma": None, "units": "all"},
    network={"gateways": [1], "mac": "tsch", "loss": 0.02, "broadcast_every": 1, "battery": {"2": 9_000}},
    require={"false_alarm_every": "1 day", "detect_within": "1 hour", "lifetime": "1 year"},
)
PINNED = {"detector.policy": "round-robin", "detector.budget": 1, "network.routing": "etx"}
PINNED |= {"network.retries": 15, "network.slotframe": 211, "network.period": 30}


@pytest.fixture(scope="module")
def failed():
    return netsim.plan(SITE, PINNED)


def test_no_warning_of_a_plan_names_a_setting_that_was_not_tried(failed):
    untried = " ".join(netsim.estimate(failed.folder, runs=2).warnings)
    assert "Use period = " in untried and "A longer network.broadcast_every" in untried
    assert any("cannot always hold 15" in warning for warning in failed.warnings)
    named = re.findall(r"([\w.]+) = \d", " ".join(failed.warnings))
    assert named == ["network.broadcast_every"] == list(failed.tried[0]["settings"])
    mended = netsim.estimate(failed.folder, runs=2, overrides=failed.tried[0]["settings"])
    assert "crowded" not in " ".join(mended.warnings)


def test_what_would_help_does_and_what_would_not_does_not(failed):
    assert failed.binding == ["lifetime"]
    helps, _, in_vain = failed.verdict.partition("What would help")[2].partition("Tried, and not enough")
    assert "times the battery" in helps and "the gateway moved" in in_vain and "one more gateway" in in_vain
    for trial in failed.tried[1:3]:
        again = netsim.estimate(failed.folder, runs=200, overrides=trial["settings"], seed=5)
        life = again.requirements[-1]
        assert life["meets"] == ("lifetime" not in trial["fails"]) == ("network.battery" in trial["settings"])
        assert_agrees(
            {"mean": life["value"], "se": life["se"]}, trial["lifetime_seconds"], 0.01 * life["value"]
        )
    assert all(row["settings"].keys() == failed.best["settings"].keys() for row in failed.rows)


def test_the_sheet_has_the_nodes_that_are_no_sensors_and_places_in_degrees():
    pd.DataFrame({"id": list("abc"), "lat": [52.1, 52.1001, 52.1002], "lon": 4.3}).to_csv(
        "site.csv", index=False
    )
    pd.DataFrame({"source": ["mast", "=r", "a"], "target": ["=r", "a", "b"]}).to_csv("radio.csv", index=False)
    keys = SITE | {"topology": {"kind": "file", "path": "site.csv", "range": 15}}
    keys |= {"network": {"gateways": ["mast"], "links": "radio.csv", "period": 30, "idle_mw": 0.1}}
    result = netsim.plan(
        keys, {key: PINNED[key] for key in ("detector.policy", "detector.budget", "network.period")}
    )
    table = result.table("sheet").set_index("node")
    assert table["role"].to_dict() == {
        "a": "sensor",
        "b": "sensor",
        "c": "sensor",
        "mast": "gateway",
        "=r": "relay",
    }
    assert table["hops"].dropna().to_dict() == {"a": 2, "b": 3, "mast": 0, "=r": 1}
    assert table["latitude"].dropna().tolist() == [52.1, 52.1001, 52.1002] and "x_m" not in table
    assert table["battery_years"].min() * 365.25 * 86_400 == pytest.approx(result.best["lifetime_seconds"])
    in_steps = result.table("coverage").dropna(subset="delay")  # and a step is half a minute
    for name in ("delay", "delay_95"):
        assert table[f"{name}_minutes"].dropna().tolist() == pytest.approx((in_steps[name] / 2).tolist())
    assert len(in_steps) == 2
    assert (result.gateways, result.missing_target) == (["mast"], ["c"])
    assert "1 of 3 sensors misses the target: c." in result.verdict
    assert "\n'=r," in (result.folder / "sheet.csv").read_text()


@pytest.mark.parametrize(
    ("share", "runs", "error", "target"),
    [
        (0.94, 1_000, 0.008, "misses"),
        (0.95, 100, 0.02, "meets"),
        (0.94, math.nan, 0, "misses"),
        (0.5, 4, math.nan, "too few runs"),  # 1.4% of sensors at 95% do as badly, so 14 of 1,000
        (1.0, 4, math.nan, "too few runs"),
        (0.0, 4, math.nan, "misses"),
        (0.6, 50, 0.2, "too few runs"),
    ],
)
def test_one_of_a_thousand_sensors_misses_the_target_only_if_its_runs_show_it(share, runs, error, target):
    sensor = {"blind": 0, "detected_share": share, "runs": runs, "detected_share_se": error}
    assert sheet._target(sensor, 0.95, 1_000) == target


def test_a_sensor_is_weak_if_any_required_fault_is_found_too_late_there():
    fault = {"kind": "mean", "shift": 1.5, "place": "anywhere", "detect_within": 19}
    require = {"false_alarm_every": 1_000, "detect_within": 300, "confidence": 0.8, "faults": [fault]}
    keys = scenario(change=SITE["change"], detector=SITE["detector"], require=require)
    result = netsim.plan(keys, {"detector.policy": "round-robin", "detector.budget": 1})
    alone = netsim.analyze(result.folder, overrides={"require.faults": None, "require.detect_within": 19})
    shares = alone.table("coverage")["detected_share"]
    assert result.table("sheet")["detected_share"].tolist() == pytest.approx(shares.tolist(), abs=1e-3)
    assert sorted(result.missing_target) == [k for k, share in enumerate(shares, 1) if share < 0.8] != []


def test_a_design_is_as_blind_as_it_is_to_the_fault_of_which_it_sees_least():
    """It reads half of the six sensors. Its own change is on one of those, and the fault may fall anywhere."""
    fault = {"kind": "mean", "shift": 1.5, "place": "anywhere"}
    keys = scenario(
        change={"kind": "mean", "shift": 1.5, "groups": [[1]]},
        detector={"units": [[1], [2], [3]], "gamma": None},
        require={"false_alarm_every": 1_000, "detect_within": 300, "faults": [fault]},
    )
    pinned = {"detector.policy": "round-robin", "detector.budget": 1, "detector.units": [[[1], [2], [3]]]}
    assert netsim.plan(keys, pinned).best["blind"] == pytest.approx(0.5)
