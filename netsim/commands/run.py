"""`run`: one deployment in SimPy, with its trace."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any
from warnings import warn

import numpy as np

from netsim.commands.best.recorded import settle
from netsim.commands.best.search import settled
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
from netsim.phrases import counted, duration, figure
from netsim.results.alarm_rows import MEASURED, measured
from netsim.results.csv_tables import TableWriter
from netsim.results.folder import PathLike, Record, Result, recording
from netsim.results.site import (
    energy_columns,
    network_sentence,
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
from netsim.values import typed
from netsim.workers.pool import Pool
from netsim.workers.progress import LONG, warn_if_long
from netsim.world.changes.change import Change
from netsim.world.changes.kinds import KINDS
from netsim.world.topology import Unit

_ALARMS_IN_SUMMARY = 1_000


def detector(
    scenario: ScenarioLike, *, overrides: Mapping[str, Any] | None = None, seed: int | None = None
) -> Detector:
    """The scenario's detector with its threshold, for a loop of your own. It is told nothing of [change]."""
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
    """Simulate the deployment once, until its first alarm or, with `restart`, its horizon.

    `workers` cores share the search for its threshold and its units. The result does not depend on how many.
    """
    engines, loaded = choose(engine, Engine.deployment), load(scenario, overrides, seed)
    if restart:
        loaded = loaded.with_overrides({"restart": True})
    setup = prepare(loaded)
    with (
        recording("run", loaded, out, overwrite) as record,
        Pool(workers, progress=progress) as pool,
        ExitStack() as files,
    ):
        setup = variants.for_one_run(settle(record, setup, pool))
        world, spec, warnings = setup.world, loaded.spec, list(warnings_of(setup))
        if world.changes and world.is_logged and spec.change.time != world.change_time:
            warnings.append(
                f"The change is planted after step {world.change_time:,}. change.time sets another."
            )
        elif spec.change.time == "steady" and world.changes:
            warnings.append(
                f"A single run needs a step for its steady change, and takes {world.change_time:,}."
            )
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
            values["delay_seconds"] = values["delay"] and values["delay"] * setup.period
        columns: dict[str, Any] = log.trace.sampling()
        if deployment.mesh is not None:
            _add_network(setup, deployment, values, columns, warnings)
        verdict = _verdict(values, spec.restart, setup.period, warnings)
        write_site(record, world.topology, change, world.course, **columns)
        record.conclude(verdict, values, [*warnings, *threshold.warnings], "scenario.toml")
    return record.result


def _warn_if_long(setup: Setup, deployment: Deployment, threshold: float) -> None:
    steps: float = deployment.horizon
    if steps / deployment.speed > LONG and not setup.scenario.spec.restart:
        steps = min(steps, costs.likely_steps(setup, threshold))
    mend = "Set a shorter horizon, or use estimate or analyze, which keep no trace."
    warn_if_long(steps / deployment.speed, f"This run of about {steps:.1g} steps", mend)


class _Log:
    """Observes each step: streams the trace and the alarms to disk, and counts."""

    def __init__(
        self, setup: Setup, change: Change, center: Center, record: Record, files: ExitStack, advance: Any
    ) -> None:
        self._setup, self._change, self._advance = setup, change, advance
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
        if not step % 4096:
            self._advance(4096)
        for alarm in alarms:
            self._alarm(step, alarm.finding)

    def _alarm(self, step: int, finding: Finding) -> None:
        world = self._setup.world
        false = not (world.changes and 0 < step - world.change_time <= world.course.lasts)
        located = self._setup.visibility.is_located(self._change, finding.unit, step)
        alarm = {"step": step, "unit": world.topology.ids(finding.unit), "statistic": finding.statistic}
        alarm |= {"false_alarm": false, "located": located} | self._diagnosis(finding)
        self._table.write(alarm)
        self.count, self.false_count = self.count + 1, self.false_count + false
        if len(self.alarms) < _ALARMS_IN_SUMMARY:
            self.alarms.append(alarm)
        if located or not (false or world.is_logged):  # a log has events of its own
            self.detection = self.detection or alarm

    def _diagnosis(self, finding: Finding) -> dict[str, Any]:
        """The keys of `FINDING`. A trained detector has its own kinds, and says what it measured."""
        if self._witness is None:
            return dict.fromkeys(FINDING) | {"kind": finding.kind} | measured(finding)
        found = self._witness.finding(finding.unit)
        self._witness.seen.clear()
        return found


def _outcome(setup: Setup, change: Change, deployment: Deployment, log: _Log) -> dict[str, Any]:
    world, first = setup.world, log.alarms[0] if log.alarms else {}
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


