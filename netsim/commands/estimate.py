"""`estimate`: Monte Carlo means with their errors."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.commands.best.recorded import settle
from netsim.commands.requirements import assumption, checks, sentence, verdict_keys
from netsim.commands.weak_spots import add_coverage
from netsim.engines.answers import Effort, Sample
from netsim.engines.choice import Choice, choose
from netsim.engines.engine import Engine
from netsim.engines.outcomes import Outcomes
from netsim.engines.runs import MAX_RUNS, check_runs
from netsim.engines.thresholds import threshold_within
from netsim.errors import InputError
from netsim.phrases import counted, duration, with_error
from netsim.results.folder import PathLike, Result, recording
from netsim.results.plan_tables import amount, found_share
from netsim.results.site import energy_columns, network_sentence, shelf_life_notes, sizes
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario, ScenarioLike, load
from netsim.scenario.obstacles import warnings_of
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

DEFAULT_RUNS = 1_000


def estimate(
    scenario: ScenarioLike,
    *,
    runs: int | None = None,
    precision: float | None = None,
    engine: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Make `runs` runs, or go on until the standard error is the share `precision` of the mean.

    With both, `runs` is the most to make. After Ctrl-C the result holds the runs that finished.
    """
    engines, effort = choose(engine, Engine.sample), effort_for(runs, precision)
    loaded = load(scenario, overrides, seed)
    setup = prepare(loaded)
    with recording("estimate", loaded, out, overwrite) as record, Pool(workers, scheduler, progress) as pool:
        setup = settle(record, setup, pool)
        sample = estimated(setup, replace(effort, isolating=True), engines, pool)
        values, outcomes = sample.values, sample.outcomes
        located = outcomes.located & outcomes.alarmed & (outcomes.steps > setup.world.change_time)
        first = outcomes.first_alarm
        each = {
            "steps": first,
            "alarm": outcomes.alarmed | (first < outcomes.steps),
            "located": located & (first == outcomes.steps),
        }
        numbers = {name: column.astype(int).tolist() for name, column in each.items()}
        if setup.world.changes:
            delays = (outcomes.steps - setup.world.change_time).tolist()
            numbers["delay"] = [delay if delay > 0 else None for delay in delays]
            numbers["ending"] = np.select(
                [located, outcomes.alarmed], ["located", "elsewhere"], "censored"
            ).tolist()
        numbers |= _named(setup, outcomes)
        if setup.world.placement.random:
            names = {
                label: (setup.world.topology.ids(label[0]), setup.world.kind.shown_size(label[1]))
                for label in set(outcomes.labels)
            }
            numbers["placement"], numbers["size"] = (
                [names[label][part] for label in outcomes.labels] for part in (0, 1)
            )
            use = None
            if setup.network and not pool.interrupted:
                use = engines.ask(setup, pool, lambda engine: engine.network_use(values["threshold"]))
            values |= add_coverage(record, setup, sample.coverage, use.joules if use else None)
        record.columns("runs", {"run": range(1, len(outcomes) + 1), **numbers})
        if setup.network and outcomes.traffic:
            energy = energy_columns(setup.network, outcomes.traffic.joules / len(outcomes))
            record.columns("sensors", {"sensor": setup.network.names, **energy})
        arguments = ["scenario.toml", "--runs", len(outcomes), "--engine", values["engine"]]
        if precision and values["threshold_basis"] == "simulation":  # it decided how finely to calibrate
            arguments += ["--precision", precision]
        verdict = _verdict(values, setup) + sentence(values.get("requirements", [])) + assumption(setup)
        warnings = [*sample.warnings, *shelf_life_notes([values.get("network")])]
        record.conclude(verdict, values, warnings, *arguments)
    return record.result


def _named(setup: Setup, outcomes: Outcomes) -> dict[str, list[Any]]:
    """The columns `alarm_unit` and `faulty`, of the alarm that ended each run."""
    topology, alarmed = setup.world.topology, outcomes.alarmed.tolist()
    units = {unit: topology.ids(unit) for unit in set(outcomes.suspects)}
    suspects, faulty = outcomes.suspects, outcomes.faulty.tolist()
    return {
        "alarm_unit": [units[suspects[run]] if own and suspects else None for run, own in enumerate(alarmed)],
        "faulty": [
            topology.names[faulty[run]] if own and faulty and faulty[run] >= 0 else None
            for run, own in enumerate(alarmed)
        ],
    }


