"""What a trained belief adds to the fusion center: scores in place of raw readings, the checks, and incidents.

The center learns of a sensor only when a poll of it is answered.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from netsim.detect.belief import Training
from netsim.detect.finding import LookBack
from netsim.detect.incidents import Alarm, Finding, Incidents
from netsim.detect.peers import Peers
from netsim.detect.policy import Setting
from netsim.detect.sensing import KINDS, NEAR
from netsim.detect.sensors import OnBoard, Plain
from netsim.world.topology import Unit


class Checks:
    """The part of a trained detector that lies between the sensors' replies and the alarms.

    Give it each step's replies with `hear`, and any alarm of the policy with `judge`. Then take the `alarms`.
    """

    def __init__(self, training: Training, setting: Setting) -> None:
        size = len(training.sensors)
        rota = training.rota
        self.rota = rota
        self.sensors = OnBoard(training) if training.onboard else Plain(training)
        self.findings: list[Finding] = []  # of this step
        self._training = training
        self._stride = rota.stride if training.regressions else 0
        self._is_watched = (training.sensors["end_knot"] > 0).tolist()
        self._suspicions = setting.scorer.watch.suspicions
        self._kinds = [suspicion.kind.name for suspicion in self._suspicions]
        self._raises = training.raises.tolist()
        self._is_rough = (training.sensors["roughness"] != 0).tolist()
        # The last step at which the policy was judged, and the factor on its threshold.
        self._judged = (0, 1.0)
        self._look_back: LookBack | None = None  # to tell which kind of change an alarm of the policy is
        if len(self._suspicions) > 1:
            self._look_back = LookBack(setting, rota.policy_polls)
        self._heard_at = [0] * size
        self._unanswered: dict[int, tuple[int, int]] = {}  # by sensor: since which step, and how many polls
        self._snapshots: deque[tuple[int, np.ndarray]] = deque()  # that the center has not yet heard in full
        self._peers = Peers(training.regressions, size)
        self.forget_incidents()

    def forget_incidents(self) -> None:
        """Begin with no incident, and with no bar raised by an earlier one."""
        self.incidents = Incidents(self._heard_at, self.rota.calm, self._training.rows)

    def hear(self, step: int, polled: Unit, readings: Sequence[float], scored: int) -> list[float]:
        """Take a step's replies, and return their normal scores. The first `scored` were the policy's polls."""
        scores = []
        for k, reading in zip(polled, readings):
            score = math.nan
            if self._is_watched[k]:
                if math.isnan(reading):
                    self._note_silence(k, step)
                else:
                    self._heard_at[k] = step
                    score, has_notices = self.sensors.reply(k, reading, step)
                    if has_notices:
                        self._take_notices(k)
            scores.append(score)
        if self._look_back:
            self._look_back.seen.append((step, polled[:scored], scores[:scored]))
        if self._stride:
            self._compare(step)
        return scores

    def _take_notices(self, sensor: int) -> None:
        """Turn what a sensor has noticed since its last reply into findings."""
        state = self.sensors.states[sensor]
        limits = self._training.sensors["limits"][sensor].tolist()
        for kind, limit, (excess, step, reading, expected) in zip(KINDS, limits, state["notices"].tolist()):
            if excess:
                self.findings.append(Finding((sensor,), kind, excess, excess, step, reading, expected, limit))
        state["notices"]["excess"] = 0
        state["noticed"] = False

    def _note_silence(self, sensor: int, step: int) -> None:
        """Count one more unanswered poll of a sensor, and make a finding if it nears its limits."""
        since, polls = self._unanswered.get(sensor, (0, 0))
        if since <= self._heard_at[sensor]:
            since = step
            polls = 0
        self._unanswered[sensor] = (since, polls + 1)
        most_polls, most_rows = self._training.silence[sensor].tolist()
        rows = step - since + 1
        # A silence must be long both in polls and in rows, since a policy may poll one sensor at every step.
        excess = min((polls + 1) / most_polls, rows / most_rows)
        if excess > NEAR:
            expected = float(self._training.sensors["centre"][sensor])
            finding = Finding((sensor,), "silent", excess, excess, step, None, expected, rows / excess)
            self.findings.append(finding)

    def _compare(self, step: int) -> None:
        """Take a snapshot if one is due, and compare the sensors in the oldest once they have all been polled."""
        if step % self._stride == 0:
            self._snapshots.append((step, self.sensors.snapshot(step)))
        if not self._snapshots or step < self._snapshots[0][0] + self.sensors.lag:
            return
        taken_at, snapshot = self._snapshots.popleft()
        if self.sensors.lag and min(self._heard_at) < taken_at:
            snapshot[np.array(self._heard_at) < taken_at] = np.nan
        has_moved = partial(self.incidents.has_moved, step=step)
        for finding in self._peers.compare(snapshot, has_moved):
            read_at = taken_at if self._training.onboard else self._heard_at[finding.unit[0]]
            self.findings.append(finding._replace(read_at=read_at))

    def raised(self, step: int, suspects: Unit) -> float:
        """Return the factor on the policy's threshold at this step, from training and from its suspects' earlier
        alarms.

        On a sensor that is plain noise the threshold means what it says, so no earlier alarm raises it.
        """
        if step == self._judged[0]:  # its own finding may have moved the bars since
            return self._judged[1]
        raised: float = max(map(self._raises.__getitem__, suspects))
        is_plain_noise = raised == 1 and not any(map(self._is_rough.__getitem__, suspects))
        if is_plain_noise or self.incidents.bars.keys().isdisjoint(suspects):
            return raised
        bars = (self.incidents.sinking_bar(k, kind, step) for k in suspects for kind in self._kinds)
        return raised * max(bars)

    def judge(self, step: int, suspects: Unit, statistic: float, threshold: float) -> bool:
        """Return whether the policy has reached the threshold of its suspects. If so, that is one more finding."""
        self._judged = (0, 1.0)  # so that `raised` works it out anew
        raised = self.raised(step, suspects)
        self._judged = (step, raised)
        if statistic < threshold * raised:
            return False
        kind = self._kinds[0]
        if self._look_back:
            kind = self._look_back.finding(suspects)["kind"] or kind
            self._look_back.seen.clear()
        state = self.sensors.states[suspects[0]]
        reading = float(state["last"])
        expected = float(state["predicted"])
        excess = statistic / (threshold * raised)
        limit = self._allowance(suspects[0], kind) or threshold * raised
        read_at = int(state["read_at"])
        finding = Finding(
            suspects, kind, statistic, excess, read_at, reading, expected, limit, by_policy=True
        )
        self.findings.append(finding)
        return True

    def _allowance(self, sensor: int, kind: str) -> float | None:
        """Return the error, in the sensor's own units, beyond which a reading counts towards a shift.

        That is half the least watched shift. It is None for another kind of change, or one of any size.
        """
        shifts = []
        for suspicion in self._suspicions:
            if suspicion.kind.name == kind and suspicion.kind.is_a_shift:
                shifts += [abs(shift) for shift in suspicion.values]
        if not shifts:
            return None
        return min(shifts) / 2 * float(self._training.sensors["error_deviation"][sensor])

    def alarms(self, step: int) -> list[Alarm]:
        """Return an alarm for each of this step's findings that is news, and clear the findings.

        A jump is taken first, since the others follow from it.
        """
        findings = sorted(self.findings, key=lambda finding: (finding.kind != "jump", -finding.excess))
        self.findings = []
        taken = (self.incidents.take(finding, step) for finding in findings)
        return [alarm for alarm in taken if alarm]

    def state(self) -> dict[str, Any]:
        """Return all that is remembered between steps. It is not a copy."""
        return {
            "sensors": self.sensors.states,
            "heard_at": self._heard_at,
            "unanswered": self._unanswered,
            "snapshots": self._snapshots,
            "peers": self._peers.state(),
            "incidents": self.incidents.state(),
            "seen": self._look_back and self._look_back.seen,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state` of checks with the same training."""
        self.sensors.states[:] = state["sensors"]
        self._heard_at[:] = state["heard_at"]
        self._unanswered = state["unanswered"]
        self._snapshots = state["snapshots"]
        self._peers.restore(state["peers"])
        self.incidents.restore(state["incidents"])
        if self._look_back:
            self._look_back.seen = state["seen"]
