"""`analyze`: exact run lengths and the paper's theory, with no simulation."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from netsim.commands.best.recorded import settle
from netsim.commands.lower_bound import lower_bound
from netsim.commands.requirements import checks, sentence, verdict_keys
from netsim.commands.rows import in_seconds
from netsim.commands.weak_spots import add_coverage
from netsim.engines.answers import BOUNDS, Effort, Performance, Threshold
from netsim.engines.choice import QUICKEST, Choice, choose
from netsim.engines.engine import Engine
from netsim.engines.thresholds import calibrate, stated_threshold, wanted_arl
from netsim.errors import NotApplicable
from netsim.phrases import duration, figure
from netsim.results.folder import PathLike, Result, recording
from netsim.results.site import energy_columns, network_sentence, shelf_life_notes, sizes
from netsim.scenario.building import prepare
from netsim.scenario.loading import ScenarioLike, load
from netsim.scenario.obstacles import warnings_of
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool
from netsim.world.changes.change import Change

_NOTICEABLE = 5e-4  # a relative error that does not round to 0.0%
_DELAYS = ("delay", "delay_mean_start", "delay_worst_start", "delay_worst_time", "delay_quantiles")
_KEYS = (
    "arl",
    *_DELAYS,
    "delay_se",
    "located",
    "numerical_error",
    "max_information",
    "lower_bound",
    "lower_bound_se",
    *BOUNDS,
    "optimal",
    "optimality",
)


def analyze(
    scenario: ScenarioLike,
    *,
    engine: str = "auto",
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Solve for round robin's exact ARL and delay, and give the paper's bounds.

    Args:
        scenario: A TOML file, a result folder, a name from `scenarios()`, a dict of the same shape, or a `Scenario`.
        engine: "auto" or "exact", which come to the same.
        overrides: Scenario keys to set, as in {"detector.budget": 3}. None removes a key.
        seed: Replaces the scenario's seed.
        out: The folder to save the result in. Without it the result lasts as long as its `Result` does.
        overwrite: Whether to replace an earlier result in `out`.
        progress: Whether to show a progress bar.

    Returns:
        A `Result` with `threshold`, and in steps `arl`, `delay`, `lower_bound` and `upper_bound`. A figure that does
            not apply to the scenario is None, and a warning says why.
    """
    engines = choose(engine, Engine.theory)
    loaded = load(scenario, overrides, seed)
    setup = prepare(loaded)
    with recording("analyze", loaded, out, overwrite) as record, Pool(progress=progress) as pool:
        setup = settle(record, setup, pool)
        values, warnings, found = analysed(setup, engines, pool)
        if found and found.law:
            shares = found.law.chances[0].tolist()
            record.columns("delays", {"steps": found.law.steps.tolist(), "detected_share": shares})
        use = None
        if setup.network and values["arl"]:
            use = QUICKEST.ask(setup, pool, lambda engine: engine.network_use(values["threshold"]))
            warnings += shelf_life_notes([use.summary])
            values["network"] = use.summary
            values["delay_seconds"] = in_seconds(values["delay"], setup.network.period)
            energy = energy_columns(setup.network, use.joules)
            record.columns("sensors", {"sensor": setup.network.names, **energy})
        coverage = found.coverage if found else None
        if found:
            values |= add_coverage(record, setup, coverage, use.joules if use else None)
        if values["arl"]:
            exact = Threshold(values["threshold"], "exact", values["arl"], 0.0)
            values |= verdict_keys(checks(setup, exact, coverage, values.get("network"), pool))
        elif loaded.spec.require:
            warnings.append("The requirements are not checked without exact values. Use `netsim estimate`.")
        if values["kinds"]:
            record.table("rows", values["kinds"])
        verdict = _verdict(setup, values) + sentence(values.get("requirements", []))
        record.conclude(verdict, values, warnings, "scenario.toml")
    return record.result


def analysed(
    setup: Setup, engines: Choice, pool: Pool
) -> tuple[dict[str, Any], list[str], Performance | None]:
    """Return the keys of `analyze`'s summary, its warnings, and the exact performance if an engine gave one."""
    threshold = stated_threshold(setup)
    with suppress(NotApplicable):
        threshold = threshold or calibrate(setup, wanted_arl(setup), pool, engines=engines)
    solver = engines.engines[-1].name
    values = {
        **sizes(setup),
        "threshold": threshold.value if threshold else None,
        "engine": solver,
        **dict.fromkeys(_KEYS),
        "blind": setup.visibility.blind,
        "kinds": [],
        "asymptotic": ["lower_bound", *BOUNDS],
        "change_time": setup.world.stated_time,
    }
    warnings = list(warnings_of(setup))
    most = _add_lower_bound(setup, values, warnings)

    def solve(engine: Engine) -> Performance:
        """Fill in `values` step by step, so that whatever is found before a refusal stays."""
        level = threshold or engine.threshold_for(wanted_arl(setup))
        quiet = engine.arl_of(level.value)
        values.update(arl=quiet.arl, numerical_error=quiet.numerical_error)
        theory = engine.theory(level.value, most)
        values.update(theory.values)
        warnings.extend(theory.warnings)
        found = engine.performance(level, Effort(0))
        values.update(found.by_start, delay=found.delay, delay_se=found.delay_se, located=found.located)
        values.update(numerical_error=found.numerical_error)
        values.update(delay_quantiles=found.quantiles or None)
        warnings.extend(found.warnings)
        return found

    try:
        return values, warnings, engines.ask(setup, pool, solve)
    except NotApplicable as reason:
        what = "delay" if values["arl"] else "ARL and delay"
        warnings.append(
            f"The {solver} engine does not apply to the {what}, because {reason}. Use `netsim estimate`."
        )
    return values, warnings, None


def _add_lower_bound(setup: Setup, values: dict[str, Any], warnings: list[str]) -> dict[Change, float]:
    """Add the lower bound and its warnings. Return the most information at each placement, if that is proved."""
    most = {}
    if setup.visibility.placements and setup.policy.within_budget and setup.follows_theory:
        log_gamma = setup.scenario.spec.detector.threshold or math.log(wanted_arl(setup))
        bound = lower_bound(setup, log_gamma)
        values.update(
            lower_bound=bound.value, lower_bound_se=bound.se, max_information=max(bound.most.values())
        )
        if bound.proved:
            most = bound.most
        else:
            warnings.append(
                "Only the likeliest sets of m sensors were searched, so the lower bound may be too high."
            )
        if bound.value and bound.se and 2 * bound.se > _NOTICEABLE * bound.value:
            warnings.append(
                f"The lower bound is a mean over {len(bound.most):,} sampled placements, good to "
                f"{2 * bound.se / bound.value:.1%}."
            )
    if setup.network is not None and setup.follows_theory:
        warnings.append("The lower bound assumes ideal links, and this scenario has a [network].")
    return most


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
        if seconds := values.get("delay_seconds"):
            text += f", or {duration(seconds)}"
    text += f" (exact, to within {figure(100 * max(values['numerical_error'], 1e-8), 1)}%)."
    if "network" in values:
        text += network_sentence(values["network"])
    return f"{text} {values['optimality'] or ''}".strip()
