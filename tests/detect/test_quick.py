"""A user's policy on the quick path: it runs compiled, is calibrated like the rest, and is held to the rules."""

import math

import numpy as np
import pytest
from scipy import stats
from support import assert_agrees, built, scenario, traced

import netsim
from netsim import PolicyError
from netsim.engines.thresholds import calibrate
from netsim.workers.pool import Pool


class Lingering(netsim.QuickPolicy):
    """Round robin, while `floor` is 0."""

    floor = 0.0

    def start(self):
        self.units = self.sets.count
        self.unit = 0
        self.evidence = 0.0

    def choose(self, step):
        step.sets[0] = self.unit
        return 1

    def observe(self, step):
        statistic = self.evidence = self.evidence + step.score[0]
        if statistic <= self.floor and not (step.is_empty[0] and step.score[0] == 0):
            self.unit = following(self.unit, self.units)
            self.evidence = 0.0
        return max(statistic, 0.0)


def following(unit, units):
    return (unit + 1) % units


class Windows(netsim.QuickPolicy):
    """Reads a window of sensors, and sums all that a step tells it."""

    watches = "cores"

    def start(self):
        self.budget = self.setting.budget
        self.sums = np.zeros(self.sets.count)

    def choose(self, step):
        for place in range(self.budget):
            step.sets[place] = (step.number + place) % len(self.sums)
        return self.budget

    def observe(self, step):
        for place in range(step.count):
            if not step.is_empty[place]:
                self.sums[step.sets[place]] += (
                    step.readings[place, 0] + step.scores[place, 1] - step.score[place]
                )
            elif step.score[place] < 0:
                self.sums[step.sets[place]] = -1.0
        return self.sums.sum()


QUICK = {"policy": Lingering}
LOSSY = {"network": {"loss": 0.25, "patience": 2}}
SHIFTS = {
    "baseline": {"mean": 5.0, "deviation": 2.0, "coupling": 0.3},
    "change": {"kind": "mean", "shift": [1.0, -2.0], "place": "anywhere"},
    "detector": {"policy": Windows, "budget": 3, "units": "all"},
}


@pytest.mark.parametrize("sections", [SHIFTS, SHIFTS | LOSSY, {"detector": QUICK} | LOSSY])
def test_the_kernel_tells_it_what_python_does(sections):
    setup, rng = built(**sections), np.random.default_rng(0)
    trace = traced(setup, 300, rng)
    policy, width = setup.policy(setup.setting, rng), trace.shape[1] // 2
    baseline = setup.world.baseline
    for statistic, *row in trace.tolist():
        assert list(policy.ask()) == row[:width]
        policy.tell([baseline.mean[0] + baseline.deviation[0] * value for value in row[width:]])
        assert policy.statistic == pytest.approx(statistic, abs=1e-8)


@pytest.mark.parametrize("network", [{}, {"network": {"loss": 0.05}}], ids=["ideal", "lossy"])
def test_a_copy_of_round_robin_has_its_exact_threshold_and_delay(network):
    """No run could wait for false alarms so rare."""
    exact = netsim.analyze(scenario(detector={"arl": 1e10}, **network))
    found = netsim.estimate(scenario(detector=QUICK | {"arl": 1e10}, **network), runs=4_000)
    assert found.engine == "compiled"
    assert found.threshold == pytest.approx(exact.threshold, abs=4 * found.calibration["se"] / 1e10)
    assert_agrees(found.delay, exact.delay)


@pytest.mark.parametrize("course", [{"time": "steady"}, {"time": 20, "ramp": 10, "spread": 4}])
def test_the_copy_meets_each_runs_own_change(course):
    change = {"kind": "mean", "shift": 1.0, "place": "anywhere"} | course
    own, copied = (
        netsim.estimate(
            scenario(change=change, detector={"units": "all", "policy": policy, "threshold": 5}), runs=8_000
        )
        for policy in ("round-robin", Lingering)
    )
    assert_agrees(copied.delay, own.delay["mean"], own.delay["se"])
    assert_agrees(copied.location_accuracy, own.location_accuracy["mean"], own.location_accuracy["se"])


