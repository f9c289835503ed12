"""An ideal schedule, as a yardstick: nothing collides, acknowledgements arrive, and waking is free."""

import simpy

from netsim.network.mac.base import Journey, Mac
from netsim.network.radio_config import REPLY, REQUEST, RadioConfig
from netsim.network.route_tree import Hop, Paths, RouteTree


class Scheduled(Mac):
    """Access by an ideal schedule: a hop books both its radios, first come first served, for all its tries."""

    standard = False
    loses_acks = False
    lifetime_assumes = "free wake-ups"

    @classmethod
    def undisturbed(cls, config: RadioConfig, routes: RouteTree, polls: int, tries: int) -> bool:
        farthest = routes.hops[: config.sensors][routes.reachable[: config.sensors]].max(initial=0)
        return bool(polls * farthest * tries * config.round_trip < config.period)

    @property
    def most_joules(self) -> float:
        config = self._config
        watts = (config.board.send_mw + config.board.receive_mw) / 1e3
        return self.transmissions * (max(config.airtime) + config.ack_time) * watts

    def open_step(self, step: int) -> None:
        self._free_at: dict[int, float] = {}

    def request(self, sensor: int, paths: Paths) -> Journey:
        return self._carry(sensor, paths[REQUEST], self._config.airtime[REQUEST], 0.0)

    def reply(self, sensor: int, paths: Paths, clock: float) -> Journey:
        return self._carry(sensor, paths[REPLY], self._config.airtime[REPLY], clock)

    def _carry(self, sensor: int, hops: list[Hop], airtime: float, clock: float) -> Journey:
        # These are looked up once, for speed: the loop below runs for every hop of every poll.
        env = self._env
        free_at = self._free_at
        arrives = self._channel.arrives
        deadline = self._deadline
        send = self._meter.send
        receive = self._meter.receive
        sending = self._config.board.send_mw / 1e3
        receiving = self._config.board.receive_mw / 1e3
        ack = self._config.ack_time
        most = self._config.retries + 1
        slot = airtime + ack
        for sender, receiver, arc, chance in hops:
            end = max(clock, free_at.get(sender, 0.0), free_at.get(receiver, 0.0))
            tries = 0
            arrived = False
            while not arrived and tries < most and end + slot < deadline:
                tries += 1
                end += slot
                arrived = arrives(arc, chance)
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
