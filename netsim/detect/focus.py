"""Decaying-ε-FOCuS (Kartzman and others): one sensor a step, for a shift of unknown size and sign."""

import math

import numpy as np

from netsim.detect.family import Family
from netsim.detect.policy import Setting
from netsim.detect.quick import QuickPolicy, Step
from netsim.errors import InputError

# Of one sensor and direction. A hull of n readings has about log n, and beyond this many the oldest goes.
_MOST_CANDIDATES = 40
_COUNT, _TOTAL, _STEP = range(3)  # of a candidate: the readings before its run, their sum, and its first step


class Focus(QuickPolicy):
    """A policy that mostly reads the sensor with the best evidence of a shift, and explores less as that ages.

    A sensor's value is the largest S² / 2n over the runs of its last n readings, with S their sum.

    The leader has the largest value, which is the statistic, and its best run began at step ν̂. With the chance
    min(1, K / (t − ν̂)^⅓) a random sensor is read, and otherwise the leader. Only simulation gives a threshold.
    """

    watches = "cores"

    def start(self) -> None:
        sensors = self.sets.count
        self.counts = np.zeros(sensors)
        self.totals = np.zeros(sensors)
        self.candidates = np.zeros((sensors, 2, _MOST_CANDIDATES, 3))  # for a rise, and for a fall
        self.known = np.zeros((sensors, 2), np.int64)
        self.values = np.zeros(sensors)
        self.began = np.zeros(sensors)
        self.leader = 0

    def choose(self, step: Step) -> int:
        sensors = len(self.values)
        age = step.number - self.began[self.leader]
        # This is random < K / age^⅓ with both sides cubed, which needs no root and no division.
        explores = step.random[0] ** 3 * age < float(sensors) ** 3
        step.sets[0] = int(step.random[1] * sensors) if explores else self.leader
        return 1

    def observe(self, step: Step) -> float:
        sensor = step.sets[0]
        before = self.values[sensor]
        if not step.is_empty[0]:
            _take(self, sensor, step.readings[0, 0], step.number)
        elif step.score[0] == -math.inf:  # it has been silent too long, and must not stay the leader
            self.known[sensor] = 0
            self.values[sensor] = 0.0
        if sensor == self.leader and self.values[sensor] < before:
            self.leader = int(np.argmax(self.values))
        elif self.values[sensor] > self.values[self.leader]:
            self.leader = sensor
        step.suspect = self.leader
        return self.values[self.leader]

    @classmethod
    def watched(cls, setting: Setting) -> Family:
        if any(not kind.is_a_shift for kind in setting.scorer.watch.kinds):
            raise InputError("detector.policy: 'focus' watches only for a shift of the mean. Use 'pooled'.")
        if setting.budget > 1:
            raise InputError(
                "detector.budget: 'focus' reads one sensor a step. Set budget = 1, or use 'pooled'."
            )
        return super().watched(setting)


def _take(focus: Focus, sensor: int, reading: float, step: int) -> None:
    """Add a reading. The best run starts at a corner of the convex hull of the running sums, so only those are kept."""
    count = focus.counts[sensor] + 1
    total = focus.totals[sensor] + reading
    focus.values[sensor] = 0.0
    for side in range(2):
        sign = 1 if side == 0 else -1
        corners = focus.candidates[sensor, side]
        known = focus.known[sensor, side]
        if known == len(corners):  # make room by dropping the oldest
            known -= 1
            for place in range(known):
                for part in range(3):
                    corners[place, part] = corners[place + 1, part]
        corners[known, _COUNT] = focus.counts[sensor]
        corners[known, _TOTAL] = focus.totals[sensor]
        corners[known, _STEP] = step
        known += 1
        while known:  # drop the corners that the new point puts inside the hull
            last = known - 1
            if sign * _mean_since(corners, last, count, total) > sign * _mean_before(corners, last):
                break
            known -= 1
        focus.known[sensor, side] = known
        for place in range(known):
            value = (total - corners[place, _TOTAL]) ** 2 / (2 * (count - corners[place, _COUNT]))
            if value > focus.values[sensor]:
                focus.values[sensor] = value
                focus.began[sensor] = corners[place, _STEP]
    focus.counts[sensor] = count
    focus.totals[sensor] = total


def _mean_since(corners: np.ndarray, place: int, count: float, total: float) -> float:
    """Return the mean of the readings from this corner up to the point of `count` readings with this total."""
    return (total - corners[place, _TOTAL]) / (count - corners[place, _COUNT])


def _mean_before(corners: np.ndarray, place: int) -> float:
    """Return the mean of the readings between the corner before and this one. Before the first, the baseline's 0."""
    return _mean_since(corners, place - 1, corners[place, _COUNT], corners[place, _TOTAL]) if place else 0.0
