"""Unslotted CSMA-CA, as in IEEE 802.15.4. Time is in whole symbols of four bits."""

import math
from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count, pairwise
from typing import Any

import numpy as np
import simpy

from netsim.network.channel import Channel
from netsim.network.mac.base import Accounts
from netsim.network.mac.whole_step import Packet, WholeStep
from netsim.network.radio import PREAMBLE_BYTES, bit_error
from netsim.network.radio_config import ACK, REPLY, REQUEST, RadioConfig, reverse
from netsim.network.route_tree import RouteTree

_BITS = 4  # to a symbol
# The standard's times, in symbols:
_BACKOFF = 20  # one backoff period
_LISTEN = 8  # to sense whether the channel is clear
_TURN = 12  # from receiving to sending, or back
_SHORT_GAP = 12  # after a short frame
_LONG_GAP = 40
_SHORT_FRAME_BYTES = 18  # at most, without the preamble
_WINDOWS = (8, 16, 32, 32, 32)  # of backoff periods. A channel found busy after each drops the frame.
_LOCKS_FROM = 10 ** (-5 / 10)  # the SINR below which a receiver cannot even synchronise

# The order of events within one symbol. A listener senses a frame that is just ending, and not one that is just
# beginning. Whether a receiver is free for a frame that begins as another ends turns on a fraction of a symbol,
# by which real clocks differ, so each frame is early or late by the toss of a coin.
_LISTENED, _BEGINS_EARLY, _ENDS, _BEGINS_LATE, _GIVES_UP = range(5)


class _Radio:
    """A node, within one step. `epoch` rises to call off its pending backoff or wait."""

    __slots__ = (
        "backoffs",
        "busy",
        "deaf_until",
        "epoch",
        "frame",
        "free_at",
        "node",
        "queue",
        "sent",
        "tries",
    )

    def __init__(self, node: int) -> None:
        self.node = node
        self.queue: deque[tuple[Packet, int]] = deque()  # each with the place of the hop to make
        self.frame: _Frame | None = None  # the one it has locked on to
        self.busy = False  # with the head of its queue
        self.sent = False  # and waiting for the acknowledgement
        self.deaf_until = 0
        self.free_at = 0  # when it may next back off
        self.tries = 0
        self.backoffs = 0
        self.epoch = 0


class _Frame:
    """One transmission. An acknowledgement has no packet. `sensor` is the one whose reading the frame is about."""

    __slots__ = (
        "arc", "chance", "end", "gains", "others", "packet", "place", "receiver", "sender", "sensor", "start",
    )  # fmt: skip

    def __init__(
        self, sender: _Radio, receiver: _Radio, arc: int, chance: float, start: int, length: int, sensor: int
    ) -> None:
        self.sender = sender
        self.receiver = receiver
        self.arc = arc
        self.chance = chance
        self.start = start
        self.end = start + length
        self.sensor = sensor
        self.packet: Packet | None = None
        self.place = 0
        self.gains: dict[int, float] = {}
        self.others: list[_Frame] = []  # on the air at some time during it


