"""One seed decides everything, through separate streams that do not disturb each other."""

import numpy as np

# A stream's position is part of its seed: append, never reorder.
_STREAMS = (
    "topology",
    "placement",
    "readings",
    "channel",
    "policy",
    "order",
    "faults",
    "shadowing",
    "rehearsal",
    "plants",  # where a test fault or a tilt begins
    "training",
    "search",
)


def stream(seed: int, name: str, *path: int) -> np.random.Generator:
    """Return the random generator for one concern. `path` tells batches, blocks and runs apart."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_STREAMS.index(name), *path)))
