"""From single runs to means, with errors that cover the threshold's as well as the sampling."""

import math
from collections import Counter
from typing import Any

import numpy as np

from netsim.engines.answers import NEARBY, QUANTILES, Threshold, astray
from netsim.engines.runs import Outcomes
from netsim.errors import listing
from netsim.phrases import counted
from netsim.scenario.setup import Setup

_Z_95 = 1.959964
_FEWEST_FOR_PRECISION = 200  # a standard error from fewer is itself too uncertain to stop on
_HOPELESS = 0.9  # of the precision: if the threshold's error takes more, no number of runs is worth it


class Precision:
    """Says when there are enough runs. It keeps running sums of the delay, or with no change the run length."""

    def __init__(self, wanted: float, change_time: int, threshold: Threshold) -> None:
        self._wanted, self._change_time, self._threshold = wanted, change_time, threshold
        self._sums, self._nearby, self._runs = np.zeros(3), np.zeros(2), 0
        self._sampling, self._from_threshold = math.inf, 0.0  # relative errors

    def __call__(self, block: Outcomes) -> bool:
        delays, nearby = block.delays(self._change_time).astype(float), block.delays(self._change_time, 0)
        self._sums += len(delays), delays.sum(), delays @ delays
        self._nearby += len(nearby), nearby.sum()
        self._runs += len(block)
        count, total, squares = self._sums
        if count < _FEWEST_FOR_PRECISION:
            return self._runs >= 100 * _FEWEST_FOR_PRECISION  # hardly a run lasts until the change
        mean, lower = total / count, self._nearby[1] / max(self._nearby[0], 1)
        self._sampling = math.sqrt(max(squares - total * mean, 0) / (count - 1) / count) / mean
        self._from_threshold = self._threshold.error_in_mean(mean, lower) / mean
        if self._from_threshold > _HOPELESS * self._wanted:
            return bool(self._sampling <= self._wanted)
        return self._met

    @property
    def _met(self) -> bool:
        return math.hypot(self._sampling, self._from_threshold) <= self._wanted

    def shortfall(self) -> list[str]:
        if self._met:
            return []
        text = f"The precision of {self._wanted:.2%} was not reached in {counted(self._runs, 'run')}."
        if self._from_threshold > _HOPELESS * self._wanted:
            text += (
                f" The threshold's own error is {self._from_threshold:.2%} of the mean, and to calibrate it "
                "more finely would take too long. Give detector.threshold or detector.gamma instead."
            )
        return [text]


def mean_of(
    values: np.ndarray, censored: np.ndarray, threshold: Threshold, nearby: np.ndarray
) -> dict[str, Any]:
    """A censored value counts as it stands, which makes the mean a lower bound; so are high quantiles.

    `nearby` has the same measure at a threshold a little lower.
    """
    from scipy.special import stdtrit

    count = len(values)
    mean = float(values.mean()) if count > censored.sum() else None
    se = from_threshold = interval = None
    if mean is not None and count > 1:
        sampling = float(values.std(ddof=1)) / math.sqrt(count)
        from_threshold = threshold.error_in_mean(mean, float(nearby.mean()) if len(nearby) else None)
        se = math.hypot(sampling, from_threshold)
        margin = math.hypot(float(stdtrit(count - 1, 0.975)) * sampling, _Z_95 * from_threshold)
        interval = [max(mean - margin, 1.0), mean + margin]
    known = np.where(censored, np.inf, values)
    quantiles = np.quantile(known, QUANTILES, method="inverted_cdf") if count else [None] * len(QUANTILES)
    return {
        "mean": mean,
        "se": se,
        "se_threshold": from_threshold,
        "ci95": interval,
        "quantiles": {f"{share:.0%}": value for share, value in zip(QUANTILES, quantiles)},
        "count": count,
        "lower_bound_only": bool(censored.any()),
    }


