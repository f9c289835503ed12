"""`run`: one deployment in SimPy, with its trace."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from netsim.detect.live import Detector
from netsim.detect.policy import Policy
from netsim.engines.pool import Pool
from netsim.engines.runs import MAIN
from netsim.engines.simpy.deploy import Deployment
from netsim.engines.thresholds import threshold_of
from netsim.errors import in_file, listing
from netsim.network.plan import Plan
from netsim.phrases import counted, duration
from netsim.results.csv_tables import TableWriter
from netsim.results.folder import PathLike, Record, Result, recording
from netsim.results.site import energy_columns, network_sentence, sizes, write_site
from netsim.results.trace import TraceWriter
from netsim.scenario.loading import ScenarioLike, load
from netsim.scenario.setup import Setup, prepare
from netsim.seeds import stream
from netsim.world.change import Change
from netsim.world.topology import Unit

_ALARMS_IN_SUMMARY = 1_000


def detector(
    scenario: ScenarioLike, *, overrides: Mapping[str, Any] | None = None, seed: int | None = None
) -> Detector:
    """The scenario's detector with its threshold, for a loop of your own. It is told nothing of [change]."""
    loaded = load(scenario, overrides, seed)
    setup = prepare(loaded)
    with in_file(loaded.name), Pool() as pool:
        threshold = threshold_of(setup, pool)
    return Detector(setup.policy(setup.setting, stream(loaded.spec.seed, "policy", MAIN, 0)), threshold.value)


