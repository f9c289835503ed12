"""From a detector that is yet to be trained, and quiet rows, to a model."""

import math

import numpy as np

from netsim.errors import InputError
from netsim.scenario import variants
from netsim.scenario.building import build
from netsim.scenario.logs import FEWEST_READINGS
from netsim.scenario.schema import LARGEST_ARL
from netsim.scenario.setup import Setup
from netsim.scenario.trainee import Trainee
from netsim.seeds import stream
from netsim.training.model import Model
from netsim.training.site import correlations, with_baseline
from netsim.training.trainer import Design, train
from netsim.training.whitening import SensorModel, scores_of


class Scoring:
    """How each sensor's readings become normal scores. Neither the budget nor the dial changes it.

    `rows` has a column per sensor. One with too few readings has None among the `sensors`, and is not watched.
    """

    def __init__(self, rows: np.ndarray, trainee: Trainee) -> None:
        spec = trainee.scenario.spec
        # Whether no change of spread is watched for or planted, which following the noise would hide.
        sections = (spec.detector, spec.change)
        steady = all(section.scale is None and section.distribution is None for section in sections)
        self.rows = rows
        self.sensors: list[SensorModel | None] = []
        for column in rows.T:
            model = None
            if (~np.isnan(column)).sum() >= FEWEST_READINGS / 2:
                model = SensorModel(column, spec.detector.whiten, steady, trainee.onboard)
            self.sensors.append(model)
        self.scores = scores_of(self.sensors, rows)
        self.correlations = correlations(self.scores)


class Fit:
    """A trainee whose policy is ready to be told normal scores, and which lacks only its limits.

    `setup` is that of the policy, whose baseline is the law of the training scores.
    """

    def __init__(self, trainee: Trainee, scoring: Scoring) -> None:
        self._trainee = trainee
        self.setup = build(with_baseline(trainee.scenario, scoring.correlations, {}))

    def model(
        self, scoring: Scoring, names: list[str], nominal: float, losses: np.ndarray | None = None
    ) -> Model:
        """Return the model whose limits are learnt from the rows of `scoring`.

        `nominal` is the policy's threshold for the scenario's dial. `losses` has, for each sensor, the chance that
        a radio loses its next poll too, once it has lost one.
        """
        trainee = self._trainee
        section = trainee.scenario.spec.detector
        dial = section.gamma or section.arl
        # A given threshold is left alone, and the checks are set for the γ that it guarantees.
        arl = dial or math.exp(min(nominal, math.log(LARGEST_ARL)))
        threshold = nominal if dial else None
        design = Design(arl, threshold, trainee.onboard, section.checks, trainee.patrol, losses)
        training = train(scoring.rows, scoring.scores, scoring.sensors, self.setup, design)
        return Model(self.setup, names, nominal, training)


def scoring_of(setup: Setup, path: tuple[int, ...]) -> Scoring:
    """Return the scoring that is learnt from quiet rows of the setup's source.

    `path` tells trainings apart. Sensors out of the radio's reach have no rows.
    """
    world = setup.world
    spec = setup.scenario.spec
    assert setup.trainee is not None
    assert spec.detector.train is not None
    rows = world.source.training_rows(
        world.baseline, spec.detector.train, stream(spec.seed, "training", *path)
    )
    rows[:, sorted(variants.quiet(setup).reception.silent)] = np.nan
    scoring = Scoring(rows, setup.trainee)
    if not any(scoring.sensors):
        raise InputError(
            "detector.train: no sensor that can be heard has readings to learn from. Check the source and the network."
        )
    return scoring


def model_of(setup: Setup, nominal: float, path: tuple[int, ...] = ()) -> Model:
    """Return the setup's detector after one training, with `nominal` for its policy's threshold."""
    assert setup.trainee is not None
    scoring = scoring_of(setup, path)
    losses = setup.silences.repeated_losses if setup.silences else None
    names = list(map(str, setup.world.topology.names))
    return Fit(setup.trainee, scoring).model(scoring, names, nominal, losses)
