"""From single runs to means, with errors that cover the threshold's as well as the sampling."""

import math
from collections import Counter
from typing import Any, TypedDict

import numpy as np

from netsim.engines.answers import ISOLATION, NEARBY, Threshold, mislocated_share
from netsim.engines.blocks import Z_95, error_from_blocks
from netsim.engines.delay_laws import QUANTILES
from netsim.engines.outcomes import Outcomes
from netsim.errors import listing
from netsim.phrases import counted
from netsim.scenario.setup import Setup

_INDEPENDENT = np.zeros(0, int)  # the blocks of runs that have none


class MeanSummary(TypedDict):
    """A mean number of steps, as results give it. What is not known is None."""

    mean: float | None
    se: float | None  # from every source
    se_threshold: float | None  # the part of it that the threshold's error makes
    ci95: list[float] | None
    quantiles: dict[str, float | None]  # under keys such as "95%"
    count: int
    lower_bound_only: bool  # whether some runs were censored


class ShareSummary(TypedDict):
    """A share of some runs, as results give it. All is None if there were no such runs."""

    mean: float | None
    se: float | None
    ci95: list[float] | None


def mean_of(
    values: np.ndarray,
    censored: np.ndarray,
    threshold: Threshold,
    nearby: np.ndarray,
    blocks: np.ndarray = _INDEPENDENT,
) -> MeanSummary:
    """Return the mean of some numbers of steps. A censored one counts as it stands, which gives a lower bound.

    `nearby` has the same measure at a threshold a little lower. `blocks` has the block of each value, if they have any.
    """
    from scipy.special import stdtrit

    count = len(values)
    quantiles: Any = [None] * len(QUANTILES)
    if count:
        quantiles = np.quantile(np.where(censored, np.inf, values), QUANTILES, method="inverted_cdf")
    summary = MeanSummary(
        mean=None,
        se=None,
        se_threshold=None,
        ci95=None,
        quantiles={f"{share:.0%}": value for share, value in zip(QUANTILES, quantiles)},
        count=count,
        lower_bound_only=bool(censored.any()),
    )
    if censored.all():
        return summary
    summary["mean"] = mean = float(values.mean())
    if count == 1:
        return summary
    from_sampling = float(values.std(ddof=1)) / math.sqrt(count)
    from_threshold = threshold.error_in_mean(mean, float(nearby.mean()) if len(nearby) else None)
    from_elsewhere = math.hypot(from_threshold, error_from_blocks(values, blocks))
    margin = math.hypot(float(stdtrit(count - 1, 0.975)) * from_sampling, Z_95 * from_elsewhere)
    summary["se"] = math.hypot(from_sampling, from_elsewhere)
    summary["se_threshold"] = from_threshold
    summary["ci95"] = [max(mean - margin, 1.0), mean + margin]
    return summary


def share_of(hits: int, count: int, other_error: float) -> ShareSummary:
    """Return the share of hits, with Wilson's interval, which does not shrink to nothing at 0 and 1.

    `other_error` is a standard error from sources other than the sampling.
    """
    if not count:
        return _no_share()
    share = hits / count
    z = Z_95
    middle = (hits + z * z / 2) / (count + z * z)
    half_width = math.hypot(z * math.sqrt(hits * (1 - share) + z * z / 4) / (count + z * z), z * other_error)
    se = math.hypot(math.sqrt(share * (1 - share) / count), other_error)
    return ShareSummary(
        mean=share, se=se, ci95=[max(middle - half_width, 0.0), min(middle + half_width, 1.0)]
    )


def _no_share() -> ShareSummary:
    return ShareSummary(mean=None, se=None, ci95=None)


def _share_in_runs(
    hits: np.ndarray, by_chance: np.ndarray, threshold: Threshold, blocks: np.ndarray
) -> ShareSummary:
    """The share of the `hits`, with the errors from the blocks and from the threshold, which moves `by_chance`."""
    from_threshold = threshold.error_in_chance(float(by_chance.mean())) if len(hits) else 0.0
    from_elsewhere = math.hypot(from_threshold, error_from_blocks(hits.astype(float), blocks))
    return share_of(int(hits.sum()), len(hits), from_elsewhere)


def _nearby_lengths(outcomes: Outcomes, change_time: int, threshold: Threshold) -> np.ndarray:
    """The times to a first alarm at the nearby level.

    Runs that go back after a false alarm do not keep those before the change, so there the times are scaled by
    what the nearby rate of false alarms would do to their mean.
    """
    first = outcomes.first_alarm
    delays = [outcomes.delays(change_time, level) for level in (-1, 0)]
    some_went_back = (first < outcomes.steps).any()
    if not (some_went_back and threshold.arl and threshold.arl_at and all(map(len, delays))):
        return outcomes.delays(0, 0)
    arls = np.array([threshold.arl, threshold.arl_at(NEARBY * threshold.value)])
    lasting = np.exp(-change_time / arls)  # the chance of no false alarm until the change
    here, nearby = arls * (1 - lasting) + lasting * [at_level.mean() for at_level in delays]
    return first * nearby / here


