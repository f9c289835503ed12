"""An ideal schedule, as a yardstick: nothing collides, acknowledgements arrive, and waking is free."""

import numpy as np
import simpy

from netsim.network.mac.base import Journey, Mac
from netsim.network.plan import REPLY, REQUEST, Plan
from netsim.network.routing import Hop, Paths, Routes

_CC2420_ASLEEP_MW = 1.4


class Scheduled(Mac):
    """A hop books both its radios, first come first served, for all its tries."""

    keys = frozenset({"send_mw", "receive_mw", "ack_bytes"})
    standard = loses_acks = False
    lifetime_assumes = "free wake-ups"

    @classmethod
    def resting_mw(cls, receive_mw: float) -> float:
        return _CC2420_ASLEEP_MW

    @classmethod
    def undisturbed(cls, plan: Plan, routes: Routes, polls: int, tries: int) -> bool:
        farthest = routes.hops[: plan.sensors][routes.reachable[: plan.sensors]].max(initial=0)
        return bool(polls * farthest * tries * plan.round_trip < plan.period)

    @classmethod
    def tariffs(cls, plan: Plan, kind: int) -> tuple[np.ndarray, np.ndarray]:
        sending, receiving = np.array([[plan.power.send, 0, 1], [0, plan.power.receive, 1]])
        frame, ack = plan.airtime[kind], plan.ack_time
        return np.array([frame * sending + ack * receiving, [0, 0, 0]]), np.array(
            [frame * receiving, ack * sending]
        )

    @property
    def most_joules(self) -> float:
        plan = self._plan
        return (
            self.transmissions * (max(plan.airtime) + plan.ack_time) * (plan.power.send + plan.power.receive)
        )

    def open_step(self, step: int) -> None:
        self._free_at: dict[int, float] = {}

    def request(self, sensor: int, paths: Paths) -> Journey:
        return self._carry(paths[REQUEST], self._plan.airtime[REQUEST], 0.0)

    def reply(self, sensor: int, paths: Paths, clock: float) -> Journey:
        return self._carry(paths[REPLY], self._plan.airtime[REPLY], clock)

    def _carry(self, hops: list[Hop], airtime: float, clock: float) -> Journey:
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
