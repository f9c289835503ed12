"""`estimate`: Monte Carlo means with their errors."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.engines.lifetime import quiet_use
from netsim.engines.pool import Pool
from netsim.engines.runs import (
    MAX_RUNS,
    Job,
    Outcomes,
    check_runs,
    engine_name,
    simulate,
    use_compiled,
)
from netsim.engines.thresholds import threshold_of
from netsim.errors import InputError, listing
from netsim.phrases import counted, duration, with_error
from netsim.results.folder import PathLike, Result, recording
from netsim.results.site import energy_columns, network_sentence, sizes
from netsim.scenario.loading import Scenario, ScenarioLike, load
from netsim.scenario.setup import Setup, prepare

DEFAULT_RUNS = 1_000
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_FEWEST_FOR_PRECISION = 200  # a standard error from fewer is itself too uncertain to stop on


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
    engine = engine_name(engine, ("auto", "compiled", "simpy"))
    runs = runs_for(runs, precision)
    loaded = load(scenario, overrides, seed)
    setup = prepare(loaded)
    with recording("estimate", loaded, out, overwrite) as record, Pool(workers, scheduler, progress) as pool:
        values, warnings, outcomes = estimated(setup, runs, precision, engine, pool)
        located = outcomes.located & outcomes.alarmed & (outcomes.steps > setup.world.change_time)
        each = {"steps": outcomes.steps, "alarm": outcomes.alarmed, "located": located}
        numbers = {name: column.astype(int).tolist() for name, column in each.items()}
        record.columns("runs", {"run": range(1, len(outcomes) + 1), **numbers})
        if setup.network and outcomes.traffic:
            energy = energy_columns(setup.network, outcomes.traffic.joules / len(outcomes))
            record.columns("sensors", {"sensor": setup.network.names, **energy})
        arguments = "scenario.toml", "--runs", len(outcomes), "--engine", values["engine"]
        record.conclude(_verdict(values), values, warnings, *arguments)
    return record.result


def runs_for(runs: int | None, precision: float | None) -> int:
    """The most runs to make."""
    if precision is not None and not 1e-4 <= precision < 1:
        raise InputError(
            f"--precision: {precision} does not fit. Give a share from 0.0001 to 1, such as 0.01 for 1%."
        )
    return check_runs((DEFAULT_RUNS if precision is None else MAX_RUNS) if runs is None else runs)


def check_horizon(scenario: Scenario) -> None:
    horizon, change = scenario.spec.horizon, scenario.spec.change
    if horizon is not None and change.kind != "none" and horizon <= change.time:
        raise InputError(f"horizon: the runs would end before the change at {change.time:,}. Raise it.")


def estimated(
    setup: Setup, runs: int, precision: float | None, engine: str, pool: Pool
) -> tuple[dict[str, Any], list[str], Outcomes]:
    compiled, world = use_compiled(setup, engine), setup.world
    check_horizon(setup.scenario)
    threshold = threshold_of(setup, pool)
    job = Job(setup.scenario, compiled, (threshold.value,), setup.horizon(compiled))
    enough = _Precision(precision, world.change_time) if precision else None
    outcomes = simulate(job, runs, pool, "runs", enough)
    values = sizes(setup) | threshold.summary() | {"engine": "compiled" if compiled else "simpy"}
    values |= _statistics(setup, outcomes) | {"horizon": job.horizon, "interrupted": pool.interrupted}
    network: Any = values.get("network", {})
    if network.get("first_death_basis") == "projected" and not pool.interrupted:
        network["first_death"] = quiet_use(setup, pool)["first_death"]
    warnings = [*setup.warnings, *threshold.warnings, *_caveats(values, outcomes)]
    if enough and not enough.met and not pool.interrupted:
        warnings.append(
            f"The precision of {precision:.2%} was not reached in {counted(len(outcomes), 'run')}."
        )
    return values, warnings, outcomes


class _Precision:
    """Running sums of the delay, which without a change is the run length."""

    def __init__(self, wanted: float, change_time: int) -> None:
        self._wanted, self._change_time = wanted, change_time
        self._sums, self._runs, self.met = np.zeros(3), 0, False

    def __call__(self, block: Outcomes) -> bool:
        delays = (block.steps[block.steps > self._change_time] - self._change_time).astype(float)
        self._sums += len(delays), delays.sum(), delays @ delays
        self._runs += len(block)
        count, total, squares = self._sums
        if count < _FEWEST_FOR_PRECISION:
            return self._runs >= 100 * _FEWEST_FOR_PRECISION  # hardly a run lasts until the change
        self.met = bool((squares - total**2 / count) / (count - 1) * count <= (self._wanted * total) ** 2)
        return self.met


def mean_of(values: np.ndarray, censored: np.ndarray) -> dict[str, Any]:
    """A censored value counts as it stands, which makes the mean a lower bound; so are high quantiles."""
    from scipy.special import stdtrit

    count = len(values)
    mean = float(values.mean()) if count > censored.sum() else None
    se = float(values.std(ddof=1)) / math.sqrt(count) if mean is not None and count > 1 else None
    margin = se and float(stdtrit(count - 1, 0.975)) * se
    known = np.where(censored, np.inf, values)
    quantiles = np.quantile(known, _QUANTILES, method="inverted_cdf") if count else [None] * len(_QUANTILES)
    return {
        "mean": mean,
        "se": se,
        "ci95": None if mean is None or margin is None else [max(mean - margin, 1.0), mean + margin],
        "quantiles": {f"{share:.0%}": value for share, value in zip(_QUANTILES, quantiles)},
        "count": count,
        "lower_bound_only": bool(censored.any()),
    }


def _share_of(hits: int, count: int) -> dict[str, Any]:
    """With Wilson's interval, which stays honest at 0 and 1."""
    if not count:
        return {"mean": None, "se": None, "ci95": None}
    share, z = hits / count, 1.959964
    middle, half = hits + z * z / 2, z * math.sqrt(hits * (1 - share) + z * z / 4)
    interval = [max((middle - half) / (count + z * z), 0.0), min((middle + half) / (count + z * z), 1.0)]
    return {"mean": share, "se": math.sqrt(share * (1 - share) / count), "ci95": interval}


