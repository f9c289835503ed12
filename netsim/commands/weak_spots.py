"""The table of coverage, and what a map of it needs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, cast

import numpy as np

from netsim.commands.requirements import deadline_of
from netsim.commands.rows import SiteMap
from netsim.engines.coverage import Coverage, Label
from netsim.network import ledger
from netsim.results.folder import Record
from netsim.results.site import place_columns, relay_rows, write_links, write_relays
from netsim.scenario.obstacles import why_blind
from netsim.scenario.setup import Setup
from netsim.world.survey import weights_of
from netsim.world.topology import SensorId, Topology


class PlacementRow(TypedDict):
    """A row of the table `coverage`: how a change at one placement is detected. What is not known is None."""

    placement: list[SensorId]
    size: Any  # of the change, as the scenario states it
    blind: int  # 1 if no unit can see it, and otherwise 0
    reason: str | None  # why none can
    delay: float | None  # the mean steps to its alarm
    delay_se: float | None
    delay_95: float | None  # the steps within which 95% of the alarms come
    detected_share: float | None  # by the deadline
    runs: int | None  # that were simulated there
    chance: float  # that the change falls there
    detected_share_se: float | None


MOST_MAPPED = 5_000  # sensors
_COLUMNS = tuple(PlacementRow.__annotations__)
_DELAYS = ("delay", "delay_95")
_SHARE = ("detected_share", "detected_share_se", "runs")
_FIRST_TO_DIE = 3  # batteries that a map marks


def coverage_rows(setup: Setup, coverage: Coverage | None) -> list[PlacementRow]:
    """Return a row for each placement of the setup's change that is blind or has figures."""
    deadline = deadline_of(setup)
    known = coverage.rows(deadline) if coverage else {}
    placements = setup.visibility.placements
    seen = set(setup.visibility.seen)
    chances: dict[Label, float] = defaultdict(float)  # a sample may hold a placement several times
    total = weights_of(placements).sum()
    rows = {}
    for change in placements:
        chances[change.label] += float(change.weight / total)
        if change not in seen:
            missed = None if deadline is None else 0.0
            figures = {"blind": 1, "reason": why_blind(setup, change), "detected_share": missed}
        elif change.label in known:
            figures = {"blind": 0} | known[change.label]
        else:
            continue
        sensors, size = change.label
        row = cast(PlacementRow, dict.fromkeys(_COLUMNS) | figures)
        row["placement"] = setup.world.topology.ids(sensors)
        row["size"] = setup.world.kind.shown_size(size)
        row["chance"] = chances[change.label]
        rows[change.label] = row
    return list(rows.values())


def lifetimes(setup: Setup, joules: np.ndarray | None) -> np.ndarray:
    """Return the seconds that each node's battery lasts, from the ledger of a step. With no network there are none."""
    if setup.network is None or joules is None:
        return np.zeros(0)
    return ledger.lifetimes(setup.network, joules, setup.network.period)


def _next_hops(setup: Setup) -> list[SensorId | None]:
    """Return for each node the one to which it sends its replies at the start."""
    if (config := setup.network) is None:
        return [None] * setup.world.topology.size
    return [config.names[node] if node >= 0 else None for node in setup.reception.routes.parent.tolist()]


