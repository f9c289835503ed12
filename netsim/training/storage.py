"""A fitted model in the folder of its replay or plan: model.json and model.npz, both plain data."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields

from netsim.detect.belief import Training
from netsim.detect.peers import Regression
from netsim.detect.rota import Rota
from netsim.detect.sensing import SENSOR
from netsim.errors import InputError, in_file
from netsim.readers.logs.log import Log, Spelling
from netsim.scenario.building import prepare
from netsim.scenario.loading import assemble
from netsim.scenario.setup import Setup
from netsim.training.migration import model_from_format_1
from netsim.training.model import Model

MODEL_FORMAT = 2
MODEL_FILE = "model.json"
_ARRAYS_FILE = "model.npz"
_ARRAYS = ("knots", "raises", "silence")
_REGRESSION_ARRAYS = [field.name for field in fields(Regression) if field.name != "kind"]


@dataclass
class Origin:
    """The log that a model was fitted to."""

    spelling: Spelling
    sensors: list[str]  # all of the log's, watched or not
    opening: str | None  # the `row_digest` of its first row, if that tells it from other rows
    training_rows: int  # at its start
    # Of a plan, which holds only at its period:
    stride: int = 1  # the log's rows in one step
    interval: float | None = None  # between its rows, on its own clock
    trained_until: float | None = None  # the time of the last training row, on that clock
    # If its first row is known only by its time as well: that, and the row's digest.
    timed_opening: list[Any] | None = None


def row_digest(row: np.ndarray) -> str:
    """Return a short digest of one row's readings, taken in single precision."""
    with np.errstate(over="ignore"):
        return hashlib.sha256(repr(row.astype(np.float32).tolist()).encode()).hexdigest()[:16]


def origin_of(log: Log, skipped: int) -> Origin:
    """Return what a model must remember of the log on whose first `skipped` rows it was trained."""
    first = log.values[0]
    alike = np.ones(skipped, bool)
    for column, reading in zip(log.values[:skipped].T, first.astype(np.float32)):  # as its digest has them
        alike &= np.isnan(column) if np.isnan(reading) else column.astype(np.float32) == reading
    if alike.sum() == 1:
        return Origin(log.spelling, log.names, row_digest(first), skipped)
    timed = None
    if log.times and skipped:
        timed = [float(log.times.seconds[0]), row_digest(first)]
    return Origin(log.spelling, log.names, None, skipped, timed_opening=timed)


def save_model(folder: Path, model: Model, origin: Origin) -> None:
    """Write the model into `folder`, with the files that its scenario names."""
    scenario = model.setup.scenario.portable()
    for name, content in scenario.files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    training = model.training
    arrays = {name: getattr(training, name) for name in _ARRAYS}
    # The padding between aligned fields holds stray bytes, which would give one model several checksums.
    arrays["sensors"] = repack_fields(training.sensors)
    for number, regression in enumerate(training.regressions):
        arrays |= {f"{name}_{number}": getattr(regression, name) for name in _REGRESSION_ARRAYS}
    np.savez_compressed(folder / _ARRAYS_FILE, **arrays)
    facts = {
        "names": model.names,
        "threshold": model.threshold,
        "onboard": training.onboard,
        "patrol": training.rota.polls,
        "rows": training.rows,
        "regressions": [regression.kind for regression in training.regressions],
        "netsim_model": MODEL_FORMAT,
        "arrays_sha256": hashlib.sha256((folder / _ARRAYS_FILE).read_bytes()).hexdigest(),
        "scenario": scenario.data(),
        "log": asdict(origin),
    }
    (folder / MODEL_FILE).write_text(json.dumps(facts, indent=1, ensure_ascii=False), encoding="utf-8")


def load_model(folder: Path, overrides: Mapping[str, Any]) -> tuple[Model, Origin, str]:
    """Return the model in a folder, the log that it was fitted to, and a digest that tells it from any other."""
    with in_file(folder):
        if not (folder / MODEL_FILE).is_file():
            raise InputError(
                f"there is no {MODEL_FILE} here. Name the folder of a replay, or of a plan on a [log]. For a replay "
                "of netsim 0.1, run the command under `reproduce` in its summary.json."
            )
        with _unless_damaged():
            text = (folder / MODEL_FILE).read_bytes()
            content = (folder / _ARRAYS_FILE).read_bytes()
            facts = json.loads(text)
            if facts["netsim_model"] > MODEL_FORMAT:
                raise InputError("a later netsim fitted this model. Upgrade.")
            if hashlib.sha256(content).hexdigest() != facts["arrays_sha256"]:
                raise ValueError
            arrays = np.load(io.BytesIO(content), allow_pickle=False)
            origin = Origin(**facts["log"] | {"spelling": Spelling(**facts["log"]["spelling"])})
            keys = dict(facts["scenario"])
            keys["detector"] = {"joint": False} | keys["detector"]  # which early models do not say
            sizes = {len(facts["names"]), len(arrays["sensors"])}
        setup = prepare(assemble(str(folder), keys, folder.resolve(), overrides))
        if sizes != {setup.world.topology.size}:
            raise InputError("the topology is not the one that was fitted. Run the replay again.")
        with _unless_damaged():
            build = model_from_format_1 if facts["netsim_model"] == 1 else _model
            return build(facts, arrays, setup), origin, hashlib.sha256(text).hexdigest()


@contextmanager
def _unless_damaged() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{MODEL_FILE} or {_ARRAYS_FILE} is damaged or missing. Run the replay again."
        ) from None


def _model(facts: dict[str, Any], arrays: Mapping[str, np.ndarray], setup: Setup) -> Model:
    regressions = tuple(
        Regression(kind, **{name: arrays[f"{name}_{number}"] for name in _REGRESSION_ARRAYS})
        for number, kind in enumerate(facts["regressions"])
    )
    watched = tuple(np.flatnonzero(arrays["sensors"]["end_knot"]).tolist())
    training = Training(
        onboard=facts["onboard"],
        rota=Rota(watched, facts["patrol"], setup.policy.most_read(setup.setting)),
        regressions=regressions,
        rows=facts["rows"],
        sensors=arrays["sensors"].astype(SENSOR),
        **{name: arrays[name] for name in _ARRAYS},
    )
    return Model(setup, facts["names"], facts["threshold"], training)
