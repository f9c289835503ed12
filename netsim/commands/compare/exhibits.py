"""What a comparison keeps for its pictures: curves, families, and one run of each row on one change."""

from collections.abc import Sequence
from contextlib import closing
from typing import Any

from netsim.commands.compare.judge import Heard
from netsim.commands.compare.rows import Row
from netsim.detect.family import Family
from netsim.detect.incidents import Alarm
from netsim.detect.policy import Policy
from netsim.engines.choice import QUICKEST
from netsim.engines.jobs import MAIN
from netsim.results.csv_tables import TableWriter
from netsim.results.folder import Record
from netsim.results.site import write_families, write_site
from netsim.scenario import variants
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.workers.pool import Pool
from netsim.world.changes.change import Change
from netsim.world.topology import Unit

_MOST_SCHEDULES = 8  # rows of which a run is kept
_SCHEDULE_STEPS = 10_000  # the most of such a run before its change, and the most after it


def write_exhibits(record: Record, pool: Pool, heard: list[Heard]) -> dict[str, Any]:
    """Write the tables that a comparison's pictures need, and return their keys for the summary.

    `heard` has the rows, best first.
    """
    scheduled = [one for one in heard if one.setup.policy.within_budget]
    first = (scheduled or heard)[0].setup
    world = first.world
    topology = world.topology
    points = ({"label": one.row["label"], **point} for one in heard for point in one.curve)
    record.table("curves", points, ["label", "threshold", "arl", "delay", "delay_se"])
    write_families(record, topology, _families(heard))
    if searched := next((one for one in heard if one.row.get("search")), None):
        (record.folder / "best.toml").write_text(
            searched.setup.scenario.portable().to_toml(), encoding="utf-8"
        )
    change = world.placement.draw(stream(first.scenario.spec.seed, "placement", MAIN, 0))
    write_site(record, topology, change, world.course)
    one_run = variants.for_one_run(first)
    change_time = min(one_run.world.change_time, _SCHEDULE_STEPS)
    shown = []
    with closing(TableWriter(record.folder / "schedules.csv", ["label", "step", "sensor"])) as table:
        for one in scheduled[:_MOST_SCHEDULES]:
            setup = variants.changing_at(one.setup, change_time)
            shown.append(_schedule(setup, one.row, change, table, pool))
    return {"schedules": shown, "schedule_change_time": change_time}


def _families(heard: list[Heard]) -> dict[str, Family]:
    """Return the families by name and budget. Of the several that searches may find, the later go by their labels."""
    families: dict[str, Family] = {}
    for one in heard:
        name = f"{one.row['units']}, m = {one.row['budget']}"
        units = one.setup.setting.units
        if one.row.get("search") and list(families.get(name, units)) != list(units):
            name = f"{one.row['label']}, m = {one.row['budget']}"
        families.setdefault(name, units)
    return families


def _schedule(setup: Setup, row: Row, change: Change, table: TableWriter, pool: Pool) -> dict[str, Any]:
    """Make one run of a row, write the sensors read at each step to `table`, and return how the run ended."""
    outcome: dict[str, Any] = {"label": row["label"], "alarm_time": None, "alarm_unit": None}
    topology = setup.world.topology

    def note(
        step: int, unit: Unit, readings: Sequence[float], policy: Policy, alarms: Sequence[Alarm]
    ) -> None:
        for sensor in topology.ids(unit):
            table.write({"label": row["label"], "step": step, "sensor": sensor})
        if alarms:
            suspects = alarms[0].finding.unit
            located = setup.visibility.is_located(change, suspects, step)
            outcome.update(alarm_time=step, alarm_unit=topology.ids(suspects), located=located)

    deployment = QUICKEST.ask(setup, pool, lambda engine: engine.deployment(change, row["threshold"]))
    deployment.horizon = setup.world.change_time + _SCHEDULE_STEPS
    deployment.run([note])
    return outcome | {"steps": deployment.center.steps}
