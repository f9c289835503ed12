"""`run`: one deployment in SimPy, with its trace."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any
from warnings import warn

import numpy as np

from netsim.commands.best.recorded import settle
from netsim.commands.best.search import settled
from netsim.commands.rows import in_seconds
from netsim.commands.run_verdict import caveats, verdict
from netsim.detect.center import Center
from netsim.detect.finding import FINDING, LookBack
from netsim.detect.incidents import Alarm, Finding
from netsim.detect.live import Detector
from netsim.detect.policy import Policy
from netsim.engines.choice import choose
from netsim.engines.engine import Deployment, Engine
from netsim.engines.jobs import MAIN
from netsim.engines.thresholds import threshold_of
from netsim.errors import InputError, in_file, listing
from netsim.network.deployment import never
from netsim.network.routing import routes
from netsim.results.alarm_rows import MEASURED, measured
from netsim.results.csv_tables import TableWriter
from netsim.results.folder import PathLike, Record, Result, recording
from netsim.results.site import (
    energy_columns,
    relay_rows,
    shelf_life_notes,
    sizes,
    write_relays,
    write_site,
)
from netsim.results.trace import TraceWriter
from netsim.scenario import costs, variants
from netsim.scenario.building import prepare
from netsim.scenario.loading import ScenarioLike, load
from netsim.scenario.obstacles import warnings_of
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.workers.pool import Pool
from netsim.workers.progress import LONG, warn_if_long
from netsim.world.changes.change import Change
from netsim.world.topology import Unit

_ALARMS_IN_SUMMARY = 1_000  # the table `alarms` has them all
_STEPS_PER_ADVANCE = 4096  # of the progress bar
_FEWEST_ROUNDS = (
    10  # of the units, and of keep-alive messages, from which a battery's life is soundly projected
)


def detector(
    scenario: ScenarioLike, *, overrides: Mapping[str, Any] | None = None, seed: int | None = None
) -> Detector:
    """Return the scenario's detector with its threshold, for a loop of your own.

    The detector is told its baseline, and nothing of [change]. For a trained one, use `watch`.

    Args:
        scenario: A TOML file, a result folder, a name from `scenarios()`, a dict of the same shape, or a `Scenario`.
        overrides: Scenario keys to set, as in {"detector.budget": 3}. None removes a key.
        seed: Replaces the scenario's seed.

    Returns:
        A `Detector`, which says at each step which sensors to read, and is told their readings.
    """
    loaded = load(scenario, overrides, seed)
    if loaded.from_replay:
        warn(
            f"{loaded.name} is a replay, and detector() cannot apply its fitted filters and checks: on real readings "
            "it may alarm far more often. Use netsim.watch().",
            stacklevel=2,
        )
    if loaded.spec.detector.train:
        raise InputError(
            f"{loaded.name}: detector.train: detector() is told its baseline. For a trained one, give netsim.watch() "
            "the folder of a replay, or of a plan on a [log]."
        )
    with in_file(loaded.name), Pool() as pool:
        setup = prepare(settled(loaded, pool).scenario)
        threshold = threshold_of(setup, pool)
    return Detector(setup.policy(setup.setting, stream(loaded.spec.seed, "policy", MAIN, 0)), threshold.value)


def run(
    scenario: ScenarioLike,
    *,
    restart: bool = False,
    engine: str = "auto",
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Simulate the deployment once, step by step, and keep its trace.

    Args:
        scenario: A TOML file, a result folder, a name from `scenarios()`, a dict of the same shape, or a `Scenario`.
        restart: Whether to go on after each alarm until the horizon, as the scenario's own `restart` also asks.
        engine: "auto" or "simpy", which come to the same.
        workers: How many local cores share the search for its threshold and its units; by default all. The result
            does not depend on it.
        overrides: Scenario keys to set, as in {"detector.budget": 3}. None removes a key.
        seed: Replaces the scenario's seed.
        out: The folder to save the result in. Without it the result lasts as long as its `Result` does.
        overwrite: Whether to replace an earlier result in `out`.
        progress: Whether to show a progress bar.

    Returns:
        A `Result` with `alarm_time`, `alarm_unit`, `false_alarm`, and the `delay` in steps. Its table "trace" has
            what was read at each step, and the statistic.
    """
    engines = choose(engine, Engine.deployment)
    loaded = load(scenario, overrides, seed)
    if restart:
        loaded = loaded.with_overrides({"restart": True})
    setup = prepare(loaded)
    with (
        recording("run", loaded, out, overwrite) as record,
        Pool(workers, progress=progress) as pool,
        ExitStack() as files,
    ):
        setup = settle(record, setup, pool)
        setup = variants.for_one_run(setup)
        world = setup.world
        spec = loaded.spec
        warnings = [*warnings_of(setup), *_change_time_notes(setup)]
        threshold = threshold_of(setup, pool)
        change = world.placement.draw(stream(spec.seed, "placement", MAIN, 0))
        if world.placement.random and not setup.visibility.sees(change):
            warnings.append("No unit can see the change where it fell in this run.")
        on_change = None
        if setup.network is not None:
            from netsim.results.network_log import NetworkLog

            on_change = NetworkLog(setup.network, record.folder, files)
            write_relays(record, relay_rows(world.topology, setup.network))
        deployment = engines.ask(
            setup, pool, lambda engine: engine.deployment(change, threshold.value, on_change)
        )
        _warn_if_long(setup, deployment, threshold.value)
        advance = files.enter_context(pool.bar("steps", deployment.horizon))
        log = _Log(setup, change, deployment.loop, record, files, advance)
        deployment.run([log], never if spec.restart else bool)
        files.close()
        values = sizes(setup) | threshold.summary() | _outcome(setup, change, deployment, log)
        if setup.period:
            values["delay_seconds"] = in_seconds(values["delay"], setup.period)
        columns: dict[str, Any] = log.trace.sampling()
        if deployment.mesh is not None:
            _add_network(setup, deployment, values, columns, warnings)
        warnings += [*caveats(values), *threshold.warnings]
        write_site(record, world.topology, change, world.course, **columns)
        record.conclude(verdict(values, spec.restart, setup.period), values, warnings, "scenario.toml")
    return record.result


