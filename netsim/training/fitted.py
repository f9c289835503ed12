"""A detector fitted to the training rows of a recording."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.detect.belief import Model
from netsim.detect.center import Center
from netsim.engines.pool import Pool
from netsim.engines.thresholds import threshold_of
from netsim.errors import InputError, in_file, listing
from netsim.phrases import counted, figure
from netsim.readers.logs.log import Log
from netsim.scenario.build_world import build_world
from netsim.scenario.loading import Scenario, ScenarioLike
from netsim.scenario.setup import prepare
from netsim.training.diagnosis import FEWEST_READINGS, SLOW, diagnosis, findings, unusable
from netsim.training.peer_fit import fit_peers, no_peers
from netsim.training.sensors import programmed
from netsim.training.site import columns_of, correlations, replay_scenario, with_baseline
from netsim.training.thresholds import held_out_raises
from netsim.training.whitening import SensorModel
from netsim.world.changes.kinds import SIZE_KEYS

_FITTED_SHARE = 2 / 3  # of the training rows, when the rest check the threshold
_MOST_HELD_OUT = 40_000
_SHORTEST_ROUND = 6  # steps; levels are medians of three readings, and those of two rounds should share none
_PLAIN = 0.8  # of a lasting shift, which the errors of a sensor keep if it is next to plain noise
_MUCH_RAISED = 2.0


class Fitted:
    """Fits `model`. Its sensor k is the log's `columns[k]`. `checks` are the sensors' limits and their peers."""

    def __init__(
        self,
        log: Log,
        training: np.ndarray,
        name: str,
        given: ScenarioLike | None,
        overrides: Mapping[str, Any],
        whiten: bool,
        checks: bool,
    ) -> None:
        self.dropped = unusable(log.names, training)
        self.warnings: list[str] = []
        self._whiten, self._checks = whiten, checks
        usable = [name for name in log.names if name not in self.dropped]
        if not usable:
            raise InputError("no column varies over the training rows. Train on more rows, or on others.")
        self._scenario = scenario = replay_scenario(given, overrides, name, log, usable)
        bare = self._bare()
        with in_file(scenario.name):
            topology = build_world(scenario.with_overrides(bare), []).topology
            nameless = scenario.spec.topology.kind != "file" or topology.numbered
            self.notes = list(topology.notes) if topology.edges else []
            columns = columns_of(topology, log, nameless, self.warnings, self.notes)
        self.names = [str(name) if c is None else log.names[c] for name, c in zip(topology.names, columns)]
        self.columns = [None if c is None or log.names[c] in self.dropped else c for c in columns]
        training = self.arranged(training)
        filters = self._filters(training)
        self._matrix = correlations(_scores(filters, training))
        self.setup = prepare(with_baseline(scenario, self._matrix, bare))
        with in_file(scenario.name), Pool() as pool:
            self.nominal = threshold_of(self.setup, pool).value
        self.gamma = scenario.spec.detector.gamma or scenario.spec.detector.arl
        self.model = self._model(filters, training)
        self.table = {name: findings(one, len(training)) for name, one in zip(self.names, filters) if one}
        self.diagnosis = diagnosis(self.table, self.dropped, len(training), whiten)
        self.held_out = self._hold_out(training[-3 * _MOST_HELD_OUT :])
        self._describe()

    def _bare(self) -> dict[str, Any]:
        """The recording has its own change and its own losses. Only the watched values are borrowed."""
        change = self._scenario.data().get("change", {})
        lent = {key: value for key, value in change.items() if key in SIZE_KEYS}
        bare: dict[str, Any] = {"change": {"kind": "none", **lent}, "network": None, "horizon": None}
        if (network := self._scenario.spec.network) is not None:
            bare["network"] = {"patience": network.patience}
            if network.model_fields_set - {"patience"}:
                self.warnings.append(
                    "Of [network], a replay uses only `patience`: the recording has its own losses."
                )
        return bare

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """These rows of the log with a column per sensor, NaN for one that is not watched."""
        rows = values[:, [c or 0 for c in self.columns]]
        rows[:, [c is None for c in self.columns]] = np.nan
        return rows

    def _filters(self, training: np.ndarray) -> list[SensorModel | None]:
        spec = self._scenario.spec
        steady = all(
            section.scale is section.distribution is None for section in (spec.detector, spec.change)
        )
        return [
            SensorModel(column, self._whiten, steady)
            if (~np.isnan(column)).sum() >= FEWEST_READINGS / 2
            else None
            for column in training.T
        ]

    def _model(self, filters: list[SensorModel | None], training: np.ndarray) -> Model:
        """A stated budget is kept to. Otherwise a policy that reads one sensor is joined by a patrol."""
        setup, size, watched = self.setup, len(filters), sum(one is not None for one in filters)
        sensors, knots = programmed(filters, list(training.T) if self._checks else [None] * size)
        spare = self._scenario.spec.detector.budget is None and setup.policy.most_read(setup.setting) == 1
        patrols = self._checks and spare and watched > 1
        # Left to the policy, which lingers, a round must be longer for most sensors to be heard in it.
        length = max(watched if patrols else 2 * size, _SHORTEST_ROUND)
        peers = fit_peers(training, length) if self._checks else no_peers(size)
        restless, least_moves = self._tempering(filters)
        return Model(
            setup=setup,
            names=self.names,
            sensors=sensors,
            knots=knots,
            peers=peers,
            thresholds=np.full(size, self.nominal),
            restless=restless,
            least_moves=least_moves,
            half_life=len(training),
            patrols=patrols,
            round_length=length,
        )

    def _tempering(self, filters: list[SensorModel | None]) -> tuple[np.ndarray, np.ndarray]:
        """A watch for shifts is tempered on sensors that are not plain noise. A given threshold is left alone.

        The errors of a slow sensor are tiny beside its range, so a run of them need not add up to the shift.
        """
        restless, least_moves = np.zeros(len(filters), bool), np.zeros(len(filters))
        watched, *others = self.setup.setting.scorer.watch.suspicions
        if self._checks and self.gamma and watched.kind.name == "mean" and watched.values and not others:
            for k, one in enumerate(filters):
                restless[k] = one is not None and (one.shift_kept < _PLAIN or one.tracks_noise)
                if one is not None and one.shift_kept < SLOW:
                    least_moves[k] = min(map(abs, watched.values)) * one.readings.std()
        return restless, least_moves

    def _hold_out(self, training: np.ndarray) -> dict[str, int]:
        """Fit again without the last rows. Raise the thresholds on those, and count the alarms that remain."""
        cut = int(len(training) * _FITTED_SHARE)
        filters = self._filters(training[:cut])
        if self.gamma:
            raises = held_out_raises(self.setup, _scores(filters, training)[cut:], self.nominal, self.gamma)
            if raises is None:
                self.warnings.append(
                    "There are too few training rows to check the false-alarm rate. Train on more."
                )
            else:
                self.model.thresholds *= raises
        earlier = self._model(filters, training[:cut])
        earlier.thresholds = self.model.thresholds
        rows = training[cut:][: int(_MOST_HELD_OUT / self.setup.step_cost) + 500]
        return {"rows": len(rows), "alarms": len(Center(earlier).feed(rows))}

    @property
    def threshold(self) -> float:
        """That of the median sensor."""
        return float(np.quantile(self.model.thresholds[self.model.watched], 0.5, method="lower"))

    def _describe(self) -> None:
        """Add the thresholds, limits and peers to the diagnosis."""
        model, alone = self.model, []
        for k in model.watched.tolist():
            own, related = (
                model.sensors[k],
                (model.peers.in_level["peer"][k], model.peers.in_moves["peer"][k]),
            )
            peers = [self.names[j] for j in dict.fromkeys(np.concatenate(related).tolist()) if j >= 0]
            limits = {
                f"{name}_limit": float(own[name]) for name in ("jump", "spike", "low", "high", "frozen")
            }
            limits["offset_limit"] = float(model.peers.offset_limit[k])
            self.table[self.names[k]] |= {"threshold": float(model.thresholds[k]), "peers": peers}
            self.table[self.names[k]] |= {
                name: limit if abs(limit) < np.inf else None for name, limit in limits.items()
            }
            if not peers:
                alone.append(self.names[k])
        if self._checks and alone and len(self.table) > 1:
            self.diagnosis.append(
                f"No peer predicts them ({len(alone)} of {len(self.table)}: {listing(alone, 8)}): they are held "
                "against their own past only."
            )
        raises = {name: row["threshold"] / self.nominal for name, row in self.table.items()}
        raised = sorted((name for name in raises if raises[name] > 1), key=lambda name: -raises[name])
        if raised:
            self.diagnosis.append(
                f"Alarmed too often on held-out rows ({len(raised)} of {len(raises)}: {listing(raised, 8)}): "
                f"their own thresholds were raised from {figure(self.nominal)}, by up to {raises[raised[0]]:.1f} times."
            )
        if much := [name for name in raised if raises[name] > _MUCH_RAISED]:
            self.warnings.append(
                f"The threshold was more than doubled on {counted(len(much), 'sensor')} ({listing(much, 5)}), which "
                "slows detection there. Train on quieter rows, or on more."
            )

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


def _scores(filters: list[SensorModel | None], values: np.ndarray) -> np.ndarray:
    scores = np.full(values.shape, np.nan, np.float32, order="F")
    for k, one in enumerate(filters):
        if one:
            scores[:, k] = one.scores(values[:, k])
    return scores