class Auditing(netsim.QuickPolicy):
    """Alarms if a score is not that of its reading or a step was skipped, and else on a reading of 3 or more."""

    def start(self):
        self.shifts = self.setting.hypotheses([0])[0][:, 0]
        self.steps = 0

    def choose(self, step):
        self.steps += 1
        step.sets[0] = step.number % 6
        return 1

    def observe(self, step):
        reading = step.readings[0, 0]
        scores = self.shifts * reading - self.shifts**2 / 2
        error = np.abs(scores - step.scores[0]).max() + abs(np.log(np.exp(scores).mean()) - step.score[0])
        return 1e3 if error > 1e-9 or self.steps != step.number else reading


def test_scores_made_ahead_are_those_of_the_readings_and_give_way_to_the_change():
    change = {"kind": "mean", "shift": 1.0, "groups": [[4]], "time": 12}
    detector = {"policy": Auditing, "units": "all", "shift": [1.0, -2.0, 0.5], "threshold": 3}
    found = netsim.estimate(scenario(change=change, detector=detector), runs=4_000)
    chances = np.tile(stats.norm.sf([3, 3, 2, 3, 3, 3]), 2_000)  # from step 13 on
    lasting = np.cumprod(np.append(1, 1 - chances[:-1]))
    assert_agrees(found.delay, lasting.sum())
    assert_agrees(found.location_accuracy, (lasting * chances)[2::6].sum())


def test_a_statistic_that_is_no_likelihood_ratio_is_calibrated_by_waiting():
    class Loud(Lingering):
        def observe(self, step):
            return step.readings[0, 0] ** 2

    keys = scenario(change={"kind": "none"}, detector={"policy": Loud, "rho": 0.7, "arl": 20_000})
    found = netsim.estimate(keys, runs=2)
    assert_agrees({"mean": 1 / stats.chi2(1).sf(found.threshold), "se": found.calibration["se"]}, 20_000)


def test_its_parameters_are_swept_on_any_number_of_cores():
    keys, vary = scenario(detector=QUICK | {"threshold": 4}), {"detector.parameters.floor": [0, -3.0]}
    level, patient = netsim.sweep(keys, vary, runs=3_000, workers=2).rows
    assert [level, patient] == netsim.sweep(keys, vary, runs=3_000, workers=1).rows
    exact = netsim.analyze(scenario(detector={"threshold": 4})).delay
    assert_agrees({"mean": level["delay"], "se": level["delay_se"]}, exact)
    assert patient["delay"] - 4 * patient["delay_se"] > exact


def test_each_value_of_a_parameter_has_a_calibration_of_its_own():
    setups = [built(detector=QUICK | {"parameters": {"floor": floor}}) for floor in (0.0, -8.0)]
    with Pool(1) as pool:
        level, patient = (calibrate(setup, 300, pool).value for setup in setups)
    assert level > patient + 0.5


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"flor": 1}, "no parameter 'flor'.*floor"), ({"floor": "low"}, "Make it a number")],
)
def test_a_wrong_parameter_is_refused(parameters, message):
    with pytest.raises(netsim.InputError, match=message):
        built(detector=QUICK | {"parameters": parameters})


def test_a_policy_may_know_the_baseline_the_hypotheses_and_the_graph():
    baseline = {"mean": 5.0, "deviation": 2.0, "decay_length": 2}
    setting = built(baseline=baseline, detector={"rho": [0.1, -0.5]}).setting
    assert sorted(setting.graph.edges) == [(k, k + 1) for k in range(5)]
    assert math.dist(setting.graph.nodes[0]["pos"], setting.graph.nodes[3]["pos"]) == 3
    assert (setting.mean.tolist(), setting.deviation.tolist()) == ([5.0] * 6, [2.0] * 6)
    assert setting.correlation([0, 2])[0, 1] == pytest.approx(math.exp(-1))
    means, covariances = setting.hypotheses([0, 1])
    assert sorted(covariances[:, 0, 1]) == [-0.5, 0.1]
    before = stats.multivariate_normal(cov=setting.correlation([0, 1])).logpdf([0.5, -1.0])
    ratios = [stats.multivariate_normal(*law).logpdf([0.5, -1.0]) - before for law in zip(means, covariances)]
    assert setting.scores([0, 1], [6.0, 3.0]) == pytest.approx(ratios)


