"""The fusion center of a fitted detector. Replay, its planted faults and the live watch all run through it.

It learns of a sensor only by polling it: the score, what the sensor noticed since it last replied, and the level
that it holds for this round.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from netsim.detect.belief import Model
from netsim.detect.finding import Witness
from netsim.detect.habit import POLICY, Habits
from netsim.detect.incidents import Episodes, Row
from netsim.detect.memory import evidence_of
from netsim.detect.onboard import NOTICED, STATE, Sensed, sense
from netsim.detect.peers import Comparison
from netsim.detect.policy import Referee
from netsim.seeds import stream
from netsim.world.topology import Unit

# Called at each step with it, the sensors polled, their scores, the policy's score and statistic, and any alarm.
Observer = Callable[[int, Unit, Sequence[float], float | None, float, bool], None]
Found = dict[Unit, tuple[str, float]]  # suspects, each with the kind of fault and its excess over the limit


class Center:
    _SAVED = ("step", "_fed", "_states", "_notices", "_held", "_heard", "_unanswered", "_calm", "_carried")

    def __init__(self, model: Model, step: int = 0) -> None:
        """The first row will be the one after `step`."""
        setup, size = model.setup, len(model.names)
        self.model, self.ids, self.step, self._fed = model, model.ids, step, 0
        self._policy = setup.policy(setup.setting, stream(setup.scenario.spec.seed, "policy"))
        self._referee = Referee(self._policy, setup.setting)
        self._kinds = [one.kind.name for one in setup.setting.scorer.watch.suspicions]
        self._witness = Witness(setup.setting, model.most_read)  # consulted only to choose among kinds
        self._patrol = model.watched.tolist() if model.patrols else []
        self._slow = set(np.flatnonzero(model.least_moves).tolist())
        self._compares = bool(np.isfinite([model.peers.offset_limit, model.peers.miss_limit]).any())
        # On the sensors:
        self._states = np.zeros(size, STATE)
        self._notices: dict[int, tuple[str, float]] = {}
        self._held = np.full(size, np.nan)
        # At the center:
        self._heard: set[int] = set()  # in this round
        self._unanswered: dict[
            int, tuple[int, int] | None
        ] = {}  # since when, and how often; None once reported
        self._calm: dict[int, float] = {}  # a slow sensor's level when the policy last had nothing against it
        self._carried: dict[int, float] = {}  # from the policy's last visits
        self._comparison, self._episodes = Comparison(size), Episodes(model.episode_gap)
        self._habits = Habits(model.episode_gap, model.half_life)

    def feed(self, rows: np.ndarray, observer: Observer | None = None) -> list[Row]:
        """`rows` has a column per sensor, with NaN for a missing reading. Returns their alarms."""
        model, policy, alarms = self.model, self._policy, []
        sensed, lowest = sense(model.sensors, model.knots, self._states, rows), float(model.thresholds.min())
        noticing = set(np.flatnonzero(sensed.notices.any(axis=1)).tolist())
        for row, (scores, levels) in enumerate(zip(sensed.scores, sensed.levels)):
            self.step += 1
            if row in noticing:
                self._latch(sensed, row)
            if self._compares and not self._fed % model.round_length:
                self._held = levels.copy()
            unit = self._referee.ask()
            polled, readings = self._poll(unit, scores)
            found = self._replies(polled, readings)
            self._fed += 1
            if self._compares and not self._fed % model.round_length:
                found = self._close_round() | found
            raised = self._news(found) if found else []
            score, statistic = policy.score, policy.statistic
            if statistic >= lowest:
                raised += self._judge(tuple(policy.suspect) or unit, levels)
            elif statistic <= 0 and (self._slow or self._carried):
                self._note_calm(unit, levels)
            if observer:
                observer(self.step, polled, readings, score, statistic, bool(raised))
            alarms += raised
        return alarms

    def _latch(self, sensed: Sensed, row: int) -> None:
        for k in np.flatnonzero(sensed.notices[row]).tolist():
            self._notices.setdefault(k, (NOTICED[sensed.notices[row, k] - 1], float(sensed.excess[row, k])))

    def _poll(self, unit: Unit, scores: np.ndarray) -> tuple[Unit, list[float]]:
        """The policy's unit, whose scores it is told, and then the patrol's sensor."""
        readings = [scores.item(k) for k in unit]
        self._referee.tell(readings)
        if len(self._kinds) > 1:
            self._witness.seen.append((self.step, unit, readings))
        if self._patrol and (turn := self._patrol[self._fed % len(self._patrol)]) not in unit:
            return (*unit, turn), [*readings, scores.item(turn)]
        return unit, readings

    def _replies(self, polled: Unit, readings: list[float]) -> Found:
        found: Found = {}
        for k, reading in zip(polled, readings):
            if reading != reading:
                found |= self._no_reply(k)
                continue
            self._heard.add(k)
            self._unanswered.pop(k, None)
            if k in self._notices:
                found[k,] = self._notices.pop(k)
        return found

    def _no_reply(self, sensor: int) -> Found:
        if (before := self._unanswered.get(sensor, (self.step, 0))) is None:
            return {}
        since, polls, own = before[0], before[1] + 1, self.model.sensors[sensor]
        excess = float(min(polls / own["silent_polls"], (self.step - since + 1) / own["silent_rows"]))
        self._unanswered[sensor] = (since, polls) if excess < 1 else None
        return {} if excess < 1 else {(sensor,): ("silent", excess)}

    def _close_round(self) -> Found:
        levels, heard = np.full(len(self._held), np.nan), list(self._heard)
        levels[heard], self._heard = self._held[heard], set()
        return self._comparison.close_round(self.model.peers, levels)

    def _news(self, found: Found) -> list[Row]:
        return [
            self._alarm(unit, kind, excess)
            for unit, (kind, excess) in found.items()
            if self._habits.is_news(unit, kind, self.step, excess)
        ]

    def _note_calm(self, unit: Unit, levels: np.ndarray) -> None:
        for k in unit:
            self._carried.pop(k, None)
            if k in self._slow and (level := levels.item(k)) == level:
                self._calm[k] = level

    def _judge(self, unit: Unit, levels: np.ndarray) -> list[Row]:
        """Once the policy reaches its suspects' thresholds it starts anew, so that no sensor keeps it from the rest.

        If that is not yet news, the evidence is carried to their next visit.
        """
        model, alarms = self.model, []
        if not unit or self._policy.statistic < (threshold := model.thresholds[list(unit)].max()):
            return []
        evidence = self._policy.statistic + min(self._carried.get(k, 0.0) for k in unit)
        bar = max(self._habits.bar(k, POLICY, self.step) for k in unit)
        if evidence >= threshold * bar and any(self._has_moved(k, levels.item(k)) for k in unit):
            kind = self._witness.finding(unit)["kind"] if len(self._kinds) > 1 else None
            alarms.append(self._alarm(unit, kind or self._kinds[0], evidence))
            self._note_calm(unit, levels)
            for k in unit:
                if model.restless[k]:
                    self._habits.policy_alarmed(k, self.step)
        else:
            self._carried |= dict.fromkeys(unit, evidence)
        self._policy.reset()
        self._witness.seen.clear()
        return alarms

    def _has_moved(self, sensor: int, level: float) -> bool:
        if sensor not in self._slow:
            return True
        return (
            level == level
            and abs(level - self._calm.setdefault(sensor, level)) >= self.model.least_moves[sensor]
        )

    def _alarm(self, unit: Unit, kind: str, statistic: float) -> Row:
        alarm = {"step": self.step, "time": None, "unit": [self.ids[k] for k in unit], "kind": kind}
        return alarm | {"statistic": round(statistic, 6), "episode": self._episodes.number(self.step, unit)}

    def _parts(self) -> dict[str, object]:
        return {"comparison": self._comparison, "episodes": self._episodes, "habits": self._habits}

    def state(self) -> dict[str, Any]:
        """Not a copy: encode it before the next row."""
        state = {name: getattr(self, name) for name in self._SAVED}
        state |= {name: vars(part) for name, part in self._parts().items()}
        return state | {"policy": evidence_of(self._policy), "seen": self._witness.seen}

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self._SAVED})
        for name, part in (self._parts() | {"policy": self._policy}).items():
            vars(part).update(state[name])
        self._witness.seen = state["seen"]
