"""Baseline correlations between sensors, looked up a few sensors at a time."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations, islice

import networkx as nx
import numpy as np

from netsim.errors import InputError
from netsim.world.laws import positive_definite
from netsim.world.topology import Topology

MAX_DENSE = 2_000  # the most sensors whose correlation matrix is ever formed unasked
_SURROUNDING = 400  # the nearest sensors, which stand for all the others in a larger field
_CACHED_ENTRIES = 8_000_000  # of a Markov field's covariance, which take 64 MB


class Dependence(ABC):
    """How the sensors' quiet readings are correlated at one instant."""

    @abstractmethod
    def correlation(self, sensors: Sequence[int]) -> np.ndarray:
        """Return the correlation matrix of these sensors."""

    @abstractmethod
    def conditional(self, sensors: Sequence[int]) -> np.ndarray:
        """Return the covariance of these sensors given all the others.

        An edit of their correlations leaves the whole matrix positive definite exactly when the same edit leaves
        this one so (Schur complement).
        """


class GivenMatrix(Dependence):
    """A correlation matrix supplied whole."""

    def __init__(self, matrix: np.ndarray, key: str = "baseline.correlation") -> None:
        for wrong, mend in (
            (~np.isclose(matrix, matrix.T, atol=1e-8), "differs from its mirror image. Make them equal"),
            (np.diag(~np.isclose(np.diag(matrix), 1)), "must be 1. Put scales in baseline.deviation"),
        ):
            if wrong.any():
                row, column = np.argwhere(wrong)[0] + 1
                raise InputError(f"{key}: row {row}, column {column} {mend}.")
        if not positive_definite(matrix):
            factor = 1 / (1 - np.linalg.eigvalsh(matrix)[0])
            largest = np.abs(matrix - np.eye(len(matrix))).max() * factor
            raise InputError(
                f"{key}: the matrix is not positive definite. With these proportions the largest ρ that "
                f"works is {largest - 5e-4:.3f}: multiply the off-diagonal entries by {factor - 1e-3:.3f}."
            )
        self._matrix = (matrix + matrix.T) / 2
        self._precision = np.linalg.inv(self._matrix)

    def correlation(self, sensors: Sequence[int]) -> np.ndarray:
        return self._matrix[np.ix_(sensors, sensors)]

    def conditional(self, sensors: Sequence[int]) -> np.ndarray:
        return np.linalg.inv(self._precision[np.ix_(sensors, sensors)])


class Decay(Dependence):
    """Correlation exp(−distance / length): metres where sensors have positions, otherwise hops."""

    def __init__(self, topology: Topology, length: float) -> None:
        self._topology = topology
        self._length = length
        self._whole: GivenMatrix | None = None
        positions = topology.positions
        if positions is not None and len(np.unique(positions, axis=0)) < topology.size:
            raise InputError(
                "baseline.decay_length: two sensors share one position, so their readings would be "
                "identical. Move one, or use baseline.coupling."
            )
        if positions is None:
            self._whole = _decay_over_hops(topology, length)

    def correlation(self, sensors: Sequence[int]) -> np.ndarray:
        from scipy.spatial.distance import cdist

        if self._whole is not None:
            return self._whole.correlation(sensors)
        assert self._topology.positions is not None
        points = self._topology.positions[list(sensors)]
        return np.exp(-cdist(points, points) / self._length)

    def conditional(self, sensors: Sequence[int]) -> np.ndarray:
        from scipy.spatial.distance import cdist

        points = self._topology.positions
        if self._whole is None and self._topology.size <= MAX_DENSE:
            self._whole = GivenMatrix(self.correlation(range(self._topology.size)), "baseline.decay_length")
        if self._whole is not None:
            return self._whole.conditional(sensors)
        # In a large field the nearest sensors screen off the rest.
        assert points is not None
        distance = np.full(len(points), np.inf)
        for sensor in sensors:
            distance = np.minimum(distance, cdist(points[[sensor]], points)[0])
        chosen = set(sensors)
        near = islice((int(k) for k in np.argsort(distance) if k not in chosen), _SURROUNDING)
        precision = np.linalg.inv(self.correlation([*sensors, *near]))
        return np.linalg.inv(precision[: len(sensors), : len(sensors)])


def _decay_over_hops(topology: Topology, length: float) -> GivenMatrix:
    """Return exp(−hops / length), which is a correlation matrix only on some graphs."""
    if topology.size > MAX_DENSE:
        raise InputError(
            f"baseline.decay_length: without positions the limit is {MAX_DENSE:,} sensors. "
            "Use baseline.coupling."
        )
    from scipy.sparse.csgraph import shortest_path

    adjacency = nx.to_scipy_sparse_array(topology.graph, range(topology.size))
    matrix = np.exp(-shortest_path(adjacency, unweighted=True) / length)
    if not positive_definite(matrix):
        raise InputError(
            f"baseline.decay_length: over the hops of this graph, {length:g} gives a matrix that is "
            "not positive definite. Use a shorter length, or baseline.coupling."
        )
    return GivenMatrix(matrix)


class MarkovField(Dependence):
    """A Gaussian Markov field, rescaled to unit variances. Its precision is I − coupling·D^−½ A D^−½,
    with A the adjacency matrix and D the degrees. Costs one sparse solve per sensor."""

    def __init__(self, topology: Topology, coupling: float) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        size = topology.size
        adjacency = nx.to_scipy_sparse_array(topology.graph, range(size), dtype=float)
        norm = sparse.diags_array(np.maximum(adjacency.sum(axis=1), 1) ** -0.5)
        self._precision = (sparse.eye_array(size) - coupling * norm @ adjacency @ norm).tocsc()
        solve = splu(self._precision, permc_spec="MMD_AT_PLUS_A").solve
        self._column = lru_cache(max(16, _CACHED_ENTRIES // size))(lambda k: solve(np.eye(1, size, k)[0]))

    def correlation(self, sensors: Sequence[int]) -> np.ndarray:
        places = list(sensors)
        covariance = np.array([self._column(sensor)[places] for sensor in sensors])
        deviation = np.sqrt(np.diag(covariance))
        return covariance / np.outer(deviation, deviation)

    def conditional(self, sensors: Sequence[int]) -> np.ndarray:
        deviation = np.sqrt([self._column(sensor)[sensor] for sensor in sensors])
        block = self._precision[:, list(sensors)][list(sensors), :].toarray()
        return np.linalg.inv(block) / np.outer(deviation, deviation)


class Diluted(Dependence):
    """The correlations of readings of which a share of the variance is each sensor's own noise."""

    def __init__(self, field: Dependence, noise: float) -> None:
        self._field = field
        self._noise = noise

    def correlation(self, sensors: Sequence[int]) -> np.ndarray:
        return (1 - self._noise) * self._field.correlation(sensors) + self._noise * np.eye(len(sensors))

    def conditional(self, sensors: Sequence[int]) -> np.ndarray:
        """Return a lower bound on these sensors' covariance given the others, as if the others' noise were known."""
        return (1 - self._noise) * self._field.conditional(sensors) + self._noise * np.eye(len(sensors))


def pairs_of(matrix: np.ndarray) -> tuple[tuple[int, int, float], ...]:
    """Return the non-zero correlations as (i, j, ρ), rounded so that units alike but for rounding compare equal."""
    rows = matrix.round(10).tolist()
    return tuple((i, j, rows[i][j]) for i, j in combinations(range(len(rows)), 2) if rows[i][j])