def run(
    scenario: ScenarioLike,
    *,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Simulate the deployment once, until its first alarm or, with `restart`, its horizon."""
    loaded = load(scenario, overrides, seed)
    setup = prepare(loaded)
    with (
        recording("run", loaded, out, overwrite) as record,
        Pool(progress=progress) as pool,
        ExitStack() as files,
    ):
        world, spec, warnings = setup.world, loaded.spec, list(setup.warnings)
        threshold = threshold_of(setup, pool)
        change = world.placement.draw(stream(spec.seed, "placement", MAIN, 0))
        if world.placement.random and not setup.sees(change):
            warnings.append("No unit can see the change where it fell in this run.")
        outages = None
        if setup.network is not None:
            events = TableWriter(record.folder / "events.csv", ["step", "state", "source", "target"])
            outages = _Outages(setup.network, files.enter_context(closing(events)))
        deployment = Deployment(setup, (MAIN, 0), change, outages)
        advance = files.enter_context(pool.bar("steps", setup.horizon()))
        log = _Log(setup, change, record, files, advance)
        deployment.run(threshold.value, setup.horizon(), [log], spec.restart)
        files.close()
        values = sizes(setup) | threshold.summary() | _outcome(setup, change, deployment, log)
        columns: dict[str, Any] = log.trace.sampling()
        if deployment.mesh is not None:
            _add_network(setup, deployment, values, columns, warnings)
        verdict = _verdict(values, spec.restart, warnings)
        write_site(record, world.topology, change, **columns)
        record.conclude(verdict, values, [*warnings, *threshold.warnings], "scenario.toml")
    return record.result


class _Log:
    """Observes each step: streams the trace and the alarms to disk, and counts."""

    def __init__(self, setup: Setup, change: Change, record: Record, files: ExitStack, advance: Any) -> None:
        self._world, self._change, self._advance = setup.world, change, advance
        topology = setup.world.topology
        width = setup.policy.most_read(setup.setting)
        self.trace = files.enter_context(
            closing(TraceWriter(record.folder / "trace.csv", topology.names, width))
        )
        columns = ["step", "unit", "statistic", "false_alarm", "located"]
        self._table = files.enter_context(closing(TableWriter(record.folder / "alarms.csv", columns)))
        self.alarms: list[dict[str, Any]] = []
        self.count = self.false_count = 0
        self.detection: dict[str, Any] | None = None  # the first alarm after the change

    def __call__(self, step: int, unit: Unit, readings: Sequence[float], policy: Policy, alarm: bool) -> None:
        self.trace.write(step, unit, readings, policy.score, policy.statistic, alarm)
        if not step % 4096:
            self._advance(4096)
        if alarm:
            self._alarm(step, tuple(policy.suspect) or unit, policy.statistic)

    def _alarm(self, step: int, suspects: Unit, statistic: float) -> None:
        world = self._world
        false = world.kind == "none" or step <= world.change_time
        located = not false and self._change.affects(world.baseline, suspects)
        alarm = {"step": step, "unit": world.topology.ids(suspects), "statistic": statistic}
        alarm |= {"false_alarm": false, "located": located}
        self._table.write(alarm)
        self.count, self.false_count = self.count + 1, self.false_count + false
        if len(self.alarms) < _ALARMS_IN_SUMMARY:
            self.alarms.append(alarm)
        if not false:
            self.detection = self.detection or alarm


class _Outages:
    """Writes a row whenever a node or a link changes state."""

    def __init__(self, plan: Plan, table: TableWriter) -> None:
        self._plan, self._table = plan, table
        self._states = np.zeros(len(plan.names), int)
        self._links: frozenset[int] = frozenset()

    def __call__(self, step: int, states: np.ndarray, links_down: frozenset[int]) -> None:
        from netsim.network.mesh import STATES

        names = self._plan.names
        for node in np.flatnonzero(states != self._states):
            self._table.write({"step": step, "state": STATES[states[node]], "source": names[node]})
        for link in sorted(links_down ^ self._links):
            a, b = self._plan.ends[link]
            state = "failed" if link in links_down else "working"
            self._table.write({"step": step, "state": state, "source": names[a], "target": names[b]})
        self._states, self._links = states, links_down


def _outcome(setup: Setup, change: Change, deployment: Deployment, log: _Log) -> dict[str, Any]:
    world, first = setup.world, log.alarms[0] if log.alarms else {}
    return {
        "engine": "simpy",
        "steps": deployment.center.steps,
        "change": world.kind,
        "change_time": None if world.kind == "none" else world.change_time,
        "affected": world.topology.ids(change.sensors),
        "alarm_time": first.get("step"),
        "alarm_unit": first.get("unit"),
        "false_alarm": first.get("false_alarm", False),
        "located": first.get("located"),
        "delay": log.detection and log.detection["step"] - world.change_time,
        "censored": not first,
        "ended": deployment.center.ended,
        "alarm_count": log.count,
        "false_alarms": log.false_count,
        "alarms": log.alarms,
    }


def _verdict(values: dict[str, Any], restart: bool, warnings: list[str]) -> str:
    steps, change_time, delay = counted(values["steps"], "step"), values["change_time"], values["delay"]
    stopped = f" The run stopped after {steps}, because {values['ended']}." if values["ended"] else ""
    if stopped:
        warnings.append(stopped.strip())
    if values["censored"]:
        text = (
            f"No alarm.{stopped}" if stopped else f"No alarm in {steps}: the run is censored at its horizon."
        )
        return text + " The change had not yet come." * (
            change_time is not None and values["steps"] <= change_time
        )
    unit, late = values["alarm_unit"], counted(delay or 0, "step")
    if values.get("delay_seconds"):
        late += f" ({duration(values['delay_seconds'])})"
    text = f"on sensor{'s' * (len(unit) > 1)} {listing(unit)} at step {values['alarm_time']:,}"
    if values["false_alarm"] and change_time is None:
        text = f"False alarm {text}: nothing changes in this scenario."
    elif values["false_alarm"]:
        text = f"False alarm {text}: the change comes only after step {change_time:,}."
    elif values["located"]:
        text = f"True alarm {text}: {late} after the change."
    else:
        text = f"Alarm {text}: {late} after the change, but by chance, for it did not affect that unit."
        warnings.append("The alarm came from an unaffected unit, so its delay is not that of a detection.")
    if restart:
        text += f" In all, {counted(values['alarm_count'], 'alarm')} in {steps}"
        text += "." if change_time is None else f", {values['false_alarms']:,} of them before the change."
        if values["false_alarm"] and delay is not None:
            text += f" The first one after it came {late} late."
    return text + stopped + (network_sentence(values["network"]) if "network" in values else "")


def _add_network(
    setup: Setup, deployment: Deployment, values: dict[str, Any], columns: dict[str, Any], warnings: list[str]
) -> None:
    mesh = deployment.mesh
    assert mesh is not None
    plan, traffic = mesh.plan, mesh.traffic(deployment.center.steps)
    values["network"] = network = traffic.summary(plan)
    values["delay_seconds"] = values["delay"] and values["delay"] * plan.period
    columns |= energy_columns(plan, traffic.joules)
    columns["delivered"] = [mesh.delivered[sensor] for sensor in range(plan.sensors)]
    columns["hops"] = [int(hops) if hops < np.inf else None for hops in mesh.routes.hops]
    if network["first_death_basis"] == "projected" and values["steps"] < 10 * setup.watched.count:
        warnings.append(
            "The battery life is projected from a short run. `netsim estimate` gives a sounder one."
        )
    for key, state in (("down", "dead or failed"), ("unreachable", "unreachable")):
        if network[key]:
            warnings.append(f"At the end of the run these nodes were {state}: {listing(network[key])}.")
