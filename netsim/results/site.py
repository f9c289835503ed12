"""The tables that let a result be drawn without its scenario: sensors, links and what was read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from netsim.detect.family import Family
from netsim.network import ledger
from netsim.network.config import NetworkConfig
from netsim.phrases import YEAR, brief, duration, lifetime
from netsim.results.folder import Record
from netsim.scenario.setup import Setup
from netsim.world.changes.change import NO_CHANGE, Change
from netsim.world.course import Course
from netsim.world.topology import Topology

_MOST_CHANGED_PAIRS = 2_000  # that are looked through for those that are no links
_UNITS_DRAWN = 20_000  # of one family
_LONG_LIFE = 5 * YEAR  # beyond which self-discharge is worth a warning
_USUAL_DISCHARGE = 0.02  # of alkaline cells, in a year
_SENT = {"poll": "requested readings", "push": "pushed readings", "alarm": "alarm messages"}


def sizes(setup: Setup) -> dict[str, Any]:
    """Return the keys of a summary that say how large the site is, and which detector watches it."""
    topology = setup.world.topology
    section = setup.scenario.spec.detector
    return {
        "sensors": topology.size,
        "links": len(topology.edges),
        "units": setup.setting.units.count,
        "policy": "full" if setup.is_self_watching else section.policy,
        "budget": setup.budget,
        "notes": list(setup.notes),
    }


def place_columns(topology: Topology) -> dict[str, Sequence[Any]]:
    """Return columns of where each sensor is drawn, and where it stands if that is known, in degrees or metres."""
    layout = np.full((topology.size, 2), np.nan) if topology.layout is None else topology.layout
    columns = {"x": layout[:, 0], "y": layout[:, 1]}
    if topology.degrees is not None:
        columns |= {"latitude": topology.degrees[:, 0], "longitude": topology.degrees[:, 1]}
    elif topology.positions is not None:
        columns |= {"x_m": topology.positions[:, 0], "y_m": topology.positions[:, 1]}
    return {"sensor": topology.names} | {name: column.tolist() for name, column in columns.items()}


def relay_rows(topology: Topology, config: NetworkConfig) -> list[dict[str, Any]]:
    """Return a row for each node that is no sensor, with its place if that is known on the sensors' own axes."""
    places = np.full((len(config.names), 2), np.nan)
    if config.positions is not None and topology.positions is not None and topology.degrees is None:
        has_same_axes = np.allclose(config.positions[: config.sensors, :2], topology.positions[:, :2])
        if has_same_axes:
            places = config.positions[:, :2]
    return [
        {"node": config.names[node], "x_m": x, "y_m": y, "gateway": int(node in config.gateways)}
        for node, (x, y) in enumerate(places[config.sensors :].tolist(), config.sensors)
    ]


def write_relays(record: Record, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write relays.csv, if there are any rows."""
    if rows:
        record.table("relays", rows)


def write_site(
    record: Record, topology: Topology, change: Change, course: Course, **columns: Sequence[Any]
) -> None:
    """Write sensors.csv, with `columns` added, and links.csv. Both mark where the change falls."""
    affected = [int(sensor in change.memberships) for sensor in range(topology.size)]
    table = place_columns(topology) | {"affected": affected}
    if course.spread:
        table["affected_after"] = [
            course.arrival(change, k) - 1 if own else None for k, own in enumerate(affected)
        ]
    record.columns("sensors", table | columns)
    write_links(record, topology, change)


def write_families(record: Record, topology: Topology, families: Mapping[str, Family]) -> None:
    """Write units.csv, with the first units of each family by its name."""
    members = (
        {"family": name, "unit": topology.ids(unit), "unit_count": family.count}
        for name, family in families.items()
        for unit in islice(family, _UNITS_DRAWN)
    )
    record.table("units", members, ["family", "unit", "unit_count"])


def write_links(record: Record, topology: Topology, change: Change = NO_CHANGE) -> None:
    """Write links.csv, with the pairs whose correlation the change alters marked or added."""
    record.table("links", _links(topology, change), ["source", "target", "linked", "changed"])


def _links(topology: Topology, change: Change) -> Iterator[dict[str, Any]]:
    """Yield the links, then the changed pairs that are not links."""
    groups = change.memberships if change.correlations() else {}
    most = 0 if change.hops else _MOST_CHANGED_PAIRS  # the pairs of a spread would hide it
    loose = (pair for pair in islice(change.cores(), most) if not topology.graph.has_edge(*pair))
    for linked, pairs in ((1, topology.edges), (0, dict.fromkeys(loose if groups else ()))):
        for a, b in pairs:
            changed = a in groups and not set(groups[a]).isdisjoint(groups.get(b, ()))
            yield {
                "source": topology.names[a],
                "target": topology.names[b],
                "linked": linked,
                "changed": int(changed),
            }


def energy_columns(config: NetworkConfig, joules: np.ndarray) -> dict[str, list[Any]]:
    """Return columns of each node's joules from a ledger: the whole, then split by activity, and again by part."""
    gateways = [int(node in config.gateways) for node in range(len(config.names))]
    activities = {f"energy_{name}": own.tolist() for name, own in ledger.by_activity(joules).items()}
    parts = {f"spent_{name}": own.tolist() for name, own in ledger.by_part(config, joules).items()}
    return {"gateway": gateways, "energy": joules.sum(axis=0).tolist(), **activities, **parts}


def network_sentence(network: Mapping[str, Any]) -> str:
    """Return what a verdict says of the deliveries and the first battery, with a space before it."""
    clauses = []
    if network["delivery_rate"] is not None:
        sent = _SENT[network["reporting"]]
        after = f", after {brief(network['latency_mean'])} on average" if network.get("latency_mean") else ""
        clauses.append(f"{network['delivery_rate']:.1%} of the {sent} arrived{after}")
    if np.isfinite(network["first_death"]):
        verb = "ran out" if network["first_death_basis"] == "simulated" else "is projected to run out"
        first = "the" if clauses else "The"
        clauses.append(f"{first} first battery {verb} after {lifetime(network['first_death'], network)}")
    return f" {'; '.join(clauses)}." if clauses else ""


def shelf_life_notes(rows: Iterable[Mapping[str, Any] | None], key: str = "first_death") -> list[str]:
    """Return a warning if the lifetime under `key` of any of these rows is long, and leaves self-discharge out."""
    lives = (
        row[key]
        for row in rows
        if row and row.get("first_death_parts") and not row["first_death_parts"]["self_discharge"]
    )
    if (longest := max(lives, default=0)) <= _LONG_LIFE:
        return []
    return [
        f"A life of {duration(longest)} leaves out that batteries discharge by themselves. At {_USUAL_DISCHARGE:.0%} a "
        f"year it would be {duration(1 / (1 / longest + _USUAL_DISCHARGE / YEAR))}. Set network.self_discharge from "
        "your cells' data sheet."
    ]
