"""Time-slotted channel hopping, as in IEEE 802.15.4e. Time is in slots, counted from the start of the run."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from heapq import heappop, heappush
from typing import ClassVar

import numpy as np
import simpy

from netsim.advised import advised
from netsim.errors import InputError
from netsim.network.channel import Channel
from netsim.network.config import ACK, NetworkConfig
from netsim.network.energy import Meter
from netsim.network.hardware import CHARGES
from netsim.network.mac import hopping, standby
from netsim.network.mac.base import Packet, WholeStep
from netsim.network.mac.cells import ROUNDING, SLOT, Cells, cells, least_slotframe
from netsim.network.mac.standby import KeepAlives
from netsim.network.reporting import DOWN, UP
from netsim.network.routing import Routes

FRAME_ENDS = 0.75  # into its slot: the longest frame and its acknowledgement are over by then


def _cells(config: NetworkConfig, routes: Routes) -> Cells:
    return cells(routes, config.slotframe, len(config.hopping))


def _frame_joules(config: NetworkConfig, way: int) -> tuple[float, float]:
    """To send one, and to receive one beyond what listening in vain costs."""
    board, size = config.board, config.frame_bytes[way]
    send = board.send_acked_uc if config.retries else board.send_uc
    receive = board.receive_acked_uc if config.retries else board.receive_uc
    return send.joules(size), max(receive.joules(size) - board.listen_uc.joules(), 0.0)


class Tsch(WholeStep):
    """A cell carries one frame, the one that has waited longest. A retry waits for the cell's next turn."""

    keys = frozenset({"slotframe", "keep_alive", "broadcast_every", *CHARGES})
    usual_hardware = "ltc5800"
    common_instant = True
    # The longest slotframe of the standard, and a period that holds it.
    roomiest_keys: ClassVar[dict[str, float]] = {"slotframe": 65_535, "period": 700}

    def __init__(self, env: simpy.Environment, config: NetworkConfig, channel: Channel, meter: Meter) -> None:
        super().__init__(env, config, channel, meter)
        self._keep_alives = meter.upkeep = KeepAlives(config)
        self._joules = [_frame_joules(config, way) for way in (DOWN, UP)]
        self._free_at: dict[int, int] = defaultdict(int)  # per arc, the slot after its last frame
        self._shift = 0.0  # slots by which the sensors' steps are behind the slotframe's clock

    @classmethod
    def schedule(cls, config: NetworkConfig, routes: Routes) -> Cells:
        return _cells(config, routes)

    @classmethod
    def in_time(cls, config: NetworkConfig, routes: Routes) -> np.ndarray:
        return _cells(config, routes).span <= config.deadline / SLOT + ROUNDING

    @classmethod
    def undisturbed(cls, config: NetworkConfig, routes: Routes, polls: int, tries: int) -> bool:
        farthest = int(routes.hops[routes.reachable].max(initial=0))
        turns = polls * (1 + len(routes.ways) * farthest * (tries - 1))
        schedule = _cells(config, routes)
        return schedule.whole and _answers(config.period, config.slotframe, turns, schedule)

    @classmethod
    def review(
        cls, config: NetworkConfig, routes: Routes, polls: int, reads: list[tuple[int, ...]] | None
    ) -> list[str]:
        schedule, length, channels = _cells(config, routes), config.slotframe, len(config.hopping)
        if not schedule.whole:
            raise InputError(
                f"network.slotframe: {length} slots cannot hold the cells of every link of the routes, with "
                f"one radio per node and {channels} channels. Use {least_slotframe(routes, channels)} or more, "
                "or more gateways."
            )
        notes = standby.crowding_notes(config)
        turns = _most_sharing(config, routes, polls, reads) if config.reporting.sends_readings else 0
        if turns and not _answers(config.period, length, turns, schedule):
            problem = (
                f"network.period: a slotframe lasts {length * SLOT:g} s and carries one poll over a link, so "
                f"{config.period:g} s is too short to answer every step, even with no loss."
            )
            problem = advised(problem, _mend(config, routes, turns))
            if config.period < length * SLOT * (1 - ROUNDING):
                raise InputError(problem)
            notes.append(problem)
        elif (
            turns
            and config.retries
            and not config.lossless
            and not _answers(config.period, length, turns + config.retries, schedule)
        ):
            problem = (
                f"A retry waits for the next slotframe, so a period of {config.period:g} s cannot always hold "
                f"{config.retries} of them; the figures count late replies as lost."
            )
            notes.append(advised(problem, _mend(config, routes, turns + config.retries)))
        return notes + hopping.pinning_notes(config)

    @classmethod
    def pins_channels(cls, config: NetworkConfig) -> bool:
        return hopping.is_pinned(config)

    @classmethod
    def tariffs(cls, config: NetworkConfig, kind: int) -> tuple[np.ndarray, np.ndarray]:
        send, receive = _frame_joules(config, kind)
        return np.array([[send, 0, 0], [0, 0, 0]]), np.array([[0, 0, 0], [0, receive, 0]])

    @classmethod
    def resting_watts(cls, config: NetworkConfig, routes: Routes, working: np.ndarray) -> np.ndarray:
        return standby.resting_watts(config, routes, _cells(config, routes), working)

    @classmethod
    def keep_alive_interval(cls, config: NetworkConfig) -> float:
        return max(config.keep_alive, config.slotframe * SLOT) if config.keep_alive else np.inf

    @classmethod
    def keep_alive_joules(cls, config: NetworkConfig, routes: Routes, keep_alives: np.ndarray) -> np.ndarray:
        account = KeepAlives(config)
        account.reroute(routes, _cells(config, routes), routes.nodes_down, 0.0)
        return account.cost_of(keep_alives)

    @classmethod
    def child_weight(cls, config: NetworkConfig) -> float:
        """At usual periods, to listen for a child costs about as much as to relay for the whole site."""
        return float(config.sensors)

    @classmethod
    def shortest_period(cls, config: NetworkConfig, routes: Routes, polls: int) -> float:
        span = _cells(config, routes).span
        turns = _most_sharing(config, routes, polls, None) + (0 if config.lossless else config.retries)
        return float(max(turns, 1) * config.slotframe + span[np.isfinite(span)].max(initial=0)) * SLOT

    @classmethod
    def hop_seconds(cls, config: NetworkConfig) -> float:
        return (config.retries + 1) * config.slotframe * SLOT

    @property
    def most_joules(self) -> float:
        return self.transmissions * max(map(sum, self._joules))

    def reroute(self, routes: Routes, down: frozenset[int], now: float) -> None:
        schedule = _cells(self._config, routes)
        self._slots, self._offsets = schedule.slot.tolist(), schedule.offset.tolist()
        self._keep_alives.reroute(routes, schedule, down, now)

    def _carry(self, packets: list[Packet]) -> None:
        config, opened = self._config, (self._step - 1) * self._config.period / SLOT
        if (
            not config.reporting.sends_readings
            and max(self._free_at.values(), default=0) <= opened + self._shift
        ):
            # An alarm that meets no other comes at any moment of the schedule.
            self._shift = self._channel.uniform() * config.slotframe * len(config.hopping)
            self._free_at.clear()
        opened += self._shift
        first, closes = math.ceil(opened - ROUNDING), math.floor(opened + config.deadline / SLOT + ROUNDING)
        free_at = self._free_at
        waiting = [(first, number) for number in range(len(packets))]
        while waiting:
            ready, number = heappop(waiting)
            packet = packets[number]
            arc = packet.hops[packet.place][2]
            arrival, free_at[arc] = self._hop(packet, max(ready, free_at[arc]), closes)
            if arrival is not None and packet.advance((arrival + FRAME_ENDS - opened) * SLOT):
                heappush(waiting, (arrival + 1, number))

    def _hop(self, packet: Packet, ready: int, closes: int) -> tuple[int | None, int]:
        """The slot in which the frame first arrives, if it does, and the slot after the last try."""
        config, meter = self._config, self._meter
        sender, receiver, arc, chance = packet.hops[packet.place]
        direction, child = (DOWN, receiver) if packet.place < packet.turn else (UP, sender)
        cell, offset = self._slots[direction][child], self._offsets[direction][child]
        start = ready + (cell - ready) % config.slotframe if cell >= 0 else closes
        slots = range(start, closes, config.slotframe)[: config.retries + 1]
        sending, receiving = self._joules[direction]
        arrival = None
        for slot in slots:
            ready = slot + 1
            self.transmissions += 1
            meter.send(sender, sender == packet.sensor, sending)
            if not chance or not self._arrives(arc, chance, slot + offset):
                continue
            meter.receive(receiver, receiver == packet.sensor, receiving)
            self._keep_alives.note_traffic(child, (slot - self._shift) * SLOT)
            if arrival is None:
                arrival = slot
            else:
                self.duplicates += 1
            if not config.retries or self._arrives(
                arc ^ 1, config.delivery.item(ACK, arc ^ 1), slot + offset
            ):
                break
        if arrival is None:
            self.dropped["lost" if len(slots) > config.retries else "late"] += 1
        return arrival, ready

    def _arrives(self, arc: int, chance: float, hop: int) -> bool:
        if (by_channel := self._config.by_channel) is None:
            return self._channel.arrives(arc, chance)
        channels = by_channel.shape[1]
        return self._channel.arrives(arc * channels + hop % channels, by_channel.item(arc, hop % channels))


