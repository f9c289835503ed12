"""`analyze`: exact run lengths and the paper's theory, with no simulation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.engines.exact.cycle import ExactEngine, Kind, kinds_in
from netsim.engines.thresholds import known_threshold
from netsim.errors import NotApplicable
from netsim.phrases import figure
from netsim.results.folder import PathLike, Result, recording
from netsim.results.site import sizes
from netsim.scenario.loading import ScenarioLike, load
from netsim.scenario.setup import MOST_SURVEYED, Setup, prepare
from netsim.seeds import stream
from netsim.theory.bounds import Bounds, UnitTheory, bounds, unit_theory
from netsim.theory.information import most_information
from netsim.world.change import Change

_DELAYS = ("delay", "delay_mean_start", "delay_worst_start")
_BOUNDS = ("first_order_bound", "upper_bound", "upper_bound_simple", "efficiency_bound")
_KEYS = (
    "arl",
    *_DELAYS,
    "delay_se",
    "located",
    "numerical_error",
    "max_information",
    "lower_bound",
    *_BOUNDS,
)


def analyze(
    scenario: ScenarioLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> Result:
    """The exact ARL and delay of round robin, and the bounds. What does not apply is None, with a warning."""
    loaded = load(scenario, overrides, seed)
    setup = prepare(loaded)
    with recording("analyze", loaded, out, overwrite) as record:
        values, warnings = analysed(setup)
        if values["kinds"]:
            record.table("rows", values["kinds"])
        record.conclude(_verdict(setup, values), values, warnings, "scenario.toml")
    return record.result


def solvable(setup: Setup, changes: list[Change]) -> list[Change]:
    """These changes, or a sample of them if each affects so many units that solving all would be slow."""
    affected = max(len(setup.affected_units(change, 300)) for change in changes[:: max(len(changes) // 3, 1)])
    unlike = 0 if setup.setting.scorer.uniform else setup.watched.count // 20  # each is chained in separately
    most = max(100, 4 * MOST_SURVEYED // max(affected + unlike, 1))
    if len(changes) <= most:
        return changes
    picks = stream(setup.scenario.spec.seed, "placement", 0).choice(len(changes), most, replace=False)
    return [changes[k] for k in sorted(picks)]


def lower_bound(
    setup: Setup, changes: Sequence[Change], log_gamma: float
) -> tuple[list[float], float | None, bool]:
    """Per change, the most information in any m sensors; the mean of log γ over it; and whether proved."""
    world, budget = setup.world, setup.setting.budget
    if world.baseline.dependence is not None and budget > setup.setting.scorer.watch.core_size:
        changes = changes[:: math.ceil(len(changes) / 20)]  # each search is long, so take a spread
    known: dict[object, tuple[float, bool]] = {}
    found = []
    for change in changes:
        alike = world.placement.random and world.baseline.dependence is None
        shape = (repr(change.values), len(change.sensors)) if alike else change
        if shape not in known:
            known[shape] = most_information(world.topology, world.baseline, change, budget)
        found.append(known[shape])
    most = [value for value, _ in found]
    bound = float(np.mean(log_gamma / np.array(most))) if min(most) > 1e-12 else None
    return most, bound, all(complete for _, complete in found)


@dataclass
class _Findings:
    values: dict[str, Any]
    warnings: list[str]


def analysed(setup: Setup, theory: bool = True) -> tuple[dict[str, Any], list[str]]:
    section = setup.scenario.spec.detector
    threshold = known_threshold(setup)
    values = (
        sizes(setup) | {"threshold": threshold and threshold.value, "engine": "exact"} | dict.fromkeys(_KEYS)
    )
    values |= {
        "blind": setup.blind,
        "optimal": None,
        "optimality": None,
        "kinds": [],
        "asymptotic": ["lower_bound", *_BOUNDS],
    }
    found = _Findings(values, list(setup.warnings))
    changes = solvable(setup, setup.placements) if setup.placements else []
    most: list[float] = []
    gamma = section.gamma or section.arl or 0.0
    if theory and changes and setup.policy.within_budget:
        most, values["lower_bound"], proved = lower_bound(
            setup, changes, section.threshold or math.log(gamma)
        )
        values["max_information"] = max(most)
        if not proved:
            found.warnings.append(
                "Only the likeliest sets of m sensors were searched, so the lower bound may be too high."
            )
            most = []
    try:
        if setup.network is not None:
            found.warnings.append("The lower bound assumes ideal links, and this scenario has a [network].")
            setup.exact()
        engine = setup.ideal_exact
        level = threshold.value if threshold else engine.calibrate(gamma)
        quiet = engine.arl(level)
        values |= {"arl": quiet.first, "numerical_error": quiet.error}
        if theory:
            _theory(setup, engine, changes, level, most, found)
        if changes:
            _delays(setup, setup.exact(), changes, level, found)
    except NotApplicable as reason:
        what = "delay" if values["arl"] else "ARL and delay"
        found.warnings.append(
            f"The exact engine does not apply to the {what}, because {reason}. Use `netsim estimate`."
        )
    return values, found.warnings


def _delays(
    setup: Setup, engine: ExactEngine, changes: list[Change], threshold: float, found: _Findings
) -> None:
    if setup.blind:
        found.warnings.append(
            "There is no delay where the change is unseen: the run lasts until a false alarm."
        )
        return
    each = [engine.run_lengths(engine.cycle(change), threshold) for change in changes]
    table = np.array([(one.first, one.mean_start, one.worst_start, one.located) for one in each])
    found.values |= dict(zip((*_DELAYS, "located"), table.mean(axis=0).tolist()))
    found.values["numerical_error"] = max(found.values["numerical_error"], *(one.error for one in each))
    if (astray := 1 - found.values["located"]) > 0.2:
        found.warnings.append(
            f"{astray:.0%} of the alarms come from unaffected units, and count in the delay."
        )
    found.values["delay_se"] = 0.0
    if setup.world.placement.count > len(changes):
        found.values["delay_se"] = float(table[:, 0].std(ddof=1)) / math.sqrt(len(changes))
        error = found.values["delay_se"] / found.values["delay"]
        found.values["numerical_error"] += 2 * error
        found.warnings.append(
            f"The delays are means over {len(changes):,} sampled placements, good to {2 * error:.1%}."
        )


def _theory(
    setup: Setup,
    engine: ExactEngine,
    changes: list[Change],
    threshold: float,
    most: list[float],
    found: _Findings,
) -> None:
    """The kinds of unit are those of the first placement. Bounds are means over the placements."""
    theory: dict[Kind, UnitTheory] = {}
    each: list[Bounds] = []
    for number, cycle in enumerate(map(engine.cycle, changes) if changes else [engine.quiet]):
        counts = kinds_in(cycle)
        theory |= {kind: unit_theory(engine, kind) for kind in counts if kind not in theory}
        if number == 0:
            found.values["kinds"] = [
                _kind_row(setup, engine, kind, count, theory[kind]) for kind, count in counts.items()
            ]
        best = most[number] if len(most) == len(changes) > 0 else None
        each.append(bounds(cycle, theory, threshold, best))
    if not changes:
        return
    worst = max(each, key=lambda one: (one.first_order is None, not one.optimal))
    found.values |= {"optimal": worst.optimal, "optimality": worst.reason}
    if worst.first_order is None:
        found.warnings.append(f"No upper bound is given. {worst.reason}")
        return
    for key, name in zip(_BOUNDS, ("first_order", "upper", "upper_simple", "efficiency")):
        parts = [getattr(one, name) for one in each]
        found.values[key] = None if None in parts else float(np.mean(parts))
    if setup.world.change_time:
        found.values |= {"upper_bound": None, "upper_bound_simple": None}
        found.warnings.append(
            "After time 0 the non-asymptotic bound has a constant that the paper leaves unknown."
        )


def _kind_row(
    setup: Setup, engine: ExactEngine, kind: Kind, count: int, theory: UnitTheory
) -> dict[str, Any]:
    return {
        "unit": setup.world.topology.ids(engine.examples[kind]),
        "count": count,
        "affected": kind.affected,
        "hypotheses": len(kind.mixture.hypotheses),
        "information": theory.information,
        "drift": theory.drift,
        "baseline_drift": theory.baseline_drift,
        "variance": theory.variance,
        "q_plus": theory.never_rises,
        "q_minus": theory.never_falls,
    }


def _verdict(setup: Setup, values: dict[str, Any]) -> str:
    if values["arl"] is None:
        return "No exact values apply to this scenario. Use `netsim estimate`."
    text = (
        f"At threshold {figure(values['threshold'])} a false alarm comes every {figure(values['arl'])} "
        "steps on average"
    )
    if values["delay"] is not None:
        over = " over the placements" if setup.world.placement.random else ""
        text += f", and the mean delay{over} is {figure(values['delay'])} steps"
    text += f" (exact, to within {figure(100 * max(values['numerical_error'], 1e-8), 1)}%)."
    return f"{text} {values['optimality'] or ''}".strip()
