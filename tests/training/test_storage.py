"""A saved model holds what was learnt, and nothing else."""

from pathlib import Path

import numpy as np
from logbook import noise

import netsim


def test_a_repeated_replay_saves_the_same_bytes_so_that_a_live_state_still_fits():
    rows = noise(500, 30)
    saved = set()
    for filler in (0, 85, 255):
        # Leave this value in the freed memory that NumPy will hand out again.
        for size in range(8, 2**17, 512):
            np.full(size, filler, np.uint8)
        netsim.replay(rows, train=400, power=False, out="model", overwrite=True)
        saved.add(Path("model/model.npz").read_bytes())
    assert len(saved) == 1
    sensors = np.load("model/model.npz")["sensors"]
    assert sensors.itemsize == sum(sensors.dtype[name].itemsize for name in sensors.dtype.names)
