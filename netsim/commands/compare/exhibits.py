"""What a comparison keeps for its pictures: curves, families, and one run of each row on one change."""

from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from typing import Any

from netsim.commands.compare.ranking import Row
from netsim.detect.policy import Policy
from netsim.engines.runs import MAIN
from netsim.engines.simpy.deploy import Deployment
from netsim.results.csv_tables import TableWriter
from netsim.results.folder import Record
from netsim.results.site import write_site
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.change import Change
from netsim.world.topology import Unit

_UNITS_DRAWN, _SCHEDULES, _SCHEDULE_STEPS = 20_000, 8, 10_000


def write_exhibits(record: Record, kept: list[tuple[Row, Setup, list[dict[str, float]]]]) -> dict[str, Any]:
    """`kept` has each row with its setup and its curve, best first."""
    world, seed = kept[0][1].world, kept[0][1].scenario.spec.seed
    topology = world.topology
    points = ({"label": row["label"], **point} for row, _, curve in kept for point in curve)
    record.table("curves", points, ["label", "threshold", "arl", "delay"])
    families = {f"{row['units']}, m = {row['budget']}": setup.setting.units for row, setup, _ in kept}
    members = (
        {"family": name, "unit": topology.ids(unit), "unit_count": family.count}
        for name, family in families.items()
        for unit in islice(family, _UNITS_DRAWN)
    )
    record.table("units", members, ["family", "unit", "unit_count"])
    change = world.placement.draw(stream(seed, "placement", MAIN, 0))
    write_site(record, topology, change)
    change_time, shown = min(world.change_time, _SCHEDULE_STEPS // 10), []
    with closing(TableWriter(record.folder / "schedules.csv", ["label", "step", "sensor"])) as table:
        for row, setup, _ in [entry for entry in kept if entry[0]["within_budget"]][:_SCHEDULES]:
            shown.append(_schedule(setup.changing_at(change_time), row, change, table))
    return {"schedules": shown, "schedule_change_time": change_time}


def _schedule(setup: Setup, row: Row, change: Change, table: TableWriter) -> Row:
    outcome: Row = {"label": row["label"], "alarm_time": None, "alarm_unit": None}
    topology = setup.world.topology

    def note(step: int, unit: Unit, readings: Sequence[float], policy: Policy, alarm: bool) -> None:
        for sensor in topology.ids(unit):
            table.write({"label": row["label"], "step": step, "sensor": sensor})
        if alarm:
            suspects = tuple(policy.suspect) or unit
            located = step > setup.world.change_time and change.affects(setup.world.baseline, suspects)
            outcome.update(alarm_time=step, alarm_unit=topology.ids(suspects), located=located)

    deployment = Deployment(setup, (MAIN, 0), change)
    deployment.run(row["threshold"], _SCHEDULE_STEPS, [note])
    return outcome | {"steps": deployment.center.steps}
