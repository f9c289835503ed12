"""Rare false alarms by importance sampling, against the exact engine and against waiting for them."""

import math

import pytest
from scipy import stats
from support import assert_agrees, built, scenario, shifted, shrink_the_engine

import netsim
from netsim.engines.calibration.search import Calibration
from netsim.engines.compiled.engine import CompiledEngine
from netsim.engines.exact.engine import ExactEngine
from netsim.engines.simpy.engine import SimpyEngine
from netsim.scenario import variants
from netsim.workers.pool import Pool

SOLVABLE = {
    "a pair": {},
    "a small shift": shifted(0.25),
    "a large shift": shifted(5),
    "triples": {"detector": {"units": "connected", "budget": 3}},
    "unlike units": {"baseline": {"coupling": 0.8}, "change": {"rho": -0.2}},
    "loss and little patience": {"network": {"gateways": [1], "loss": 0.1, "patience": 2}},
}


def miss(engine, setup, arl):
    """The log of the true ARL over the one claimed, and the stated error of that."""
    with Pool() as pool:
        found = engine(variants.for_arl(setup), pool).threshold_for(arl)
        exact = ExactEngine(variants.for_arl(setup), pool)
        assert found.arl == pytest.approx(arl)
        assert found.arl_at(0.4 * found.value) == pytest.approx(exact.arl_of(0.4 * found.value).arl, rel=0.4)
        return math.log(exact.arl_of(found.value).arl / arl), found.arl_se / arl


@pytest.mark.parametrize("arl", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("name", SOLVABLE)
def test_a_simulated_threshold_has_its_arl(name, arl):
    off, error = miss(CompiledEngine, built(**SOLVABLE[name]), arl)
    assert abs(off) < min(0.05, 4 * error)


def test_its_stated_error_is_its_true_one():
    squares = sum(
        (off / error) ** 2
        for off, error in (miss(CompiledEngine, built(seed=seed), 1e7) for seed in range(30))
    )
    assert stats.chi2.ppf(1e-4, 30) < squares < stats.chi2.isf(1e-4, 30)


def test_simpy_samples_by_importance_too():
    sections = {"topology": {"sensors": 2}, "network": {"loss": 0.1}, **shifted(2.5, [[1]])}
    off, error = miss(SimpyEngine, built(**sections), 1e8)
    assert abs(off) < 4 * error < 0.2


def test_a_change_so_large_that_one_reading_decides():
    """A CUSUM then alarms on single readings, so its ARL is that of a normal tail."""
    found = netsim.estimate(scenario(**shifted(7, policy="pooled", arl=1e8)), runs=2)
    assert 1 / stats.norm.sf((found.threshold + 24.5) / 7) == pytest.approx(1e8, rel=0.05)


UNSOLVABLE = [
    {"detector": {"policy": "pooled", "budget": 3, "rho": "unknown"}},
    {"detector": {"policy": "cyclic"}},
    {"detector": {"policy": "full"}, "network": {"loss": 0.1, "burst": 3}},
    {
        "baseline": {"decay_length": 8},
        "change": {"kind": "decouple", "groups": [[3]]},
        "detector": {"policy": "pooled", "budget": 4},
    },
    {"baseline": {"decay_length": 8}} | shifted(1.5, policy="pooled", budget=3),
]


@pytest.mark.parametrize("sections", UNSOLVABLE)
def test_importance_sampling_gives_what_waiting_does(sections, monkeypatch):
    keys = netsim.load(scenario(**sections), {"detector.arl": 5e3})
    with monkeypatch.context() as patch:
        patch.delattr(Calibration, "_by_waiting")
        found = netsim.estimate(keys, runs=2)
    never = {
        "change.kind": "none",
        "detector.watch": keys.spec.change.kind,
        "detector.threshold": found.threshold,
    }
    assert_agrees(netsim.estimate(keys, runs=600, overrides=never).run_length, 5e3, found.calibration["se"])


class PairsWithin(netsim.Policy):
    """`full` on three sensors, as a plug-in that scores the pairs within its unit."""

    def reset(self):
        self.sums = dict.fromkeys([(0, 1), (0, 2), (1, 2)], 0.0)

    def ask(self):
        return (0, 1, 2)

    def tell(self, readings):
        for pair, before in self.sums.items():
            self.sums[pair] = max(before + self.setting.score(pair, [readings[k] for k in pair]), 0.0)
        self.statistic = max(self.sums.values())


def test_a_plug_in_is_calibrated_to_a_rare_false_alarm():
    detector = {"units": "all", "budget": 3, "arl": 1e8, "policy": "full", "rho": 0.8, "hypotheses": "whole"}
    keys = scenario(
        topology={"sensors": 3}, baseline={"coupling": 0.3}, change={"groups": [[1, 2]]}, detector=detector
    )
    own = netsim.estimate(keys, runs=2, overrides={"detector.policy": PairsWithin})
    built_in = netsim.estimate(keys, runs=2, overrides={"detector.hypotheses": "single"})
    error = math.hypot(own.calibration["se"], built_in.calibration["se"]) / 1e8
    assert abs(own.threshold - built_in.threshold) < 4 * error < 0.2


class EitherWay(netsim.Policy):
    """Alarms on a large reading of either sign, of which the watched change explains only half."""

    def reset(self):
        self.statistic = 0.0

    def ask(self):
        return (0,)

    def tell(self, readings):
        self.statistic = abs(readings[0])


def test_a_plug_in_that_the_odds_do_not_bound_is_waited_for_or_refused():
    keys = scenario(topology={"sensors": 1}, **shifted(3, [[1]], policy=EitherWay, arl=400))
    found = netsim.estimate(keys, runs=2, workers=1)
    assert abs(0.5 / stats.norm.sf(found.threshold) - 400) < 4 * found.calibration["se"] < 100
    with pytest.raises(netsim.InputError, match="only by waiting"):
        netsim.estimate(keys, runs=2, overrides={"detector.arl": 1e7}, workers=1)


def test_a_detector_is_calibrated_once(monkeypatch):
    shrink_the_engine(monkeypatch)
    calls, original = [], Calibration.threshold_for
    monkeypatch.setattr(Calibration, "threshold_for", lambda *given: calls.append(1) or original(*given))
    keys = scenario(seed=4321, detector={"policy": "pooled", "rho": 0.7, "arl": 3e3}, network={"loss": 0.1})
    same = [{}, {"change.rho": 0.9}, {"change.time": 7}, {"network.period": 30}, {"detector.budget": 2}]
    other = [
        {"detector.rho": 0.8},
        {"network.loss": 0.2},
        {"network.patience": 9},
        {"seed": 4322},
        {"detector.arl": 4e3},
    ]
    thresholds = {netsim.estimate(keys, runs=2, overrides=one).threshold for one in same + other}
    assert len(calls) == len(thresholds) == 1 + len(other)
