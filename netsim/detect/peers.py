"""Each sensor held against the peers that predict it, in level and in its moves.

Time goes in rounds. A sensor holds the level that it had as the round began, and sends it when it is polled.
So the center compares readings of one instant, though it hears only a few sensors at each step.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netsim.compiling import compiled
from netsim.detect.habit import AGAIN
from netsim.world.topology import Unit

PEERS = 5  # of each sensor, at most
# Each peer's prediction is intercept + slope × its value. An empty place has the peer −1.
RELATION = np.dtype([("peer", np.int64), ("intercept", float), ("slope", float)])
_SHARE_OF_MOVE = 0.3  # of a move that the peers make, which a sound sensor may miss
_ALLOWED, _MOST = 4.0, 16.0  # of a squared miss; so no single round is enough for an alarm
_MOST_EVIDENCE = 1.5  # limits: a lasting fault does not pile up more than it can soon lose


@dataclass
class Peers:
    """Arrays with a row per sensor. A sensor with no peers has infinite limits."""

    in_level: np.ndarray  # of RELATION
    in_moves: np.ndarray
    offset_limit: np.ndarray  # in the sensor's units
    usual_miss: np.ndarray  # of a move
    miss_limit: np.ndarray  # of the CUSUM of misses


@compiled
def departures(values: np.ndarray, relations: np.ndarray) -> np.ndarray:
    """Each value less what its peers predict, by their median; of two middle ones, the nearer to 0.

    So a faulty peer is outvoted. It is NaN where only one of several peers was heard.
    """
    found, gaps = np.full(values.shape, np.nan), np.empty(relations.shape[1])
    for row in range(len(values)):
        for k in range(len(relations)):
            peers = heard = 0
            for one in relations[k]:
                if one.peer < 0:
                    break
                peers += 1
                gap = values[row, k] - one.intercept - one.slope * values[row, one.peer]
                if not math.isnan(gap):
                    place, heard = heard, heard + 1
                    while place and gaps[place - 1] > gap:
                        gaps[place], place = gaps[place - 1], place - 1
                    gaps[place] = gap
            if peers and heard >= min(peers, 2):
                found[row, k] = min(max(0.0, gaps[(heard - 1) // 2]), gaps[heard // 2])
    return found


def misses(moves: np.ndarray, relations: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """What each of these moves adds to the evidence that its sensor no longer follows its peers."""
    missed = departures(moves, relations)
    squares = missed**2 / (usual**2 + (_SHARE_OF_MOVE * (moves - missed)) ** 2)
    return np.where(np.isnan(squares), 0.0, np.minimum(squares, _MOST) - _ALLOWED)


class Comparison:
    """The center's memory of the rounds. A fault that lasts is reported once, and again when it has tripled."""

    def __init__(self, size: int) -> None:
        self.last = np.full(size, np.nan)
        self.offsets = np.zeros(size)  # that were reported
        self.agreed = np.full((2, size), np.nan)  # its level, and its first peer's, when they last agreed
        self.evidence = np.zeros(size)

    def close_round(self, peers: Peers, levels: np.ndarray) -> dict[Unit, tuple[str, float]]:
        """`levels` is NaN for a sensor that was not heard. Returns the suspects, each with its kind and excess."""
        found = dict(self._decoupled(peers, levels - self.last)) | dict(self._offset(peers, levels))
        self.last = levels
        return found

    def _offset(self, peers: Peers, levels: np.ndarray) -> Iterator[tuple[Unit, tuple[str, float]]]:
        offsets = departures(levels[None], peers.in_level)[0] / peers.offset_limit
        sizes = np.abs(offsets)
        near, first = sizes < 0.5, peers.in_level["peer"][:, 0]
        self.offsets[near] = 0
        self.agreed[:, near] = levels[near], levels[first[near]]
        for k in np.flatnonzero(
            (sizes > 1) & (np.abs(offsets - self.offsets) > (AGAIN - 1) * np.abs(self.offsets))
        ).tolist():
            self.offsets[k] = offsets[k]
            yield self._blamed(k, peers.in_level[k], levels), ("offset", float(sizes[k]))

    def _blamed(self, sensor: int, relations: np.ndarray, levels: np.ndarray) -> Unit:
        """A lone peer cannot be outvoted. It is then the one that moved far more since they agreed, or both."""
        if relations["peer"][1] >= 0:
            return (sensor,)
        peer, _, slope = relations[0].tolist()
        own, other = np.abs((levels[[sensor, peer]] - self.agreed[:, sensor]) * [1, slope])
        return (sensor,) if own > 3 * other else (peer,) if other > 3 * own else tuple(sorted((sensor, peer)))

    def _decoupled(self, peers: Peers, moves: np.ndarray) -> Iterator[tuple[Unit, tuple[str, float]]]:
        evidence = self.evidence + misses(moves[None], peers.in_moves, peers.usual_miss)[0]
        for k in np.flatnonzero(evidence > peers.miss_limit).tolist():
            first, second = peers.in_moves["peer"][k, :2].tolist()
            unit = (k,) if second >= 0 else tuple(sorted((k, first)))
            yield unit, ("decouple", float(evidence[k] / peers.miss_limit[k]))
        self.evidence = np.minimum(np.maximum(evidence, 0), _MOST_EVIDENCE * peers.miss_limit)
