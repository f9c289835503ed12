"""`paper`: the three simulation studies of Chaudhuri, Fellouris and Tajer, beside their exact values."""

import math
from collections.abc import Mapping
from typing import Any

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
from netsim.values import typed
from netsim.workers.pool import Pool

SENSORS = 10
_FREE_KEYS = ("seed", "detector.hypotheses", "detector.order")
STUDIES = {  # the curves of each: budget, ρ, γ
    1: [(2, 0.7, 100), (2, 0.7, 100_000)],
    2: [(2, 0.7, 100), (3, 0.7, 100)],
    3: [(2, 0.95, 100), (3, 0.95, 100)],
}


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
    """Ten sensors, of which the last 2 to 10 become correlated at time 0, watched through all units."""
    engines, solving = choose(engine, Engine.sample), choose("auto", Engine.theory)
    runs = check_runs(runs)
    points = [
        (study, *curve, size)
        for study, curves in STUDIES.items()
        for curve in curves
        for size in range(2, SENSORS + 1)
    ]
    overrides = dict(overrides or {})
    if fixed := [key for key in overrides if key not in _FREE_KEYS]:
        raise InputError(
            f"--set: the studies fix {fixed[0]}. Set only {', '.join(_FREE_KEYS)}, or use `sweep`."
        )
    seed = load(_scenario(*points[0][1:]), {"seed": seed} | overrides).spec.seed
    with recording("paper", None, out, overwrite) as record, Pool(workers, progress=progress) as pool:
        rows = []
        with pool.bar("points", len(points)) as advance:
            for number, (study, budget, rho, gamma, size) in enumerate(points):
                own_seed = (seed * len(points) + number) % 2**63
                setup = prepare(load(_scenario(budget, rho, gamma, size), overrides, own_seed))
                simulated = estimated(setup, Effort(runs), engines, pool).values
                if pool.interrupted:
                    raise KeyboardInterrupt
                exact, _, _ = analysed(setup, solving, pool)
                row = {"study": study, "budget": budget, "rho": rho, "gamma": gamma, "affected_sensors": size}
                row |= {
                    "pairs": math.comb(size, 2),
                    "delay": simulated["delay"]["mean"],
                    "se": simulated["delay"]["se"],
                }
                row |= {
                    "exact": exact["delay"],
                    **{key: exact[key] for key in ("arl", "lower_bound", "upper_bound")},
                }
                rows.append(row | {"seed": own_seed})
                advance(1)
        record.table("rows", rows)
        gaps = [abs(row["delay"] - row["exact"]) / row["se"] for row in rows if row["se"]]
        verdict = f"{len(rows)} points of {runs:,} runs each."
        if gaps:
            verdict += (
                f" The largest gap between a simulated delay and its exact value is {max(gaps):.1f} "
                "standard errors."
            )
        warning = (
            "At m = 3 and ρ = 0.7 a triple with one correlated pair has a negative drift, so no upper "
            "bound holds."
        )
        values = {"seed": seed, "runs": runs, "engine": simulated["engine"], "rows": rows}
        flags = ["--runs", runs, "--seed", seed, "--engine", values["engine"]]
        flags += [f"--set={key}={typed(value)}" for key, value in overrides.items()]
        unbounded = any(row["upper_bound"] is None for row in rows)
        record.conclude(verdict, values, [warning] if unbounded else [], *flags)
    return record.result


def _scenario(budget: int, rho: float, gamma: float, size: int) -> dict[str, Any]:
    return {
        "topology": {"kind": "complete", "sensors": SENSORS},
        "change": {
            "kind": "correlation",
            "rho": rho,
            "groups": [list(range(SENSORS - size + 1, SENSORS + 1))],
        },
        "detector": {"budget": budget, "units": "all", "gamma": gamma},
    }
