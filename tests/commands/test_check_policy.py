"""`check_policy` passes the built-in policies, and names each rule that a policy breaks."""

import random

import pytest
from support import scenario

import netsim
from netsim.detect.policies import POLICIES

KEYS = scenario(
    baseline={"coupling": 0.3},
    change={"kind": "mean", "shift": [1, -2], "place": "anywhere"},
    detector={"units": "all", "budget": 2, "threshold": 5},
)


@pytest.mark.parametrize("policy", POLICIES)
def test_the_built_in_policies_keep_the_rules(policy):
    kept = netsim.check_policy(
        policy, KEYS, steps=200, overrides={"detector.budget": 1 + (policy != "focus")}
    )
    assert len(kept) == 3 + (policy == "focus")


class Honest(netsim.Policy):
    def reset(self):
        self.statistic, self.steps = 0.0, 0

    def ask(self):
        return (self.steps % 6,)

    def tell(self, readings):
        self.steps += 1


class Greedy(Honest):
    def ask(self):
        return (0, 1, 2) if self.steps == 150 else (0,)


class Unseeded(Honest):
    def tell(self, readings):
        self.steps = random.randrange(6)


class Forgetful(Honest):
    steps = 0

    def reset(self):
        self.statistic = 0.0


class Declared(Forgetful):
    kept_on_reset = ("steps",)


class Overflowing(netsim.QuickPolicy):
    def start(self):
        self.power = 1

    def choose(self, step):
        step.sets[0] = 0
        return 1

    def observe(self, step):
        self.power *= 2
        return float(self.power)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Greedy, "asked for 3 sensors, but the budget is 2"),
        (Unseeded, "not repeatable"),
        (Forgetful, r"reset\(\) is not complete.*differed in steps"),
        (Overflowing, "forms differ: at step 63"),
    ],
)
def test_a_broken_rule_is_named(policy, message):
    with pytest.raises(netsim.PolicyError, match=message):
        netsim.check_policy(policy, KEYS, steps=200)


@pytest.mark.parametrize("policy", [Honest, Declared])
def test_a_sound_plain_policy_passes(policy):
    assert netsim.check_policy(policy, KEYS, steps=200)[-1] == "After reset() it was as new."
