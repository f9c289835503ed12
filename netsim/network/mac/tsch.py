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
from netsim.network.hardware import CHARGES
from netsim.network.mac import hopping
from netsim.network.mac.base import Accounts, Standby
from netsim.network.mac.cells import ROUNDING, SLOT, Cells, cells, least_slotframe
from netsim.network.mac.standby import KeepAlives, crowding_notes, standby_watts
from netsim.network.mac.whole_step import Packet, WholeStep
from netsim.network.radio_config import ACK, RadioConfig, reverse
from netsim.network.reporting import DOWN, UP
from netsim.network.route_tree import RouteTree

FRAME_ENDS = 0.75  # into its slot: the longest frame and its acknowledgement are over by then


def _cells(config: RadioConfig, routes: RouteTree) -> Cells:
    return cells(routes, config.slotframe, len(config.hopping))


def _frame_joules(config: RadioConfig, way: int) -> tuple[float, float]:
    """Return the joules to send one frame this way, and those to receive one beyond listening in vain."""
    board = config.board
    size = config.frame_bytes[way]
    send = board.send_acked_uc if config.retries else board.send_uc
    receive = board.receive_acked_uc if config.retries else board.receive_uc
    return send.joules(size), max(receive.joules(size) - board.listen_uc.joules(), 0.0)


class Tsch(WholeStep):
    """Access by a schedule of cells, each a slot on a channel, with the radio asleep between them.

    A cell carries one frame, the one that has waited longest. A retry waits for the cell's next turn.
    """

    keys = frozenset({"slotframe", "keep_alive", "broadcast_every", *CHARGES})
    usual_hardware = "ltc5800"
    common_instant = True
    # The longest slotframe of the standard, and a period that holds it.
    roomiest_keys: ClassVar[dict[str, float]] = {"slotframe": 65_535, "period": 700}

    def __init__(
        self, env: simpy.Environment, config: RadioConfig, channel: Channel, meter: Accounts
    ) -> None:
        super().__init__(env, config, channel, meter)
        self._keep_alives = KeepAlives(config, self.keep_alive_interval(config))
        meter.upkeep = self._keep_alives
        self._joules = [_frame_joules(config, way) for way in (DOWN, UP)]
        self._free_at: dict[int, int] = defaultdict(int)  # per arc, the slot after its last frame
        self._shift = 0.0  # slots by which the sensors' steps are behind the slotframe's clock

    @classmethod
    def schedule(cls, config: RadioConfig, routes: RouteTree) -> Cells:
        return _cells(config, routes)

    @classmethod
    def in_time(cls, config: RadioConfig, routes: RouteTree) -> np.ndarray:
        return _cells(config, routes).span <= config.deadline / SLOT + ROUNDING

    @classmethod
    def undisturbed(cls, config: RadioConfig, routes: RouteTree, polls: int, tries: int) -> bool:
        farthest = int(routes.hops[routes.reachable].max(initial=0))
        turns = polls * (1 + len(routes.ways) * farthest * (tries - 1))
        schedule = _cells(config, routes)
        return schedule.whole and _answers(config.period, config.slotframe, turns, schedule)

    @classmethod
    def review(
        cls, config: RadioConfig, routes: RouteTree, polls: int, reads: list[tuple[int, ...]] | None
    ) -> list[str]:
        if not _cells(config, routes).whole:
            channels = len(config.hopping)
            raise InputError(
                f"network.slotframe: {config.slotframe} slots cannot hold the cells of every link of the routes, with "
                f"one radio per node and {channels} channels. Use {least_slotframe(routes, channels)} or more, "
                "or more gateways."
            )
        notes = crowding_notes(config)
        if config.reporting.sends_readings:
            notes += _period_notes(config, routes, _most_sharing(config, routes, polls, reads))
        return notes + hopping.pinning_notes(config)

    @classmethod
    def pins_channels(cls, config: RadioConfig) -> bool:
        return hopping.is_pinned(config)

    @classmethod
    def tariffs(cls, config: RadioConfig, kind: int) -> tuple[np.ndarray, np.ndarray]:
        send, receive = _frame_joules(config, kind)
        return np.array([[send, 0, 0], [0, 0, 0]]), np.array([[0, 0, 0], [0, receive, 0]])

    @classmethod
    def standby(cls, config: RadioConfig, routes: RouteTree, working: np.ndarray) -> Standby:
        return standby_watts(config, routes, _cells(config, routes), working)

    @classmethod
    def keep_alive_interval(cls, config: RadioConfig) -> float:
        return max(config.keep_alive, config.slotframe * SLOT) if config.keep_alive else np.inf

    @classmethod
    def keep_alive_joules(cls, config: RadioConfig, routes: RouteTree, keep_alives: np.ndarray) -> np.ndarray:
        account = KeepAlives(config, cls.keep_alive_interval(config))
        account.reroute(routes, _cells(config, routes), routes.nodes_down, 0.0)
        return account.cost_of(keep_alives)

    @classmethod
    def child_weight(cls, config: RadioConfig) -> float:
        """At usual periods, to listen for a child costs about as much as to relay for the whole site."""
        return float(config.sensors)

    @classmethod
    def shortest_period(cls, config: RadioConfig, routes: RouteTree, polls: int) -> float:
        span = _cells(config, routes).span
        turns = _most_sharing(config, routes, polls, None) + (0 if config.lossless else config.retries)
        return float(max(turns, 1) * config.slotframe + span[np.isfinite(span)].max(initial=0)) * SLOT

    @classmethod
    def hop_seconds(cls, config: RadioConfig) -> float:
        return (config.retries + 1) * config.slotframe * SLOT

    @property
    def most_joules(self) -> float:
        return self.transmissions * max(map(sum, self._joules))

    def reroute(self, routes: RouteTree, down: frozenset[int], now: float) -> None:
        schedule = _cells(self._config, routes)
        self._slots = schedule.slot.tolist()
        self._offsets = schedule.offset.tolist()
        self._keep_alives.reroute(routes, schedule, down, now)

    def _carry(self, packets: list[Packet]) -> None:
        config = self._config
        opened = (self._step - 1) * self._config.period / SLOT
        carries_alarms = not config.reporting.sends_readings
        if carries_alarms and max(self._free_at.values(), default=0) <= opened + self._shift:
            # An alarm that meets no other comes at any moment of the schedule.
            self._shift = self._channel.uniform() * config.slotframe * len(config.hopping)
            self._free_at.clear()
        opened += self._shift
        first = math.ceil(opened - ROUNDING)
        closes = math.floor(opened + config.deadline / SLOT + ROUNDING)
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
        """Return the slot in which the frame first arrives, if it does, and the slot after the last try."""
        config = self._config
        meter = self._meter
        sender, receiver, arc, chance = packet.hops[packet.place]
        is_request = packet.place < packet.turn
        direction = DOWN if is_request else UP
        child = receiver if is_request else sender
        cell = self._slots[direction][child]
        offset = self._offsets[direction][child]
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
            if not config.retries:  # nothing is acknowledged
                break
            ack_arc = reverse(arc)
            if self._arrives(ack_arc, config.delivery.item(ACK, ack_arc), slot + offset):
                break
        if arrival is None:
            self.dropped["lost" if len(slots) > config.retries else "late"] += 1
        return arrival, ready

    def _arrives(self, arc: int, chance: float, hop: int) -> bool:
        """Draw whether one transmission arrives. `hop` is its slot plus its offset, which decides its channel."""
        by_channel = self._config.by_channel
        if by_channel is None:
            return self._channel.arrives(arc, chance)
        channels = by_channel.shape[1]
        channel = hop % channels
        # Each channel of an arc has bursts of its own, so it counts as an arc of its own.
        return self._channel.arrives(arc * channels + channel, by_channel.item(arc, channel))


