"""Exact mean run lengths of round robin from a fresh start."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, permutations

from netsim.detect.policy import Setting
from netsim.detect.scores import Mixture
from netsim.engines.exact.losses import NONE, Losses, blended
from netsim.engines.exact.visits import Visit, refined_model, solve_visit
from netsim.errors import InputError, NotApplicable
from netsim.theory.score_laws import ScoreModel, has_closed_form, score_model
from netsim.world.changes.change import Change
from netsim.world.laws import Law
from netsim.world.topology import Unit

MAX_THRESHOLD = 200.0
MAX_UNLIKE_UNITS = 200_000
MAX_KINDS = 600  # a kind whose score law must be sampled or blended counts as 10
MAX_ERROR = 0.02
_PATIENT = 20  # times as many kinds, which a patient solver takes on
_FEW_KINDS = 20  # that can each be solved with more care


@dataclass(frozen=True)
class Kind:
    """Units that are alike in what they are scored by and in what they truly read."""

    mixture: Mixture
    truth: Law
    affected: bool
    losses: Losses = NONE

    @property
    def parts(self) -> list[tuple[Mixture, Law]]:
        """What is scored, and what it truly reads, in each informative pattern of replies."""
        if self.losses.patterns is None:
            return [(self.mixture, self.truth)]
        return [
            (self.mixture.part(places) or self.mixture, self.truth.of(places))
            for places, _ in self.losses.patterns
        ]

    def model(self, careful: bool) -> ScoreModel:
        """Return the law of the score in an informative step."""
        models = [(refined_model if careful else score_model)(*part) for part in self.parts]
        model = blended(models, [chance for _, chance in self.losses.patterns or ()])
        if model.lumpy:
            raise NotApplicable("the score takes single values with positive chance, so it has no density")
        return model


Cycle = list[tuple[Kind, int]]  # the order of visits, as runs of one kind


@dataclass(frozen=True)
class RunLengths:
    """The mean steps from a fresh start to an alarm."""

    first: float  # starting at the first unit
    mean_start: float  # starting at a random unit
    worst_start: float
    located: float  # the chance, from the first unit, that an affected unit raises the alarm
    error: float  # relative
    following: dict[Kind, float]  # per kind, the longest mean from the unit after one of that kind


@lru_cache(maxsize=4096)
def _reordered(truth: Law) -> Law:
    """One representative of the laws that differ only in the order of their sensors."""
    return min((truth.of(order) for order in permutations(range(truth.size))), key=repr)


@lru_cache(maxsize=8 * MAX_KINDS)
def _visit(kind: Kind, careful: bool, threshold: float) -> Visit:
    if threshold > MAX_THRESHOLD:
        raise NotApplicable(f"the threshold is above {MAX_THRESHOLD:g}")
    if not kind.losses.informative:
        return Visit(1e-300, kind.losses.patience, 0.0)
    return solve_visit(kind.model(careful), threshold, careful, kind.losses)


class Solver:
    """Solves each kind of unit once per threshold, and chains the visits around the cycle.

    `arrivals` has each sensor's chance of a reply. A `patient` solver takes on a minute's work, and not seconds'.
    """

    def __init__(
        self, setting: Setting, arrivals: tuple[float, ...] | None = None, patient: bool = False
    ) -> None:
        self.setting = setting
        self._arrivals = arrivals if arrivals and min(arrivals) < 1 else None
        self._most_cost = MAX_KINDS * (_PATIENT if patient else 1)
        self._sampled: set[tuple[Mixture, Law]] = set()
        self.examples: dict[Kind, Unit] = {}  # a unit of each kind
        self._cost = 0
        units = setting.units
        self.careful = setting.scorer.uniform  # like units make few kinds, so each can have more care
        if setting.scorer.uniform and len(units.sizes) == 1 and not self._arrivals:
            self.quiet: Cycle = [(self._kind(units[0]), units.count)]
        elif units.count > MAX_UNLIKE_UNITS:
            raise NotApplicable(f"the family has more than {MAX_UNLIKE_UNITS:,} units that are not all alike")
        else:
            self.quiet = [(kind, sum(1 for _ in run)) for kind, run in groupby(map(self._kind, units))]
            self.careful &= len(self.examples) <= _FEW_KINDS

    def _kind(self, unit: Unit, truth: Law | None = None) -> Kind:
        mixture = self.setting.scorer.mixture(unit)
        losses = NONE
        if self._arrivals:
            losses = Losses.of(mixture, [self._arrivals[k] for k in unit], self.setting.patience_of(unit))
        whole = all(len(places) == len(unit) for places, _ in losses.patterns or ())
        if truth is not None and self.setting.scorer.uniform and truth.size <= 4 and whole:
            truth = _reordered(truth)
        kind = Kind(mixture, truth or mixture.baseline, truth is not None, losses)
        if kind not in self.examples:
            sampled = {
                part for part in kind.parts if part not in self._sampled and not has_closed_form(*part)
            }
            self._sampled |= sampled
            self._cost += max(10 * len(sampled), 10 if len(kind.parts) > 1 else 1)
            if self._cost > self._most_cost:
                raise NotApplicable("too many of the units have laws of their own to solve them one by one")
            self.examples[kind] = unit
        return kind

    def cycle(self, change: Change) -> Cycle:
        """Return the cycle after `change`. Only the affected units are looked at."""
        baseline = self.setting.scorer.baseline
        found: dict[int, Kind] = {}  # by place in the cycle
        for core in change.cores():
            for place, unit in self.setting.units.containing(core):
                if place not in found and (truth := change.law(baseline, unit)) != baseline.law(unit):
                    found[place] = self._kind(unit, truth)
                    if len(found) > MAX_UNLIKE_UNITS:
                        raise NotApplicable(f"the change affects more than {MAX_UNLIKE_UNITS:,} units")
        return list(_spliced(self.quiet, sorted(found.items(), reverse=True)))

    def visit(self, kind: Kind, threshold: float) -> Visit:
        """Return the chance that a visit to a unit of this kind alarms, and its mean length."""
        return _visit(kind, self.careful, threshold)

    def run_lengths(self, cycle: Cycle, threshold: float, most_error: float = MAX_ERROR) -> RunLengths:
        """Return the mean steps to an alarm round this cycle.

        With eᵢ the mean length of visit i and pᵢ its chance of an alarm, that is
        E[T] = Σᵢ eᵢ Πⱼ₍ⱼ<ᵢ₎ (1 − pⱼ) / (1 − Πⱼ (1 − pⱼ)). Runs of one kind are summed in closed form.
        """
        runs = [(self.visit(kind, threshold), kind, count) for kind, count in cycle]
        # Over one turn of the cycle:
        steps = 0.0
        steps_error = 0.0
        located = 0.0  # the chance of an alarm on an affected unit
        log_passing = 0.0  # of the chance of no alarm so far
        for visit, kind, count in runs:
            visits = math.exp(log_passing) * _visits_made(visit.alarm, count)
            steps += visits * visit.length
            steps_error += visits * visit.length * visit.error
            if kind.affected:
                located += visits * visit.alarm
            log_passing += count * _log_miss(visit.alarm)
        ending = -math.expm1(log_passing)  # the chance of an alarm

        # The error of each kind counts by its share of the time, and by its share of the alarms.
        alarms = sum(count * visit.alarm for visit, _, count in runs)
        error = (
            steps_error / steps + sum(count * visit.alarm * visit.error for visit, _, count in runs) / alarms
        )
        if error > most_error:
            raise NotApplicable(f"its numerical error would be above {most_error:.0%}")
        if ending < 1e-280:
            raise NotApplicable("an alarm is too rare for its time to be a floating-point number")
        first = steps / ending
        total, worst, following = _from_each_start(runs, first)
        return RunLengths(first, total / self.setting.units.count, worst, located / ending, error, following)

    def arl(self, threshold: float) -> RunLengths:
        """Return the mean steps to a false alarm."""
        return self.run_lengths(self.quiet, threshold)

    def rough_arl(self, threshold: float) -> float:
        """Return the ARL, whatever its numerical error. It never declines below a threshold that `arl` has solved."""
        return self.run_lengths(self.quiet, threshold, math.inf).first

    def calibrate(self, arl: float) -> float:
        """Return the threshold whose true ARL is `arl`."""
        kind = self.quiet[0][0]
        # A faint score wanders like a random walk, which takes (A / deviation)² steps to reach A.
        start = min(3.0, math.sqrt(arl * score_model(kind.mixture, kind.truth).variance))
        return _rising_root(lambda threshold: math.log(self.arl(threshold).first / arl), start, arl)


def _from_each_start(
    runs: list[tuple[Visit, Kind, int]], first: float
) -> tuple[float, float, dict[Kind, float]]:
    """Work back round the cycle from E[T] at its first unit, to E[T] from a start at each of the others.

    Return the sum of those, the greatest, and `RunLengths.following`.
    """
    total = 0.0
    worst = first
    following: dict[Kind, float] = {}
    later = first  # E[T] from the unit after the run in hand
    for visit, kind, count in reversed(runs):
        alarm = visit.alarm
        # Summed over the run's starts: the chance of getting past its end, and the visits made within it.
        passing = (1 - alarm) * _visits_made(alarm, count)
        visits = count * (count + 1) / 2 if count * alarm < 1e-7 else (count - passing) / alarm
        total += visit.length * visits + passing * later
        following[kind] = max(following.get(kind, 0.0), later, _through(visit, count - 1, later))
        from_last = visit.length + (1 - alarm) * later
        later = _through(visit, count, later)
        worst = max(worst, from_last, later)  # within a run E[T] is monotone
    return total, worst, following


def _through(visit: Visit, count: int, later: float) -> float:
    """E[T] from the first of `count` like units, if it is `later` from the unit after them."""
    return visit.length * _visits_made(visit.alarm, count) + math.exp(count * _log_miss(visit.alarm)) * later


def kinds_in(cycle: Cycle) -> Counter[Kind]:
    """Count the units of each kind in a cycle."""
    counts: Counter[Kind] = Counter()
    for kind, count in cycle:
        counts[kind] += count
    return counts


def _spliced(quiet: Cycle, pending: list[tuple[int, Kind]]) -> Iterator[tuple[Kind, int]]:
    """The quiet cycle with some units replaced. `pending` has their places and kinds, the last place first."""
    start = 0
    for kind, count in quiet:
        end = start + count
        while pending and pending[-1][0] < end:
            place, changed = pending.pop()
            if place > start:
                yield kind, place - start
            yield changed, 1
            start = place + 1
        if end > start:
            yield kind, end - start
        start = end


def _log_miss(alarm: float) -> float:
    """log(1 − alarm), or where that is −∞, the log of the least positive float."""
    return math.log1p(-alarm) if alarm < 1 else -745.0


def _visits_made(alarm: float, count: int) -> float:
    """The mean number of visits made to a run of `count` like units, once it is entered."""
    return -math.expm1(count * _log_miss(alarm)) / alarm


def _rising_root(excess: Callable[[float], float], start: float, arl: float) -> float:
    """The threshold at which `excess` is 0. log ARL is close to A + constant, so the secant method needs few steps."""
    lowest = 1e-6
    low = 0.0
    high = math.log(arl)  # which is known to be enough
    point = max(min(high, start), lowest)
    slope = max(1.0, 2 / point)
    value = excess(point)
    for _ in range(60):
        if abs(value) < 1e-7 or high - low < 1e-7:
            break
        if value > 0 and point <= lowest:
            raise InputError(
                f"detector.arl: even a threshold near 0 gives an ARL of {arl * math.exp(value):.3g}. Ask for more."
            )
        if value < 0:
            low = point
        else:
            high = point
        guess = max(point - value / slope, lowest) if slope > 0 else math.nan
        if not low < guess < high:
            guess = (low + high) / 2
        new = excess(guess)
        slope = (new - value) / (guess - point)
        point = guess
        value = new
    return point
