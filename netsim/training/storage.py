"""A fitted model in its replay's folder: model.json and model.npz, both plain data."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from netsim.detect.belief import Model
from netsim.detect.peers import Peers
from netsim.errors import InputError, in_file
from netsim.readers.logs.log import Spelling
from netsim.scenario.loading import assemble
from netsim.scenario.setup import prepare

MODEL_FORMAT = 1
MODEL_FILE, _ARRAYS_FILE = "model.json", "model.npz"
_ARRAYS = ("sensors", "knots", "thresholds", "restless", "least_moves")
_FACTS = ("names", "half_life", "patrols", "round_length")


@dataclass
class Origin:
    """The log that a model was fitted to."""

    spelling: Spelling
    sensors: list[str]  # all of the log's, watched or not
    opening: str | None  # the `row_digest` of its first row, if that tells it from other rows
    training_rows: int  # at its start


def row_digest(row: np.ndarray) -> str:
    return hashlib.sha256(repr(row.astype(np.float32).tolist()).encode()).hexdigest()[:16]


def save_model(folder: Path, model: Model, origin: Origin) -> None:
    """The files that its scenario names are those of the folder's own scenario."""
    arrays = {name: getattr(model, name) for name in _ARRAYS} | vars(model.peers)
    np.savez_compressed(folder / _ARRAYS_FILE, **arrays)
    facts = {name: getattr(model, name) for name in _FACTS} | {
        "netsim_model": MODEL_FORMAT,
        "arrays_sha256": hashlib.sha256((folder / _ARRAYS_FILE).read_bytes()).hexdigest(),
        "scenario": model.setup.scenario.portable().data(),
        "log": asdict(origin),
    }
    (folder / MODEL_FILE).write_text(json.dumps(facts, indent=1, ensure_ascii=False), encoding="utf-8")


def load_model(folder: Path, overrides: Mapping[str, Any]) -> tuple[Model, Origin, str]:
    """With a digest that tells it from any other."""
    with in_file(folder):
        if not (folder / MODEL_FILE).is_file():
            raise InputError(
                f"there is no {MODEL_FILE} here. Name the folder of a replay; if it is one from netsim 0.1, run the "
                "command under `reproduce` in its summary.json."
            )
        try:
            text, content = (folder / MODEL_FILE).read_bytes(), (folder / _ARRAYS_FILE).read_bytes()
            facts = json.loads(text)
            if facts["netsim_model"] > MODEL_FORMAT:
                raise InputError("a later netsim fitted this model. Upgrade.")
            if hashlib.sha256(content).hexdigest() != facts["arrays_sha256"]:
                raise ValueError
            arrays = np.load(io.BytesIO(content), allow_pickle=False)
            parts = {name: arrays[name] for name in _ARRAYS} | {name: facts[name] for name in _FACTS}
            peers = Peers(*(arrays[field.name] for field in fields(Peers)))
            origin = Origin(**facts["log"] | {"spelling": Spelling(**facts["log"]["spelling"])})
            keys = dict(facts["scenario"])
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{MODEL_FILE} or {_ARRAYS_FILE} is damaged or missing. Run the replay again."
            ) from None
        setup = prepare(assemble(str(folder), keys, folder.resolve(), overrides))
        if not setup.world.topology.size == len(parts["names"]) == len(parts["sensors"]):
            raise InputError("the topology is not the one that was fitted. Run the replay again.")
    return Model(setup=setup, peers=peers, **parts), origin, hashlib.sha256(text).hexdigest()
