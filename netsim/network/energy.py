"""Energy and batteries. Idle time is worked out when asked for, so an idle node costs nothing per step."""

from typing import Protocol

import numpy as np

from netsim.network.plan import Plan

PARTS = ("sensing", "sending", "receiving", "idling")


class Standby(Protocol):
    """What a mode of access makes a radio spend without any traffic."""

    watts: np.ndarray  # per node, on average and at most

    def joules(self, now: float) -> np.ndarray:
        """A row for sending and one for receiving."""


class Meter:
    """Traffic is booked as seconds of `sending` and `receiving`, or where it is priced by the slot, as joules."""

    def __init__(self, plan: Plan) -> None:
        self._plan, size = plan, len(plan.names)
        self.sending, self.receiving, self.readings = [0.0] * size, [0.0] * size, [0] * size
        self.sent_joules, self.received_joules = [0.0] * size, [0.0] * size
        self.standby: Standby | None = None
        self.deaths: dict[int, float] = {}  # node → the second at which its battery ran out
        self._off = np.zeros(size)  # seconds spent switched off, up to `_off_since`
        self._off_since: dict[int, float] = {}
        self._left = plan.battery.copy()  # infinite once spent
        self.rest_changed()

    def rest_changed(self) -> None:
        """The standby's power is no longer what the last look at the batteries reckoned with."""
        self._resting = self._plan.power.idle + (
            self.standby.watts if self.standby else np.zeros(len(self._left))
        )
        self._most_resting = float(self._resting[np.isfinite(self._plan.battery)].max(initial=0))
        self._safe_until = -np.inf

    def switch(self, node: int, on: bool, now: float) -> None:
        if on:
            self._off[node] += now - self._off_since.pop(node)
        else:
            self._off_since[node] = now

    def joules(self, now: float) -> np.ndarray:
        """A row for each of PARTS, and a column per node."""
        power, sending, receiving = self._plan.power, np.array(self.sending), np.array(self.receiving)
        on = now - self._off
        on[list(self._off_since)] -= now - np.array(list(self._off_since.values()))
        active = np.array(
            [np.array(self.readings) * power.sense, sending * power.send, receiving * power.receive]
        )
        active[1:] += [self.sent_joules, self.received_joules]
        if self.standby:
            active[1:] += self.standby.joules(now)
        idling = np.maximum(on - sending - receiving, 0) * power.idle
        spent = list(self.deaths)  # they idled on until nothing was left
        idling[spent] = np.maximum(self._plan.battery[spent] - active[:, spent].sum(axis=0), 0)
        return np.vstack([active, idling])

    def exhausted(self, now: float, activity: float) -> list[int]:
        """The nodes whose batteries will not last the step that opens `now`.

        `activity` is at least the joules that the whole network has used beyond idling. No single node
        can have used more, so the batteries need a look only when it nears the smallest reserve.
        """
        period = self._plan.period
        bound = activity + (now + period) * self._most_resting
        if bound < self._safe_until:
            return []
        left = self._left - self.joules(now).sum(axis=0)
        spent = np.flatnonzero(left <= period * self._resting).tolist()
        spent = [node for node in spent if node not in self._off_since]
        for node in spent:
            watts = float(self._resting[node])
            self.deaths[node] = now + (max(float(left[node]), 0) / watts if watts else 0)
        self._left[spent] = left[spent] = np.inf
        self._safe_until = bound + float(left.min()) - period * self._most_resting
        return spent
