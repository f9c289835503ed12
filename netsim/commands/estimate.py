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
_FINEST_PRECISION = 1e-4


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
    """Estimate the mean delay, or with no change the time to a false alarm, from many simulated runs.

    After Ctrl-C the result holds the runs that finished.

    Args:
        scenario: A TOML file, a result folder, a name from `scenarios()`, a dict of the same shape, or a `Scenario`.
        runs: How many runs to make; by default 1,000. With `precision`, the most to make.
        precision: Make runs until the standard error is this share of the mean, such as 0.01.
        engine: "auto" for the quickest that is valid, or "compiled" or "simpy".
        workers: How many local cores to use; by default all. The figures do not depend on it.
        scheduler: The address of a Dask scheduler, which then does the work.
        overrides: Scenario keys to set, as in {"detector.budget": 3}. None removes a key.
        seed: Replaces the scenario's seed.
        out: The folder to save the result in. Without it the result lasts as long as its `Result` does.
        overwrite: Whether to replace an earlier result in `out`.
        progress: Whether to show a progress bar.

    Returns:
        A `Result`. Its `delay`, or with no change its `run_length`, has the `mean` in steps and its standard error
            `se`. Its table "runs" has a row for each run.
    """
    engines = choose(engine, Engine.sample)
    effort = effort_for(runs, precision)
    loaded = load(scenario, overrides, seed)
    setup = prepare(loaded)
    with recording("estimate", loaded, out, overwrite) as record, Pool(workers, scheduler, progress) as pool:
        setup = settle(record, setup, pool)
        sample = estimated(setup, replace(effort, isolating=True), engines, pool)
        values = sample.values
        outcomes = sample.outcomes
        columns = _ending_columns(setup, outcomes) | _blame_columns(setup, outcomes)
        if setup.world.placement.random:
            columns |= _placement_columns(setup, outcomes)
            use = None
            if setup.network and not pool.interrupted:
                use = engines.ask(setup, pool, lambda engine: engine.network_use(values["threshold"]))
            values |= add_coverage(record, setup, sample.coverage, use.joules if use else None)
        record.columns("runs", {"run": range(1, len(outcomes) + 1), **columns})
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


def _ending_columns(setup: Setup, outcomes: Outcomes) -> dict[str, list[Any]]:
    """Return the columns of the table `runs` on each run's first alarm, and with a change, on the one that ended it."""
    is_located = outcomes.located & outcomes.alarmed & (outcomes.steps > setup.world.change_time)
    first = outcomes.first_alarm
    of_first_alarm = {
        "steps": first,
        "alarm": outcomes.alarmed | (first < outcomes.steps),
        "located": is_located & (first == outcomes.steps),
    }
    columns = {name: column.astype(int).tolist() for name, column in of_first_alarm.items()}
    if setup.world.changes:
        delays = (outcomes.steps - setup.world.change_time).tolist()
        columns["delay"] = [delay if delay > 0 else None for delay in delays]
        endings = np.select([is_located, outcomes.alarmed], ["located", "elsewhere"], "censored")
        columns["ending"] = endings.tolist()
    return columns


def _blame_columns(setup: Setup, outcomes: Outcomes) -> dict[str, list[Any]]:
    """Return the columns `alarm_unit` and `faulty`, of the alarm that ended each run."""
    topology = setup.world.topology
    ids = {unit: topology.ids(unit) for unit in set(outcomes.suspects)}
    faulty = outcomes.faulty.tolist()
    units: list[Any] = [None] * len(outcomes)
    sensors: list[Any] = [None] * len(outcomes)
    for run in np.flatnonzero(outcomes.alarmed).tolist():
        if outcomes.suspects:
            units[run] = ids[outcomes.suspects[run]]
        if faulty and faulty[run] >= 0:
            sensors[run] = topology.names[faulty[run]]
    return {"alarm_unit": units, "faulty": sensors}


def _placement_columns(setup: Setup, outcomes: Outcomes) -> dict[str, list[Any]]:
    """Return the columns `placement` and `size`, of each run's change."""
    distinct = set(outcomes.labels)
    ids = {sensors: setup.world.topology.ids(sensors) for sensors, _ in distinct}
    shown = {size: setup.world.kind.shown_size(size) for _, size in distinct}
    return {
        "placement": [ids[sensors] for sensors, _ in outcomes.labels],
        "size": [shown[size] for _, size in outcomes.labels],
    }


def effort_for(runs: int | None, precision: float | None) -> Effort:
    """Return the effort that the arguments `runs` and `precision` ask for, or refuse them."""
    if precision is not None and not _FINEST_PRECISION <= precision < 1:
        raise InputError(
            f"--precision: {precision} does not fit. Give a share from 0.0001 to 1, such as 0.01 for 1%."
        )
    if runs is None:
        runs = DEFAULT_RUNS if precision is None else MAX_RUNS
    return Effort(check_runs(runs), precision)


def check_horizon(scenario: Scenario) -> None:
    """Refuse a scenario whose runs would end before its change comes."""
    horizon = scenario.spec.horizon
    change = scenario.spec.change
    if horizon is not None and change.kind != "none" and change.time != "steady" and horizon <= change.time:
        raise InputError(f"horizon: the runs would end before the change at {change.time:,}. Raise it.")


def estimated(setup: Setup, effort: Effort, engines: Choice, pool: Pool) -> Sample:
    """Find the threshold and make the runs. The sample has all the keys of `estimate`'s summary, and every warning."""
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
    """Return sentences on how often and how soon a change that may be missed was found."""
    text = f"It found {found_share(values)} of the changes within {_steps(values['followed_for'], period)}"
    if values["found_unplanted"] is not None:
        text += f", against {values['found_unplanted']:.1%} with nothing planted"
    text += f" ({counted(values['runs'], 'run')} on the {values['engine']} engine)."
    delay = values["delay"]
    if delay["mean"] is not None:
        text += f" The mean delay is {with_error(delay['mean'], delay['se'])} steps"
        if period:
            text += f", or {duration(delay['mean'] * period)}"
        text += ", with a miss counted at that length." if values["censored"] else "."
    return text


def _mean(values: dict[str, Any]) -> str:
    """Return sentences on the mean delay, or with no change, the mean time to a false alarm."""
    quiet = values["change_time"] is None
    name = "time to a false alarm" if quiet else "delay"
    found = values["run_length" if quiet else "delay"]
    basis = f"{counted(values['runs'], 'run')} on the {values['engine']} engine"
    if found["mean"] is None:
        why = "no run raised an alarm" if quiet else "no run raised an alarm after the change"
        text = f"There is no mean {name}: {why} ({basis})."
    else:
        least = "at least " if found["lower_bound_only"] else ""
        seconds = values.get("delay_seconds", {}).get("mean")
        text = f"The mean {name} is {least}{with_error(found['mean'], found['se'])} steps"
        if seconds:
            text += f", or {duration(seconds)}"
        text += f" ({basis})."
        if values["change_time"] not in (None, 0, "steady"):
            text += (
                f" {values['false_alarm_share']['mean']:.1%} of the runs raised a false alarm first, and "
                f"{found['count']:,} count in the delay."
            )
    if values["censored"]:
        text += f" {counted(values['censored'], 'run')} censored."
    return text
