"""From a scenario's [network] to the plan of a radio network."""

import math
from dataclasses import dataclass, fields

import networkx as nx
import numpy as np

from netsim.errors import InputError, listing
from netsim.network.plan import Outage, Plan, Power, Wear
from netsim.network.radio import RadioModel
from netsim.network.routing import routes
from netsim.scenario.build_world import per_sensor
from netsim.scenario.loading import Scenario
from netsim.scenario.schema import NetworkSection
from netsim.seeds import stream
from netsim.world.topology import Topology, links_within

CENTER = "fusion center"


@dataclass
class _Layout:
    """The nodes, in a topology of their own, and which of them can hear each other."""

    nodes: Topology
    links: list[tuple[int, ...]]
    measured: dict[tuple[int, int], float] | None


def build_network(scenario: Scenario, topology: Topology, warnings: list[str]) -> Plan | None:
    section = scenario.spec.network
    if section is None:
        return None
    meshed = section.gateways or section.links or section.range or isinstance(section.loss, str)
    routing = section.routing or ("etx" if meshed or topology.delivery else "direct")
    layout = _layout(scenario, section, topology, warnings)
    loss = section.loss if section.loss is not None else "measured" if layout.measured else 0.0
    if loss == "measured" and not layout.measured:
        raise InputError(
            "network.loss: no file gives measured links. Name one in network.links, or give a number."
        )
    model = RadioModel(**{field.name: getattr(section, field.name) for field in fields(RadioModel)})
    if loss != "radio":
        given = section.model_fields_set & {field.name for field in fields(RadioModel)}
        warnings += [f"network.{key} is used only with loss = 'radio'." for key in sorted(given)]
    elif not (section.links or section.range or routing == "direct"):
        layout.links = list(links_within(_positions(layout, "loss"), model.reach, "network.loss"))
    if section.gateways == []:
        raise InputError("network.gateways: the list is empty. Name a sensor, or remove the key.")
    gateways = layout.nodes.indices(section.gateways, "network.gateways") if section.gateways else (0,)
    if routing == "direct":
        gateways = _one_hop(layout, gateways if section.gateways or loss == "measured" else (), loss)
    ends = np.array(layout.links, dtype=np.int32).reshape(-1, 2)
    sizes = (section.request_bytes * 8, section.reply_bytes * 8)
    if loss == "radio":
        points = _positions(layout, "loss")
        distance = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
        signal = model.received_dbm(distance, stream(scenario.spec.seed, "shadowing"))
        ends, signal = ends[signal >= model.sensitivity_dbm], signal[signal >= model.sensitivity_dbm]
        delivery = np.array([model.delivery(signal, bits).repeat(2) for bits in sizes])
    elif loss == "measured":
        assert layout.measured is not None
        delivery = np.array([[layout.measured[arc] for a, b in layout.links for arc in ((a, b), (b, a))]] * 2)
    else:
        delivery = np.full((2, 2 * len(ends)), 1 - float(loss))
    default = NetworkSection.model_fields["battery"].default
    battery = np.array(per_sensor(section.battery, default, layout.nodes, "network.battery"), dtype=float)
    battery[list(gateways)] = math.inf
    if isinstance(section.battery, dict) and (
        mains := [k for k in layout.nodes.ids(gateways) if str(k) in section.battery]
    ):
        warnings.append(f"network.battery is not used for {listing(mains)}: gateways are mains-powered.")
    plan = Plan(
        names=layout.nodes.names,
        sensors=topology.size,
        gateways=gateways,
        ends=ends,
        delivery=delivery,
        routing=routing,
        csma=section.mac == "csma",
        burst=section.burst,
        retries=section.retries,
        period=section.period,
        bitrate=section.bitrate,
        airtime=(sizes[0] / section.bitrate, sizes[1] / section.bitrate),
        ack_time=section.ack_bytes * 8 / section.bitrate if section.retries else 0.0,
        power=Power(
            section.send_mw / 1e3, section.receive_mw / 1e3, section.idle_mw / 1e3, section.sense_mj / 1e3
        ),
        battery=battery,
        outages=_outages(section, layout.nodes, ends),
        node_wear=Wear(section.sensor_failure, section.sensor_recovery),
        link_wear=Wear(section.link_failure, section.link_recovery),
    )
    warnings += _out_of_reach(plan)
    return plan


