"""The compiled engine under the baseline, through `estimate`, against NumPy and against drawing alone."""

import math
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from numba import njit

import netsim
from benchmarks.measure import in_turns, quiet_line, report, seconds

RUNS = 4_000
RHO = 0.7
LEAST_WITH_MEMORY = 1 / 3  # of the speed without


def lockstep(steps: int) -> None:
    """Advance `RUNS` runs side by side in NumPy. All quiet pairs are alike, so it keeps only the statistic."""
    rng = np.random.default_rng(0)
    statistic = np.zeros(RUNS)
    alarms = 0
    for _ in range(steps):
        x, y = rng.standard_normal((2, RUNS))
        score = -math.log(1 - RHO**2) / 2 - (RHO**2 * (x * x + y * y) - 2 * RHO * x * y) / (2 - 2 * RHO**2)
        statistic = np.maximum(statistic, 0) + score
        alarms += int(np.count_nonzero(statistic >= 100))


@njit
def draw(rng: np.random.Generator, steps: int) -> float:
    """Draw the two normals of each step, and do no more than add them up."""
    total = 0.0
    for _ in range(steps):
        total += rng.standard_normal() + rng.standard_normal()
    return total


@njit
def plain_triples(rng: np.random.Generator, weights: np.ndarray, steps: int) -> float:
    """Run one CUSUM on triples, step by step, with a hypothesis for each row of `weights`."""
    statistic = 0.0
    for _ in range(steps):
        x, y, z = rng.standard_normal(), rng.standard_normal(), rng.standard_normal()
        total = 0.0
        for w in weights:
            total += math.exp(
                w[0] + x * (w[1] * x + w[2] * y + w[3] * z) + y * (w[4] * y + w[5] * z) + w[6] * z * z
            )
        statistic = max(statistic, 0.0) + math.log(total)
    return statistic


def speeds(gamma: float, *workers: int, **detector: object) -> list[float]:
    """The steps per second of an estimate with no change, for each number of workers."""
    scenario = netsim.load(quiet_line(10, 10**9, units="all", **detector), {"detector.gamma": gamma})
    steps = netsim.estimate(scenario, runs=RUNS).steps
    works = (partial(netsim.estimate, scenario, runs=RUNS, workers=count) for count in workers)
    return [steps / taken for taken in in_turns(*works)]


def main() -> None:
    """Report the compiled engine's speed on pairs and triples, and what mixing and memory cost it."""
    rng = np.random.default_rng(0)
    numpy = 3_000 * RUNS / seconds(lambda: lockstep(3_000))
    drawing = 3e7 / seconds(lambda: draw(rng, 30_000_000))
    one, two = speeds(2e4, 1, 2)
    report("pairs, one core", one / 1e6, "M steps/s")
    report(f"against NumPy in lockstep ({numpy / 1e6:.0f} M steps/s)", one / numpy, "×", least=2.5)
    report(
        f"against drawing the normals in Numba ({drawing / 1e6:.0f} M steps/s)", one / drawing, "×", least=0.7
    )
    report("two cores against one", two / one, "×", least=1.7)
    weights = rng.normal(-0.2, 0.1, (7, 7))
    plain = 3e6 / seconds(lambda: plain_triples(rng, weights, 3_000_000))
    triples = speeds(3e3, 1, budget=3)[0]
    report("triples with 7 hypotheses, one core", triples / 1e6, "M steps/s")
    report(f"against a plain Numba loop ({plain / 1e6:.0f} M steps/s)", triples / plain, "×")
    _mixings()
    _memories()


def _mixings() -> None:
    """Runs of a fixed length, so that both make the same number of steps."""
    for engine, runs, steps in (("compiled", 20, 50_000), ("simpy", 1, 10_000)):
        for policy, budget in (("round-robin", 2), ("round-robin", 3), ("pooled", 3), ("cyclic", 2)):
            keys = quiet_line(10, steps, units="all", rho="unknown", policy=policy, budget=budget)
            step, evidence = in_turns(
                *(
                    partial(
                        netsim.estimate,
                        netsim.load(keys, {"detector.mixing": mixing}),
                        runs=runs,
                        engine=engine,
                        workers=1,
                    )
                    for mixing in ("step", "evidence")
                ),
                repeats=3,
            )
            report(f"evidence against step: {engine}, {policy}, m = {budget}", evidence / step, "×", most=2)


def _share_of_speed(keys: dict[str, Any], runs: int, memory: float, noise: float = 0.0) -> float:
    """The steps per second with memory and noise, over those without. No run alarms, so both make as many."""
    plain = netsim.load(keys, {"detector.threshold": 1e5})
    remembering = netsim.load(plain, {"baseline.memory": memory, "baseline.noise": noise})
    works = (
        partial(netsim.estimate, scenario, runs=runs, engine="compiled", workers=1)
        for scenario in (plain, remembering)
    )
    without, with_memory = in_turns(*works)
    return without / with_memory


def _memories() -> None:
    """Readings with memory against independent ones. The last rows are the settings known to fall short."""
    steps = 100_000
    for sensors, memory, noise in product((10, 1_000), (10, 100), (0.0, 0.5)):
        share = _share_of_speed(quiet_line(sensors, steps), 200, memory, noise)
        name = f"memory {memory}, noise {noise:g}, against none: {sensors:,} sensors"
        report(name, share, "×", least=LEAST_WITH_MEMORY)
    dependent = {"baseline": {"decay_length": 1}}
    for name, keys, least in (
        ("pooled", quiet_line(100, steps, policy="pooled"), LEAST_WITH_MEMORY),
        ("10 dependent sensors", quiet_line(10, steps) | dependent, LEAST_WITH_MEMORY),
        ("100 dependent sensors", quiet_line(100, steps) | dependent, None),
        ("triples with 7 hypotheses", quiet_line(10, steps, units="all", budget=3), None),
    ):
        report(f"memory 10 against none: {name}", _share_of_speed(keys, 10, 10), "×", least=least)
