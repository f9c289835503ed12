"""A detector fitted to the training rows of a recording."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.engines.thresholds import threshold_of
from netsim.errors import InputError, in_file
from netsim.readers.logs.log import Log
from netsim.scenario import costs
from netsim.scenario.build_topology import build_topology
from netsim.scenario.loading import Scenario, ScenarioLike
from netsim.scenario.logs import columns_of, names_in_log, unusable
from netsim.scenario.trainee import trainee_of
from netsim.training.diagnosis import diagnosis, findings, limit_lines, limits_of
from netsim.training.fit import Fit, Scoring
from netsim.training.pitfalls import few_rounds, much_raised, short_training
from netsim.training.site import replay_scenario, with_baseline
from netsim.workers.pool import Pool

_FITTED_SHARE = 2 / 3  # of the training rows, for a first fit whose alarms are counted on the rest
_MOST_HELD_OUT = 40_000  # plain steps of that count: under a second


class Fitted:
    """A `model` fitted to the `training` rows, and what they showed. Its sensor k is the log's `columns[k]`."""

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
        scenario = replay_scenario(given, overrides, name, log, usable)
        self._scenario = scenario
        section = scenario.spec.detector
        self.gamma = section.gamma or section.arl
        if scenario.spec.network and scenario.spec.network.model_fields_set - {"patience", "period"}:
            self.warnings.append(
                "Of [network], a replay uses only `patience` and `period`: the recording has its own losses."
            )
        with in_file(scenario.name):
            topology = build_topology(scenario.spec, scenario.files)
            self.notes = list(topology.notes) if topology.edges else []
            columns = columns_of(topology, scenario.spec, log, self.warnings, self.notes)
        self.names = names_in_log(topology, log, columns)
        self.columns = [None if c is None or log.names[c] in self.dropped else c for c in columns]
        training = self.arranged(training)
        with in_file(scenario.name), Pool() as pool:
            self._trainee = trainee_of(scenario, topology)
            scoring = Scoring(training, self._trainee)
            self._fit = Fit(self._trainee, scoring)
            self.setup = self._fit.setup
            self.nominal = threshold_of(self.setup, pool).value
        self.onboard = self._trainee.onboard
        self._matrix = scoring.correlations
        self.model = self._fit.model(scoring, self.names, self.nominal)
        self.held_out = self._hold_out(training[-3 * _MOST_HELD_OUT :])
        self.table = {
            name: findings(one, len(training)) | limits_of(self.model, k)
            for k, (name, one) in enumerate(zip(self.names, scoring.sensors))
            if one
        }
        self._diagnose(len(training), log.interval_in_seconds)

    def _diagnose(self, rows: int, interval: float | None) -> None:
        """Word what so many training `rows` showed, and warn of what they could not. `interval` is in seconds."""
        section = self._scenario.spec.detector
        self.diagnosis = diagnosis(self.table, self.dropped, rows, section.whiten, self.onboard)
        self.diagnosis += limit_lines(self.table, self.nominal, section.checks)
        self.warnings += much_raised(self.table, self.nominal)
        if section.checks:
            self.warnings += few_rounds(rows, self.model.training.rota, self.onboard)
        if self.gamma:
            self.warnings += short_training(rows, self.gamma, interval)

    @property
    def watched_columns(self) -> dict[str, int]:
        """The log's column for each sensor that is watched, by the sensor's name."""
        return {name: column for name, column in zip(self.names, self.columns) if column is not None}

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """Return these rows of the log with a column per sensor, NaN for one that is not watched."""
        rows = values[:, [c or 0 for c in self.columns]]
        rows[:, [c is None for c in self.columns]] = np.nan
        return rows

    def _hold_out(self, training: np.ndarray) -> dict[str, int]:
        """Fit again without the last rows, and count the alarms on those."""
        cut = int(len(training) * _FITTED_SHARE)
        scoring = Scoring(training[:cut], self._trainee)
        if not any(scoring.sensors):
            return {"rows": 0, "alarms": 0}
        rows = training[cut:][: int(_MOST_HELD_OUT / costs.step_cost(self.setup)) + 1]
        model = self._fit.model(scoring, self.names, self.nominal)
        return {"rows": len(rows), "alarms": len(model.center().feed(rows))}

    @property
    def threshold(self) -> float:
        """The policy's threshold on the median sensor."""
        return float(np.quantile([row["threshold"] for row in self.table.values()], 0.5, method="lower"))

    def site(self) -> Scenario:
        """Return the scenario with the fitted baseline, for simulating this site."""
        rows = [self.table.get(name, {"mean": 0.0, "deviation": 1.0}) for name in self.names]
        fitted: dict[str, Any] = {
            f"baseline.{key}": [row[key] for row in rows] for key in ("mean", "deviation")
        }
        watched = self.setup.setting.scorer.watch.suspicions[0]
        kind = watched.kind
        can_be_simulated = kind.core_size == 1 and kind.gaussian and watched.values
        if self._scenario.spec.change.kind == "none" and can_be_simulated:
            fitted["change"] = {"kind": kind.name, kind.key: list(watched.values), "place": "anywhere"}
        return with_baseline(self._scenario, self._matrix, fitted)
