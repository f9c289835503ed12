"""A validated scenario with the files it names, so it can be saved or sent to a worker whole."""

import hashlib
import json
import os
import pickle
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from netsim.errors import InputError, in_file, suggest
from netsim.readers.text import Source, read_bytes
from netsim.scenario.bundled import EXAMPLES, example_names
from netsim.scenario.plugins import packed
from netsim.scenario.schema import Spec
from netsim.scenario.validation import validate

_FILE_KEYS = (("topology", "path"), ("baseline", "correlation"), ("network", "links"))
_EXCLUSIVE = {
    "detector": ("gamma", "arl", "threshold"),
    "change": ("groups", "place"),
    "baseline": ("correlation", "decay_length", "coupling"),
}
_MAX_SCENARIO_MB, _MAX_FILE_MB = 20, 200


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """Made by `netsim.load`. Only `name`, `with_overrides` and `to_toml` are public."""

    name: str
    spec: Spec
    folder: Path
    files: dict[str, bytes] = field(default_factory=dict)
    plugins: dict[str, Any] = field(default_factory=dict)  # users' policies and families, by name

    def __repr__(self) -> str:
        return f"<Scenario {self.name}>"

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Scenario":
        """A copy with keys such as "detector.budget" set. None removes a key."""
        return assemble(self.name, self.data(), self.folder, overrides, self) if overrides else self

    def data(self) -> dict[str, Any]:
        return {"seed": self.spec.seed} | self.spec.model_dump(exclude_unset=True, exclude_none=True)

    def to_toml(self) -> str:
        import tomli_w

        return tomli_w.dumps(self.data())

    def portable(self) -> "Scenario":
        """The same scenario with its files renamed into `inputs/`, as a result folder holds them."""
        data, files = self.data(), {}
        for section, key, path in _named_files(data):
            data[section][key] = f"inputs/{section}-{Path(path).name.removeprefix(section + '-')}"
            files[data[section][key]] = self.files[path]
        return Scenario(self.name, validate(data), self.folder, files, self.plugins)

    @cached_property
    def fingerprint(self) -> str:
        """Differs whenever a key or the content of a named file does."""
        digest = hashlib.sha256(json.dumps(self.data(), sort_keys=True).encode())
        for path in sorted(self.files):
            digest.update(hashlib.sha256(self.files[path]).digest())
        if self.plugins:  # their code may have changed, and no digest of it could tell for certain
            digest.update(os.urandom(16))
        return digest.hexdigest()

    def __getstate__(self) -> dict[str, Any]:
        plugins = packed(self.plugins) if self.plugins else None
        return vars(self) | {"plugins": plugins, "fingerprint": self.fingerprint}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, plugins=pickle.loads(state["plugins"]) if state["plugins"] else {})


ScenarioLike = Scenario | Mapping[str, Any] | str | os.PathLike[str]


def load(
    scenario: ScenarioLike, overrides: Mapping[str, Any] | None = None, seed: int | None = None
) -> Scenario:
    """Read and validate a scenario: a TOML file, the name of a bundled one, or a dict of the same shape.

    `overrides` sets keys, as in {"detector.budget": 3}. "detector.policy" also takes a `Policy`
    subclass, and "detector.units" a function (graph, budget) → units.
    """
    overrides = with_seed(overrides, seed)
    if isinstance(scenario, Scenario):
        return scenario.with_overrides(overrides)
    if isinstance(scenario, Mapping):
        return assemble("scenario", scenario, Path.cwd(), overrides)
    return assemble(*read_data(scenario), overrides)


def with_seed(overrides: Mapping[str, Any] | None, seed: int | None) -> dict[str, Any]:
    if not isinstance(overrides or {}, Mapping):
        raise InputError("overrides: give a dict, such as {'change.rho': 0.8}.")
    return {**(overrides or {}), **({} if seed is None else {"seed": seed})}


def read_data(scenario: str | os.PathLike[str]) -> tuple[str, dict[str, Any], Path]:
    """The name, unchecked keys and folder of a scenario file."""
    name, path = os.fspath(scenario), Path(scenario)
    if (path / "scenario.toml").is_file():  # a result folder
        path /= "scenario.toml"
    elif not path.is_file() and len(path.parts) == 1:
        if name.removesuffix(".toml") in example_names():
            path = EXAMPLES / f"{path.stem}.toml"
        elif not path.suffix:
            raise InputError(f"{name}: no such file or bundled scenario. {suggest(name, example_names())}")
    with in_file(name):
        text = Source(read_bytes(path, _MAX_SCENARIO_MB)).text()
        try:
            return name, tomllib.loads(text), path.resolve().parent
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(
                f"this is not valid TOML: {error}. Write key = value, with text in straight quotes and a "
                "point for decimals."
            ) from None


def assemble(
    name: str,
    data: Mapping[str, Any],
    folder: Path,
    overrides: Mapping[str, Any],
    parent: Scenario | None = None,
    complete: Callable[[dict[str, Any]], dict[str, bytes]] = lambda data: {},
) -> Scenario:
    """`complete` may edit the keys after the overrides, and returns any files that it makes them name."""
    plugins = dict(parent.plugins) if parent else {}
    with in_file(name):
        plain = _plain(data, plugins)
        for key, value in overrides.items():
            _override(plain, key, _plain(value, plugins))
        known = (parent.files if parent else {}) | complete(plain)
        spec = validate(plain)
        for section, keys in _EXCLUSIVE.items():
            given = [key for key in keys if getattr(getattr(spec, section), key) is not None]
            if len(given) > 1 or (section == "detector" and not given):
                problem = f"{' and '.join(given)} are given together" if given else "there is no threshold"
                raise InputError(f"{section}: {problem}. Give exactly one of {', '.join(keys)}.")
        files = {}
        for section, key, path in _named_files(plain):
            try:
                files[path] = known[path] if path in known else _attach(folder, path)
            except InputError as error:
                raise InputError(
                    f"{section}.{key}: {error} Paths are relative to the scenario file."
                ) from None
    return Scenario(name, spec, folder, files, plugins)


def _attach(folder: Path, path: str) -> bytes:
    found = folder / Path(path).expanduser()
    return read_bytes(found if found.exists() else folder / path.replace("\\", "/"), _MAX_FILE_MB)


def _named_files(data: dict[str, Any]) -> list[tuple[str, str, str]]:
    named = [(section, key, (data.get(section) or {}).get(key)) for section, key in _FILE_KEYS]
    return [(section, key, path) for section, key, path in named if isinstance(path, str)]


def plugin_name(plugin: object) -> str:
    return getattr(plugin, "__name__", type(plugin).__name__)


def _plain(value: Any, plugins: dict[str, Any]) -> Any:
    """A deep copy in the types that TOML has. A plug-in is filed in `plugins` and stands as its name."""
    if isinstance(value, Mapping):
        return {str(key): _plain(inner, plugins) for key, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(inner, plugins) for inner in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if callable(value):
        plugins[plugin_name(value)] = value
        return plugin_name(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _override(data: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.strip().split(".")
    table = data
    for section in sections:
        if value is None and section not in table:
            return
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise InputError(f"{key}: '{section}' holds a value, not keys. Set it whole.")
    rivals = _EXCLUSIVE.get(".".join(sections), ())
    for old in rivals if name in rivals and value is not None else [name]:
        table.pop(old, None)
    if value is not None:
        table[name] = value