def _change_time_notes(setup: Setup) -> list[str]:
    """Return a warning if the step of the run's change is not one that the scenario states."""
    world = setup.world
    stated = setup.scenario.spec.change.time
    if world.changes and world.is_logged and stated != world.change_time:
        return [f"The change is planted after step {world.change_time:,}. change.time sets another."]
    if world.changes and stated == "steady":
        return [f"A single run needs a step for its steady change, and takes {world.change_time:,}."]
    return []


def _warn_if_long(setup: Setup, deployment: Deployment, threshold: float) -> None:
    steps: float = deployment.horizon
    if steps / deployment.speed > LONG and not setup.scenario.spec.restart:
        steps = min(steps, costs.likely_steps(setup, threshold))
    mend = "Set a shorter horizon, or use estimate or analyze, which keep no trace."
    warn_if_long(steps / deployment.speed, f"This run of about {steps:.1g} steps", mend)


class _Log:
    """Observes each step: streams the trace and the alarms to disk, and counts."""

    def __init__(
        self,
        setup: Setup,
        change: Change,
        center: Center,
        record: Record,
        files: ExitStack,
        advance: Callable[[int], None],
    ) -> None:
        self._setup = setup
        self._change = change
        self._advance = advance
        topology = setup.world.topology
        width = setup.polls
        suspicion = center.suspicion if setup.trainee else None
        self.trace = files.enter_context(
            closing(TraceWriter(record.folder / "trace.csv", topology.names, width, suspicion))
        )
        columns = ["step", "unit", "statistic", "false_alarm", "located", *FINDING]
        self._witness = None if setup.trainee else LookBack(setup.setting, width)
        if setup.trainee:
            columns += MEASURED
        self._table = files.enter_context(closing(TableWriter(record.folder / "alarms.csv", columns)))
        self.alarms: list[dict[str, Any]] = []
        self.count = self.false_count = 0
        self.detection: dict[str, Any] | None = None  # the first alarm after the change

    def __call__(
        self, step: int, unit: Unit, readings: Sequence[float], policy: Policy, alarms: Sequence[Alarm]
    ) -> None:
        self.trace.write(step, unit, readings, policy.score, policy.statistic, bool(alarms))
        if self._witness:
            self._witness.seen.append((step, unit, readings))
        if step % _STEPS_PER_ADVANCE == 0:
            self._advance(_STEPS_PER_ADVANCE)
        for alarm in alarms:
            self._alarm(step, alarm.finding)

    def _alarm(self, step: int, finding: Finding) -> None:
        world = self._setup.world
        is_false = not (world.changes and 0 < step - world.change_time <= world.course.lasts)
        located = self._setup.visibility.is_located(self._change, finding.unit, step)
        alarm = {"step": step, "unit": world.topology.ids(finding.unit), "statistic": finding.statistic}
        alarm |= {"false_alarm": is_false, "located": located} | self._diagnosis(finding)
        self._table.write(alarm)
        self.count += 1
        if is_false:
            self.false_count += 1
        if len(self.alarms) < _ALARMS_IN_SUMMARY:
            self.alarms.append(alarm)
        if located or not (is_false or world.is_logged):  # a log has events of its own
            self.detection = self.detection or alarm

    def _diagnosis(self, finding: Finding) -> dict[str, Any]:
        """Return the keys of `FINDING`. A trained detector has its own kinds, and says what it measured."""
        if self._witness is None:
            return dict.fromkeys(FINDING) | {"kind": finding.kind} | measured(finding)
        found = self._witness.finding(finding.unit)
        self._witness.seen.clear()
        return found


