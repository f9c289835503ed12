"""What a TSCH node spends while nobody polls it. It is worked out when asked for, not slot by slot."""

import numpy as np

from netsim.network.mac.cells import DOWN, UP, Cells
from netsim.network.plan import ACK, REPLY, Plan
from netsim.network.routing import Routes

SLOT = 0.01  # seconds
_VOLTS = 3.0
# Joules per slot, from charges in µC (Vilajosana and others, 2014, as the 6TiSCH simulator has them).
IN_VAIN = 6.4e-6 * _VOLTS
SEND = {True: 54.5e-6 * _VOLTS, False: 49.5e-6 * _VOLTS}  # by whether it is acknowledged
RECEIVE = {True: 32.6e-6 * _VOLTS, False: 22.6e-6 * _VOLTS}


def keep_alive_interval(plan: Plan) -> float:
    return max(plan.keep_alive, plan.slotframe * SLOT) if plan.keep_alive else np.inf


class SlotStandby:
    """Every cell in which a node might be sent to is charged as listening in vain; a frame adds the rest.

    A node that has had no traffic with its parent for `keep_alive` sends it a frame, and sets its clock by
    the acknowledgement. That is charged at its mean number of tries.
    """

    def __init__(self, plan: Plan) -> None:
        size = len(plan.names)
        self._plan, self._since = plan, 0.0
        self._interval = keep_alive_interval(plan)
        self._settled = np.zeros((2, size))
        self._parents, self._linked = np.full(size, -1), np.zeros(0, int)
        self._listening, self._costs = np.zeros(size), np.zeros((2, 0))
        self._last = [0.0] * size  # per node, its latest traffic,
        self._made = [0] * size  # and its keep-alives till then
        self.watts = np.zeros(size)

    def note_traffic(self, child: int, now: float) -> None:
        if (silence := now - self._last[child]) >= self._interval:
            self._made[child] += int(silence // self._interval)
        self._last[child] = now

    def _due(self, now: float) -> np.ndarray:
        return np.maximum(now - np.array(self._last), 0) // self._interval

    def _shared_out(self, keep_alives: np.ndarray) -> np.ndarray:
        """Joules sending and receiving, per node, for so many keep-alives on each link."""
        size, (sending, receiving) = len(self._parents), self._costs * keep_alives
        parents = self._parents[self._linked]
        return np.array(
            [np.bincount(self._linked, sending, size), np.bincount(parents, receiving, size)], float
        )

    def joules(self, now: float) -> np.ndarray:
        return self.joules_after(self._made + self._due(now), now)

    def joules_after(self, keep_alives: np.ndarray, now: float) -> np.ndarray:
        used = self._settled + self._shared_out(keep_alives[self._linked])
        used[1] += self._listening * (now - self._since)
        return used

    def reroute(self, routes: Routes, cells: Cells, now: float) -> None:
        plan, size = self._plan, len(self._parents)
        self._settled, self._since = self.joules(now), now
        last = np.full(size, now)
        if plan.keep_alive:  # a node that keeps its parent keeps its timer
            last = np.where(routes.parent == self._parents, self._last + self._due(now) * self._interval, now)
        self._last, self._made = last.tolist(), [0] * size
        self._parents, self._linked = routes.parent, np.flatnonzero(cells.slot[UP] >= 0)
        listened = (cells.slot[DOWN] >= 0) + np.bincount(self._parents[self._linked], minlength=size)
        self._listening = listened * IN_VAIN / (plan.slotframe * SLOT)
        down = routes.arc_from_parent[self._linked]
        arrives = plan.delivery[REPLY, down ^ 1]
        tries = ((1 - arrives * plan.delivery[ACK, down]) ** np.arange(plan.retries + 1)[:, None]).sum(axis=0)
        self._costs = np.array([tries * SEND[True], tries * arrives * (RECEIVE[True] - IN_VAIN)])
        self.watts = self._listening + self._shared_out(np.ones(len(down))).sum(axis=0) / self._interval
