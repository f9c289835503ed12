"""What an alarm says that it found, against the change that was planted."""

import numpy as np
import pytest
from support import scenario

import netsim

EVERYTHING = {"watch": ["mean", "variance", "correlation"], "gamma": 1e6, "policy": "pooled"}
EVERYTHING |= dict.fromkeys(["rho", "shift", "scale"], "unknown")
ROOM = {"baseline": {"decay_length": 6}, "change": {"kind": "decouple", "time": 60, "groups": [[3]]}}


def findings(runs, **sections):
    return [netsim.run(scenario(**sections), seed=seed).finding for seed in range(runs)]


@pytest.mark.parametrize(
    ("change", "size", "faulty"),
    [
        ({"kind": "mean", "shift": -1.1, "groups": [[4]]}, -1.1, 4),
        ({"kind": "variance", "scale": 2.3, "groups": [[2]]}, 2.3, 2),
        ({"kind": "correlation", "rho": 0.77, "groups": [[2, 3]]}, 0.77, None),
    ],
)
def test_the_kind_size_and_onset(change, size, faulty):
    found = findings(30, change=change | {"time": 200}, detector=EVERYTHING)
    right = [one for one in found if one["kind"] == change["kind"]]
    assert len(right) >= 27
    assert np.median([one["size"] for one in right]) == pytest.approx(size, rel=0.1)
    assert {one["faulty"] for one in right} - {None} == {faulty} - {None}
    assert sum(one["onset_earliest"] <= 201 <= one["onset_latest"] for one in found) >= 21  # 90%, less 4 s.e.
    assert abs(np.median([one["onset"] for one in found]) - 201) < 10


def test_a_decoupled_sensor_is_named_only_where_the_readings_can_tell():
    triples = findings(20, **ROOM, detector={"units": "connected", "budget": 3, "gamma": 1e6})
    assert [one["faulty"] for one in triples].count(3) >= 16
    assert {one["faulty"] for one in triples} <= {3, None}
    lone_pair = findings(5, **ROOM, detector={"units": [[3, 4]], "gamma": 1e6})
    assert {(one["kind"], one["size"], one["faulty"]) for one in lone_pair} == {("decouple", None, None)}


def test_a_live_detector_reports_in_its_own_steps_and_the_sensors_units():
    keys = {"topology": {"kind": "line", "sensors": 2}, "baseline": {"mean": 20, "deviation": 0.5}}
    live = netsim.detector(keys | {"detector": {"shift": [1, 3, -3], "budget": 2, "gamma": 1e6}})
    for _ in range(40):
        assert not live.tell([20, 20])
    while not live.tell([None, 18.5]):
        pass
    assert live.finding.items() >= {"kind": "mean", "size": -3, "onset": 41, "faulty": 2}.items()
    live.reset()
    assert live.finding is None
