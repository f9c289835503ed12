"""Rows from each source, and the changes that are planted in them, against their formulas."""

import math

import numpy as np
import pytest
from support import built

import netsim
from netsim.world.changes.change import NO_CHANGE
from netsim.world.sources.source import cut

MEAN, DEVIATION = [10, 20, 30, 40, 50, 60], [1, 2, 3, 4, 5, 6]
TRAINED = {"units": "all", "train": 20}


def rows_of(setup, count, seed=0, change=None):
    world = setup.world
    change = change or world.placement.draw(np.random.default_rng(0))
    return np.vstack(cut(world.rows(change, np.random.default_rng(seed)), count)[0])


def planted(count, **sections):
    """The same draws with the change and without."""
    setup = built(**{"detector": {"units": "all"}} | sections)
    return rows_of(setup, count), rows_of(setup, count, change=NO_CHANGE)


def test_the_field_forgets_at_the_stated_rate_from_its_first_row():
    setup = built(
        baseline={"memory": 4, "noise": 0.3, "decay_length": 2, "mean": MEAN, "deviation": DEVIATION}
    )
    runs = (np.array([rows_of(setup, 40, seed, NO_CHANGE) for seed in range(4_000)]) - MEAN) / DEVIATION
    for (step, sensor), (later, other), expected in (
        ((0, 0), (0, 0), 1),
        ((39, 3), (39, 3), 1),
        ((0, 0), (0, 1), 0.7 * math.exp(-1 / 2)),
        ((0, 2), (4, 2), 0.7 * math.exp(-1)),
        ((31, 2), (32, 3), 0.7 * math.exp(-1 / 4 - 1 / 2)),  # across two blocks
    ):
        products = runs[:, step, sensor] * runs[:, later, other]
        assert abs(products.mean() - expected) < 4 * products.std() / math.sqrt(len(products))


def test_a_change_of_correlation_acts_on_the_shocks_until_it_ends():
    setup = built(baseline={"memory": 5}, change={"time": 3, "lasts": 6})
    runs = np.array([rows_of(setup, 14, seed) for seed in range(4_000)])
    grown = 0.7 * (1 - math.exp(-2 * 6 / 5))
    for step, expected in ((3, 0), (4, 0.7 * (1 - math.exp(-2 / 5))), (9, grown), (14, grown * math.exp(-2))):
        products = runs[:, step - 1, 4] * runs[:, step - 1, 5]
        assert abs(products.mean() - expected) < 4 * products.std() / math.sqrt(len(products))


def test_memory_as_a_duration_follows_the_period():
    hourly = netsim.load("slow-field")
    assert hourly.spec.baseline.memory == 30
    assert hourly.with_overrides({"network.period": "30 s"}).spec.baseline.memory == 120


def test_a_detector_is_told_the_correlations_that_noise_leaves():
    setup = built(baseline={"noise": 0.25, "decay_length": 2})
    assert setup.belief.baseline.law((0, 1)).correlation[0, 1] == pytest.approx(0.75 * math.exp(-1 / 2))


@pytest.mark.parametrize("memory", [0, 5])
def test_an_offset_is_in_the_readings_units_and_grows_and_ends_as_told(memory):
    change = {"kind": "mean", "offset": 2.5, "groups": [[2, 5]], "time": 30, "ramp": 5, "lasts": 8}
    changed, quiet = planted(50, baseline={"memory": memory, "deviation": DEVIATION}, change=change)
    expected = np.zeros((50, 6))
    expected[30:38, [1, 4]] = np.array([0.5, 1, 1.5, 2, 2.5, 2.5, 2.5, 2.5])[:, None]
    assert changed - quiet == pytest.approx(expected)


def test_an_offset_is_the_shift_that_it_comes_to_on_each_sensor():
    def delay(**size):
        keys = {"topology": {"kind": "line", "sensors": 6}, "baseline": {"deviation": DEVIATION}}
        keys |= {"change": {"kind": "mean", "groups": [[4]], **size}}
        shifts = {str(k): 6 / own for k, own in enumerate(DEVIATION, 1)}
        detector = {"gamma": 100} | ({"shift": shifts} if "shift" in size else {})
        return netsim.analyze(keys | {"detector": detector}).delay

    assert delay(offset=6) == pytest.approx(delay(shift=1.5))


def test_a_scale_acts_about_the_mean_and_a_distribution_on_the_quantile():
    baseline = {"memory": 5, "mean": MEAN}
    changed, quiet = planted(9, baseline=baseline, change={"kind": "variance", "scale": 3, "groups": [[2]]})
    assert changed[:, 1] - 20 == pytest.approx(3 * (quiet[:, 1] - 20))
    wide = {"kind": "distribution", "distribution": {"name": "norm", "scale": 3}, "groups": [[2]]}
    assert planted(9, baseline=baseline, change=wide)[0] == pytest.approx(changed)


@pytest.mark.parametrize("time", [0, 5, 32])
def test_a_frozen_sensor_repeats_its_last_reading_across_blocks(time):
    change = {"kind": "frozen", "groups": [[3]], "time": time, "lasts": 70}
    changed, expected = planted(120, change=change, detector=TRAINED)
    expected[time : time + 70, 2] = expected[max(time - 1, 0), 2]
    assert (changed == expected).all()


def counting(rng, change_time):
    """Each row holds its own number. The second sensor has a gap, and gains 100 at the change."""
    for step in range(1, 61):
        yield [step, np.nan if step in (10, 12) else step + 100 * (step > change_time), 0, 0, 0, 0]


def test_a_function_makes_the_change_only_if_it_is_its_own():
    own = built(baseline={"source": counting}, change={"kind": "own", "time": 20}, detector={"rho": 0.7})
    assert rows_of(own, 22)[19:, 1].tolist() == [20, 121, 122]
    change = {"kind": "frozen", "groups": [[2]], "time": 10}
    frozen = rows_of(built(baseline={"source": counting}, change=change, detector=TRAINED), 13)
    assert frozen[8:, 1] == pytest.approx([9, np.nan, 9, np.nan, 9], nan_ok=True)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda rng, time: None, "returned a NoneType"),
        (lambda rng, time: [np.zeros((4, 5))], r"shape \(4, 5\).*each of the 6 sensors"),
        (lambda rng, time: ["high"], "no array of numbers"),
        ("mine", "'mine' is not known"),
    ],
)
def test_a_function_that_gives_no_rows_is_refused(source, message):
    with pytest.raises(netsim.InputError, match=rf"baseline\.source: .*{message}"):
        rows_of(built(baseline={"source": source}, change={"kind": "none", "rho": 0.7}), 3)


def test_a_change_that_cannot_be_planted_is_refused():
    with pytest.raises(netsim.InputError, match=r"'correlation' cannot be planted.*kind = 'own'"):
        built(baseline={"source": counting})
    with pytest.raises(netsim.InputError, match=r"baseline\.source makes, and there is none"):
        built(change={"kind": "own"})
