"""The table of coverage, and what a map of it needs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netsim.commands.requirements import deadline_of
from netsim.engines.coverage import Coverage, Label
from netsim.network import ledger
from netsim.results.folder import Record
from netsim.results.site import place_columns, relay_rows, write_links, write_relays
from netsim.scenario.obstacles import why_blind
from netsim.scenario.setup import Setup
from netsim.world.survey import weights_of
from netsim.world.topology import SensorId, Topology

Row = dict[str, Any]
MOST_MAPPED = 5_000  # sensors
_COLUMNS = (
    "placement",
    "size",
    "blind",
    "reason",
    "delay",
    "delay_se",
    "delay_95",
    "detected_share",
    "runs",
    "chance",
    "detected_share_se",
)
_DELAYS = ("delay", "delay_95")
_SHARE = ("detected_share", "detected_share_se", "runs")
_FIRST_TO_DIE = 3


def coverage_rows(setup: Setup, coverage: Coverage | None) -> list[Row]:
    """One for each placement that is blind or has figures."""
    deadline = deadline_of(setup)
    known, seen = coverage.rows(deadline) if coverage else {}, set(setup.visibility.seen)
    chances: dict[Label, float] = defaultdict(float)  # a sample may hold a placement several times
    total = weights_of(setup.visibility.placements).sum()
    rows = {}
    for change in setup.visibility.placements:
        chances[change.label] += float(change.weight / total)
        sensors, size = change.label
        row = dict.fromkeys(_COLUMNS) | {
            "placement": setup.world.topology.ids(sensors),
            "size": setup.world.kind.shown_size(size),
            "chance": chances[change.label],
        }
        if change not in seen:
            missed = None if deadline is None else 0.0
            rows[change.label] = row | {
                "blind": 1,
                "reason": why_blind(setup, change),
                "detected_share": missed,
            }
        elif change.label in known:
            rows[change.label] = row | {"blind": 0} | known[change.label]
    return list(rows.values())


def lifetimes(setup: Setup, joules: np.ndarray | None) -> np.ndarray:
    """Seconds per node, from the ledger of a step."""
    if setup.network is None or joules is None:
        return np.zeros(0)
    return ledger.lifetimes(setup.network, joules, setup.network.period)


def _next_hops(setup: Setup) -> list[SensorId | None]:
    """Per node, the one to which it sends its replies at the start."""
    if (config := setup.network) is None:
        return [None] * setup.world.topology.size
    return [config.names[node] if node >= 0 else None for node in setup.reception.routes.parent.tolist()]


def _worst_by_sensor(topology: Topology, rows: Sequence[Row]) -> dict[str, list[Any]]:
    """Each figure at its worst over the placements that hold a sensor. The share comes with its own error and runs."""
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
    setup: Setup, rows: Sequence[Row], joules: np.ndarray | None, changes: Sequence[Setup] = ()
) -> Row | None:
    """The columns of `maps`, and under `relays` the rows of that table. `dies` ranks the batteries that go first.

    `rows` are the coverage of these `changes`, or by default of the setup's own.
    """
    changes = changes or [setup]
    deadlines = {change.detect_within for change in changes}
    topology, config = setup.world.topology, setup.network
    size = topology.size
    if size > MOST_MAPPED:
        return None
    worst = _worst_by_sensor(topology, rows)
    if any(one.world.may_be_missed for one in changes):  # the delays of those found would flatter a sensor
        worst["delay"] = worst["delay_95"] = [None] * size
    next_hops = _next_hops(setup)
    seconds = lifetimes(setup, joules)
    lives = seconds.tolist() or [None] * len(next_hops)
    first = [k for k in np.argsort(seconds[:size])[:_FIRST_TO_DIE].tolist() if seconds[k] < np.inf]
    return worst | {
        "gateway": [int(config is not None and sensor in config.gateways) for sensor in range(size)],
        "lifetime_seconds": lives[:size],
        "dies": [first.index(sensor) + 1 if sensor in first else None for sensor in range(size)],
        "period": [setup.period] * size,
        "deadline": [deadlines.pop() if len(deadlines) == 1 else None] * size,
        "hardware": [config and config.hardware] * size,
        "next_hop": next_hops[:size],
        "relays": [
            relay | {"next_hop": next_hops[node], "lifetime_seconds": lives[node]}
            for node, relay in enumerate(relay_rows(topology, config) if config else [], size)
        ],
    }


def write_maps(record: Record, topology: Topology, maps: Sequence[Mapping[str, Any] | None]) -> None:
    """places.csv and links.csv for the site; maps.csv and relays.csv, numbered as the result's rows are."""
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


def write_coverage(record: Record, rows: Sequence[Row]) -> None:
    record.table("coverage", rows, _COLUMNS)


def weakest(rows: Sequence[Row], most: int = 8) -> list[Row]:
    """Those to print: the blind ones, then those that miss most, then the slowest."""
    return sorted(
        rows, key=lambda row: (-row["blind"], row["detected_share"] or 0, -(row["delay"] or np.inf))
    )[:most]


def add_coverage(record: Record, setup: Setup, coverage: Coverage | None, joules: np.ndarray | None) -> Row:
    """For a change that is placed at random. Returns the keys for the summary."""
    if not setup.world.placement.random or not (rows := coverage_rows(setup, coverage)):
        return {}
    write_coverage(record, rows)
    write_maps(record, setup.world.topology, [site_map(setup, rows, joules)])
    return {"weakest": weakest(rows)}
