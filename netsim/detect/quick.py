"""Policies that are written once, in arrays and loops, and run both as plain Python and compiled."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from netsim.detect.family import MAX_LISTED, Family
from netsim.detect.policy import Policy, Setting
from netsim.detect.scores import log_mean
from netsim.errors import InputError, PolicyError
from netsim.world.topology import Unit

Step = Any  # a record with the fields of `step_type`
_MOST_CHOSEN = 5_000  # sets in one step
# What can go wrong in a step. The compiled form reports it by its place here, from 1.
FAULTS = (
    "choose() must return how many entries of step.sets it has filled, and at most len(step.sets)",
    "choose() must fill step.sets with different numbers of its sets, from 0 to sets.count − 1",
    "choose() took sets that hold more sensors than the budget",
    "observe() must leave step.suspect at −1, or set it to the number of one of its sets",
    "observe() returned NaN or nothing, so it could never alarm. Return the statistic",
    "choose() or observe() raised an error, such as an index out of range. netsim.check_policy shows where",
)
BAD_COUNT, BAD_SET, OVER_BUDGET, BAD_SUSPECT, NOT_A_NUMBER, RAISED = range(1, len(FAULTS) + 1)


def fault_of(policy: type[Policy], code: int) -> PolicyError:
    """Return the error for one of the `FAULTS`."""
    return PolicyError(f"{policy.__name__}.{FAULTS[code - 1]}.")


class QuickPolicy(Policy):
    """A policy that also runs on the compiled engine. Write `start`, `choose` and `observe`.

    It chooses among `sets`, by their numbers. netsim reads their sensors and scores each set. Numba compiles `choose`
    and `observe`, with the functions that they call, so in those `self` has only its numbers and arrays.
    """

    watches = "units"  # or "cores": the single sensors or the pairs inside them
    draws = 2  # the random numbers that each step brings

    @abstractmethod
    def start(self) -> None:
        """Make all that it remembers, as attributes that are numbers or NumPy arrays. This is plain Python."""

    @abstractmethod
    def choose(self, step: Step) -> int:
        """Put the numbers of the sets to read in `step.sets`, and return how many there are."""

    @abstractmethod
    def observe(self, step: Step) -> float:
        """Take in the scores and the readings of those sets, and return the statistic."""

    @property
    def sets(self) -> Family:
        """Return the sets of sensors that it chooses among."""
        return self.watched(self.setting)

    def reset(self) -> None:
        self.statistic = 0.0
        self.suspect = ()
        self._step_record = np.zeros(1, step_type(type(self), self.setting))
        self._asked: Unit | None = None
        self._empty_steps: dict[int, int] = {}
        self.start()

    def ask(self) -> Unit:
        if self._asked is None:
            step = self._step_record.view(np.recarray)[0]
            sets = self.sets
            step.number += 1
            step.random = self.rng.random(len(step.random))
            count = self.choose(step)
            if not (isinstance(count, int | np.integer) and 0 <= count <= len(step.sets)):
                raise fault_of(type(self), BAD_COUNT)
            step.count = count
            chosen = step.sets[:count].tolist()
            if len(set(chosen)) < count or not all(0 <= number < sets.count for number in chosen):
                raise fault_of(type(self), BAD_SET)
            self._asked = tuple(dict.fromkeys(sensor for number in chosen for sensor in sets[number]))
        return self._asked

    def tell(self, readings: Sequence[float]) -> None:
        step = self._step_record.view(np.recarray)[0]
        sets = self.sets
        read = dict(zip(self.ask(), readings))
        for place, number in enumerate(step.sets[: step.count].tolist()):
            self._fill(step, place, number, [read[sensor] for sensor in sets[number]])
        informative = step.score[: step.count][step.is_empty[: step.count] == 0]
        self.score = float(informative.max()) if len(informative) else None
        step.suspect = -1
        statistic = self.observe(step)
        if statistic is None:
            raise fault_of(type(self), NOT_A_NUMBER)
        self.statistic = float(statistic)
        if not -1 <= step.suspect < sets.count:
            raise fault_of(type(self), BAD_SUSPECT)
        self.suspect = sets[int(step.suspect)] if step.suspect >= 0 else ()
        self._asked = None

    def _fill(self, step: Step, place: int, number: int, readings: list[float]) -> None:
        """Write one chosen set's readings and scores into its row of `step`.

        An empty step scores 0, and the last of `patience` in a row scores −∞.
        """
        unit = self.sets[number]
        scorer = self.setting.scorer
        step.readings[place] = math.nan
        step.readings[place, : len(unit)] = scorer.standardised(unit, readings)
        scores = scorer.each(unit, readings)
        step.is_empty[place] = scores is None
        empty_steps = self._empty_steps.pop(number, 0) + 1
        if scores is None:
            is_given_up = empty_steps >= self.setting.patience_of(unit)
            scores = np.full(len(scorer.mixture(unit).hypotheses), -math.inf if is_given_up else 0.0)
            step.score[place] = scores[0]
            if not is_given_up:
                self._empty_steps[number] = empty_steps
        else:
            step.score[place] = log_mean(scores)
        step.scores[place] = -math.inf
        step.scores[place, : len(scores)] = scores

    @classmethod
    def watched(cls, setting: Setting) -> Family:
        if cls.watches not in ("units", "cores"):
            raise PolicyError(f"{cls.__name__}.watches is {cls.watches!r}. Make it 'units' or 'cores'.")
        sets = setting.units if cls.watches == "units" else setting.cores
        if sets.count > MAX_LISTED:
            raise InputError(
                f"detector.units: {cls.__name__} can choose among at most {MAX_LISTED:,} sets. Use a smaller family."
            )
        return sets

    @classmethod
    def scored_per_step(cls, setting: Setting) -> int:
        sets = cls.watched(setting)
        fitting = sum(math.comb(cls.most_read(setting), size) for size in sets.sizes)
        return min(fitting, sets.count, _MOST_CHOSEN)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in ("reset", "ask", "tell"):
            if getattr(cls, name) is not getattr(QuickPolicy, name):
                raise PolicyError(
                    f"{cls.__name__} has its own {name}(), which its compiled form would ignore. Write start(), "
                    "choose() and observe(), or subclass netsim.Policy."
                )
        if "watches" in vars(cls):
            cls.reads_whole_units = cls.watches == "units"


@lru_cache(maxsize=8)
def step_type(policy: type[QuickPolicy], setting: Setting) -> np.dtype:
    """Return the fields of a step. Those after `count` have a row for each set that was chosen."""
    sets = policy.watched(setting)
    scorer = setting.scorer
    most = policy.scored_per_step(setting)
    hypotheses = max(len(scorer.mixture(unit).hypotheses) for unit in scorer.unlike(sets))
    fields: list[Any] = [
        ("number", np.int64),  # from 1
        ("random", float, (max(policy.draws, 1),)),  # uniform from 0 to 1
        ("suspect", np.int64),  # the set that an alarm would name, or −1 for all those read
        ("count", np.int64),
        ("sets", np.int64, (most,)),
        ("readings", float, (most, max(sets.sizes))),  # in standard units
        ("score", float, (most,)),  # of the mixture
        ("scores", float, (most, hypotheses)),
        ("is_empty", np.int64, (most,)),  # 1 or 0
    ]
    return np.dtype(fields, align=True)


def parameters_of(policy: type[Policy]) -> dict[str, Any]:
    """Return the plain values among the class attributes that a policy's author added, by name."""
    base = QuickPolicy if issubclass(policy, QuickPolicy) else Policy
    parameters = {}
    for name in dir(policy):
        if name.startswith("_") or hasattr(base, name):
            continue
        value = getattr(policy, name)
        if isinstance(value, int | float | str | np.number | None):
            parameters[name] = value
    return parameters
