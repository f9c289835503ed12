"""A detector fitted to the training rows of a recording."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from netsim.engines.pool import Pool
from netsim.engines.thresholds import threshold_of
from netsim.errors import InputError, in_file, listing
from netsim.phrases import counted, figure
from netsim.readers.logs.log import Log
from netsim.recordings.diagnosis import FEWEST_READINGS, diagnosis, findings, unusable
from netsim.recordings.feed import held_out_threshold
from netsim.recordings.site import columns_of, correlations, replay_scenario, with_baseline
from netsim.recordings.whitening import SensorModel
from netsim.scenario.build_world import build_world
from netsim.scenario.loading import Scenario, ScenarioLike
from netsim.scenario.setup import prepare
from netsim.world.change import VALUE_KEY

_FITTED_SHARE = 2 / 3  # of the training rows, when the rest check the threshold
_MOST_HELD_OUT = 40_000
_DEAF = 4.0  # rather than raise the threshold this many times, leave out the sensor that causes it
_MOST_SET_ASIDE = 5


class Fitted:
    """`setup` watches scores in standard units. Sensor k of its topology is the log's `columns[k]`."""

    def __init__(
        self,
        log: Log,
        training: np.ndarray,
        name: str,
        given: ScenarioLike | None,
        overrides: Mapping[str, Any],
        whiten: bool,
    ) -> None:
        self.dropped = unusable(log.names, training)
        self._log, self._training, self._whiten = log, training, whiten
        self._scenario_for = partial(replay_scenario, given, overrides, name, log)
        blamed, plainly_unusable = self._build(), dict(self.dropped)
        for _ in range(min(len(self.table) // 3, _MOST_SET_ASIDE) if whiten else 0):
            if self.threshold >= _DEAF * self.nominal:
                self.dropped[blamed[0]] = "too unlike its own past to be predicted"
                blamed = self._build()
        if self.threshold >= _DEAF * self.nominal and self.dropped != plainly_unusable:  # it was no cure
            self.dropped = plainly_unusable
            blamed = self._build()
        if self.threshold > 1.5 * self.nominal:
            self.warnings.append(
                f"The threshold was raised {self.threshold / self.nominal:.1f}-fold, which slows detection on every "
                f"sensor. The cause is {listing(blamed, 3)}: train on quieter rows, or use --ignore."
            )

    def _build(self) -> list[str]:
        """Fit every column that is not dropped. Returns those that raised the threshold, worst first."""
        log, training = self._log, self._training
        self.warnings: list[str] = []
        usable = [name for name in log.names if name not in self.dropped]
        if not usable:
            raise InputError("no column varies over the training rows. Train on more rows, or on others.")
        self._scenario = scenario = self._scenario_for(usable)
        # The recording has its own change and its own losses. Only the watched values are borrowed.
        lent = {
            key: value
            for key, value in scenario.data().get("change", {}).items()
            if key in VALUE_KEY.values()
        }
        bare: dict[str, Any] = {"change": {"kind": "none", **lent}, "network": None, "horizon": None}
        if (network := scenario.spec.network) is not None:
            bare["network"] = {"patience": network.patience}
            if network.model_fields_set - {"patience"}:
                self.warnings.append(
                    "Of [network], a replay uses only `patience`: the recording has its own losses."
                )
        with in_file(scenario.name):
            topology = build_world(scenario.with_overrides(bare), []).topology
            columns = columns_of(topology, log, scenario.spec.topology.kind != "file", self.warnings)
        self.names = [str(name) if c is None else log.names[c] for name, c in zip(topology.names, columns)]
        self.columns = [None if c is None or log.names[c] in self.dropped else c for c in columns]
        self._steady = all(
            section.scale is section.distribution is None
            for section in (scenario.spec.detector, scenario.spec.change)
        )
        self._models = self._fit(training)
        self._matrix = correlations(self._scores(self._models, training))
        self.setup = prepare(with_baseline(scenario, self._matrix, bare))
        self.table = {
            name: findings(model, len(training)) for name, model in zip(self.names, self._models) if model
        }
        self.diagnosis = diagnosis(self.table, self.dropped, len(training), self._whiten)
        with in_file(scenario.name), Pool() as pool:
            self.threshold = self.nominal = threshold_of(self.setup, pool).value
        self.promise = scenario.spec.detector.gamma or scenario.spec.detector.arl
        return self._check(training[-3 * _MOST_HELD_OUT :], self.promise) if self.promise else []

    def _fit(self, training: np.ndarray) -> list[SensorModel | None]:
        def enough(column: np.ndarray) -> bool:
            return (~np.isnan(column)).sum() >= FEWEST_READINGS / 2

        return [
            SensorModel(training[:, c], self._whiten, self._steady)
            if c is not None and enough(training[:, c])
            else None
            for c in self.columns
        ]

    def _scores(self, models: list[SensorModel | None], values: np.ndarray) -> np.ndarray:
        scores = np.full((len(values), len(models)), np.nan, np.float32, order="F")
        for sensor, (model, column) in enumerate(zip(models, self.columns)):
            if model:
                scores[:, sensor] = model.scores(values[:, column])
        return scores

    def scores(self, values: np.ndarray) -> np.ndarray:
        """A column per sensor of the topology."""
        return self._scores(self._models, values)

    def _check(self, training: np.ndarray, gamma: float) -> list[str]:
        cut = int(len(training) * _FITTED_SHARE)
        scores = self._scores(self._fit(training[:cut]), training)[cut:]
        check = held_out_threshold(self.setup, scores, self.nominal, gamma)
        self.threshold, rows = check.threshold, counted(len(scores), "training row")
        if not check.steps:
            self.warnings.append(
                "There are too few training rows to check the false-alarm rate. Train on more."
            )
        elif check.threshold > self.nominal:
            self.diagnosis.append(
                f"Held out from the fit, the last {rows} alarmed too often, so the threshold was raised from "
                f"{figure(self.nominal)} to {figure(check.threshold)}."
            )
        else:
            self.diagnosis.append(
                f"Held out from the fit, the last {rows} kept the promised false-alarm rate."
            )
        return [self.names[sensor] for sensor, _ in check.blame.most_common()]

    def site(self) -> Scenario:
        """The scenario with the fitted baseline, for simulating this site."""
        rows = [self.table.get(name, {"mean": 0.0, "deviation": 1.0}) for name in self.names]
        fitted: dict[str, Any] = {
            f"baseline.{key}": [row[key] for row in rows] for key in ("mean", "deviation")
        }
        watch = self.setup.setting.scorer.watch
        if self._scenario.spec.change.kind == "none" and watch.kind in ("mean", "variance") and watch.values:
            fitted["change"] = {
                "kind": watch.kind,
                VALUE_KEY[watch.kind]: list(watch.values),
                "place": "anywhere",
            }
        return with_baseline(self._scenario, self._matrix, fitted)