def _verdict(values: dict[str, Any], restart: bool, period: float | None, warnings: list[str]) -> str:
    steps, change_time, delay = counted(values["steps"], "step"), values["change_time"], values["delay"]
    stopped = f" The run stopped after {steps}, because {values['ended']}." if values["ended"] else ""
    if stopped:
        warnings.append(stopped.strip())
    if values["censored"]:
        text = (
            f"No alarm.{stopped}" if stopped else f"No alarm in {steps}: the run is censored at its horizon."
        )
        if change_time is not None and values["steps"] <= change_time:
            text += " The change had not yet come."
        return text
    unit, late = values["alarm_unit"], _span(values["alarm_time"] - (change_time or 0), period)
    text = f"on {'sensors' if len(unit) > 1 else 'sensor'} {listing(unit)} at step {values['alarm_time']:,}"
    if values["false_alarm"] and change_time is None:
        text = f"False alarm {text}: nothing changes in this scenario."
    elif values["false_alarm"] and values["alarm_time"] > change_time:
        text = f"Alarm {text}: the change had ended by then, so it was missed."
    elif values["false_alarm"]:
        text = f"False alarm {text}: the change comes only after step {change_time:,}."
    elif values["located"]:
        text = f"True alarm {text}: {late} after the change."
    else:
        text = f"Alarm {text}: {late} after the change, but by chance, for it did not affect that unit."
        warnings.append("The alarm came from an unaffected unit, so its delay is not that of a detection.")
    text += _found(values["finding"])
    if restart:
        when = "outside the change" if values["change_lasts"] else "before the change"
        text += f" In all, {counted(values['alarm_count'], 'alarm')} in {steps}"
        text += "." if change_time is None else f", {values['false_alarms']:,} of them {when}."
        if delay is not None and delay != values["alarm_time"] - change_time:
            text += f" The first one that counts as a detection came {_span(delay, period)} late."
    return text + stopped + (network_sentence(values["network"]) if "network" in values else "")


def _span(steps: int, period: float | None) -> str:
    return counted(steps, "step") + (f" ({duration(steps * period)})" if period and steps > 0 else "")


def _found(finding: dict[str, Any]) -> str:
    if finding.get("reading") is not None:
        read = f"it read {figure(finding['reading'])} where {figure(finding['expected'])} was expected"
        return f" Its kind is {finding['kind']}: {read}."
    if "reading" in finding:
        return f" Its kind is {finding['kind']}."
    if finding["kind"] is None:
        return ""
    kind, size, faulty = KINDS[finding["kind"]], finding["size"], finding["faulty"]
    if not kind.key:
        what = "a decoupling" if faulty is None else f"sensor {faulty} decoupling"
    else:
        shown = figure(size, 3) if kind.gaussian else typed(size)
        what = f"a change of {kind.name}{'' if faulty is None else f' on sensor {faulty}'} ({kind.key} = {shown})"
    doubt = "; the readings cannot tell of which sensor" if faulty is None and not kind.key else ""
    when = "from about step {onset:,} ({onset_earliest:,} to {onset_latest:,})".format_map(finding)
    return f" It looks like {what} {when}{doubt}."


def _add_network(
    setup: Setup, deployment: Deployment, values: dict[str, Any], columns: dict[str, Any], warnings: list[str]
) -> None:
    mesh = deployment.mesh
    assert mesh is not None
    config, traffic = mesh.config, mesh.traffic(deployment.center.steps)
    values["network"] = network = traffic.summary(config)
    warnings += shelf_life_notes([network])
    columns |= energy_columns(config, traffic.joules)
    columns["delivered"] = [mesh.delivered[sensor] for sensor in range(config.sensors)]
    columns["hops"] = [int(hops) if hops < np.inf else None for hops in mesh.routes.hops]
    keep_alive = config.mac.keep_alive_interval(config)
    has_few_keep_alives = keep_alive < np.inf and traffic.seconds < 10 * keep_alive
    is_short = has_few_keep_alives or values["steps"] < 10 * setup.watched.count
    if network["first_death_basis"] == "projected" and is_short:
        warnings.append(
            "The battery life is projected from a short run. `netsim estimate` gives a sounder one."
        )
    told = {config.names[k] for k in np.flatnonzero(~routes(config).heard[: config.sensors])}
    cut_off = [name for name in network["unreachable"] if name not in told]
    for names, state in ((network["down"], "dead or failed"), (cut_off, "cut off")):
        if names:
            warnings.append(f"At the end of the run these nodes were {state}: {listing(names)}.")
