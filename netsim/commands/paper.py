"""`paper`: the three simulation studies of Chaudhuri, Fellouris and Tajer, beside their exact values."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from netsim.commands.analyze import analysed
from netsim.commands.estimate import estimated
from netsim.engines.answers import Effort
from netsim.engines.choice import choose
from netsim.engines.engine import Engine
from netsim.engines.runs import check_runs
from netsim.errors import InputError
from netsim.results.folder import PathLike, Result, recording
from netsim.scenario.building import prepare
from netsim.scenario.loading import load
from netsim.scenario.setup import Setup
from netsim.values import typed
from netsim.workers.pool import Pool

SENSORS = 10
_FREE_KEYS = ("seed", "detector.hypotheses", "detector.order")
STUDIES = {  # the curves of each: budget, ρ, γ
    1: [(2, 0.7, 100), (2, 0.7, 100_000)],
    2: [(2, 0.7, 100), (3, 0.7, 100)],
    3: [(2, 0.95, 100), (3, 0.95, 100)],
}


class Point(NamedTuple):
    """One point of a study. Its fields are the first columns of the result's rows."""

    study: int
    budget: int
    rho: float  # the correlation after the change
    gamma: float
    affected_sensors: int


POINTS = [
    Point(study, *curve, affected)
    for study, curves in STUDIES.items()
    for curve in curves
    for affected in range(2, SENSORS + 1)
]


def paper(
    *,
    runs: int = 4_000,
    engine: str = "auto",
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Rerun the three simulation studies of Chaudhuri, Fellouris and Tajer, beside their exact values.

    Each has ten sensors, watched through all units, of which the last 2 to 10 become correlated at time 0.

    Args:
        runs: How many runs to make at each point.
        engine: "auto" for the quickest that is valid, or "compiled" or "simpy".
        workers: How many local cores to use; by default all. The figures do not depend on it.
        overrides: Any of the keys "seed", "detector.hypotheses" and "detector.order". The studies fix the others.
        seed: Decides every run.
        out: The folder to save the result in. Without it the result lasts as long as its `Result` does.
        overwrite: Whether to replace an earlier result in `out`.
        progress: Whether to show a progress bar.

    Returns:
        A `Result` whose `rows` have each point's simulated `delay`, its `se`, the `exact` delay and the bounds, in
            steps.
    """
    engines = choose(engine, Engine.sample)
    runs = check_runs(runs)
    overrides = dict(overrides or {})
    if fixed := [key for key in overrides if key not in _FREE_KEYS]:
        raise InputError(
            f"--set: the studies fix {fixed[0]}. Set only {', '.join(_FREE_KEYS)}, or use `sweep`."
        )
    seed = load(_scenario(POINTS[0]), {"seed": seed} | overrides).spec.seed
    with recording("paper", None, out, overwrite) as record, Pool(workers, progress=progress) as pool:
        rows = []
        with pool.bar("points", len(POINTS)) as advance:
            for number, point in enumerate(POINTS):
                own_seed = (seed * len(POINTS) + number) % 2**63
                setup = prepare(load(_scenario(point), overrides, own_seed))
                simulated = estimated(setup, Effort(runs), engines, pool).values
                if pool.interrupted:
                    raise KeyboardInterrupt
                rows.append(_row(point, setup, simulated["delay"], pool))
                advance(1)
        record.table("rows", rows)
        warnings = []
        if any(row["upper_bound"] is None for row in rows):
            warnings.append(
                "At m = 3 and ρ = 0.7 a triple with one correlated pair has a negative drift, so no upper "
                "bound holds."
            )
        values = {"seed": seed, "runs": runs, "engine": simulated["engine"], "rows": rows}
        flags = ["--runs", runs, "--seed", seed, "--engine", values["engine"]]
        flags += [f"--set={key}={typed(value)}" for key, value in overrides.items()]
        record.conclude(_verdict(rows, runs), values, warnings, *flags)
    return record.result


def _row(point: Point, setup: Setup, delay: Mapping[str, Any], pool: Pool) -> dict[str, Any]:
    """Return a point's simulated `delay` beside its exact values, all in steps."""
    exact, _, _ = analysed(setup, choose("auto", Engine.theory), pool)
    return {
        **point._asdict(),
        "pairs": math.comb(point.affected_sensors, 2),
        "delay": delay["mean"],
        "se": delay["se"],
        "exact": exact["delay"],
        "arl": exact["arl"],
        "lower_bound": exact["lower_bound"],
        "upper_bound": exact["upper_bound"],
        "seed": setup.scenario.spec.seed,
    }


def _verdict(rows: list[dict[str, Any]], runs: int) -> str:
    text = f"{len(rows)} points of {runs:,} runs each."
    if gaps := [abs(row["delay"] - row["exact"]) / row["se"] for row in rows if row["se"]]:
        text += f" The largest gap between a simulated delay and its exact value is {max(gaps):.1f} standard errors."
    return text


def _scenario(point: Point) -> dict[str, Any]:
    last_sensors = list(range(SENSORS - point.affected_sensors + 1, SENSORS + 1))
    return {
        "topology": {"kind": "complete", "sensors": SENSORS},
        "change": {"kind": "correlation", "rho": point.rho, "groups": [last_sensors]},
        "detector": {"budget": point.budget, "units": "all", "gamma": point.gamma},
    }