class Unruly(netsim.QuickPolicy):
    fault = 0

    def start(self):
        self.one = np.zeros(1)

    def choose(self, step):
        step.sets[min(1, len(step.sets) - 1)] = 0 if self.fault == 3 else 2
        step.sets[0] = 99 if self.fault == 2 else 0
        if self.fault == 1:
            return 9
        return 2 if self.fault in (3, 4) else 1

    def observe(self, step):
        step.suspect = 99 if self.fault == 5 else 0
        return math.nan if self.fault == 6 else self.one[5 if self.fault == 7 else 0]


UNRULY = {"policy": Unruly, "units": [[1, 2], [3, 4], [5, 6]], "budget": 3, "threshold": 3}


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (1, "how many entries"),
        (2, "different"),
        (3, "different"),
        (4, "budget"),
        (5, "step.suspect"),
        (6, "NaN"),
    ],
)
def test_a_step_against_the_rules_is_named(fault, message, engine):
    detector = UNRULY | {"parameters": {"fault": fault}}
    with pytest.raises(PolicyError, match=f"Unruly.*{message}"):
        netsim.estimate(scenario(horizon=9, detector=detector), runs=2, engine=engine, workers=1)


@pytest.mark.parametrize(
    ("fault", "message"),
    [(1, "how many"), (2, "different"), (5, "step.suspect"), (6, "NaN"), (7, "out of range")],
)
def test_so_it_is_where_the_scores_are_made_ahead(fault, message):
    detector = UNRULY | {"budget": 2, "parameters": {"fault": fault}}
    with pytest.raises(PolicyError, match=message):
        netsim.estimate(scenario(horizon=9, detector=detector), runs=2, workers=1)


class Rounding(Lingering):
    def observe(self, step):
        self.unit = step.score[0]
        return 0.0


class Truncating(Lingering):
    def start(self):
        self.unit, self.units, self.cusums = 0, 1, np.full(3, 0)

    def observe(self, step):
        self.cusums[self.unit] += step.score[0]
        return self.cusums[self.unit]


class Unseeded(Lingering):
    def choose(self, step):
        step.sets[0] = np.random.randint(self.units)
        return 1


class Asking(Lingering):
    def choose(self, step):
        return self.setting.budget


class Wording(Lingering):
    def observe(self, step):
        return self.evidence + "more"


class Drawing(Lingering):
    def start(self):
        self.unit = self.rng.integers(3)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Rounding, "self.unit.*would be rounded"),
        (Truncating, "an array holds int64.*would be rounded"),
        (Unseeded, "does not follow the seed"),
        (Asking, "cannot be compiled.*has 'setting'"),
        (Wording, "(?s)cannot be compiled.*Numba says"),
        (Drawing, "draws from rng"),
    ],
)
def test_what_would_not_compile_as_written_is_refused(policy, message):
    with pytest.raises(PolicyError, match=message):
        netsim.estimate(scenario(horizon=9, detector={"policy": policy, "threshold": 3}), runs=2, workers=1)


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_statistic_that_is_not_returned_is_asked_for(engine):
    silent = type("Silent", (Lingering,), {"observe": lambda self, step: None})
    with pytest.raises(PolicyError, match=r"(?i)return the statistic"):
        netsim.estimate(
            scenario(detector={"policy": silent, "threshold": 3}), runs=2, engine=engine, workers=1
        )


def test_a_method_that_the_compiled_form_would_ignore_is_refused():
    with pytest.raises(PolicyError, match="its own tell"):
        type("Telling", (Lingering,), {"tell": lambda self, readings: None})


def test_an_edited_constant_is_compiled_anew():
    def found(level):
        class Counting(Lingering):
            def observe(self, step):
                return step.number * level

        keys = scenario(detector={"policy": Counting, "threshold": 12})
        return netsim.estimate(keys, runs=2, workers=1).delay["mean"]

    assert (found(1.0), found(2.0)) == (12, 6)
