"""Made-up logs, for the tests of replay and watch."""

import numpy as np
import pandas as pd


def noise(rows, columns, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, columns))


def room(rows=1_500, columns=6, seed=0):
    """Sensors that follow one wandering temperature closely."""
    shocks = noise(rows, columns + 1, seed)
    return 20 + 0.05 * shocks[:, :1].cumsum(axis=0) + 0.01 * shocks[:, 1:]


def saved(values, name="log.csv", **extra):
    frame = pd.DataFrame(values, columns=list("abcdefgh")[: values.shape[1]])
    frame.assign(**extra).to_csv(name, index=False, float_format="%.5f")
    return name


def steps(result):
    return [alarm["step"] for alarm in result.alarms]
