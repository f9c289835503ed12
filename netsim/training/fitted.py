"""A detector fitted to the training rows of a recording."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.engines.pool import Pool
from netsim.engines.thresholds import threshold_of
from netsim.errors import InputError, in_file
from netsim.readers.logs.log import Log
from netsim.scenario.build_world import build_world
from netsim.scenario.loading import Scenario, ScenarioLike
from netsim.scenario.setup import Setup, prepare
from netsim.training.diagnosis import FEWEST_READINGS, diagnosis, findings, limit_lines, limits_of, unusable
from netsim.training.model import Model
from netsim.training.pitfalls import few_rounds, much_raised, short_training
from netsim.training.site import columns_of, correlations, replay_scenario, with_baseline
from netsim.training.trainer import Design, train
from netsim.training.whitening import SensorModel, scores_of
from netsim.world.changes.kinds import SIZE_KEYS

_FITTED_SHARE = 2 / 3  # of the training rows, for a first fit whose alarms are counted on the rest
_MOST_HELD_OUT = 40_000  # plain steps of that count: under a second
_LARGEST_ARL = 1e18  # that a scenario may ask for


class Fitted:
    """Fits `model`. Its sensor k is the log's `columns[k]`."""

    def __init__(
        self,
        log: Log,
        training: np.ndarray,
        name: str,
        given: ScenarioLike | None,
        overrides: Mapping[str, Any],
    ) -> None:
        self.dropped = unusable(log.names, training)
        self.warnings: list[str] = []
        usable = [name for name in log.names if name not in self.dropped]
        if not usable:
            raise InputError("no column varies over the training rows. Train on more rows, or on others.")
        self._scenario = scenario = replay_scenario(given, overrides, name, log, usable)
        section = scenario.spec.detector
        self.onboard = section.whiten if section.onboard is None else section.onboard
        self.gamma = section.gamma or section.arl
        bare = self._bare()
        with in_file(scenario.name):
            topology = build_world(scenario.with_overrides(bare), []).topology
            nameless = scenario.spec.topology.kind != "file" or topology.numbered
            self.notes = list(topology.notes) if topology.edges else []
            columns = columns_of(topology, log, nameless, self.warnings, self.notes)
        self.names = [str(name) if c is None else log.names[c] for name, c in zip(topology.names, columns)]
        self.columns = [None if c is None or log.names[c] in self.dropped else c for c in columns]
        training = self.arranged(training)
        sensors = self._sensor_models(training)
        scores = scores_of(sensors, training)
        self._matrix = correlations(scores)
        self.setup, patrol = self._with_patrol(with_baseline(scenario, self._matrix, bare), len(usable))
        with in_file(scenario.name), Pool() as pool:
            self.nominal = threshold_of(self.setup, pool).value
        # A given threshold is left alone, and the checks are set for the γ that it guarantees.
        arl = self.gamma or math.exp(min(self.nominal, math.log(_LARGEST_ARL)))
        self._design = Design(arl, self.gamma and self.nominal, self.onboard, section.checks, patrol)
        self.model = self._model(sensors, training, scores)
        self.held_out = self._hold_out(training[-3 * _MOST_HELD_OUT :])
        self.table = {
            name: findings(one, len(training)) | limits_of(self.model, k)
            for k, (name, one) in enumerate(zip(self.names, sensors))
            if one
        }
        self.diagnosis = diagnosis(self.table, self.dropped, len(training), section.whiten, self.onboard)
        self.diagnosis += limit_lines(self.table, self.nominal, section.checks)
        self.warnings += much_raised(self.table, self.nominal)
        if section.checks:
            self.warnings += few_rounds(len(training), self.model.training.rota, self.onboard)
        if self.gamma:
            self.warnings += short_training(len(training), self.gamma, log.interval_in_seconds)

    def _bare(self) -> dict[str, Any]:
        """The recording has its own change and its own losses. Only the watched values are borrowed."""
        change = self._scenario.data().get("change", {})
        lent = {key: value for key, value in change.items() if key in SIZE_KEYS}
        bare: dict[str, Any] = {"change": {"kind": "none", **lent}, "network": None, "horizon": None}
        bare["require.lifetime"] = None
        if (network := self._scenario.spec.network) is not None:
            bare["network"] = {"patience": network.patience}
            if network.model_fields_set - {"patience", "period"}:
                self.warnings.append(
                    "Of [network], a replay uses only `patience` and `period`: the recording has its own losses."
                )
        return bare

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """These rows of the log with a column per sensor, NaN for one that is not watched."""
        rows = values[:, [c or 0 for c in self.columns]]
        rows[:, [c is None for c in self.columns]] = np.nan
        return rows

    def _sensor_models(self, training: np.ndarray) -> list[SensorModel | None]:
        spec = self._scenario.spec
        steady = all(
            section.scale is section.distribution is None for section in (spec.detector, spec.change)
        )
        return [
            SensorModel(column, spec.detector.whiten, steady, self.onboard)
            if (~np.isnan(column)).sum() >= FEWEST_READINGS / 2
            else None
            for column in training.T
        ]

    def _with_patrol(self, scenario: Scenario, sensors: int) -> tuple[Setup, int]:
        """The policy's setup, and the polls a step that a patrol makes for the checks.

        A policy that reads one sensor is joined by a patrol of one. A stated budget is kept to: if nothing says how
        to spend it, the policy has one poll and the patrol the rest.
        """
        section = scenario.spec.detector
        setup = prepare(scenario)
        if not section.checks or sensors < 2:
            return setup, 0
        if section.budget is None:
            return setup, int(setup.policy.most_read(setup.setting) == 1)
        says_how = section.model_fields_set & {"units", "policy", "order"}
        if says_how or setup.setting.scorer.watch.core_size > 1:
            return setup, 0
        return prepare(scenario.with_overrides({"detector.budget": 1})), section.budget - 1

    def _model(self, sensors: list[SensorModel | None], rows: np.ndarray, scores: np.ndarray) -> Model:
        training = train(rows, scores, sensors, self.setup, self._design)
        return Model(self.setup, self.names, self.nominal, training)

    def _hold_out(self, training: np.ndarray) -> dict[str, int]:
        """Fit again without the last rows, and count the alarms on those."""
        cut = int(len(training) * _FITTED_SHARE)
        sensors = self._sensor_models(training[:cut])
        if not any(sensors):
            return {"rows": 0, "alarms": 0}
        rows = training[cut:][: int(_MOST_HELD_OUT / self.setup.step_cost) + 1]
        model = self._model(sensors, training[:cut], scores_of(sensors, training[:cut]))
        return {"rows": len(rows), "alarms": len(model.center().feed(rows))}

    @property
    def threshold(self) -> float:
        """The policy's threshold on the median sensor."""
        return float(np.quantile([row["threshold"] for row in self.table.values()], 0.5, method="lower"))

    def site(self) -> Scenario:
        """The scenario with the fitted baseline, for simulating this site."""
        rows = [self.table.get(name, {"mean": 0.0, "deviation": 1.0}) for name in self.names]
        fitted: dict[str, Any] = {
            f"baseline.{key}": [row[key] for row in rows] for key in ("mean", "deviation")
        }
        watched = self.setup.setting.scorer.watch.suspicions[0]
        kind = watched.kind
        if (
            self._scenario.spec.change.kind == "none"
            and kind.core_size == 1
            and kind.gaussian
            and watched.values
        ):
            fitted["change"] = {"kind": kind.name, kind.key: list(watched.values), "place": "anywhere"}
        return with_baseline(self._scenario, self._matrix, fitted)