def _statistics(setup: Setup, outcomes: Outcomes) -> dict[str, Any]:
    world, steps, alarmed = setup.world, outcomes.steps, outcomes.alarmed
    after = (steps > world.change_time) & (world.kind != "none")
    # A run that the network ended before the change has missed it: a censored delay, not an absent one.
    counts = after | (~alarmed & (world.kind != "none"))
    delay = mean_of(np.maximum(steps[counts] - world.change_time, 0), ~alarmed[counts])
    false_alarms = int((alarmed & ~after).sum())
    values = {
        "runs": len(outcomes),
        "steps": int(steps.sum()),
        "change_time": None if world.kind == "none" else world.change_time,
        "blind": setup.blind,
        "censored": int((~alarmed).sum()),
        "false_alarms": false_alarms,
        "run_length": mean_of(steps, ~alarmed),
        "delay": delay,
        "false_alarm_share": _share_of(false_alarms, len(outcomes)),
        "location_accuracy": _share_of(
            int((outcomes.located & alarmed & after).sum()), int((alarmed & after).sum())
        ),
    }
    if setup.network and outcomes.traffic:
        period = setup.network.period
        values["delay_seconds"] = {key: delay[key] and delay[key] * period for key in ("mean", "se")}
        values["network"] = outcomes.traffic.summary(setup.network)
    return values


def _caveats(values: dict[str, Any], outcomes: Outcomes) -> list[str]:
    runs, located = values["runs"], values["location_accuracy"]["mean"]
    notes = [
        f"{count:,} of {counted(runs, 'run')} stopped without an alarm, censored because {why}."
        for why, count in Counter(outcomes.endings).items()
    ]
    if count := values["censored"] - len(outcomes.endings):
        notes.append(
            f"{count:,} of {counted(runs, 'run')} were censored at the horizon of "
            f"{values['horizon']:,} steps. Raise it."
        )
    if values["interrupted"]:
        notes.append(f"Interrupted: these figures are from the {counted(runs, 'run')} that had finished.")
    if located is not None and located < 0.8:
        notes.append(
            f"{1 - located:.0%} of the alarms after the change came from unaffected units, and count in the delay."
        )
    if unreachable := values.get("network", {}).get("unreachable"):
        notes.append(f"These sensors were unreachable as some run ended: {listing(unreachable)}.")
    return notes


def _verdict(values: dict[str, Any]) -> str:
    quiet = values["change_time"] is None
    name, found = ("time to a false alarm", values["run_length"]) if quiet else ("delay", values["delay"])
    basis = f"{counted(values['runs'], 'run')} on the {values['engine']} engine"
    if found["mean"] is None:
        why = "no run raised an alarm" + " after the change" * (not quiet)
        text = f"There is no mean {name}: {why} ({basis})."
    else:
        least = "at least " if found["lower_bound_only"] else ""
        seconds = values.get("delay_seconds", {}).get("mean")
        text = f"The mean {name} is {least}{with_error(found['mean'], found['se'])} steps"
        text += f"{f', or {duration(seconds)}' if seconds else ''} ({basis})."
        if values["change_time"]:
            text += f" {values['false_alarm_share']['mean']:.1%} of the runs raised a false alarm first."
    if values["censored"]:
        text += f" {counted(values['censored'], 'run')} censored."
    return text + (network_sentence(values["network"]) if "network" in values else "")
