import numpy as np
import pytest

from netsim.world.changes.marginal import MeanChange
from netsim.world.survey import Survey


def test_a_thinned_survey_is_unbiased_and_knows_its_error():
    """Of sizes in unequal numbers, as they are once the unseen placements are left out."""
    rng = np.random.default_rng(0)
    changes = [MeanChange([(k,)], [[1.0 if k < 1_800 else 2.0]]) for k in range(2_000)]
    value = {change: rng.normal(100 * change.size, 5 * change.size) for change in changes}
    whole = Survey.of(changes, whole=True)
    truth = np.mean(list(value.values()))
    assert (whole.mean(list(value.values())), whole.error(list(value.values()))) == (pytest.approx(truth), 0)
    parts = [whole.thinned(12, rng) for _ in range(2_000)]
    means = np.array([part.mean([value[change] for change in part.changes]) for part in parts])
    variances = np.array([part.error([value[change] for change in part.changes]) ** 2 for part in parts])
    assert abs(means.mean() - truth) < 4 * means.std() / len(parts) ** 0.5
    excess = (means - truth) ** 2 - variances
    assert abs(excess.mean()) < 4 * excess.std() / len(parts) ** 0.5
