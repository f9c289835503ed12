"""Warnings for a command whose detector is told its baseline, where a trained one may have been expected."""

import math
from typing import TYPE_CHECKING

from netsim.phrases import figure
from netsim.results.csv_tables import read_table
from netsim.results.summary import read_summary

if TYPE_CHECKING:
    from netsim.scenario.loading import Scenario

_OF_TRAINING = ("onboard", "checks", "whiten")
# Standard errors of an autocorrelation, so that among many sensors chance seldom passes it.
_SIGNIFICANT = 4.0


def untrained(scenario: "Scenario") -> list[str]:
    """Return warnings of what a simulation of this scenario leaves out: a training, or the memory of a replayed log."""
    spec = scenario.spec
    warnings = [] if spec.detector.train else _unused_training(scenario)
    if scenario.from_replay and not (spec.log or spec.baseline.memory):
        warnings += _forgotten_memory(scenario)
    return warnings


def _unused_training(scenario: "Scenario") -> list[str]:
    """Return warnings of what the scenario holds that only a trained detector would use."""
    if scenario.from_replay:
        return [
            "This simulates the replay's site with the policy alone. The replay's filters, checks and raised "
            "thresholds do not apply without detector.train."
        ]
    given = [key for key in _OF_TRAINING if key in scenario.spec.detector.model_fields_set]
    return [
        f"detector.{key} is not used: without detector.train, the detector is told its baseline."
        for key in given
    ]


def _forgotten_memory(scenario: "Scenario") -> list[str]:
    """Return a warning if the replay in the scenario's folder had a log with memory, which its baseline lacks."""
    try:
        every = read_table(scenario.folder / "diagnosis.csv")["autocorrelation"]
        noise = _SIGNIFICANT / math.sqrt(read_summary(scenario.folder)["training_rows"])
    except (OSError, ValueError, KeyError, StopIteration):
        return []
    remembering = every[every > noise]
    if not len(remembering):
        return []
    usual = min(float(remembering.median()), 1 - 1e-9)
    return [
        f"The replay's log had memory: successive readings of {len(remembering):,} of its {len(every):,} sensors "
        f"correlate, typically at {usual:.4g}, which is a memory of {figure(-1 / math.log(usual), 2)} rows. These "
        "readings have none, so on that site false alarms may come hundreds of times as often. Use the log itself, "
        "as a [log] with detector.train, or give baseline.memory."
    ]
