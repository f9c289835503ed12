"""The delay at each placement of the change, solved for or from runs."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from netsim.engines.answers import DelayLaws
from netsim.engines.blocks import error_from_blocks, error_of_mean
from netsim.engines.runs import Outcomes
from netsim.scenario.setup import Setup
from netsim.world.sources.recorded import Recorded
from netsim.world.survey import Survey
from netsim.world.topology import Unit

Label = tuple[Unit, Any]  # as `Change.label`
FOUND = ("followed_for", "found_share", "found_share_se", "found_unplanted")  # keys of results
_FEWEST_FOR_95 = 20  # runs


class Share(NamedTuple):
    value: float
    se: float


class Coverage(ABC):
    """Of placements that the detector can see. Shares are over all placements, a blind one being a miss."""

    def __init__(self, setup: Setup, reach: float) -> None:
        self._blind = setup.visibility.blind or 0.0
        self._reach = reach  # the share of all placements that these stand for
        sampled = not setup.visibility.survey(setup.visibility.placements).whole
        self._reach_se = math.sqrt(reach * (1 - reach) / len(setup.visibility.placements)) if sampled else 0.0

    @abstractmethod
    def rows(self, deadline: int | None) -> dict[Label, dict[str, Any]]:
        """`delay`, `delay_se`, `delay_95`, `detected_share`, its `detected_share_se` and `runs`; None if not known."""

    @abstractmethod
    def _within(self, deadline: int) -> Share: ...

    @abstractmethod
    def _least_within(self, deadline: int) -> Share: ...

    @abstractmethod
    def _quantile(self, share: float, everywhere: bool) -> float | None: ...

    def by_chance(self, deadline: int) -> float | None:
        """On a log, the share of the changes that would count as detected in time had they not been planted."""
        return None

    def detected(self, deadline: int, everywhere: bool) -> Share:
        """The share of the changes that are detected within so many steps: over all placements, or at the worst."""
        if everywhere:
            return Share(0.0, 0.0) if self._blind else self._least_within(deadline)
        value, se = self._within(deadline)
        return Share(value * self._reach, math.hypot(se * self._reach, value * self._reach_se))

    def steps_for(self, share: float, everywhere: bool) -> float | None:
        """The deadline at which `detected` is this share, if any is."""
        if share >= self._reach or (everywhere and self._blind):
            return None
        return self._quantile(share / self._reach, everywhere)


class Solved(Coverage):
    def __init__(
        self, setup: Setup, survey: Survey, means: list[float], laws: DelayLaws, error: float
    ) -> None:
        super().__init__(setup, 1 - (setup.visibility.blind or 0.0))
        self._survey, self._means, self._laws, self._error = survey, means, laws, error

    def rows(self, deadline: int | None) -> dict[Label, dict[str, Any]]:
        shares = [None] * len(self._means) if deadline is None else self._laws.within(deadline).tolist()
        return {
            change.label: {"delay": mean, "delay_se": 0.0, "delay_95": self._laws.quantile(0.95, row)}
            | {"detected_share": share, "detected_share_se": None if share is None else 0.0, "runs": None}
            for row, (change, mean, share) in enumerate(zip(self._survey.changes, self._means, shares))
        }

    def _numerical(self, share: float) -> float:
        """As a standard error: what stretching an exponential tail by the relative error would do."""
        return -(1 - share) * math.log(max(1 - share, 1e-12)) * self._error / 3

    def _within(self, deadline: int) -> Share:
        each = self._laws.within(deadline).tolist()
        mean = self._survey.mean(each)
        return Share(mean, math.hypot(self._survey.error(each), self._numerical(mean)))

    def _least_within(self, deadline: int) -> Share:
        least = float(self._laws.within(deadline).min())
        return Share(least, self._numerical(least))

    def _quantile(self, share: float, everywhere: bool) -> float | None:
        laws = self._laws
        one = (
            DelayLaws(laws.steps, laws.chances.min(axis=0)[None])
            if everywhere
            else laws.mixed(self._survey.weights)
        )
        return one.quantile(share)


class Sampled(Coverage):
    """From runs on the seen placements alone or, if `blind` lists the others, on all."""

    def __init__(self, setup: Setup, outcomes: Outcomes, blind: Collection[Label] | None = None) -> None:
        super().__init__(setup, 1.0 if blind is not None else 1 - (setup.visibility.blind or 0.0))
        self._seen = len({change.label for change in setup.visibility.seen})
        self._whole = setup.visibility.survey(setup.visibility.placements).whole
        self._world = setup.world
        self._outcomes = outcomes
        self._delays = np.where(outcomes.alarmed, outcomes.steps - setup.world.change_time, np.inf)
        by_label = defaultdict(list)  # the runs that lasted until the change
        for run, (label, delay) in enumerate(zip(outcomes.labels, self._delays.tolist())):
            if delay > 0:
                by_label[label].append(run)
        for label in blind or ():
            self._delays[by_label.get(label, [])] = np.inf
        self._all = np.concatenate([[], *by_label.values()]).astype(int)
        self._each = {label: np.array(own) for label, own in by_label.items() if label not in (blind or ())}

    def rows(self, deadline: int | None) -> dict[Label, dict[str, Any]]:
        """Without a deadline, a change that may be missed counts as detected if it was found at all."""
        rows = {}
        if deadline is None and self._world.may_be_missed:
            deadline = int(self._outcomes.steps.max())
        for label, runs in self._each.items():
            own = self._delays[runs]
            known = bool(np.isfinite(own).all())
            has_many = len(own) >= _FEWEST_FOR_95
            rows[label] = {
                "delay": own.mean() if known else None,
                "delay_se": error_of_mean(own, self._outcomes.blocks_of(runs))
                if known and len(own) > 1
                else None,
                "delay_95": _finite_quantile(own, 0.95) if has_many else None,
                "detected_share": None if deadline is None else (own <= deadline).mean(),
                "detected_share_se": self._share(runs, deadline).se if has_many and deadline else None,
                "runs": len(own),
            }
        return rows

    def found(self, horizon: int) -> dict[str, Any]:
        """The keys `FOUND`, if the change may be missed: how often it was found in runs of this horizon."""
        if not self._world.may_be_missed:
            return {}
        window = horizon - self._world.change_time
        return dict(zip(FOUND, (window, *self.detected(window, False), self.by_chance(window))))

    def by_chance(self, deadline: int) -> float | None:
        unplanted = self._outcomes.unplanted
        return (
            self._reach * float(((unplanted > 0) & (unplanted <= deadline)).mean())
            if len(unplanted)
            else None
        )

    def _share(self, runs: np.ndarray, deadline: int) -> Share:
        """The error is Agresti and Coull's, which does not vanish at 0 and 1, with what the runs' blocks add.

        However well the stretches of a log agree, the next as long as the deadline may be unlike them all.
        """
        hits = self._delays[runs] <= deadline
        middle = (hits.sum() + 2) / (len(hits) + 4)
        se = math.sqrt(middle * (1 - middle) / (len(hits) + 4))
        se = math.hypot(se, error_from_blocks(hits.astype(float), self._outcomes.blocks_of(runs)))
        if isinstance(log := self._world.source, Recorded):
            se = max(se, 1 / (log.steps / max(deadline, 1) + 1))
        return Share(float(hits.mean()) if len(hits) else 0.0, se)

    def _within(self, deadline: int) -> Share:
        value, se = self._share(self._all, deadline)
        if self._whole or self._reach == 1:
            return Share(value, se)
        # The sample of placements adds at most this much.
        return Share(value, se * math.sqrt(1 + len(self._all) / self._seen))

    def _least_within(self, deadline: int) -> Share:
        shares = [self._share(runs, deadline) for runs in self._each.values()]
        if len(self._each) < self._seen:  # some placement had no run
            return Share(min((share.value for share in shares), default=0.0), 0.5)
        return min(shares, key=lambda one: one.value - 2 * one.se)

    def _quantile(self, share: float, everywhere: bool) -> float | None:
        found = [
            _finite_quantile(self._delays[runs], share)
            for runs in (self._each.values() if everywhere else [self._all])
        ]
        return None if not found or None in found else max(one or 0 for one in found)


def _finite_quantile(delays: np.ndarray, share: float) -> float | None:
    found = float(np.quantile(delays, share, method="inverted_cdf")) if len(delays) else math.inf
    return found if found < math.inf else None
