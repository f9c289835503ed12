"""Lossy sites and rare false alarms, with the kernels already compiled. Every calibration has a seed of its own."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import netsim
from benchmarks.measure import in_turns, report, seconds
from netsim.engines.thresholds import calibrate
from netsim.scenario.building import prepare
from netsim.workers.pool import Pool

INTEL_LAB = Path(__file__).parents[2] / "shared" / "cases" / "intel-lab.toml"
SEEDS = count(100)
POOLED_TARGET = 0.0057  # five times what it made when it summed each candidate's worth afresh


class RandomRestart(netsim.Policy):
    """A plain Python policy: round robin, but it draws each next unit at random."""

    def reset(self) -> None:
        self.statistic = 0.0
        self.unit = self.setting.units[int(self.rng.integers(self.setting.units.count))]

    def ask(self) -> Sequence[int]:
        return self.unit

    def tell(self, readings: Sequence[float]) -> None:
        self.statistic += self.setting.score(self.unit, readings) or 0.0
        if self.statistic <= 0:
            self.reset()


def quiet_run(steps: int, engine: str = "compiled", **keys: Any) -> tuple[int, Callable[[], object]]:
    """The steps, and the work of making them on one core, on `lossy-field` with no change."""
    quiet = {"change.kind": "none", "detector.threshold": 100, "horizon": steps // 4}
    scenario = netsim.load(
        "lossy-field", quiet | {key.replace("_", ".", 1): value for key, value in keys.items()}
    )
    return steps, lambda: netsim.estimate(scenario, runs=4, engine=engine, workers=1)


def speeds(*runs: tuple[int, Callable[[], object]]) -> list[float]:
    """The steps per second of each `quiet_run`, timed in turns."""
    steps, works = zip(*runs)
    return [made / taken for made, taken in zip(steps, in_turns(*works))]


def calibrated(arl: float, policy: Any) -> float:
    """Calibrate the starter scenario to this ARL, and return the ARL's relative error."""
    with Pool() as pool:
        return calibrate(
            prepare(netsim.load("starter", {"detector.policy": policy}, next(SEEDS))), arl, pool
        ).relative_error


def compared(name: str, scenario: Any, **overrides: Any) -> None:
    """Report the seconds that it takes to compare round robin with `pooled`, and the larger error of their ARLs."""
    results = []
    ask = partial(netsim.compare, scenario, policies=["round-robin", "pooled"], overrides=overrides)
    report(
        f"round-robin against pooled on {name}",
        seconds(lambda: results.append(ask(seed=next(SEEDS))), 2),
        "s",
        most=10,
    )
    report(
        "their ARLs' error", 100 * max(row["arl_se"] / row["arl"] for row in results[-1].rows), "%", most=5
    )


def main() -> None:
    """Report the compiled engine's speed on a lossy site, and the cost of calibrating."""
    compiled, simpy = speeds(quiet_run(4_000_000), quiet_run(20_000, "simpy"))
    report(
        f"compiled ({compiled / 1e6:.1f} M steps/s) against SimPy on lossy-field",
        compiled / simpy,
        "×",
        least=200,
    )
    for budget in (3, 6):
        pairs, pooled = speeds(
            quiet_run(100_000_000, network=None),
            quiet_run(1_000_000, network=None, detector_policy="pooled", detector_budget=budget),
        )
        name = f"pooled at m = {budget} ({pooled / 1e6:.1f} M steps/s) against round robin"
        report(name, pooled / pairs, "×", least=POOLED_TARGET if budget == 6 else None)
    usual, rare = in_turns(*(partial(calibrated, arl, "pooled") for arl in (1e4, 1e9)))
    report(f"calibrating to an ARL of 10⁹ ({rare:.2f} s) against 10⁴", rare / usual, "×", most=2)
    errors: list[float] = []
    report(
        "calibrating a plug-in to 10⁶",
        seconds(lambda: errors.append(calibrated(1e6, RandomRestart)), 1),
        "s",
        most=20,
    )
    report("its error", 100 * errors[0], "%", most=5)
    compared("lossy-field", "lossy-field", **{"detector.arl": 1e6})
    if INTEL_LAB.exists():
        compared("the Intel Lab", INTEL_LAB)