def effort_for(runs: int | None, precision: float | None) -> Effort:
    if precision is not None and not 1e-4 <= precision < 1:
        raise InputError(
            f"--precision: {precision} does not fit. Give a share from 0.0001 to 1, such as 0.01 for 1%."
        )
    if runs is None:
        runs = DEFAULT_RUNS if precision is None else MAX_RUNS
    return Effort(check_runs(runs), precision)


def check_horizon(scenario: Scenario) -> None:
    horizon, change = scenario.spec.horizon, scenario.spec.change
    if horizon is not None and change.kind != "none" and change.time != "steady" and horizon <= change.time:
        raise InputError(f"horizon: the runs would end before the change at {change.time:,}. Raise it.")


def estimated(setup: Setup, effort: Effort, engines: Choice, pool: Pool) -> Sample:
    """With the detector and its threshold among the values, and every warning."""
    engines.check(setup, pool)
    check_horizon(setup.scenario)
    threshold = threshold_within(setup, effort.precision, pool)
    found = engines.ask(setup, pool, lambda engine: engine.sample(threshold, effort))
    values = sizes(setup) | threshold.summary() | found.values
    if not pool.interrupted:
        values |= verdict_keys(checks(setup, threshold, found.coverage, values.get("network"), pool))
    return Sample(
        found.outcomes, values, [*warnings_of(setup), *threshold.warnings, *found.warnings], found.coverage
    )


def _verdict(values: dict[str, Any], setup: Setup) -> str:
    text = ""
    if "found_share" in values:
        text = _found(values, setup.period)
    elif not setup.world.is_logged:
        text = _mean(values)
    if quiet := values.get("quiet"):
        least = _steps(1 / quiet["most_per_step"], setup.period)
        text += (
            f" With nothing planted it raised {counted(quiet['alarms'], 'alarm')} in "
            f"{_steps(quiet['steps'], setup.period)}, which shows at most one in {least}."
        )
    return text.strip() + (network_sentence(values["network"]) if "network" in values else "")


def _steps(count: float, period: float | None) -> str:
    return amount(count * period, "seconds") if period else amount(count, "steps")


def _found(values: dict[str, Any], period: float | None) -> str:
    """Of a change that may be missed."""
    text = f"It found {found_share(values)} of the changes within {_steps(values['followed_for'], period)}"
    if values["found_unplanted"] is not None:
        text += f", against {values['found_unplanted']:.1%} with nothing planted"
    text += f" ({counted(values['runs'], 'run')} on the {values['engine']} engine)."
    delay = values["delay"]
    if delay["mean"] is not None:
        text += f" The mean delay is {with_error(delay['mean'], delay['se'])} steps"
        text += f", or {duration(delay['mean'] * period)}" if period else ""
        text += ", with a miss counted at that length." if values["censored"] else "."
    return text


def _mean(values: dict[str, Any]) -> str:
    quiet = values["change_time"] is None
    name, found = ("time to a false alarm", values["run_length"]) if quiet else ("delay", values["delay"])
    basis = f"{counted(values['runs'], 'run')} on the {values['engine']} engine"
    if found["mean"] is None:
        why = "no run raised an alarm" if quiet else "no run raised an alarm after the change"
        text = f"There is no mean {name}: {why} ({basis})."
    else:
        least = "at least " if found["lower_bound_only"] else ""
        seconds = values.get("delay_seconds", {}).get("mean")
        text = f"The mean {name} is {least}{with_error(found['mean'], found['se'])} steps"
        text += f"{f', or {duration(seconds)}' if seconds else ''} ({basis})."
        if values["change_time"] not in (None, 0, "steady"):
            text += (
                f" {values['false_alarm_share']['mean']:.1%} of the runs raised a false alarm first, and "
                f"{found['count']:,} count in the delay."
            )
    if values["censored"]:
        text += f" {counted(values['censored'], 'run')} censored."
    return text
