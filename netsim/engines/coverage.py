"""The delay at each placement of the change, solved for or from runs."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple, TypedDict

import numpy as np

from netsim.engines.blocks import error_from_blocks, error_of_mean
from netsim.engines.delay_laws import DelayLaws
from netsim.engines.outcomes import Outcomes
from netsim.scenario.setup import Setup
from netsim.world.sources.recorded import Recorded
from netsim.world.survey import Survey
from netsim.world.topology import Unit

Label = tuple[Unit, Any]  # as `Change.label`
FOUND = ("followed_for", "found_share", "found_share_se", "found_unplanted")  # keys of results
_FEWEST_FOR_95 = 20  # runs


class Share(NamedTuple):
    """A share of the changes, with its standard error."""

    value: float
    se: float


class PlacementRow(TypedDict):
    """How soon the change is found at one placement, in steps. What is not known is None."""

    delay: float | None
    delay_se: float | None
    delay_95: float | None
    detected_share: float | None  # within the deadline
    detected_share_se: float | None
    runs: int | None  # None where it is solved for


class Coverage(ABC):
    """The delays at the placements that the detector can see. Shares are over all placements: a blind one is a miss."""

    def __init__(self, setup: Setup, reach: float) -> None:
        visibility = setup.visibility
        self._blind = visibility.blind or 0.0
        self._reach = reach  # the share of all placements that these stand for
        self._has_every_placement = visibility.survey(visibility.placements).whole
        self._reach_se = 0.0
        if not self._has_every_placement:
            self._reach_se = math.sqrt(reach * (1 - reach) / len(visibility.placements))

    @abstractmethod
    def rows(self, deadline: int | None) -> dict[Label, PlacementRow]:
        """Return a row for each placement that was solved for or simulated. The deadline is in steps."""

    @abstractmethod
    def _within(self, deadline: int) -> Share:
        """The share of the changes at these placements that are detected in time."""

    @abstractmethod
    def _least_within(self, deadline: int) -> Share:
        """The share that is detected in time at the worst of these placements."""

    @abstractmethod
    def _quantile(self, share: float, everywhere: bool) -> float | None:
        """The steps within which that share is detected: over these placements, or at each of them."""

    def by_chance(self, deadline: int) -> float | None:
        """Return, on a log, the share of the changes that would count as detected in time had none been planted."""
        return None

    def detected(self, deadline: int, everywhere: bool) -> Share:
        """Return the share of the changes detected within so many steps: over all placements, or at the worst."""
        if everywhere:
            return Share(0.0, 0.0) if self._blind else self._least_within(deadline)
        value, se = self._within(deadline)
        return Share(value * self._reach, math.hypot(se * self._reach, value * self._reach_se))

    def steps_for(self, share: float, everywhere: bool) -> float | None:
        """Return the deadline at which `detected` is this share, if any is."""
        if share >= self._reach or (everywhere and self._blind):
            return None
        return self._quantile(share / self._reach, everywhere)


class Solved(Coverage):
    """Coverage from the laws of the delays. `error` is their relative numerical error."""

    def __init__(
        self, setup: Setup, survey: Survey, means: list[float], laws: DelayLaws, error: float
    ) -> None:
        super().__init__(setup, 1 - (setup.visibility.blind or 0.0))
        self._survey = survey
        self._means = means
        self._laws = laws
        self._error = error

    def rows(self, deadline: int | None) -> dict[Label, PlacementRow]:
        shares = [None] * len(self._means) if deadline is None else self._laws.within(deadline).tolist()
        return {
            change.label: PlacementRow(
                delay=mean,
                delay_se=0.0,
                delay_95=self._laws.quantile(0.95, row),
                detected_share=share,
                detected_share_se=None if share is None else 0.0,
                runs=None,
            )
            for row, (change, mean, share) in enumerate(zip(self._survey.changes, self._means, shares))
        }

    def _numerical(self, share: float) -> float:
        """The numerical error as a standard error: what stretching an exponential tail by it would do."""
        return -(1 - share) * math.log(max(1 - share, 1e-12)) * self._error / 3

    def _within(self, deadline: int) -> Share:
        each = self._laws.within(deadline).tolist()
        mean = self._survey.mean(each)
        return Share(mean, math.hypot(self._survey.error(each), self._numerical(mean)))

    def _least_within(self, deadline: int) -> Share:
        least = float(self._laws.within(deadline).min())
        return Share(least, self._numerical(least))

    def _quantile(self, share: float, everywhere: bool) -> float | None:
        if everywhere:
            return self._laws.least().quantile(share)
        return self._laws.mixed(self._survey.weights).quantile(share)


class Sampled(Coverage):
    """Coverage from runs: on the seen placements alone or, if `blind` lists the others, on all."""

    def __init__(self, setup: Setup, outcomes: Outcomes, blind: Collection[Label] | None = None) -> None:
        super().__init__(setup, 1.0 if blind is not None else 1 - (setup.visibility.blind or 0.0))
        self._seen = len({change.label for change in setup.visibility.seen})
        self._world = setup.world
        self._outcomes = outcomes
        self._delays = np.where(outcomes.alarmed, outcomes.steps - setup.world.change_time, np.inf)
        by_label = defaultdict(list)  # the runs that lasted until the change
        for run, (label, delay) in enumerate(zip(outcomes.labels, self._delays.tolist())):
            if delay > 0:
                by_label[label].append(run)
        for label in blind or ():
            self._delays[by_label.get(label, [])] = np.inf
        # The numbers of the runs that count: all of them, and those of each placement that is seen.
        self._all = np.concatenate([[], *by_label.values()]).astype(int)
        self._each = {label: np.array(runs) for label, runs in by_label.items() if label not in (blind or ())}

    def rows(self, deadline: int | None) -> dict[Label, PlacementRow]:
        """Return a row for each placement. With no deadline, a change that may be missed counts if it was found."""
        if deadline is None and self._world.may_be_missed:
            deadline = int(self._outcomes.steps.max())
        return {label: self._row(runs, deadline) for label, runs in self._each.items()}

    def _row(self, runs: np.ndarray, deadline: int | None) -> PlacementRow:
        delays = self._delays[runs]
        row = PlacementRow(
            delay=None,
            delay_se=None,
            delay_95=None,
            detected_share=None,
            detected_share_se=None,
            runs=len(runs),
        )
        if np.isfinite(delays).all():
            row["delay"] = delays.mean()
            if len(runs) > 1:
                row["delay_se"] = error_of_mean(delays, self._outcomes.blocks_of(runs))
        if deadline is not None:
            row["detected_share"] = (delays <= deadline).mean()
        if len(runs) >= _FEWEST_FOR_95:
            row["delay_95"] = _finite_quantile(delays, 0.95)
            if deadline:
                row["detected_share_se"] = self._share(runs, deadline).se
        return row

    def found(self, horizon: int) -> dict[str, Any]:
        """Return how often a change that may be missed was found in runs of this horizon, under the keys `FOUND`."""
        if not self._world.may_be_missed:
            return {}
        window = horizon - self._world.change_time
        return dict(zip(FOUND, (window, *self.detected(window, False), self.by_chance(window))))

    def by_chance(self, deadline: int) -> float | None:
        unplanted = self._outcomes.unplanted
        if not len(unplanted):
            return None
        return self._reach * float(((unplanted > 0) & (unplanted <= deadline)).mean())

    def _share(self, runs: np.ndarray, deadline: int) -> Share:
        """The share of these runs that detect the change in time.

        Its error is Agresti and Coull's, which does not vanish at 0 and 1, with what the runs' blocks add.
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
        if self._has_every_placement or self._reach == 1:
            return Share(value, se)
        # The sample of placements adds at most this much.
        return Share(value, se * math.sqrt(1 + len(self._all) / self._seen))

    def _least_within(self, deadline: int) -> Share:
        shares = [self._share(runs, deadline) for runs in self._each.values()]
        if len(self._each) < self._seen:  # some placement had no run
            return Share(min((share.value for share in shares), default=0.0), 0.5)
        return min(shares, key=lambda one: one.value - 2 * one.se)

    def _quantile(self, share: float, everywhere: bool) -> float | None:
        if not everywhere:
            return _finite_quantile(self._delays[self._all], share)
        each = [_finite_quantile(self._delays[runs], share) for runs in self._each.values()]
        if not each or None in each:
            return None
        return max(steps or 0 for steps in each)


def _finite_quantile(delays: np.ndarray, share: float) -> float | None:
    found = float(np.quantile(delays, share, method="inverted_cdf")) if len(delays) else math.inf
    return found if found < math.inf else None
