import copy
import pickle

import numpy as np
import pytest
from support import scenario

import netsim
from netsim.detect.policies import POLICIES


def history(detector, rows):
    """What it asks and says, restarting after each alarm."""
    seen = []
    for row in rows:
        asked = detector.ask()
        alarm = detector.tell([row[k - 1] for k in asked])
        seen.append((asked, detector.statistic, detector.alarm_unit, detector.finding))
        if alarm:
            detector.reset()
    return seen


@pytest.mark.parametrize("mixing", ["step", "evidence"])
@pytest.mark.parametrize("policy", POLICIES)
def test_a_restored_or_pickled_detector_goes_on_exactly(policy, mixing):
    budget = 1 if policy == "focus" else 2
    keys = scenario(
        baseline={"coupling": 0.3},
        change={"kind": "mean", "shift": [1, -2], "place": "anywhere"},
        detector={"policy": policy, "mixing": mixing, "budget": budget, "units": "all", "threshold": 5},
        network={"patience": "auto", "loss": 0.2},
    )
    rng = np.random.default_rng(0)
    rows = np.where(rng.random((400, 6)) < 0.2, np.nan, rng.normal([0, 0, 0, 1.5, 0, 0], size=(400, 6)))
    live = netsim.detector(keys)
    history(live, rows[:137])
    live.ask()
    live.save("state.json")
    restored = netsim.detector(keys)
    restored.restore("state.json")
    twins = [restored, pickle.loads(pickle.dumps(live)), copy.deepcopy(live)]
    expected = history(live, rows[137:])
    assert any(unit for _, _, unit, _ in expected)
    assert history(netsim.detector(keys), rows[137:]) != expected
    for twin in twins:
        assert history(twin, rows[137:]) == expected


def test_the_state_of_another_scenario_is_refused():
    netsim.detector(scenario()).save("state.json")
    with pytest.raises(netsim.InputError, match="json: this is the state of another detector"):
        netsim.detector(scenario(topology={"sensors": 7})).restore("state.json")