def isolation(setup: Setup, threshold: Threshold, outcomes: Outcomes) -> dict[str, ShareSummary]:
    """Return the shares of the alarms after the change that point at the wrong place, and that name a changed sensor.

    An alarm points at the sensor that it finds faulty or, if it names none, at its unit.
    """
    if setup.world.is_logged or not len(outcomes.faulty):  # on a log, only an alarm on the change ends a run
        return {key: _no_share() for key in ISOLATION}
    detected = outcomes.alarmed & (outcomes.steps > setup.world.change_time) & setup.world.changes
    located = outcomes.located[detected]
    identified = outcomes.identified[detected]
    misidentified = np.where(outcomes.faulty[detected] >= 0, ~identified, ~located)
    blocks = outcomes.blocks_of(detected)
    return {
        key: _share_in_runs(hits, ~located, threshold, blocks)
        for key, hits in zip(ISOLATION, (misidentified, identified))
    }


def _mean_delay(setup: Setup, threshold: Threshold, outcomes: Outcomes) -> MeanSummary:
    """A run that the network ended before the change has missed it: its delay is censored, and not absent."""
    change_time = setup.world.change_time
    censored = ~outcomes.alarmed
    counts = ((outcomes.steps > change_time) | censored) & setup.world.changes
    delays = np.maximum(outcomes.steps[counts] - change_time, 0)
    nearby = outcomes.delays(change_time, 0)
    return mean_of(delays, censored[counts], threshold, nearby, outcomes.blocks_of(counts))


def summarised(setup: Setup, threshold: Threshold, outcomes: Outcomes) -> dict[str, Any]:
    """Return the statistics of some runs, under the keys of the result of `estimate`."""
    world = setup.world
    alarmed = outcomes.alarmed
    first = outcomes.first_alarm
    detected = alarmed & (outcomes.steps > world.change_time) & world.changes
    alarmed_falsely = (alarmed & ~detected) | (first < outcomes.steps)
    located = outcomes.located[detected]
    nearby_first = _nearby_lengths(outcomes, world.change_time, threshold)
    delay = _mean_delay(setup, threshold, outcomes)
    values: dict[str, Any] = {
        "runs": len(outcomes),
        "steps": outcomes.spent if world.steady else int(first.sum()),
        "change_time": world.stated_time,
        "blind": setup.visibility.blind,
        "censored": int((~alarmed).sum()),
        "false_alarms": int(alarmed_falsely.sum()),
        "run_length": mean_of(first, ~(alarmed | alarmed_falsely), threshold, nearby_first, outcomes.block),
        "delay": delay,
        "false_alarm_share": _share_in_runs(alarmed_falsely, alarmed_falsely, threshold, outcomes.block),
        "location_accuracy": _share_in_runs(located, ~located, threshold, outcomes.blocks_of(detected)),
        **isolation(setup, threshold, outcomes),
    }
    # A steady run has no start to count from. On a log only an alarm on the change ends a run, and only `quiet`
    # says how often others come.
    if world.steady or world.is_logged:
        values["run_length"] = mean_of(first[:0], alarmed[:0], threshold, first[:0])
        values["false_alarm_share"] = _no_share()
    if world.is_logged:
        values["location_accuracy"] = _no_share()
    if period := setup.period:
        values["delay_seconds"] = {"mean": _times(delay["mean"], period), "se": _times(delay["se"], period)}
    if setup.network and outcomes.traffic:
        values["network"] = outcomes.traffic.summary(setup.network)
    return values


def _times(steps: float | None, period: float) -> float | None:
    return None if steps is None else steps * period


def caveats(values: dict[str, Any], outcomes: Outcomes, may_be_missed: bool) -> list[str]:
    """Return the warnings that go with the `summarised` values of some runs.

    If a change `may_be_missed`, a run that reaches its horizon is a result, and no fault of that horizon.
    """
    runs = values["runs"]
    located = values["location_accuracy"]["mean"]
    notes = [
        f"{count:,} of {counted(runs, 'run')} stopped without an alarm, censored because {why}."
        for why, count in Counter(outcomes.endings).items()
    ]
    if (count := values["censored"] - len(outcomes.endings)) and not may_be_missed:
        notes.append(
            f"{count:,} of {counted(runs, 'run')} were censored at the horizon of "
            f"{values['horizon']:,} steps. Raise it."
        )
    if values["interrupted"]:
        notes.append(f"Interrupted: these figures are from the {counted(runs, 'run')} that had finished.")
    if values["change_time"] and 0 < values["delay"]["count"] < runs / 2:
        notes.append(
            f"Only {values['delay']['count']:,} of {counted(runs, 'run')} lasted until the change, and count in the "
            "delay. With change.time = 'steady' all would."
        )
    if share := mislocated_share(located):
        notes.append(
            f"{share:.0%} of the alarms after the change came from unaffected units, and count in the delay."
        )
    if unreachable := values.get("network", {}).get("unreachable"):
        notes.append(f"These sensors were unreachable as some run ended: {listing(unreachable)}.")
    return notes
