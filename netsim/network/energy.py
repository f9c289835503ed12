"""Energy and batteries during a run. Rest is worked out when asked for, so an idle node costs nothing per step."""

import numpy as np

from netsim.network import ledger
from netsim.network.config import NetworkConfig
from netsim.network.mac.base import Accounts, Upkeep
from netsim.network.routing import Routes
from netsim.network.usage import resting_watts


class Meter(Accounts):
    """Books what each node spends in a run, and finds when its battery runs out."""

    def __init__(self, config: NetworkConfig) -> None:
        self._config = config
        size = len(config.names)
        self.readings = [0] * size
        self.upkeep: Upkeep | None = None
        self.deaths: dict[int, float] = {}  # node → the second at which its battery ran out
        # Joules per node, first for others' frames and then for its own.
        self._sent = [0.0] * size, [0.0] * size
        self._received = [0.0] * size, [0.0] * size
        self._busy = [0.0] * size  # seconds that were not idle
        self._down: frozenset[int] = frozenset()
        self._rested = ledger.empty(config)  # joules until `_since`,
        self._watts = ledger.empty(config)  # and the power from then on
        self._since = 0.0
        self._most_watts = np.zeros(size)  # without traffic
        self._most_of_any = 0.0
        self._left = config.battery.copy()  # infinite once spent
        self._safe_until = -np.inf

    def send(self, node: int, is_own: bool, joules: float, seconds: float = 0.0) -> None:
        self._sent[is_own][node] += joules
        self._busy[node] += seconds

    def receive(self, node: int, is_own: bool, joules: float, seconds: float = 0.0) -> None:
        if node not in self._down:
            self._received[is_own][node] += joules
            self._busy[node] += seconds

    def reroute(self, routes: Routes, down: frozenset[int], now: float) -> None:
        """Go on from the second `now` with these routes, and with these nodes down."""
        self._rested += self._watts * (now - self._since)
        self._since = now
        self._down = down
        self._watts = resting_watts(self._config, routes, down)
        self._most_watts = self._watts.sum(axis=0)
        if self.upkeep:
            self._most_watts += self.upkeep.watts
        self._most_of_any = float(self._most_watts[np.isfinite(self._config.battery)].max(initial=0))
        self._safe_until = -np.inf

    def joules(self, now: float) -> np.ndarray:
        """Return the ledger of the run up to the second `now`, in joules."""
        config = self._config
        used = self._rested + self._watts * (now - self._since)
        used[ledger.SENSING] += np.array(self.readings) * config.reading_joules
        for is_own, traffic in enumerate((ledger.RELAYING, ledger.POLLS)):
            ledger.both_ways(used, traffic)[:] += self._sent[is_own], self._received[is_own]
        if self.upkeep:
            ledger.both_ways(used, ledger.UPKEEP)[:] += self.upkeep.joules(now)
        used[ledger.IDLING] -= np.array(self._busy) * config.idle_watts
        spent = list(self.deaths)  # they idled on until nothing was left
        used[ledger.IDLING, spent] += config.battery[spent] - used[:, spent].sum(axis=0)
        return np.maximum(used, 0)

    def exhausted(self, now: float, activity: float) -> list[int]:
        """Return the nodes whose batteries will not last the step that opens `now`.

        `activity` is at least the joules that the whole network has used beyond resting. No single node can have
        used more, so the batteries need a look only when it nears the smallest reserve.
        """
        period = self._config.period
        bound = activity + (now + period) * self._most_of_any
        if bound < self._safe_until:
            return []
        left = self._left - self.joules(now).sum(axis=0)
        spent = np.flatnonzero(left <= period * self._most_watts).tolist()
        spent = [node for node in spent if node not in self._down]
        for node in spent:
            watts = float(self._most_watts[node])
            seconds_left = max(float(left[node]), 0) / watts if watts else 0
            self.deaths[node] = now + seconds_left
        self._left[spent] = left[spent] = np.inf
        self._safe_until = bound + float(left.min()) - period * self._most_of_any
        return spent
