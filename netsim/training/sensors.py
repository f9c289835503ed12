"""What each sensor is given to compute with."""

import math
from collections.abc import Sequence

import numpy as np

from netsim.detect.onboard import LIMITS, SENSOR
from netsim.training.limits import limits_of
from netsim.training.whitening import MEMORY, QUIETEST, SensorModel


def programmed(
    models: Sequence[SensorModel | None], columns: Sequence[np.ndarray | None]
) -> tuple[np.ndarray, np.ndarray]:
    """The sensors' constants, and the knots of all their scores. A sensor given its training column gets limits."""
    sensors, knots = np.zeros(len(models), SENSOR), [np.zeros((2, 0))]
    for name in LIMITS:
        sensors[name] = -math.inf if name == "low" else math.inf
    sensors["memory"], sensors["quietest"], end = MEMORY, QUIETEST, 0
    for own, model, column in zip(sensors, models, columns):
        if model is None:
            continue
        own["weights"][: model.filter.order + 1] = model.filter.weights
        own["order"], own["centre"] = model.filter.order, model.filter.centre
        own["roughness"] = model.roughness if model.tracks_noise else 0
        knots.append(model.knots)
        own["first_knot"], own["end_knot"] = end, (end := end + model.knots.shape[1])
        for name, limit in ({} if column is None else limits_of(column)).items():
            own[name] = limit
    return sensors, np.hstack(knots)
