import math

import numpy as np
import pytest
from support import reference, scenario, shifted

import netsim


def exact(**sections):
    return netsim.analyze(scenario(**sections)).summary


@pytest.mark.parametrize("row", reference("cusum-run-lengths"), ids=str)
def test_one_sensor_matches_spc(row):
    change = {"kind": "mean", "shift": row["true_mean"] or row["shift"], "groups": [[1]]}
    detector = {"units": "all", "shift": row["shift"], "threshold": row["threshold"]}
    found = exact(topology={"sensors": 1}, change=change, detector=detector)
    assert found["delay" if row["true_mean"] else "arl"] == pytest.approx(row["run_length"], rel=1e-5)


def test_every_row_of_the_papers_studies():
    for row in reference("paper-studies"):
        change = {"rho": row["rho"], "groups": [list(range(11 - int(row["affected_sensors"]), 11))]}
        detector = {"units": "all", "budget": int(row["budget"]), "gamma": row["gamma"]}
        found = exact(topology={"sensors": 10}, change=change, detector=detector)
        assert (found["delay"], found["arl"]) == pytest.approx((row["delay"], row["arl"]), rel=5e-3), row


def test_a_negative_drift_gives_long_delays_a_warning_and_no_bound():
    keys = scenario(
        topology={"sensors": 10}, change={"groups": [[9, 10]]}, detector={"units": "all", "budget": 3}
    )
    found = netsim.analyze(keys, overrides={"detector.gamma": 1e5})
    assert found.delay == pytest.approx(1930, rel=5e-3)
    assert (found.upper_bound, found.first_order_bound, found.optimal) == (None, None, False)
    assert "-0.049" in found.optimality
    assert any("drift" in warning for warning in netsim.run(keys).warnings)


def test_the_arl_is_proportional_to_gamma_up_to_a_billion():
    ratios = [exact(detector={"gamma": gamma})["arl"] / gamma for gamma in (1e5, 1e7, 1e9)]
    assert ratios == pytest.approx([6.7453] * 3, rel=1e-3)


@pytest.mark.parametrize("arl", [20, 1e4, 1e9])
def test_calibration_gives_the_arl_asked_for(arl):
    threshold = exact(detector={"arl": arl})["threshold"]
    assert exact(detector={"threshold": threshold})["arl"] == pytest.approx(arl, rel=1e-5)


def test_a_faint_change_is_calibrated_too():
    assert exact(change={"rho": 0.003}, detector={"arl": 1_000})["arl"] == pytest.approx(1_000, rel=1e-5)


def test_the_other_starts_are_the_rotations_of_the_cycle():
    units = [[1, 2], [2, 3], [3, 4, 5], [1, 6], [4, 6], [5, 6]]
    each = [exact(detector={"units": units[k:] + units[:k], "hypotheses": "single"}) for k in range(6)]
    firsts = [found["delay"] for found in each]
    assert each[0]["delay_mean_start"] == pytest.approx(np.mean(firsts), rel=1e-9)
    assert each[0]["delay_worst_start"] == pytest.approx(max(firsts), rel=1e-9)


def test_the_arl_of_like_sensors_does_not_depend_on_their_number():
    assert exact(topology={"sensors": 5000}, **shifted(threshold=5))["arl"] == pytest.approx(
        930.887, rel=1e-5
    )


@pytest.mark.parametrize(
    ("sections", "reason"),
    [
        ({"change": {"ramp": 5}}, "no ramp"),
        ({"network": {"loss": 0.1, "burst": 2}}, "bursts"),
        ({"detector": {"policy": "pooled"}}, "round-robin"),
    ],
)
def test_where_it_does_not_apply_it_says_so_and_gives_no_delay(sections, reason):
    found = netsim.analyze(scenario(**sections))
    assert found.delay is None
    assert any(reason in warning and "estimate" in warning for warning in found.warnings)
    assert found.lower_bound == pytest.approx(math.log(100) / 0.33667, rel=1e-4)
