"""From a scenario's [network] to the fixed set-up of a radio network."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np

from netsim.errors import InputError, listing
from netsim.network.air import equal_air, modelled_air
from netsim.network.config import NetworkConfig
from netsim.network.hardware import BOARDS, CHARGES, Board, Charge
from netsim.network.mac.base import Mac
from netsim.network.mac.modes import MACS
from netsim.network.radio import MEASURED_DBM, EmpiricalModel, RadioModel
from netsim.network.radio_config import HOPPING, Outage, Wear
from netsim.network.reporting import REPORTINGS
from netsim.scenario.loading import Scenario
from netsim.scenario.radio_layout import Layout, one_hop, positions_of, radio_layout
from netsim.scenario.schema import NetworkSection
from netsim.scenario.sections import per_sensor
from netsim.seeds import stream
from netsim.world.topology import Topology, links_within

_MODEL_KEYS = [field.name for field in fields(RadioModel)]


def build_network(
    scenario: Scenario, section: NetworkSection, topology: Topology, warnings: list[str], notes: list[str]
) -> NetworkConfig:
    """Return the radio network that the section describes. Warnings and notes are added to the lists."""
    layout = radio_layout(scenario, section, topology, warnings)
    notes += layout.notes
    routing = section.routing or _usual_routing(section, topology)
    loss = _loss(section, layout)
    model = _model(section)
    mac = MACS[section.mac]
    warnings += _unused(section, model)
    if model and not (section.links or section.range or routing == "direct"):
        layout.links = list(links_within(positions_of(layout, "loss"), model.reach, "network.loss"))
    gateways = _gateways(section, layout)
    if routing == "direct":
        gateways = one_hop(layout, gateways if section.gateways or loss == "measured" else (), loss)
    frame_bytes = section.request_bytes, section.reply_bytes, section.ack_bytes
    if model:
        links = _modelled_links(layout, model, frame_bytes, scenario.spec.seed_of_site)
    else:
        links = _given_links(layout, loss, routing)
    reporting = REPORTINGS[section.reporting]
    hardware = section.hardware or mac.usual_hardware
    overrides = _overrides(section, mac)
    return NetworkConfig(
        names=layout.nodes.names,
        sensors=topology.size,
        gateways=gateways,
        routing=routing,
        mac=mac,
        burst=section.burst,
        retries=section.retries,
        period=section.period,
        bitrate=section.bitrate,
        frame_bytes=frame_bytes,
        reporting=reporting,
        hardware=hardware,
        overrides=tuple(overrides),
        board=_board(BOARDS[hardware], overrides, mac),
        sense_joules=section.sense_mj / 1e3,
        senses_always=not reporting.sends_readings,
        self_discharge=section.self_discharge,
        broadcast_every=section.broadcast_every,
        heartbeat=0.0 if reporting.sends_readings else section.heartbeat,
        heal=section.heal,
        capacity=_batteries(section, layout.nodes, gateways, warnings),
        slotframe=section.slotframe,
        keep_alive=section.keep_alive,
        outages=_outages(section, layout.nodes, links["ends"]),
        node_wear=Wear(section.sensor_failure, section.sensor_recovery),
        link_wear=Wear(section.link_failure, section.link_recovery),
        positions=layout.nodes.positions,
        **links,
    )


def _usual_routing(section: NetworkSection, topology: Topology) -> str:
    """Several hops if anything says who can hear whom, and otherwise one."""
    is_a_mesh = section.gateways or section.links or section.range or isinstance(section.loss, str)
    return "etx" if is_a_mesh or topology.delivery else "direct"


def _loss(section: NetworkSection, layout: Layout) -> float | str:
    if section.loss is None:
        return "measured" if layout.measured else 0.0
    if section.loss == "measured" and not layout.measured:
        raise InputError(
            "network.loss: no file gives measured links. Name one in network.links, or give a number."
        )
    return section.loss


def _gateways(section: NetworkSection, layout: Layout) -> tuple[int, ...]:
    if section.gateways is None:
        return (0,)
    if not section.gateways:
        raise InputError("network.gateways: the list is empty. Name a sensor, or remove the key.")
    return layout.nodes.indices(section.gateways, "network.gateways")


def _overrides(section: NetworkSection, mac: type[Mac]) -> dict[str, float]:
    """The figures of the board that the scenario gives, and that this mode of access uses."""
    keys = (field.name for field in fields(Board) if field.name in mac.keys or field.name == "idle_mw")
    return {key: getattr(section, key) for key in keys if getattr(section, key) is not None}


def _board(usual: Board, overrides: dict[str, float], mac: type[Mac]) -> Board:
    figures: dict[str, Any] = {
        key: Charge(value) if key in CHARGES else value for key, value in overrides.items()
    }
    board = replace(usual, **figures)
    if mac.sleeps or "idle_mw" in overrides:
        return board
    return replace(board, idle_mw=board.receive_mw)  # it listens between frames


def _model(section: NetworkSection) -> RadioModel | None:
    keys = {key: getattr(section, key) for key in _MODEL_KEYS}
    if section.loss == "radio":
        return RadioModel(**keys)
    if section.loss != "empirical":
        return None
    if "sensitivity_dbm" not in section.model_fields_set:
        keys["sensitivity_dbm"] = MEASURED_DBM[0]
    return EmpiricalModel(**keys)


def _unused(section: NetworkSection, model: RadioModel | None) -> list[str]:
    given = section.model_fields_set
    others = given & frozenset().union(*(mac.keys for mac in MACS.values())) - MACS[section.mac].keys
    notes = [f"network.{key} is not used by mac = '{section.mac}'." for key in sorted(others)]
    if "heartbeat" in given and REPORTINGS[section.reporting].sends_readings:
        notes.append("network.heartbeat is used only with reporting = 'alarm'.")
    if model is None:
        notes += [
            f"network.{key} is used only with loss = 'radio' or 'empirical'."
            for key in sorted(given & {*_MODEL_KEYS})
        ]
    return notes


def _modelled_links(
    layout: Layout, model: RadioModel, frame_bytes: tuple[int, ...], seed: int
) -> dict[str, Any]:
    """The fields of a `NetworkConfig` that say what is linked, and how well."""
    pairs = np.array(layout.links, dtype=np.int32).reshape(-1, 2)
    points = positions_of(layout, "loss")
    distance = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    signal = model.received_dbm(distance, stream(seed, "shadowing"))
    linked = signal >= model.sensitivity_dbm
    return {
        "ends": pairs[linked],
        "signal": signal[linked],
        "delivery": np.array([model.delivery(signal[linked], 8 * size).repeat(2) for size in frame_bytes]),
        "air": modelled_air(model, points, pairs, signal, seed),
    }


def _given_links(layout: Layout, loss: float | str, routing: str) -> dict[str, Any]:
    ends = np.array(layout.links, dtype=np.int32).reshape(-1, 2)
    links: dict[str, Any] = {"ends": ends, "air": equal_air(None if routing == "direct" else ends)}
    if loss != "measured":
        return links | {"delivery": np.full((3, 2 * len(ends)), 1 - float(loss))}
    assert layout.measured is not None
    arcs = [arc for a, b in layout.links for arc in ((a, b), (b, a))]
    links["delivery"] = np.array([[layout.measured[arc] for arc in arcs]] * 3)
    if layout.channels and arcs:
        links["hopping"] = tuple(channel for channel in HOPPING if channel in layout.channels[arcs[0]])
        by_channel = np.array([[layout.channels[arc][k] for k in links["hopping"]] for arc in arcs])
        links["by_channel"] = by_channel if np.ptp(by_channel, axis=1).any() else None
    return links


def _batteries(
    section: NetworkSection, nodes: Topology, gateways: tuple[int, ...], warnings: list[str]
) -> np.ndarray:
    default = NetworkSection.model_fields["battery"].default
    battery = np.array(per_sensor(section.battery, default, nodes, "network.battery"), dtype=float)
    battery[list(gateways)] = math.inf
    named = section.battery if isinstance(section.battery, dict) else {}
    if mains := [name for name in nodes.ids(gateways) if str(name) in named]:
        warnings.append(f"network.battery is not used for {listing(mains)}: gateways are mains-powered.")
    return battery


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