def _outcome(setup: Setup, change: Change, deployment: Deployment, log: _Log) -> dict[str, Any]:
    """Return the keys of the summary that say how the run went."""
    world = setup.world
    first = log.alarms[0] if log.alarms else {}
    return {
        "engine": "simpy",
        "steps": deployment.center.steps,
        "change": world.kind.name,
        "change_time": world.change_time if world.changes else None,
        "change_lasts": setup.change_keys.lasts if world.changes else None,
        "affected": world.topology.ids(change.sensors),
        "alarm_time": first.get("step"),
        "alarm_unit": first.get("unit"),
        "false_alarm": first.get("false_alarm", False),
        "located": first.get("located"),
        "finding": {key: first[key] for key in (*FINDING, *MEASURED) if key in first} if first else None,
        "delay": log.detection and log.detection["step"] - world.change_time,
        "censored": not first,
        "ended": deployment.center.ended,
        "alarm_count": log.count,
        "false_alarms": log.false_count,
        "alarms": log.alarms,
    }


def _add_network(
    setup: Setup, deployment: Deployment, values: dict[str, Any], columns: dict[str, Any], warnings: list[str]
) -> None:
    """Add what the radio did to the summary's `values`, the `columns` of the table `sensors`, and the `warnings`."""
    mesh = deployment.mesh
    assert mesh is not None
    config = mesh.config
    traffic = mesh.traffic(deployment.center.steps)
    network = traffic.summary(config)
    values["network"] = network
    warnings += shelf_life_notes([network])
    columns |= energy_columns(config, traffic.joules)
    columns["delivered"] = [mesh.delivered[sensor] for sensor in range(config.sensors)]
    columns["hops"] = [int(hops) if hops < np.inf else None for hops in mesh.routes.hops]
    keep_alive = config.mac.keep_alive_interval(config)
    has_few_keep_alives = keep_alive < np.inf and traffic.seconds < _FEWEST_ROUNDS * keep_alive
    is_short = has_few_keep_alives or values["steps"] < _FEWEST_ROUNDS * setup.watched.count
    if network["first_death_basis"] == "projected" and is_short:
        warnings.append(
            "The battery life is projected from a short run. `netsim estimate` gives a sounder one."
        )
    # The scenario's own warnings have named these already.
    never_heard = {config.names[sensor] for sensor in np.flatnonzero(~routes(config).heard[: config.sensors])}
    cut_off = [name for name in network["unreachable"] if name not in never_heard]
    for names, state in ((network["down"], "dead or failed"), (cut_off, "cut off")):
        if names:
            warnings.append(f"At the end of the run these nodes were {state}: {listing(names)}.")
