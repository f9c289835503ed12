"""Measures the rows of a comparison, and saves each as it ends so that a killed one resumes."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from netsim.commands.best.search import settled
from netsim.commands.compare.contest import contest
from netsim.commands.compare.entries import Entry
from netsim.commands.compare.periods import Periods, lifetime_of
from netsim.commands.compare.ranking import Row
from netsim.engines.answers import Threshold
from netsim.engines.choice import Choice
from netsim.engines.thresholds import calibrate, measure, threshold_of, with_quiet
from netsim.errors import InputError
from netsim.phrases import combination
from netsim.results.partial import Partial, part_key
from netsim.results.summary import strict
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.obstacles import silence, slowness
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool


@dataclass(frozen=True)
class Heard:
    row: Row
    setup: Setup
    curve: list[dict[str, float]]


class Judge:
    """Measures each entry on the same placements and at the same false-alarm rate, or notes why it cannot."""

    def __init__(
        self, scenario: Scenario, equal: bool, runs: int | None, engines: Choice, pool: Pool, saved: Partial
    ) -> None:
        self._scenario, self._pool, self._saved = scenario, pool, saved
        self._runs, self._engines = runs, engines
        self._last: object = None  # the last entry, but for its mixing
        self.heard: list[Heard] = []
        self.skipped: list[Row] = []
        self.warnings: list[str] = []
        self.keys: list[str] = []  # under which the rows are saved
        self.resumed = 0
        self.lifetime: float | None = None  # that every row is to have, in seconds
        self._met: set[object] = set()  # the scenarios of the entries so far
        section = scenario.spec.detector
        self.arl, self._threshold = section.arl or section.gamma, None
        if section.train:
            self.arl = None
            self.warnings.append(
                "Trained detectors are compared at one dial, which is not one false-alarm rate. Read each row's "
                "false alarms beside its delay."
            )
        elif equal:
            self.arl, self._threshold = None, threshold_of(self._own, pool).value
            self.warnings.append(
                "The rows share a threshold, not a false-alarm rate, so the ranking is not a fair one."
            )
        elif section.threshold:
            self.arl = measure(self._own, section.threshold, pool).arl
            self.warnings.append(
                "The scenario gives a threshold, so every row is calibrated to the ARL of its own detector."
            )

    @property
    def _own(self) -> Setup:
        """The scenario's own detector."""
        return prepare(settled(self._scenario, self._pool).scenario)

    def equalise_lifetimes(self) -> None:
        """From now on, give each row the period at which it lasts as long as the scenario does."""
        self.lifetime = lifetime_of(self._own, self._pool)
        if math.isinf(self.lifetime):
            raise InputError(
                "--equal-lifetime: no battery of this scenario ever runs out. Leave the flag out."
            )

    def hear(self, entry: Entry) -> None:
        if entry.names["reporting"] and not self._is_new(entry.scenario):
            return  # it differs from an earlier one only in what its reporting has no use for
        others = entry.scenario.with_overrides({"detector.mixing": None}).data(), entry.scenario.plugins
        repeat, self._last = others == self._last, others
        try:
            setup = prepare(entry.scenario)
            may_be_wider = entry.scenario.seeks_its_family and setup.setting.budget > max(setup.watched.sizes)
            if repeat and not (setup.policy.has_a_mixture(setup.setting) or may_be_wider):
                return
            best = settled(entry.scenario, self._pool)
            if best.search:
                entry = replace(entry, scenario=best.scenario, rival=None)
                setup = prepare(best.scenario)
            if not setup.policy.within_budget:
                self._refuse_repeat(setup)
            found = self._measured(entry, setup)
            if self.lifetime and entry.rival and setup.setting.scorer.watch.core_size > 1:
                entry, setup, found = self._quicker(entry, setup, found)
        except InputError as error:
            reason = str(error).removeprefix(f"{self._scenario.name}: ")
            if not (repeat and self.skipped and self.skipped[-1]["reason"] == reason):
                self.skipped.append(entry.names | {"reason": reason})
            return
        if found["row"].get("period", setup.period) != setup.period:
            setup = prepare(entry.scenario.at_period(found["row"]["period"]))
        if best.search:
            found["row"]["search"] = best.search
        self.heard.append(Heard(found["row"], setup, found["curve"]))
        self.warnings += best.warnings
        self.warnings += found["warnings"]

    def _quicker(self, entry: Entry, setup: Setup, found: Row) -> tuple[Entry, Setup, Row]:
        """The entry's rival in its place, if that can run, is quicker and has no row of its own."""
        assert entry.rival is not None
        rival = Entry(entry.names, entry.rival)
        with suppress(InputError):
            rivals_setup = prepare(rival.scenario)
            other = self._measured(rival, rivals_setup)
            is_quicker = (other["row"]["delay_seconds"] or math.inf) < (
                found["row"]["delay_seconds"] or math.inf
            )
            if is_quicker and self._is_new(rival.scenario):
                return rival, rivals_setup, other
        return entry, setup, found

    def _is_new(self, scenario: Scenario) -> bool:
        """Whether no entry so far has had this scenario. From now on one has."""
        identity = scenario.digest, *map(id, scenario.plugins.values())
        is_new = identity not in self._met
        self._met.add(identity)
        return is_new

    def _measured(self, entry: Entry, setup: Setup) -> Row:
        grounds = (
            entry.scenario.fingerprint,
            self.arl,
            self._threshold,
            self._runs,
            self._engines.name,
            self.lifetime,
        )
        self.keys.append(part_key(*grounds))
        if found := self._saved.get(self.keys[-1]):
            self.resumed += 1
            return found
        notes: list[str] = []
        if self.lifetime:
            periods = Periods(entry.scenario, self.lifetime, self._pool)
            trial = periods.found()
            setup, notes = prepare(trial.scenario), periods.notes(trial)
        threshold = self._threshold_for(setup)
        figures, curve = contest(setup, threshold, self._runs, self._engines, self._pool)
        setting = setup.setting
        row = entry.names | {
            "budget": setup.budget,
            "mixing": "evidence" if setting.scorer.by_evidence else "step",
        }
        # At one lifetime the battery is the budget; and sensors that watch themselves send next to nothing.
        is_ranked = setup.policy.within_budget or bool(self.lifetime) or setup.is_self_watching
        row |= figures | {"unit_count": setting.units.count, "within_budget": is_ranked}
        if entry.names["reporting"] or setup.is_self_watching:
            row |= _detector_names(setup, row)
        row["hypotheses"] = setting.scorer.watch.hypotheses
        where = combination(row | {"reporting": entry.names["reporting"]})  # named only if it was asked for
        warnings = [*setup.cautions, *threshold.warnings, *(silence(setup) if row["blind"] else [])]
        warnings += [f"{where}: {note}" for note in (*slowness(setup), *notes)]
        found = strict({"row": row, "curve": curve, "warnings": warnings})
        self._saved.put(self.keys[-1], found)
        return found

    def _threshold_for(self, setup: Setup) -> Threshold:
        if setup.trainee:
            return with_quiet(setup, threshold_of(setup, self._pool), self._pool)
        if self._threshold:
            return measure(setup, self._threshold, self._pool)
        steps_per_own = (self._scenario.spec.period or 1) / (setup.period or 1)
        return calibrate(setup, (self.arl or 0) * steps_per_own, self._pool)

    def _refuse_repeat(self, setup: Setup) -> None:
        for other in (one.setup for one in self.heard if one.setup.policy is setup.policy):
            alike = other.setting.scorer.by_evidence == setup.setting.scorer.by_evidence
            alike = alike and _reporting(other) is _reporting(setup)
            if alike and list(other.watched) == list(setup.watched):
                raise InputError("it has no budget, and watches the same sets as an earlier row.")


def _reporting(setup: Setup) -> object:
    return setup.network and setup.network.reporting


def _detector_names(setup: Setup, asked: Row) -> Row:
    """The policy and the family of a row, which its reporting may have put in place of those asked for."""
    if setup.is_self_watching:
        return {"policy": "full", "units": "all"}
    section = setup.scenario.spec.detector
    return {
        "policy": section.policy,
        "units": section.units if isinstance(section.units, str) else asked["units"],
    }
