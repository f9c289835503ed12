"""A scenario's [log]: reading its file, and choosing its rows and columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.logs.log import Log, LogOptions
from netsim.readers.tables import TableOptions
from netsim.scenario.schema import LOG_TIMES, LogSection, Spec
from netsim.world.topology import Topology

FEWEST_READINGS = 20  # from which a mean and a deviation can be had at all


def log_of(section: LogSection, files: Mapping[str, bytes]) -> Log:
    """Return the whole of the section's log. It is shared between callers, so leave it as it is."""
    return _read(section.model_dump_json(exclude=set(LOG_TIMES)), files[section.path])


@lru_cache(maxsize=2)
def _read(keys: str, content: bytes) -> Log:
    from netsim.readers.logs.reader import read_log

    section = LogSection.model_validate_json(keys)
    table = TableOptions(
        section.separator,
        section.decimal,
        section.header,
        section.encoding,
        section.skip,
        section.sheet,
        "log.",
    )
    options = LogOptions(
        table,
        section.layout,
        _texts(section.time),
        _texts(section.sensor_column),
        _texts(section.columns),
        _texts(section.ignore) or (),
        None if section.label is None else str(section.label),
        _texts(section.missing) or (),
        section.date_order,
    )
    try:
        return read_log(Path(section.path), options, content=content)
    except InputError as error:
        hint = " In a scenario, each such flag is a key of [log]." if "--" in str(error) else ""
        raise InputError(f"log.path: {error}{hint}") from None


def _texts(given: Sequence[object] | None) -> list[str] | None:
    return [str(one) for one in given] if given else None


