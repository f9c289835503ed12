"""The table of coverage, and what a map of it needs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netsim.commands.requirements import deadline_of
from netsim.engines.coverage import Coverage, Label
from netsim.network import ledger
from netsim.results.folder import Record
from netsim.results.site import place_columns, write_links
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
)
_FIRST_TO_DIE = 3


def coverage_rows(setup: Setup, coverage: Coverage | None) -> list[Row]:
    """One for each placement that is blind or has figures."""
    deadline = deadline_of(setup)
    known, seen = coverage.rows(deadline) if coverage else {}, set(setup.seen)
    chances: dict[Label, float] = defaultdict(float)  # a sample may hold a placement several times
    total = weights_of(setup.placements).sum()
    rows = {}
    for change in setup.placements:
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
                "reason": setup.why_blind(change),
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
    """Per sensor, the node to which it sends its replies at the start."""
    size, plan = setup.world.topology.size, setup.network
    if plan is None:
        return [None] * size
    return [plan.names[node] if node >= 0 else None for node in setup.routes.parent[:size].tolist()]


def site_map(setup: Setup, rows: Sequence[Row], joules: np.ndarray | None) -> Row | None:
    """Per sensor, the worst of the placements that hold it. `dies` ranks the batteries that go first."""
    topology, plan = setup.world.topology, setup.network
    if topology.size > MOST_MAPPED:
        return None
    worst: dict[str, list[Any]] = {
        key: [None] * topology.size for key in ("delay", "delay_95", "detected_share")
    }
    blind = [0] * topology.size
    for row in rows:
        for sensor in (topology.position_of[str(name)] for name in row["placement"]):
            blind[sensor] |= row["blind"]
            for key, own in worst.items():
                values = [value for value in (own[sensor], row[key]) if value is not None]
                own[sensor] = (min if key == "detected_share" else max)(values, default=None)
    if setup.world.may_be_missed:  # the delays of the changes that were found would flatter a sensor
        worst["delay"] = worst["delay_95"] = [None] * topology.size
    seconds = lifetimes(setup, joules)[: topology.size]
    first = [sensor for sensor in np.argsort(seconds)[:_FIRST_TO_DIE].tolist() if seconds[sensor] < np.inf]
    return worst | {
        "blind": blind,
        "gateway": [int(plan is not None and sensor in plan.gateways) for sensor in range(topology.size)],
        "lifetime_seconds": seconds.tolist() or [None] * topology.size,
        "dies": [first.index(sensor) + 1 if sensor in first else None for sensor in range(topology.size)],
        "period": [setup.period] * topology.size,
        "hardware": [plan and plan.hardware] * topology.size,
        "next_hop": _next_hops(setup),
    }


def write_maps(record: Record, topology: Topology, maps: Sequence[Mapping[str, Any] | None]) -> None:
    """places.csv and links.csv for the site, and maps.csv with the maps numbered as the result's rows are."""
    if not any(maps):
        return
    record.columns("places", place_columns(topology))
    if not (record.folder / "links.csv").exists():
        write_links(record, topology)
    record.table(
        "maps",
        (
            {"row": number, "sensor": name} | {key: column[sensor] for key, column in own.items()}
            for number, own in enumerate(maps, 1)
            if own
            for sensor, name in enumerate(topology.names)
        ),
        ["row", "sensor", *next(own for own in maps if own)],
    )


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
