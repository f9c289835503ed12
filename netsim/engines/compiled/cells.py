"""Lays out in arrays the sets of sensors that a policy scores, and their hypotheses."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np

from netsim.detect.family import Family
from netsim.detect.scores import Mixture
from netsim.engines.compiled.core import Cells
from netsim.engines.compiled.laws import LOG_DETERMINANT, WIDE
from netsim.scenario.setup import Setup


def cells_of(setup: Setup, separate: bool, forgiving: bool) -> tuple[Cells, list[Mixture]]:
    """The cells without their laws, and the mixture of each kind of cell. The flags are as in `Cells`."""
    sensors = _padded(setup.watched)
    width = sensors.shape[1]
    kind, mixtures = _kinds(setup)
    first = np.cumsum([0, *(len(mixture.hypotheses) for mixture in mixtures)])
    # These have an entry for each sensor of each cell.
    cell, place = np.nonzero(sensors >= 0)
    owner = sensors[cell, place]
    partner = sensors[cell, width - 1 - place]
    by_cell = np.lexsort((cell, owner))
    by_partner = np.lexsort((partner, owner))
    cells = Cells(
        sensors=sensors,
        size=(sensors >= 0).sum(axis=1),
        kind=kind,
        first=first,
        weights=_weights(mixtures, first, width),
        separate=separate,
        views=2 if setup.policy.scores_jointly(setup.setting) else 1,
        laws=np.zeros((0, 0, 0)),
        patience=np.zeros(0, np.int64),
        forgiving=forgiving,
        starts=np.searchsorted(owner[by_cell], np.arange(setup.setting.topology.size + 1)),
        holders=cell[by_cell],
        partners=partner[by_partner],
        pairs=cell[by_partner],
    )
    return cells, mixtures


def with_laws(cells: Cells, mixtures: Sequence[Mixture], setup: Setup) -> Cells:
    """The cells with their laws and patience, which only runs that lose readings or are tilted need."""
    width = cells.sensors.shape[1]
    starts = cells.first + np.arange(len(cells.first))
    has_inverses = setup.network is not None and width >= WIDE
    rows = 2 * width + 2 if has_inverses else width + 1
    laws = np.zeros((starts[-1], rows, width))
    for start, end, mixture in zip(starts, starts[1:], mixtures):
        size = mixture.baseline.size
        covariances, means = mixture.moments
        laws[start:end, :size, :size] = covariances
        laws[start:end, -1, :size] = means
        if has_inverses:
            inverses, log_determinants = mixture.inverses
            laws[start:end, width : width + size, :size] = inverses
            laws[start:end, LOG_DETERMINANT, 0] = log_determinants
    if setup.network is None:
        return cells._replace(laws=laws)
    patience = np.fromiter(map(setup.setting.patience_of, setup.watched), np.int64)
    return cells._replace(laws=laws, patience=patience)


def _padded(watched: Family) -> np.ndarray:
    """The sensors of each set in a row, padded with −1."""
    width = max(watched.sizes)
    padding = (-1,) * width
    flat = chain.from_iterable((*row, *padding[len(row) :]) for row in watched)
    return np.fromiter(flat, np.int64, watched.count * width).reshape(watched.count, width)


def _kinds(setup: Setup) -> tuple[np.ndarray, list[Mixture]]:
    """Each cell's kind, and each kind's mixture. Cells are of one kind if they have the same mixture."""
    watched = setup.watched
    scorer = setup.setting.scorer
    kind = np.zeros(watched.count, np.int64)
    numbers = {scorer.mixture(watched[0]): 0}
    if not scorer.uniform or len(watched.sizes) > 1:
        kind[:] = [numbers.setdefault(scorer.mixture(unit), len(numbers)) for unit in watched]
    return kind, list(numbers)


def _weights(mixtures: Sequence[Mixture], first: np.ndarray, width: int) -> np.ndarray:
    """`Cells.weights`, for cells of up to `width` sensors."""
    terms = (width + 1) * (width + 2) // 2
    weights = np.zeros((first[-1], terms))
    for start, mixture in zip(first, mixtures):
        hypotheses, own_terms = mixture.weights.shape
        weights[start : start + hypotheses, :own_terms] = mixture.weights
        weights[start : start + hypotheses, 0] += math.log(hypotheses)
    return weights
