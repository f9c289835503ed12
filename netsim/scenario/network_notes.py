"""Warnings about a radio network: what cannot be heard, what no radio does, and what would do better."""

from dataclasses import replace

import numpy as np

from netsim.advised import advised
from netsim.detect.policy import Policy, Setting
from netsim.errors import InputError, listing
from netsim.network import usage
from netsim.network.config import NetworkConfig
from netsim.network.radio import MOST_FRAME_BYTES, PREAMBLE_BYTES, measured_delivery
from netsim.network.radio_config import ACK
from netsim.network.reporting import UP
from netsim.network.routing import HARDLY, Routes, routes
from netsim.phrases import figure
from netsim.scenario.schema import NetworkSection

_BITRATE = 250_000
_LEAST_BYTES = {
    "request_bytes": PREAMBLE_BYTES + 9,
    "reply_bytes": PREAMBLE_BYTES + 9,
    "ack_bytes": PREAMBLE_BYTES + 5,
}
_CLEARLY = 0.1  # a difference in the share of readings delivered that is worth a warning
_MOST_READS_TRIED = 20_000


def network_notes(
    section: NetworkSection,
    config: NetworkConfig,
    policy: type[Policy],
    setting: Setting,
    polls: int,
    has_patrol: bool,
) -> list[str]:
    """Return the warnings about a network, or raise an InputError for a schedule that cannot work.

    `polls` is the most in one step.
    """
    found = routes(config)
    reads = None  # the sets that a step may poll, if they are known
    if policy.reads_whole_units and not has_patrol and setting.units.count <= _MOST_READS_TRIED:
        reads = list(setting.units)
    _check_heartbeat(config, found)
    return [
        *config.mac.review(config, found, polls, reads),
        *_out_of_reach(section, config, found),
        *(_off_standard(section, config) if config.mac.standard or config.signal is not None else []),
        *_better_routes(config, found),
        *_too_kind(section, config, found),
    ]


def _check_heartbeat(config: NetworkConfig, found: Routes) -> None:
    if not config.heartbeat:
        return
    tries = usage.heartbeats(config, found)[:, usage.TRIES + UP].max()  # in a second, on the busiest link
    load = tries * config.mac.hop_seconds(config) / (config.retries + 1)
    if load > 1:
        raise InputError(
            f"network.heartbeat: one every {config.heartbeat:g} s from each sensor is more than the busiest link can "
            f"carry. Give {figure(2 * load * config.heartbeat, 2)} or more, to leave room for alarms."
        )


def _out_of_reach(section: NetworkSection, config: NetworkConfig, found: Routes) -> list[str]:
    def named(flags: np.ndarray) -> str:
        return listing(config.names[k] for k in np.flatnonzero(flags[: config.sensors]))

    notes = []
    if names := named(~found.reachable):
        notes.append(f"These sensors are unreachable, as they have no route to a gateway: {names}.")
    if names := named(found.reachable & ~found.in_time):
        notes.append(
            "These sensors are unreachable, as they are too far for a reply within the period of "
            f"{config.period:g} s: {names}."
        )
    if names := named(found.in_time & ~found.heard):
        problem = (
            f"These sensors can hardly deliver: they answer under {HARDLY:.0%} of their polls, "
            f"and count as unobservable: {names}."
        )
        if section.loss == "radio" and section.sensitivity_dbm < section.noise_dbm:
            notes.append(
                f"{problem} The sensitivity is below the noise floor, so a link can exist and carry nothing."
            )
        else:
            notes.append(advised(problem, "Try more retries, routing = 'reliable', or a nearer gateway."))
    return notes


def _off_standard(section: NetworkSection, config: NetworkConfig) -> list[str]:
    notes = []
    for kind, (key, least) in enumerate(_LEAST_BYTES.items()):
        size = config.frame_bytes[kind]
        if (config.retries or kind != ACK) and not least <= size <= MOST_FRAME_BYTES:
            notes.append(
                f"network.{key} is {size}, but such a frame of IEEE 802.15.4 takes {least} to {MOST_FRAME_BYTES} "
                f"bytes on the air, its {PREAMBLE_BYTES} of preamble included."
            )
    if config.bitrate != _BITRATE:
        notes.append(
            f"network.bitrate is {config.bitrate:,.0f}, but IEEE 802.15.4 at 2.4 GHz has only {_BITRATE:,}. "
            "The timing, bit errors and charges here are that radio's."
        )
    return notes


def _mean_chance(config: NetworkConfig, found: Routes) -> float:
    reached = found.chance[: config.sensors][found.reachable[: config.sensors]]
    return float(reached.mean()) if len(reached) else 1.0


def _better_routes(config: NetworkConfig, found: Routes) -> list[str]:
    now = _mean_chance(config, found)
    if config.routing in ("direct", "reliable") or now > 1 - _CLEARLY:
        return []
    best = _mean_chance(config, routes(replace(config, routing="reliable")))
    if best < now + _CLEARLY:
        return []
    problem = f"A sensor with a route answers {now:.0%} of its polls on average."
    return [advised(problem, f"With routing = 'reliable' it would be {best:.0%}.")]


def _too_kind(section: NetworkSection, config: NetworkConfig, found: Routes) -> list[str]:
    """Warn where the bit-error model, which knows no fading or interference, is far kinder than measured links."""
    user_knows_the_radio = section.model_fields_set & {"noise_dbm", "sensitivity_dbm"}
    if section.loss != "radio" or config.signal is None or user_knows_the_radio:
        return []
    links = found.arc_from_parent[found.parent >= 0] // 2
    if not len(links) or (weakest := measured_delivery(config.signal[links]).min()) > 1 - _CLEARLY:
        return []
    return [
        f"loss = 'radio' takes the routes' weakest link, at {config.signal[links].min():.0f} dBm, to lose next to "
        f"nothing. Measured links of that power deliver {weakest:.0%}. Use loss = 'empirical' to plan on those."
    ]
