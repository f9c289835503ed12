"""An ideal schedule, as a yardstick: nothing collides, acknowledgements arrive, and waking is free."""

import simpy

from netsim.network.mac.base import Journey, Mac
from netsim.network.plan import REPLY, REQUEST, Plan
from netsim.network.routing import Hop, Paths, Routes


class Scheduled(Mac):
    """A hop books both its radios, first come first served, for all its tries."""

    keys = frozenset({"send_mw", "receive_mw", "ack_bytes"})
    standard = loses_acks = False
    lifetime_assumes = "free wake-ups"

    @classmethod
    def undisturbed(cls, plan: Plan, routes: Routes, polls: int, tries: int) -> bool:
        farthest = routes.hops[: plan.sensors][routes.reachable[: plan.sensors]].max(initial=0)
        return bool(polls * farthest * tries * plan.round_trip < plan.period)

    @property
    def most_joules(self) -> float:
        plan = self._plan
        watts = (plan.board.send_mw + plan.board.receive_mw) / 1e3
        return self.transmissions * (max(plan.airtime) + plan.ack_time) * watts

    def open_step(self, step: int) -> None:
        self._free_at: dict[int, float] = {}

    def request(self, sensor: int, paths: Paths) -> Journey:
        return self._carry(sensor, paths[REQUEST], self._plan.airtime[REQUEST], 0.0)

    def reply(self, sensor: int, paths: Paths, clock: float) -> Journey:
        return self._carry(sensor, paths[REPLY], self._plan.airtime[REPLY], clock)

    def _carry(self, sensor: int, hops: list[Hop], airtime: float, clock: float) -> Journey:
        env, free_at, arrives, deadline = self._env, self._free_at, self._channel.arrives, self._deadline
        send, receive = self._meter.send, self._meter.receive
        sending, receiving = self._plan.board.send_mw / 1e3, self._plan.board.receive_mw / 1e3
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
                send(sender, sender == sensor, tries * airtime * sending, tries * airtime)
                receive(receiver, receiver == sensor, tries * airtime * receiving, tries * airtime)
                if ack:
                    receive(sender, sender == sensor, tries * ack * receiving, tries * ack)
            if not arrived:
                self.dropped["lost" if tries == most else "late"] += 1
                return None
            if ack:
                send(receiver, receiver == sensor, ack * sending, ack)
            yield simpy.Timeout(env, end - clock)
            clock = end
        return clock
