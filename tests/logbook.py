"""Made-up logs, for the tests of replay and watch."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import netsim

PLAIN = {"detector.onboard": False}


def noise(rows, columns, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, columns))


def room(rows=1_500, columns=6, seed=0):
    """Sensors that follow one wandering temperature closely."""
    shocks = noise(rows, columns + 1, seed)
    return 20 + 0.05 * shocks[:, :1].cumsum(axis=0) + 0.01 * shocks[:, 1:]


def cellar(rows, columns=6, seed=0):
    """Sensors that follow one daily cycle of 288 rows, each with a slow noise of its own."""
    slow = lfilter([0.03], [1, -0.9], noise(rows, columns, seed), axis=0)
    return 12 + np.sin(2 * np.pi * np.arange(rows) / 288)[:, None] + slow


def saved(values, name="log.csv", **extra):
    frame = pd.DataFrame(values, columns=list("abcdefgh")[: values.shape[1]])
    frame.assign(**extra).to_csv(name, index=False, float_format="%.5f")
    return name


def steps(result):
    return [alarm["step"] for alarm in result.alarms]


def replayed(values, train=900, **options):
    return netsim.replay(saved(values, time=range(len(values))), train=train, **{"power": False} | options)


def told(result):
    return [(alarm["step"], alarm["unit"], alarm["kind"]) for alarm in result.alarms]


def troubled():
    """After 900 quiet rows, a drifts, b freezes, c falls silent for a while, and d jumps."""
    values = room(1_400, 4)
    values[1_000:, 0] += 0.004 * np.arange(400)
    values[1_100:, 1] = values[1_100, 1]
    values[1_200:1_300, 2], values[1_350:, 3] = np.nan, values[1_350:, 3] + 40
    return values.round(5)