def _worst_by_sensor(topology: Topology, rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Return each figure by sensor, at its worst over the placements that hold that sensor.

    The share comes with the error and the runs of its own placement.
    """
    worst: dict[str, list[Any]] = {key: [None] * topology.size for key in (*_DELAYS, *_SHARE)}
    worst["blind"] = [0] * topology.size
    has_no_mean = set()  # the sensors on which some run never alarmed
    for row in rows:
        for sensor in (topology.position_of[str(name)] for name in row["placement"]):
            worst["blind"][sensor] |= row["blind"]
            if row["runs"] and row["delay"] is None:
                has_no_mean.add(sensor)
            for key in _DELAYS:
                if row[key] is not None:
                    worst[key][sensor] = max(worst[key][sensor] or 0, row[key])
            least = worst["detected_share"][sensor]
            if least is None or (row["detected_share"] or 0) < least:
                for key in _SHARE:
                    worst[key][sensor] = row[key]
    for sensor in has_no_mean:  # its quicker placements would flatter it
        worst["delay"][sensor] = None
    return worst


def site_map(
    setup: Setup, rows: Sequence[PlacementRow], joules: np.ndarray | None, changes: Sequence[Setup] = ()
) -> SiteMap | None:
    """Return the columns of the table `maps`, and under `relays` the rows of that table. A vast site has no map.

    `rows` are the coverage of these `changes`, or by default of the setup's own, and `joules` is the ledger of a step.
    """
    topology = setup.world.topology
    config = setup.network
    size = topology.size
    if size > MOST_MAPPED:
        return None
    changes = changes or [setup]
    worst = _worst_by_sensor(topology, rows)
    if any(one.world.may_be_missed for one in changes):  # the delays of those found would flatter a sensor
        worst["delay"] = worst["delay_95"] = [None] * size
    next_hops = _next_hops(setup)
    seconds = lifetimes(setup, joules)
    lives = seconds.tolist() or [None] * len(next_hops)
    relays = relay_rows(topology, config) if config else []
    gateways = config.gateways if config else ()
    return worst | {
        "gateway": [int(sensor in gateways) for sensor in range(size)],
        "lifetime_seconds": lives[:size],
        "dies": _order_of_dying(seconds[:size], size),
        "period": [setup.period] * size,
        "deadline": [_shared_deadline(changes)] * size,
        "hardware": [config.hardware if config else None] * size,
        "next_hop": next_hops[:size],
        "relays": [
            relay | {"next_hop": next_hops[node], "lifetime_seconds": lives[node]}
            for node, relay in enumerate(relays, size)
        ],
    }


def _order_of_dying(seconds: np.ndarray, sensors: int) -> list[int | None]:
    """Return by sensor 1, 2, … for the first few batteries to run out, and None for the others."""
    order: list[int | None] = [None] * sensors
    for place, sensor in enumerate(np.argsort(seconds)[:_FIRST_TO_DIE].tolist(), 1):
        if seconds[sensor] < np.inf:
            order[sensor] = place
    return order


def _shared_deadline(changes: Sequence[Setup]) -> float | None:
    """Return the steps within which these changes must be detected, or None if they differ in that."""
    deadlines = {change.detect_within for change in changes}
    return deadlines.pop() if len(deadlines) == 1 else None


def write_maps(record: Record, topology: Topology, maps: Sequence[Mapping[str, Any] | None]) -> None:
    """Write places.csv and links.csv for the site, and maps.csv and relays.csv numbered as the result's rows are."""
    numbered = {number: own for number, own in enumerate(maps, 1) if own}
    if not numbered:
        return
    record.columns("places", place_columns(topology))
    if not (record.folder / "links.csv").exists():
        write_links(record, topology)
    columns = [key for key in next(iter(numbered.values())) if key != "relays"]
    rows = (
        {"row": number, "sensor": name} | {key: own[key][sensor] for key in columns}
        for number, own in numbered.items()
        for sensor, name in enumerate(topology.names)
    )
    record.table("maps", rows, ["row", "sensor", *columns])
    write_relays(record, [{"row": number} | one for number, own in numbered.items() for one in own["relays"]])


def write_coverage(record: Record, rows: Sequence[PlacementRow]) -> None:
    """Write coverage.csv."""
    record.table("coverage", rows, _COLUMNS)


def weakest(rows: Sequence[PlacementRow], most: int = 8) -> list[PlacementRow]:
    """Return the placements to print: the blind ones, then those that miss most, then the slowest."""

    def strength(row: PlacementRow) -> tuple[float, float, float]:
        return -row["blind"], row["detected_share"] or 0, -(row["delay"] or np.inf)

    return sorted(rows, key=strength)[:most]


def add_coverage(
    record: Record, setup: Setup, coverage: Coverage | None, joules: np.ndarray | None
) -> dict[str, Any]:
    """Write the coverage and the map of a change that is placed at random, and return their keys for the summary."""
    if not setup.world.placement.random or not (rows := coverage_rows(setup, coverage)):
        return {}
    write_coverage(record, rows)
    write_maps(record, setup.world.topology, [site_map(setup, rows, joules)])
    return {"weakest": weakest(rows)}