class Csma(WholeStep):
    """Access by contention: a node backs off at random, senses the channel, and sends if it is clear.

    A radio listens whenever it is not sending or turning round. It locks on to the first frame that it can hear,
    whoever that is for, and keeps it if its bits survive the interference: that is capture.
    """

    contends = True
    sleeps = False

    def __init__(
        self, env: simpy.Environment, config: RadioConfig, channel: Channel, meter: Accounts
    ) -> None:
        super().__init__(env, config, channel, meter)
        self._symbol = _BITS / config.bitrate
        self._closes = math.ceil(self._deadline / self._symbol)
        self._lengths = [8 * size // _BITS for size in config.frame_bytes]
        self._gaps = [
            _LONG_GAP if size - PREAMBLE_BYTES > _SHORT_FRAME_BYTES else _SHORT_GAP
            for size in config.frame_bytes
        ]
        self._ack_wait = _BACKOFF + _TURN + self._lengths[ACK] if config.retries else 0
        self._listens = 0

    @classmethod
    def in_time(cls, config: RadioConfig, routes: RouteTree) -> np.ndarray:
        symbols = _LISTEN + _TURN
        if config.retries:  # a radio turns round for the acknowledgement, and back
            symbols += 2 * _TURN
        access = symbols * _BITS / config.bitrate
        return routes.hops * (config.round_trip + len(routes.ways) * access) < config.deadline

    @classmethod
    def review(
        cls, config: RadioConfig, routes: RouteTree, polls: int, reads: list[tuple[int, ...]] | None
    ) -> list[str]:
        if config.board.idle_mw >= config.board.receive_mw:
            return []
        return [
            f"network.idle_mw is {config.board.idle_mw:g}, but under CSMA a node hears every frame, and listening "
            f"takes {config.board.receive_mw:g} mW. Lifetimes use your figure, so they are too long unless it is "
            "true of your radio. For nodes that sleep, use mac = 'tsch'."
        ]

    @property
    def most_joules(self) -> float:
        symbols = self.transmissions * (max(self._lengths) + 2 * self._ack_wait) + self._listens * _LISTEN
        return symbols * self._symbol * (self._config.board.send_mw + self._config.board.receive_mw) / 1e3

    def _pay_listening(self, radio: _Radio, sensor: int, symbols: int) -> None:
        seconds = symbols * self._symbol
        joules = seconds * self._config.board.receive_mw / 1e3
        self._meter.receive(radio.node, radio.node == sensor, joules, seconds)

    def _carry(self, packets: list[Packet]) -> None:
        self._events: list[tuple[int, int, int, Callable[[int, Any], None], Any]] = []
        self._order = count()
        self._on_air: list[_Frame] = []
        nodes = dict.fromkeys(node for packet in packets for hop in packet.hops for node in hop[:2])
        self._radios = {node: _Radio(node) for node in nodes}
        for packet in packets:
            self._enqueue(packet, 0)
        while self._events:
            now, _, _, happen, subject = heappop(self._events)
            happen(now, subject)

    def _at(self, time: int, rank: int, happen: Callable[[int, Any], None], subject: object) -> None:
        heappush(self._events, (time, rank, next(self._order), happen, subject))

    def _enqueue(self, packet: Packet, now: int) -> None:
        radio = self._radios[packet.hops[packet.place][0]]
        radio.queue.append((packet, packet.place))
        self._contend(radio, now)

    def _contend(self, radio: _Radio, now: int) -> None:
        if radio.queue and not radio.busy:
            radio.busy = True
            radio.backoffs = 0
            self._back_off(radio, max(now, radio.free_at))

    def _back_off(self, radio: _Radio, now: int) -> None:
        wait = int(self._channel.uniform() * _WINDOWS[radio.backoffs]) * _BACKOFF
        self._at(now + wait + _LISTEN, _LISTENED, self._listened, (radio, radio.epoch))

    def _listened(self, now: int, pending: tuple[_Radio, int]) -> None:
        radio, epoch = pending
        if epoch != radio.epoch:
            return
        packet, place = radio.queue[0]
        length = self._lengths[REQUEST if place < packet.turn else REPLY]
        if now + _TURN + length + self._ack_wait >= self._closes:
            self._finish(radio, "late")
            self._contend(radio, now)
            return
        self._listens += 1
        self._pay_listening(radio, packet.sensor, _LISTEN)
        if radio.frame is None and self._power_at(radio.node) < self._config.air.busy:
            _, receiver, arc, chance = packet.hops[place]
            frame = _Frame(radio, self._radios[receiver], arc, chance, now + _TURN, length, packet.sensor)
            frame.packet = packet
            frame.place = place
            self._send(frame)
        elif radio.backoffs + 1 < len(_WINDOWS):
            radio.backoffs += 1
            self._back_off(radio, now)
        else:
            self._finish(radio, "lost")
            self._contend(radio, now)

    def _power_at(self, node: int) -> float:
        total = 0.0
        for frame in self._on_air:
            total += frame.gains[node]
        return total

    def _send(self, frame: _Frame) -> None:
        """The sender is deaf from now until it has turned round again, which is how two senders collide."""
        sender = frame.sender
        sender.deaf_until = frame.end + _TURN
        sender.free_at = max(sender.free_at, sender.deaf_until)
        seconds = (frame.end - frame.start) * self._symbol
        joules = seconds * self._config.board.send_mw / 1e3
        self._meter.send(sender.node, sender.node == frame.sensor, joules, seconds)
        rank = _BEGINS_EARLY if self._channel.uniform() < 0.5 else _BEGINS_LATE
        self._at(frame.start, rank, self._begin, frame)

    def _begin(self, now: int, frame: _Frame) -> None:
        air = self._config.air
        gains = frame.gains = air.gains(frame.sender.node)
        for node, radio in self._radios.items():
            power = gains[node]
            held = radio.frame
            if power < air.faintest or radio.deaf_until > now:
                continue
            if held is None:
                if power > _LOCKS_FROM * (air.noise + self._power_at(node)):
                    radio.frame = frame
            elif held.start == now:  # of two that begin together it takes the stronger, or else its own
                rival = held.gains[node]
                if power > rival or (power == rival and radio is frame.receiver):
                    radio.frame = frame
        for other in self._on_air:
            other.others.append(frame)
            frame.others.append(other)
        self._on_air.append(frame)
        self._at(frame.end, _ENDS, self._end, frame)

    def _end(self, now: int, frame: _Frame) -> None:
        self._on_air.remove(frame)
        sender = frame.sender
        receiver = frame.receiver
        locked = frame.receiver.frame is frame
        for radio in self._radios.values():
            if radio.frame is frame:
                radio.frame = None
        clear = locked and (not frame.others or self._channel.uniform() < self._survival(frame))
        arrived = clear and self._channel.arrives(frame.arc, frame.chance)
        if frame.packet is None:
            if arrived and receiver.sent:
                self._stop_waiting(receiver, now)
                self._done(receiver, now)
            return
        self.transmissions += 1
        if not clear:
            self.collisions += 1
        if locked and not receiver.sent:  # else it is paying for its wait
            self._pay_listening(receiver, frame.sensor, now - frame.start)
        if arrived:
            self._receive(frame, frame.packet, now)
        if self._ack_wait:
            sender.sent = True
            sender.tries += 1
            self._at(now + self._ack_wait, _GIVES_UP, self._waited, (sender, sender.epoch))
        else:
            self._done(sender, now)

    def _survival(self, frame: _Frame) -> float:
        """Return the chance that interference spoils no bit. Noise alone is already in the link's own chance."""
        node = frame.receiver.node
        noise = self._config.air.noise
        signal = frame.gains[node]
        alone = bit_error(signal / noise) if noise else 0.0
        edges = (edge for other in frame.others for edge in (other.start, other.end))
        cuts = sorted({frame.start, frame.end, *(edge for edge in edges if frame.start < edge < frame.end)})
        survival = 1.0
        for start, end in pairwise(cuts):
            rival = sum(other.gains[node] for other in frame.others if other.start <= start < other.end)
            if rival:
                per_bit = (1 - bit_error(signal / (noise + rival))) / (1 - alone)
                survival *= per_bit ** (_BITS * (end - start))
        return survival

    def _receive(self, frame: _Frame, packet: Packet, now: int) -> None:
        radio = frame.receiver
        if self._ack_wait:
            self._acknowledge(frame, now)
        if frame.place < packet.place:
            self.duplicates += 1
        elif packet.advance(now * self._symbol):
            self._enqueue(packet, now)
        self._contend(radio, now)

    def _acknowledge(self, frame: _Frame, now: int) -> None:
        """Send the acknowledgement, without sensing. The receiver's own backoff starts over, and its own wait fails."""
        radio = frame.receiver
        arc = reverse(frame.arc)
        if radio.sent:
            self._stop_waiting(radio, now)
            if radio.tries > self._config.retries:
                self._finish(radio, "lost")
        radio.epoch += 1
        radio.busy = False
        chance = self._config.delivery.item(ACK, arc)
        self._send(_Frame(radio, frame.sender, arc, chance, now + _TURN, self._lengths[ACK], frame.sensor))

    def _stop_waiting(self, radio: _Radio, now: int) -> None:
        radio.sent = False
        radio.epoch += 1
        self._pay_listening(radio, radio.queue[0][0].sensor, now - radio.deaf_until + _TURN)

    def _waited(self, now: int, pending: tuple[_Radio, int]) -> None:
        radio, epoch = pending
        if epoch == radio.epoch:
            self._stop_waiting(radio, now)
            radio.busy = False
            if radio.tries > self._config.retries:
                self._finish(radio, "lost")
            self._contend(radio, now)

    def _done(self, radio: _Radio, now: int) -> None:
        """A frame has gone, as far as its sender can tell. The next waits for the gap between frames."""
        packet, place = radio.queue[0]
        radio.free_at = max(radio.free_at, now + self._gaps[REQUEST if place < packet.turn else REPLY])
        self._finish(radio, "lost")
        self._contend(radio, now)

    def _finish(self, radio: _Radio, cause: str) -> None:
        """Take the head off the queue. It counts as dropped only if no copy of it got through."""
        packet, place = radio.queue.popleft()
        radio.busy = False
        radio.tries = 0
        if packet.place == place:
            self.dropped[cause] += 1
