"""How strongly each node hears each other, which decides carrier sense, collisions and capture."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from netsim.network.radio import RadioModel
from netsim.seeds import stream

_BUSY_ABOVE_SENSITIVITY_DB = 10.0  # the most that IEEE 802.15.4 allows
_SENSITIVITY_SNR_DB = 0.4  # at which 1% of 20-byte frames are lost: that standard's sensitivity
_MOST_REMEMBERED = 4_096  # senders


class _Gains(dict[int, float]):
    """Milliwatts from one sender, per receiver, each worked out when first needed."""

    def __init__(self, power: Callable[[int, int], float], sender: int) -> None:
        self._power = power
        self._sender = sender

    def __missing__(self, receiver: int) -> float:
        found = self[receiver] = 0.0 if receiver == self._sender else self._power(self._sender, receiver)
        return found


class Air:
    """The powers at which the nodes hear each other: `gains(sender)[receiver]`, in the unit of `noise`.

    A frame can be received from the power `faintest` on, and the channel counts as busy from `busy` on.
    """

    def __init__(
        self, power: Callable[[int, int], float], noise: float, faintest: float, busy: float
    ) -> None:
        self.noise = noise
        self.faintest = faintest
        self.busy = busy
        self.gains: Callable[[int], dict[int, float]] = lru_cache(_MOST_REMEMBERED)(
            lambda sender: _Gains(power, sender)
        )


def equal_air(ends: np.ndarray | None) -> Air:
    """Return an air in which linked nodes, or with no `ends` all nodes, hear each other equally well.

    It serves where no model gives powers.
    """

    @lru_cache(1)
    def linked() -> set[tuple[int, ...]]:
        assert ends is not None
        return set(map(tuple, np.sort(ends).tolist()))

    def power(a: int, b: int) -> float:
        return float(ends is None or (min(a, b), max(a, b)) in linked())

    return Air(power, noise=0.0, faintest=1.0, busy=1.0)


def modelled_air(
    model: RadioModel, points: np.ndarray, ends: np.ndarray, signal: np.ndarray, seed: int
) -> Air:
    """Return the air of nodes at these `points` under a radio model, in milliwatts.

    `signal` has the dBm already drawn for the pairs in `ends`. Any other pair can interfere too.
    """

    @lru_cache(1)
    def drawn() -> dict[tuple[int, ...], float]:
        return dict(zip(map(tuple, np.sort(ends).tolist()), signal.tolist()))

    def power(a: int, b: int) -> float:
        pair = min(a, b), max(a, b)
        if (dbm := drawn().get(pair)) is None:
            distance = np.array([math.dist(points[a], points[b])])
            dbm = float(model.received_dbm(distance, stream(seed, "shadowing", *pair))[0])
        return _milliwatts(dbm)

    busy = max(model.sensitivity_dbm, model.noise_dbm + _SENSITIVITY_SNR_DB) + _BUSY_ABOVE_SENSITIVITY_DB
    return Air(power, _milliwatts(model.noise_dbm), _milliwatts(model.sensitivity_dbm), _milliwatts(busy))


def _milliwatts(dbm: float) -> float:
    return 10 ** (dbm / 10)
