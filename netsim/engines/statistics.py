"""From single runs to means, with errors that cover the threshold's as well as the sampling."""

import math
from collections import Counter
from typing import Any

import numpy as np

from netsim.engines.answers import ISOLATION, NEARBY, QUANTILES, Threshold, mislocated_share
from netsim.engines.blocks import Z_95, error_from_blocks
from netsim.engines.runs import Outcomes
from netsim.errors import listing
from netsim.phrases import counted
from netsim.scenario.setup import Setup

_FEWEST_FOR_PRECISION = 200  # a standard error from fewer is itself too uncertain to stop on
_FEWEST_BLOCKS = 8  # likewise, of trainings or stretches of a log
_MOST_ON_FEW_BLOCKS = 5_000  # runs on so few blocks, beyond which more hardly narrow the error
_HOPELESS = 0.9  # of the precision: if the threshold's error takes more, no number of runs is worth it
_INDEPENDENT = np.zeros(0, int)  # the blocks of runs that have none


class Precision:
    """Says when there are enough runs. It keeps running sums of the delay, or with no change the run length."""

    def __init__(self, wanted: float, change_time: int, threshold: Threshold) -> None:
        self._wanted, self._change_time, self._threshold = wanted, change_time, threshold
        self._sums, self._nearby, self._runs = np.zeros(3), np.zeros(2), 0
        self._sampling, self._from_threshold = math.inf, 0.0  # relative errors
        self._delays: list[np.ndarray] = []  # of runs that come in blocks,
        self._blocks: list[np.ndarray] = []  # with the block of each
        self._from_blocks = 0.0

    def __call__(self, block: Outcomes) -> bool:
        delays, nearby = block.delays(self._change_time).astype(float), block.delays(self._change_time, 0)
        self._sums += len(delays), delays.sum(), delays @ delays
        self._nearby += len(nearby), nearby.sum()
        self._runs += len(block)
        if len(block.block):
            self._delays.append(delays)
            self._blocks.append(block.blocks_of(block.lengths()[:, -1] > self._change_time))
        count, total, squares = self._sums
        if count < _FEWEST_FOR_PRECISION:
            return self._runs >= 100 * _FEWEST_FOR_PRECISION  # hardly a run lasts until the change
        mean, lower = total / count, self._nearby[1] / max(self._nearby[0], 1)
        self._sampling = math.sqrt(max(squares - total * mean, 0) / (count - 1) / count) / mean
        self._from_threshold = self._threshold.error_in_mean(mean, lower) / mean
        if self._blocks:
            blocks = np.concatenate(self._blocks)
            self._from_blocks = error_from_blocks(np.concatenate(self._delays), blocks) / mean
            if len(np.unique(blocks)) <= _FEWEST_BLOCKS:
                return self._runs >= _MOST_ON_FEW_BLOCKS or (
                    self._met and self._runs >= 2 * _FEWEST_FOR_PRECISION
                )
        if self._from_threshold > _HOPELESS * self._wanted:
            return bool(self._sampling <= self._wanted)
        return self._met

    @property
    def _met(self) -> bool:
        return math.hypot(self._sampling, self._from_threshold, self._from_blocks) <= self._wanted

    def shortfall(self) -> list[str]:
        if self._met:
            return []
        text = f"The precision of {self._wanted:.2%} was not reached in {counted(self._runs, 'run')}."
        if self._from_threshold > _HOPELESS * self._wanted:
            text += (
                f" The threshold's own error is {self._from_threshold:.2%} of the mean, and to calibrate it "
                "more finely would take too long. Give detector.threshold or detector.gamma instead."
            )
        elif self._from_blocks > self._sampling:
            text += " Most of the error is the luck of the training or of the log's hours, which runs share."
        return [text]


def mean_of(
    values: np.ndarray,
    censored: np.ndarray,
    threshold: Threshold,
    nearby: np.ndarray,
    blocks: np.ndarray = _INDEPENDENT,
) -> dict[str, Any]:
    """A censored value counts as it stands, which makes the mean a lower bound; so are high quantiles.

    `nearby` has the same measure at a threshold a little lower. `blocks` has the block of each value, if they have any.
    """
    from scipy.special import stdtrit

    count = len(values)
    mean = float(values.mean()) if count > censored.sum() else None
    se = from_threshold = interval = None
    if mean is not None and count > 1:
        sampling = float(values.std(ddof=1)) / math.sqrt(count)
        from_threshold = threshold.error_in_mean(mean, float(nearby.mean()) if len(nearby) else None)
        others = math.hypot(from_threshold, error_from_blocks(values, blocks))
        se = math.hypot(sampling, others)
        margin = math.hypot(float(stdtrit(count - 1, 0.975)) * sampling, Z_95 * others)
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
    share, z = hits / count, Z_95
    middle = (hits + z * z / 2) / (count + z * z)
    half = math.hypot(z * math.sqrt(hits * (1 - share) + z * z / 4) / (count + z * z), z * other_error)
    se = math.hypot(math.sqrt(share * (1 - share) / count), other_error)
    return {"mean": share, "se": se, "ci95": [max(middle - half, 0.0), min(middle + half, 1.0)]}