def _most_sharing(
    config: RadioConfig, routes: RouteTree, polls: int, reads: list[tuple[int, ...]] | None
) -> int:
    """Return the most polls of one step that leave a gateway over the same link."""
    branch = routes.branch.tolist()
    counts = (
        Counter(branch[sensor] for sensor in read if branch[sensor] >= 0)
        for read in reads or [tuple(range(config.sensors))]
    )
    return min(polls, max(max(count.values(), default=0) for count in counts))


def _answers(period: float, slotframe: int, turns: int, schedule: Cells) -> bool:
    """Return whether the last of so many polls in a row is back in time, wherever in a slotframe the step opens."""
    slots = period / SLOT
    needed = (turns - 1) * slotframe
    if abs(slots / slotframe - round(slots / slotframe)) < ROUNDING:  # every step opens with a slotframe
        needed += schedule.slot.max() + 1
    else:
        needed += slotframe + schedule.span[np.isfinite(schedule.span)].max(initial=0)
    return bool(needed <= slots + ROUNDING)


def _period_notes(config: RadioConfig, routes: RouteTree, turns: int) -> list[str]:
    """Warn if the period cannot hold so many polls over one link, or their retries. Refuse one below a slotframe."""
    if not turns:
        return []
    schedule = _cells(config, routes)
    length = config.slotframe
    tries = turns if config.lossless else turns + config.retries
    if not _answers(config.period, length, turns, schedule):
        problem = (
            f"network.period: a slotframe lasts {length * SLOT:g} s and carries one poll over a link, so "
            f"{config.period:g} s is too short to answer every step, even with no loss."
        )
        problem = advised(problem, _mend(config, routes, tries))
        if config.period < length * SLOT * (1 - ROUNDING):
            raise InputError(problem)
        return [problem]
    if not _answers(config.period, length, tries, schedule):
        problem = (
            f"A retry waits for the next slotframe, so a period of {config.period:g} s cannot always hold "
            f"{config.retries} of them; the figures count late replies as lost."
        )
        return [advised(problem, _mend(config, routes, tries))]
    return []


def _mend(config: RadioConfig, routes: RouteTree, turns: int) -> str:
    """Return advice on a longer period, and if possible a shorter slotframe, that holds so many polls in a row."""
    length = config.slotframe
    channels = len(config.hopping)
    frames = turns + int(_cells(config, routes).slot.max()) // length
    longer = replace(config, period=frames * length * SLOT)
    text = f"Use period = {hopping.unpinned_period(longer) or longer.period:.10g}"
    longest = min(length, int(config.period / SLOT + ROUNDING) // turns)
    least = least_slotframe(routes, channels)
    stride = 1 + max(longest - least, 0) // 100  # so that at most about a hundred are tried
    for shorter in range(longest, least - 1, -stride):
        schedule = cells(routes, shorter, channels)
        hops = not hopping.is_pinned(replace(config, slotframe=shorter))
        if hops and schedule.whole and _answers(config.period, shorter, turns, schedule):
            return f"{text}, or slotframe = {shorter}."
    return f"{text}."