def share_of(hits: int, count: int, other_error: float) -> dict[str, Any]:
    """With Wilson's interval, which stays honest at 0 and 1."""
    if not count:
        return {"mean": None, "se": None, "ci95": None}
    share, z = hits / count, _Z_95
    middle = (hits + z * z / 2) / (count + z * z)
    half = math.hypot(z * math.sqrt(hits * (1 - share) + z * z / 4) / (count + z * z), z * other_error)
    se = math.hypot(math.sqrt(share * (1 - share) / count), other_error)
    return {"mean": share, "se": se, "ci95": [max(middle - half, 0.0), min(middle + half, 1.0)]}


def _nearby_lengths(outcomes: Outcomes, change_time: int, threshold: Threshold) -> np.ndarray:
    """The times to a first alarm at the nearby level. Runs that go back do not keep those before the change, so there
    the times are scaled by what the nearby rate of false alarms would do to their mean."""
    first, delays = outcomes.first_alarm, [outcomes.delays(change_time, level) for level in (-1, 0)]
    if not ((first < outcomes.steps).any() and threshold.arl and threshold.arl_at and all(map(len, delays))):
        return outcomes.delays(0, 0)
    arls = np.array([threshold.arl, threshold.arl_at(NEARBY * threshold.value)])
    lasting = np.exp(-change_time / arls)
    here, nearby = arls * (1 - lasting) + lasting * [own.mean() for own in delays]
    return first * nearby / here


def summarised(setup: Setup, threshold: Threshold, outcomes: Outcomes) -> dict[str, Any]:
    world, steps, alarmed = setup.world, outcomes.steps, outcomes.alarmed
    after = (steps > world.change_time) & world.changes
    # A run that the network ended before the change has missed it: a censored delay, not an absent one.
    counts = after | (~alarmed & world.changes)
    delays = np.maximum(steps[counts] - world.change_time, 0)
    delay = mean_of(delays, ~alarmed[counts], threshold, outcomes.delays(world.change_time, 0))
    first = outcomes.first_alarm
    false = (alarmed & ~after) | (first < steps)
    runs, false_alarms, alarms = len(outcomes), int(false.sum()), int((alarmed & after).sum())
    located = int((outcomes.located & alarmed & after).sum())
    nearby_first = _nearby_lengths(outcomes, world.change_time, threshold)
    values: dict[str, Any] = {
        "runs": runs,
        "steps": outcomes.spent if world.steady else int(first.sum()),
        "change_time": world.stated_time,
        "blind": setup.blind,
        "censored": int((~alarmed).sum()),
        "false_alarms": false_alarms,
        "run_length": mean_of(first, ~(alarmed | false), threshold, nearby_first),
        "delay": delay,
        "false_alarm_share": share_of(false_alarms, runs, threshold.error_in_chance(false_alarms / runs)),
        "location_accuracy": share_of(
            located, alarms, threshold.error_in_chance(1 - located / max(alarms, 1))
        ),
    }
    if world.steady:  # its runs have no start to count from
        values["run_length"] = mean_of(steps[:0], alarmed[:0], threshold, steps[:0])
        values["false_alarm_share"] = share_of(0, 0, 0.0)
    if setup.network and outcomes.traffic:
        period = setup.network.period
        values["delay_seconds"] = {key: delay[key] and delay[key] * period for key in ("mean", "se")}
        values["network"] = outcomes.traffic.summary(setup.network)
    return values


def caveats(values: dict[str, Any], outcomes: Outcomes) -> list[str]:
    runs, located = values["runs"], values["location_accuracy"]["mean"]
    notes = [
        f"{count:,} of {counted(runs, 'run')} stopped without an alarm, censored because {why}."
        for why, count in Counter(outcomes.endings).items()
    ]
    if count := values["censored"] - len(outcomes.endings):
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
    if share := astray(located):
        notes.append(
            f"{share:.0%} of the alarms after the change came from unaffected units, and count in the delay."
        )
    if unreachable := values.get("network", {}).get("unreachable"):
        notes.append(f"These sensors were unreachable as some run ended: {listing(unreachable)}.")
    return notes
