"""From a scenario's [log] to the world whose readings are its rows."""

import numpy as np

from netsim.errors import InputError
from netsim.phrases import duration
from netsim.readers.logs.log import Log
from netsim.scenario.loading import Scenario
from netsim.scenario.logs import columns_of, log_of, portions_of, unwatched, usable_columns
from netsim.scenario.schema import Spec
from netsim.world.baseline import Baseline
from netsim.world.changes.kinds import KINDS
from netsim.world.dependence import MAX_DENSE, GivenMatrix
from netsim.world.sources.recorded import Recorded
from netsim.world.sources.source import moments
from netsim.world.topology import Topology
from netsim.world.world import World

_UNEVEN = 0.05  # the share by which a log's clock may differ from its count of rows without a warning
_SHRINKAGE = 1e-3  # of the training rows' correlations, so that they are those of a distribution


def sensor_columns(scenario: Scenario, topology: Topology, warnings: list[str]) -> list[int | None]:
    """Return the log's column for each sensor, or None where it has none."""
    spec = scenario.spec
    assert spec.log is not None
    log = log_of(spec.log, scenario.files)
    if spec.topology.kind == "log":
        places = {name: place for place, name in enumerate(log.names)}
        return [places[str(name)] for name in topology.names]
    return columns_of(topology, spec, log, warnings, warnings)


def logged_world(scenario: Scenario, topology: Topology, warnings: list[str]) -> World:
    """Return the world whose readings are the log's rows, with no change.

    Its baseline has the means and deviations of the training rows, which a change is sized by.
    """
    spec = scenario.spec
    assert spec.log is not None
    log = log_of(spec.log, scenario.files)
    portions = portions_of(spec, log)
    _, dropped = usable_columns(spec, log)
    warnings += [*log.notes, *unwatched(dropped), *_clock_warnings(spec, log, portions.until)]
    if dropped and spec.topology.kind == "log":
        warnings.append("A column that is not watched gets no change, and counts in no share.")
    if spec.log.watch_from and spec.log.watch_from < portions.training:
        warnings.append(f"log.watch_from is not used: the training takes {portions.training:,} rows.")
    columns = sensor_columns(scenario, topology, warnings)
    values = log.values[: portions.until : portions.stride, [column or 0 for column in columns]]
    values = np.ascontiguousarray(values, float)
    absent = [k for k, column in enumerate(columns) if column is None or log.names[column] in dropped]
    values[:, absent] = np.nan
    training = portions.steps_in(portions.training)
    source = Recorded(values, training, portions.steps_in(portions.watch_from), frozenset(absent))
    if np.isnan(values[source.start :]).all():
        raise InputError(
            "log.path: there are no readings to watch after the training rows. Check the file, and log.missing."
        )
    return World(topology, _baseline(values[:training], spec), source=source)


def _baseline(rows: np.ndarray, spec: Spec) -> Baseline:
    """The correlations are worked out only for a decoupling, since nothing else rests on them."""
    mean, deviation = moments(rows)
    watch = spec.detector.watch or []
    names: set[str] = {section.kind for section in (spec.change, *spec.faults)}
    names.update([watch] if isinstance(watch, str) else watch)
    if not any(kind.needs_dependence for name, kind in KINDS.items() if name in names):
        return Baseline(mean.tolist(), deviation.tolist())
    if len(mean) > MAX_DENSE:
        raise InputError(
            f"log.columns: a decoupling can be planted among at most {MAX_DENSE:,} sensors. Use fewer."
        )
    centred = np.nan_to_num(rows - mean)
    lengths = np.linalg.norm(centred, axis=0)
    directions = centred / np.where(lengths > 0, lengths, 1.0)
    matrix = (1 - _SHRINKAGE) * directions.T @ directions
    np.fill_diagonal(matrix, 1)
    return Baseline(mean.tolist(), deviation.tolist(), GivenMatrix(matrix))


def _clock_warnings(spec: Spec, log: Log, rows: int) -> list[str]:
    """Every row counts as one interval, so say if the log's own clock disagrees."""
    assert spec.log is not None
    usual = log.interval_in_seconds
    if not (usual and log.times and log.times.interval and spec.log.interval):
        return []
    steps = np.diff(log.times.seconds[:rows])
    spanned = float(steps.sum())
    if spanned <= 0:  # a clock that was set far back says nothing of that step
        spanned = float(steps[steps > 0].sum())
    spanned *= usual / log.times.interval
    counted = (rows - 1) * spec.log.interval
    if abs(spanned - counted) <= _UNEVEN * counted:
        return []
    return [
        f"The log's times span {duration(spanned)}, but its rows, at {duration(spec.log.interval)} each, make "
        f"{duration(counted)}. Every figure goes by the rows."
    ]