def _most_sharing(
    config: NetworkConfig, routes: Routes, polls: int, reads: list[tuple[int, ...]] | None
) -> int:
    """The most polls of one step that leave a gateway over the same link."""
    branch = routes.branch.tolist()
    counts = (
        Counter(branch[sensor] for sensor in read if branch[sensor] >= 0)
        for read in reads or [tuple(range(config.sensors))]
    )
    return min(polls, max(max(count.values(), default=0) for count in counts))


def _answers(period: float, slotframe: int, turns: int, schedule: Cells) -> bool:
    """Whether the last of so many polls in a row is back in time, wherever in a slotframe the step opens."""
    slots = period / SLOT
    needed = (turns - 1) * slotframe
    if abs(slots / slotframe - round(slots / slotframe)) < ROUNDING:  # every step opens with a slotframe
        needed += schedule.slot.max() + 1
    else:
        needed += slotframe + schedule.span[np.isfinite(schedule.span)].max(initial=0)
    return bool(needed <= slots + ROUNDING)


def _mend(config: NetworkConfig, routes: Routes, turns: int) -> str:
    length, channels = config.slotframe, len(config.hopping)
    frames = turns + int(_cells(config, routes).slot.max()) // length
    longer = replace(config, period=frames * length * SLOT)
    text = f"Use period = {hopping.unpinned_period(longer) or longer.period:.10g}"
    longest, least = (
        min(length, int(config.period / SLOT + ROUNDING) // turns),
        least_slotframe(routes, channels),
    )
    for shorter in range(longest, least - 1, -1 - max(longest - least, 0) // 100):
        schedule = cells(routes, shorter, channels)
        hops = not hopping.is_pinned(replace(config, slotframe=shorter))
        if hops and schedule.whole and _answers(config.period, shorter, turns, schedule):
            return f"{text}, or slotframe = {shorter}."
    return f"{text}."
