"""Chooses which entries of a comparison get a row, and saves each row as it ends so that a killed one resumes."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from netsim.commands.best.search import settled
from netsim.commands.compare.entries import Entry
from netsim.commands.compare.measuring import Measured, RowTask, Terms, measured
from netsim.commands.compare.periods import lifetime_of
from netsim.commands.compare.rows import CurvePoint, Row, Skipped
from netsim.engines.choice import Choice
from netsim.engines.thresholds import measure, threshold_of
from netsim.errors import InputError
from netsim.results.partial import Partial, part_key
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool


@dataclass(frozen=True)
class Heard:
    """A row of the comparison, with the setup that it was measured on."""

    row: Row
    setup: Setup
    curve: list[CurvePoint]


class Judge:
    """Measures each entry on the same placements and at the same false-alarm rate, or notes why it cannot."""

    def __init__(
        self,
        scenario: Scenario,
        equal_thresholds: bool,
        runs: int | None,
        engines: Choice,
        pool: Pool,
        saved: Partial,
    ) -> None:
        self._scenario = scenario
        self._pool = pool
        self._saved = saved
        self._last_key: str | None = None  # of the last entry's scenario, but for its mixing
        self._scenarios_met: set[str] = set()  # the keys of the entries' scenarios so far
        self.heard: list[Heard] = []
        self.skipped: list[Skipped] = []
        self.warnings: list[str] = []
        self.keys: list[str] = []  # under which the rows are saved
        self.resumed = 0  # the rows that had been saved before
        self.terms = self._with_false_alarms(Terms(engines, runs), equal_thresholds)

    def _with_false_alarms(self, terms: Terms, equal_thresholds: bool) -> Terms:
        """Return the terms with the ARL or the threshold that the rows share, and warn if that is not the usual."""
        section = self._scenario.spec.detector
        if section.train:
            self.warnings.append(
                "Trained detectors are compared at one dial, which is not one false-alarm rate. Read each row's "
                "false alarms beside its delay."
            )
            return terms
        if equal_thresholds:
            self.warnings.append(
                "The rows share a threshold, not a false-alarm rate, so the ranking is not a fair one."
            )
            return replace(terms, threshold=threshold_of(self._own_setup(), self._pool).value)
        if section.threshold:
            self.warnings.append(
                "The scenario gives a threshold, so every row is calibrated to the ARL of its own detector."
            )
            return replace(terms, arl=measure(self._own_setup(), section.threshold, self._pool).arl)
        return replace(terms, arl=section.arl or section.gamma)

    def _own_setup(self) -> Setup:
        """Return the setup of the scenario's own detector, with its units searched for if they must be."""
        return prepare(settled(self._scenario, self._pool).scenario)

    def equalise_lifetimes(self) -> None:
        """From now on, give each row the period at which it lasts as long as the scenario does."""
        lifetime = lifetime_of(self._own_setup(), self._pool)
        if math.isinf(lifetime):
            raise InputError(
                "--equal-lifetime: no battery of this scenario ever runs out. Leave the flag out."
            )
        self.terms = replace(self.terms, lifetime=lifetime)

    def hear(self, entry: Entry) -> None:
        """Add the entry's row to `heard`, or its reason to `skipped`. One that repeats another adds nothing."""
        if entry.names["reporting"] and not self._is_new(entry.scenario):
            return  # it differs from an earlier one only in what its reporting has no use for
        key = entry.scenario.with_overrides({"detector.mixing": None}).key()
        only_mixing_differs = key == self._last_key
        self._last_key = key
        try:
            if only_mixing_differs and not _mixing_may_matter(prepare(entry.scenario)):
                return
            self._add_row(entry)
        except InputError as error:
            reason = str(error).removeprefix(f"{self._scenario.name}: ")
            was_just_given = only_mixing_differs and self.skipped and self.skipped[-1]["reason"] == reason
            if not was_just_given:
                self.skipped.append({**entry.names, "reason": reason})

    def _add_row(self, entry: Entry) -> None:
        best = settled(entry.scenario, self._pool)
        if best.search:
            entry = replace(entry, scenario=best.scenario, rival=None)
        setup = prepare(entry.scenario)
        if not setup.policy.within_budget:
            self._refuse_repeat(setup)
        found = self._measured(entry)
        if self.terms.lifetime and entry.rival and setup.setting.scorer.watch.core_size > 1:
            entry, found = self._quicker(entry, found)
            setup = prepare(entry.scenario)
        row = found["row"]
        if "period" in row and row["period"] != setup.period:
            setup = prepare(entry.scenario.at_period(row["period"]))
        if best.search:
            row["search"] = best.search
        self.heard.append(Heard(row, setup, found["curve"]))
        self.warnings += best.warnings
        self.warnings += found["warnings"]

    def _quicker(self, entry: Entry, found: Measured) -> tuple[Entry, Measured]:
        """Return the entry's rival in its place, if that can run, is quicker and has no row of its own."""
        assert entry.rival is not None
        rival = Entry(entry.names, entry.rival)
        with suppress(InputError):
            other = self._measured(rival)
            own_delay = found["row"]["delay_seconds"] or math.inf
            rivals_delay = other["row"]["delay_seconds"] or math.inf
            if rivals_delay < own_delay and self._is_new(rival.scenario):
                return rival, other
        return entry, found

    def _is_new(self, scenario: Scenario) -> bool:
        """Whether no entry so far has had this scenario. From now on one has."""
        key = scenario.key()
        is_new = key not in self._scenarios_met
        self._scenarios_met.add(key)
        return is_new

    def _measured(self, entry: Entry) -> Measured:
        """Return the entry's row as it was saved, or else measure and save it."""
        task = RowTask(entry.scenario, entry.names, self.terms)
        key = part_key(task)
        self.keys.append(key)
        if found := self._saved.get(key):
            self.resumed += 1
            return found
        found = measured(task, self._pool)
        self._saved.put(key, found)
        return found

    def _refuse_repeat(self, setup: Setup) -> None:
        """A policy with no budget gives the same row at every budget, so only the first is kept."""
        if any(_watches_alike(one.setup, setup) for one in self.heard):
            raise InputError("it has no budget, and watches the same sets as an earlier row.")


def _mixing_may_matter(setup: Setup) -> bool:
    """Whether a unit has several hypotheses to mix, or a search may yet find wider units that have."""
    may_be_wider = setup.scenario.seeks_its_family and setup.setting.budget > max(setup.watched.sizes)
    return setup.policy.has_a_mixture(setup.setting) or may_be_wider


def _watches_alike(one: Setup, other: Setup) -> bool:
    return (
        one.policy is other.policy
        and one.setting.scorer.by_evidence == other.setting.scorer.by_evidence
        and _reporting(one) is _reporting(other)
        and list(one.watched) == list(other.watched)
    )


def _reporting(setup: Setup) -> object:
    return setup.network and setup.network.reporting