def _nodes(names: list[int | str], positions: np.ndarray | None, aliases: dict[str, int]) -> Topology:
    return Topology(names, nx.Graph(), positions, aliases=aliases)


def _layout(scenario: Scenario, section: NetworkSection, topology: Topology, warnings: list[str]) -> _Layout:
    if section.links is None:
        layout = _Layout(
            _nodes(topology.names, topology.positions, topology.aliases), topology.edges, topology.delivery
        )
        if section.range:
            layout.links = list(links_within(_positions(layout, "range"), section.range, "network.range"))
            layout.measured = None
        return layout
    from netsim.readers.sites.reader import read_site

    site = read_site(section.links, scenario.files[section.links], section, "network")
    warnings += site.notes
    relays = [name for name in site.names if str(name) not in topology.position_of]
    if len(relays) == site.size:
        raise InputError(
            f"network.links: {section.links} names none of the sensors. Use their ids: {listing(topology.names, 5)}."
        )
    if relays:
        warnings.append(
            f"{section.links}: these nodes are not sensors, so they only relay: {listing(relays)}."
        )
    nodes = _nodes([*topology.names, *relays], None if relays else topology.positions, topology.aliases)
    place = [nodes.index(name, "network.links") for name in site.names]
    if site.positions is not None and site.size == nodes.size:
        nodes.positions = site.positions[np.argsort(place)]
    measured = site.delivery and {(place[a], place[b]): value for (a, b), value in site.delivery.items()}
    return _Layout(nodes, [(place[a], place[b]) for a, b in site.edges], measured or None)


def _positions(layout: _Layout, key: str) -> np.ndarray:
    if layout.nodes.positions is None:
        raise InputError(
            f"network.{key}: this needs a position for every node. Use a line, ring, grid or "
            "random-geometric topology, or a file of positions."
        )
    return layout.nodes.positions


def _one_hop(layout: _Layout, gateways: tuple[int, ...], loss: float | str) -> tuple[int, ...]:
    """Keep only links to the gateways. Without any, add the fusion center in the middle of the site."""
    old = layout.nodes
    if not gateways:
        positions = None if old.positions is None else np.vstack([old.positions, old.positions.mean(axis=0)])
        layout.nodes, gateways = _nodes([*old.names, CENTER], positions, old.aliases), (old.size,)
    if loss == "measured":
        layout.links = [link for link in layout.links if not set(link).isdisjoint(gateways)]
    else:
        layout.links = [
            (gateway, node) for gateway in gateways for node in range(old.size) if node not in gateways
        ]
    return gateways


def _outages(section: NetworkSection, nodes: Topology, ends: np.ndarray) -> tuple[Outage, ...]:
    outages = []
    for number, entry in enumerate(section.failures, 1):
        key = f"network.failures (entry {number})"
        if (entry.sensor is None) == (entry.link is None):
            raise InputError(f"{key}: give either 'sensor' or 'link'.")
        if entry.recover is not None and entry.recover <= entry.time:
            raise InputError(
                f"{key}: recover = {entry.recover} is not after time = {entry.time}. Make it later."
            )
        if entry.link is None:
            index = nodes.index(entry.sensor, key)
        else:
            found = np.flatnonzero(np.isin(ends, nodes.indices(entry.link, key)).all(axis=1))
            if not len(found):
                raise InputError(f"{key}: there is no radio link between {entry.link}. Name the ends of one.")
            index = int(found[0])
        outages.append(Outage(entry.link is not None, index, entry.time, entry.recover or math.inf))
    return tuple(outages)


def _out_of_reach(plan: Plan) -> list[str]:
    found = routes(plan)
    notes = []
    for flags, problem in (
        (~found.reachable, "have no route to a gateway"),
        (found.reachable & ~found.in_time, f"are too far for a reply within the period of {plan.period:g} s"),
    ):
        if names := [plan.names[k] for k in np.flatnonzero(flags[: plan.sensors])]:
            notes.append(f"These sensors are unreachable, as they {problem}: {listing(names)}.")
    return notes
