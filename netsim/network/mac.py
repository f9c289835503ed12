"""Medium access: carrying one packet along its hops, with airtime, retries and the step's deadline.

Times are seconds since the step opened. A transmission that could not end before the step closes is
never begun. Acknowledgements take airtime and energy, and always arrive.
"""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Generator

import simpy

from netsim.network.channel import Channel
from netsim.network.energy import Meter
from netsim.network.plan import Plan
from netsim.network.routing import Hop

Journey = Generator[simpy.Event, object, float | None]  # ends with the time of arrival, or None


class Mac(ABC):
    """`dropped` counts packets by cause: 'lost' after the last try, or 'late'."""

    def __init__(self, env: simpy.Environment, plan: Plan, channel: Channel, meter: Meter) -> None:
        self._env, self._plan, self._channel, self._meter = env, plan, channel, meter
        self._deadline = plan.period * (1 - 1e-9)
        self.transmissions = self.collisions = 0
        self.dropped: Counter[str] = Counter()

    @abstractmethod
    def open_step(self) -> None:
        """Forget the last step's traffic: none of it is still under way."""

    @abstractmethod
    def carry(self, hops: list[Hop], airtime: float, clock: float) -> Journey:
        """Take a frame of `airtime` along `hops`, starting now, which is `clock`."""


class Scheduled(Mac):
    """Collision-free: a hop books both its radios, first come first served, for all its tries."""

    def open_step(self) -> None:
        self._free_at: dict[int, float] = {}

    def carry(self, hops: list[Hop], airtime: float, clock: float) -> Journey:
        env, free_at, arrives, deadline = self._env, self._free_at, self._channel.arrives, self._deadline
        sending, receiving = self._meter.sending, self._meter.receiving
        ack, most = self._plan.ack_time, self._plan.retries + 1
        slot = airtime + ack
        for sender, receiver, arc, chance in hops:
            end = max(clock, free_at.get(sender, 0.0), free_at.get(receiver, 0.0))
            tries, arrived = 0, False
            while not arrived and tries < most and end + slot < deadline:
                tries, end, arrived = tries + 1, end + slot, arrives(arc, chance)
            if tries:
                free_at[sender] = free_at[receiver] = end
                self.transmissions += tries
                sending[sender] += tries * airtime
                receiving[receiver] += tries * airtime
                receiving[sender] += tries * ack
            if not arrived:
                self.dropped["lost" if tries == most else "late"] += 1
                return None
            sending[receiver] += ack
            yield simpy.Timeout(env, end - clock)
            clock = end
        return clock


class Csma(Mac):
    """Unslotted CSMA-CA as in IEEE 802.15.4. A frame is destroyed if its receiver sends, or hears
    another frame, at any time during it. A channel found busy five times uses up one try."""

    _BACKOFF, _LISTEN, _TURN = 80, 32, 48  # in bit times
    _EXPONENTS = (3, 4, 5, 5, 5)

    def __init__(self, env: simpy.Environment, plan: Plan, channel: Channel, meter: Meter) -> None:
        super().__init__(env, plan, channel, meter)
        self._radios: dict[int, simpy.Resource] = defaultdict(lambda: simpy.Resource(env))

    def open_step(self) -> None:
        self._opened = self._env.now
        self._on_air: list[tuple[int, float, float]] = []  # sender, start, end

    def _heard(self, node: int, start: float, end: float) -> int:
        """How many frames `node` sends or hears in that time. Under direct routing all hear all."""
        everyone, arcs = self._plan.routing == "direct", self._plan.arcs
        return sum(
            begin < end and finish > start and (everyone or sender == node or (sender, node) in arcs)
            for sender, begin, finish in self._on_air
        )

    def carry(self, hops: list[Hop], airtime: float, clock: float) -> Journey:
        for hop in hops:
            with self._radios[hop[0]].request() as turn:
                yield turn
                outcome = "lost"
                for _ in range(self._plan.retries + 1):
                    if (outcome := (yield from self._try(hop, airtime))) != "lost":
                        break
            if outcome != "arrived":
                self.dropped[outcome] += 1
                return None
        return self._env.now - self._opened

    def _try(self, hop: Hop, airtime: float) -> Generator[simpy.Event, object, str]:
        (sender, receiver, arc, chance), env, meter = hop, self._env, self._meter
        bit, ack = 1 / self._plan.bitrate, self._plan.ack_time
        listen, turn = self._LISTEN * bit, self._TURN * bit
        for exponent in self._EXPONENTS:
            wait = int(self._channel.uniform() * 2**exponent) * self._BACKOFF * bit + listen
            now = env.now - self._opened + wait
            if now + turn + airtime + ack >= self._deadline:
                return "late"
            yield env.timeout(wait)
            meter.receiving[sender] += listen
            if not self._heard(sender, now - listen, now):
                break
        else:
            return "lost"
        start = now + turn  # deaf while turning round, which is how two senders collide
        self._on_air.append((sender, start, start + airtime + ack))
        yield env.timeout(turn + airtime + ack)
        collided = self._heard(receiver, start, start + airtime) > 1
        arrived = not collided and self._channel.arrives(arc, chance)
        self.transmissions += 1
        self.collisions += collided
        meter.sending[sender] += airtime
        meter.receiving[receiver] += airtime
        meter.receiving[sender] += ack
        meter.sending[receiver] += ack * arrived
        return "arrived" if arrived else "lost"