def _share_in_runs(
    hits: np.ndarray, by_chance: np.ndarray, threshold: Threshold, blocks: np.ndarray
) -> dict[str, Any]:
    """The share of the `hits`, with the errors from the blocks and from the threshold, which moves `by_chance`."""
    from_threshold = threshold.error_in_chance(float(by_chance.mean())) if len(hits) else 0.0
    others = math.hypot(from_threshold, error_from_blocks(hits.astype(float), blocks))
    return share_of(int(hits.sum()), len(hits), others)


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


def isolation(setup: Setup, threshold: Threshold, outcomes: Outcomes) -> dict[str, dict[str, Any]]:
    """Of the alarms after the change: the share that point at the wrong place, and that name a changed sensor.

    An alarm points at the sensor that it finds faulty or, if it names none, at its unit.
    """
    if setup.world.is_logged or not len(outcomes.faulty):  # on a log, only an alarm on the change ends a run
        return {key: share_of(0, 0, 0.0) for key in ISOLATION}
    detected = outcomes.alarmed & (outcomes.steps > setup.world.change_time) & setup.world.changes
    located, identified = outcomes.located[detected], outcomes.identified[detected]
    wrong = np.where(outcomes.faulty[detected] >= 0, ~identified, ~located)
    blocks = outcomes.blocks_of(detected)
    return {
        key: _share_in_runs(hits, ~located, threshold, blocks)
        for key, hits in zip(ISOLATION, (wrong, identified))
    }


def summarised(setup: Setup, threshold: Threshold, outcomes: Outcomes) -> dict[str, Any]:
    world, steps, alarmed = setup.world, outcomes.steps, outcomes.alarmed
    after = (steps > world.change_time) & world.changes
    # A run that the network ended before the change has missed it: a censored delay, not an absent one.
    counts = after | (~alarmed & world.changes)
    delays = np.maximum(steps[counts] - world.change_time, 0)
    delay = mean_of(
        delays, ~alarmed[counts], threshold, outcomes.delays(world.change_time, 0), outcomes.blocks_of(counts)
    )
    first = outcomes.first_alarm
    false = (alarmed & ~after) | (first < steps)
    runs = len(outcomes)
    detected = alarmed & after
    located = outcomes.located[detected]
    nearby_first = _nearby_lengths(outcomes, world.change_time, threshold)
    values: dict[str, Any] = {
        "runs": runs,
        "steps": outcomes.spent if world.steady else int(first.sum()),
        "change_time": world.stated_time,
        "blind": setup.visibility.blind,
        "censored": int((~alarmed).sum()),
        "false_alarms": int(false.sum()),
        "run_length": mean_of(first, ~(alarmed | false), threshold, nearby_first, outcomes.block),
        "delay": delay,
        "false_alarm_share": _share_in_runs(false, false, threshold, outcomes.block),
        "location_accuracy": _share_in_runs(located, ~located, threshold, outcomes.blocks_of(detected)),
        **isolation(setup, threshold, outcomes),
    }
    if world.steady:  # its runs have no start to count from
        values["run_length"] = mean_of(steps[:0], alarmed[:0], threshold, steps[:0])
        values["false_alarm_share"] = share_of(0, 0, 0.0)
    if world.is_logged:  # only an alarm on the change ends a run, and only `quiet` says how often others come
        values["location_accuracy"] = values["false_alarm_share"] = share_of(0, 0, 0.0)
        values["run_length"] = mean_of(steps[:0], alarmed[:0], threshold, steps[:0])
    if period := setup.period:
        values["delay_seconds"] = {key: delay[key] and delay[key] * period for key in ("mean", "se")}
    if setup.network and outcomes.traffic:
        values["network"] = outcomes.traffic.summary(setup.network)
    return values


def caveats(values: dict[str, Any], outcomes: Outcomes, may_be_missed: bool) -> list[str]:
    """If a change `may_be_missed`, a run that reaches its horizon is a result, and no fault of that horizon."""
    runs, located = values["runs"], values["location_accuracy"]["mean"]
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