@dataclass(frozen=True)
class Portions:
    """How a log's rows are shared between training and watching. A step takes every `stride`-th, from the first."""

    stride: int
    training: int  # the rows to train on, from the start
    watch_from: int  # the rows that come before those that are watched
    until: int  # the rows that are used at all

    def steps_in(self, rows: int) -> int:
        """Return the steps that the first so many rows give."""
        return -(-rows // self.stride)


def portions_of(spec: Spec, log: Log) -> Portions:
    """Return the rows that the scenario trains on and watches, or refuse a log that is too short for them."""
    section = spec.log
    assert section is not None
    assert spec.detector.train is not None
    stride = round(spec.period / section.interval) if spec.period and section.interval else 1
    until = section.until or len(log.values)
    if until > len(log.values):
        raise InputError(f"log.until: that is row {until:,}, and the log has {len(log.values):,}. Give less.")
    training = spec.detector.train * stride
    watch_from = max(section.watch_from or 0, training)
    if watch_from + FEWEST_READINGS * stride > until:
        key = "detector.train" if watch_from == training else "log.watch_from"
        raise InputError(
            f"{key}: it takes {watch_from:,} of the log's {until:,} rows, which leaves fewer than {FEWEST_READINGS} "
            "steps to watch. Give less, or a longer log."
        )
    return Portions(stride, training, watch_from, until)


def usable_columns(spec: Spec, log: Log) -> tuple[list[str], dict[str, str]]:
    """Return the names of the columns that can be watched, and the reason why each of the others cannot."""
    dropped = unusable(log.names, log.values[: portions_of(spec, log).training])
    if len(dropped) == len(log.names):
        raise InputError("detector.train: no column varies over the training rows. Train on more rows.")
    return [name for name in log.names if name not in dropped], dropped


def unusable(names: Sequence[str], training: np.ndarray) -> dict[str, str]:
    """Return the columns that cannot be watched, each with the reason."""
    reasons: dict[str, str] = {}
    seen: dict[int, int] = {}
    for place, (name, column) in enumerate(zip(names, training.T)):
        present = column[~np.isnan(column)]
        twin = seen.setdefault(hash(column.tobytes()), place)
        if len(present) < max(FEWEST_READINGS, 0.05 * len(column)):
            reasons[name] = "nearly empty"
        elif present.min() == present.max():
            reasons[name] = "constant"
        elif _is_ramp(present):
            reasons[name] = "a steady ramp, like a counter"
        elif twin != place:
            reasons[name] = f"a duplicate of '{names[twin]}'"
    return reasons


def unwatched(reasons: Mapping[str, str]) -> list[str]:
    """Return a warning for each reason that `unusable` gave, with the columns that it holds for."""
    notes = []
    for reason in dict.fromkeys(reasons.values()):
        names = [f"'{name}'" for name, own in reasons.items() if own == reason]
        verb, subject = ("is", "it is") if len(names) == 1 else ("are each", "they are")
        notes.append(f"{listing(names, 12)} {verb} {reason}, so {subject} not watched.")
    return notes


def _is_ramp(readings: np.ndarray) -> bool:
    steps = np.diff(readings)
    usual = np.median(steps)
    return bool(usual and np.isclose(steps, usual, rtol=1e-3, atol=0).mean() > 0.95)


def _as_ids(log: Log, topology: Topology) -> list[str]:
    """The columns' names as the topology may have them: as tuples, or if they have none, counted from 0 or from 1."""
    known = set(map(str, topology.names))
    if log.named:
        tuples = [f"({name.replace('.', ', ')})" for name in log.names]
        return tuples if set(tuples) == known else log.names
    from_0, from_1 = ([str(first + place) for place in range(len(log.names))] for first in (0, 1))
    if set(from_0) == known:
        return from_0
    return from_1 if "1" in known else log.names


def names_in_log(topology: Topology, log: Log, columns: Sequence[int | None]) -> list[str]:
    """Return each sensor's name as its column has it. One with no column keeps its own, unless a column has that."""
    names = []
    for name, column in zip(map(str, topology.names), columns):
        if column is not None:
            names.append(log.names[column])
        else:
            names.append(f"sensor {name}" if name in log.names else name)
    return names


def columns_of(
    topology: Topology, spec: Spec, log: Log, warnings: list[str], notes: list[str]
) -> list[int | None]:
    """Return the log's column for each sensor of the topology: by name, or failing that in order."""
    is_generated = spec.topology.kind != "file" or topology.numbered  # so nobody chose its sensors' names
    ids = _as_ids(log, topology)
    if ids != log.names and not log.named:
        notes.append(
            f"The topology's sensor {ids[0]} is the log's column {log.names[0]}, and so on. Alarms name the columns."
        )
    column_of = {
        topology.position_of[name]: column for column, name in enumerate(ids) if name in topology.position_of
    }
    one_holds_the_other = len(column_of) == min(topology.size, len(log.names))
    # The numbers of a log with no header may match some of a site's own names by chance.
    names_are_telling = log.named or is_generated or len(column_of) == topology.size
    if one_holds_the_other and names_are_telling:
        warnings += _unmatched(topology, log, ids, is_generated)
        return [column_of.get(sensor) for sensor in range(topology.size)]
    if topology.size == len(log.names) and (is_generated or not log.named):
        if log.named:
            notes.append(
                f"The topology does not name its sensors, so they are the log's in order: {listing(log.names, 4)}."
            )
        return list(range(topology.size))
    raise InputError(
        f"topology: its {topology.size} sensors ({listing(topology.names, 4)}) do not match the data's "
        f"{len(log.names)} ({listing(log.names, 4)}). Name them alike, or choose the columns with --columns."
    )


def _unmatched(topology: Topology, log: Log, ids: list[str], is_generated: bool) -> list[str]:
    """Warnings of the sensors with no column, and of the columns that a generated topology leaves out."""
    warnings = []
    matched = {topology.position_of.get(name) for name in ids}
    if absent := [name for sensor, name in enumerate(topology.names) if sensor not in matched]:
        warnings.append(f"These sensors have no column in the data, so they never report: {listing(absent)}.")
    extra = [name for name, as_id in zip(log.names, ids) if as_id not in topology.position_of]
    if is_generated and extra:
        warnings.append(f"These columns are not in the topology, so they are not watched: {listing(extra)}.")
    return warnings
