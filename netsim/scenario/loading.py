"""A validated scenario with the files it names, so it can be saved or sent to a worker whole."""

import hashlib
import json
import os
import pickle
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from netsim.errors import InputError, in_file, suggest
from netsim.keys import key_of
from netsim.readers.text import Source, read_bytes
from netsim.scenario.bundled import EXAMPLES, example_names
from netsim.scenario.draws import drawn_parts
from netsim.scenario.durations import as_times, as_written, explained, in_numbers
from netsim.scenario.plain import Plainer
from netsim.scenario.plugins import packed
from netsim.scenario.schema import BEST, LOG_TIMES, Spec
from netsim.scenario.validation import validate, validate_log
from netsim.scenario.writing import toml_of

_FILE_KEYS = (("topology", "path"), ("baseline", "correlation"), ("network", "links"), ("log", "path"))
_EXCLUSIVE = {
    "detector": ("gamma", "arl", "threshold"),
    "change": ("groups", "place"),
    "baseline": ("correlation", "decay_length", "coupling"),
}
_SIZES_OF_A_MEAN = ("shift", "offset")
_CHANCES_PER_STEP = ("sensor_failure", "sensor_recovery", "link_failure", "link_recovery")
_MAX_SCENARIO_MB, _MAX_FILE_MB = 20, 200


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """A validated scenario, with the files and plug-ins that it names. `netsim.load` makes one.

    Only `name`, `with_overrides` and `to_toml` are public.
    """

    name: str
    spec: Spec
    folder: Path
    files: dict[str, bytes] = field(default_factory=dict)
    plugins: dict[str, Any] = field(default_factory=dict)  # users' policies and families, by name
    written: dict[Any, str | None] = field(default_factory=dict)  # see `durations.py`

    def __repr__(self) -> str:
        return f"<Scenario {self.name}>"

    def with_overrides(self, overrides: Mapping[str, Any]) -> "Scenario":
        """Return a copy with keys such as "detector.budget" set. None removes a key."""
        return assemble(self.name, self.data(), self.folder, overrides, self) if overrides else self

    def data(self) -> dict[str, Any]:
        """Return the keys that were given, with durations as they were written."""
        numbers = {"seed": self.spec.seed} | self.spec.model_dump(exclude_unset=True, exclude_none=True)
        return as_written(numbers, self.written)

    def with_times(self, is_wanted: Callable[[str], bool]) -> "Scenario":
        """Return a copy whose wanted keys that count steps are times, and so stay as long at another period."""
        data = as_times(self.data(), self.spec.period or 1.0, is_wanted)
        return assemble(self.name, data, self.folder, {}, self)

    def at_period(self, period: float) -> "Scenario":
        """Return the same world and false-alarm rate in time, with a step of so many seconds."""
        network = self.spec.network
        assert network is not None
        ratio = period / network.period
        keys: dict[str, Any] = {"network.period": period}
        if network.burst:
            keys["network.burst"] = max(network.burst / ratio, 1.0)
        for key in _CHANCES_PER_STEP:
            if chance := getattr(network, key):
                keys[f"network.{key}"] = 1 - (1 - chance) ** ratio
        return self.with_times(lambda key: key != "network.patience").with_overrides(keys)

    @property
    def from_replay(self) -> bool:
        """Whether it was read from the folder of a replay, whose detector is more than a scenario holds."""
        return _saved_by(self.name, self.folder) == "replay"

    @property
    def seeks_its_family(self) -> bool:
        """Whether it has units = "best", for which a list has yet to be found."""
        units = self.spec.detector.units
        return isinstance(units, str) and units.strip().lower() == BEST and units not in self.plugins

    @property
    def borrows_its_change(self) -> bool:
        """Whether it has no [change], so that its first required fault stands for one."""
        return ("change",) in self.written

    def to_toml(self) -> str:
        """Return the text of a scenario file with these keys."""
        return toml_of(self.data())

    def portable(self) -> "Scenario":
        """Return the same scenario with its files renamed into `inputs/`, as a result folder holds them."""
        data = self.data()
        files = {}
        for section, key, path in _named_files(data):
            data[section][key] = f"inputs/{section}-{Path(path).name.removeprefix(section + '-')}"
            files[data[section][key]] = self.files[path]
        spec = validate(in_numbers(data, self.spec.log.interval if self.spec.log else None)[0])
        return Scenario(self.name, spec, self.folder, files, self.plugins, self.written)

    @cached_property
    def file_digests(self) -> tuple[bytes, ...]:
        """The digest of each named file's content, in the order of their paths."""
        return tuple(hashlib.sha256(self.files[path]).digest() for path in sorted(self.files))

    def key(self, but: Iterable[str] = ()) -> str:
        """Return a cache key for this process, from every file, plug-in and key but those named.

        `but` holds sections and keys, such as "change" or "detector.arl".
        """
        keys = self.spec.model_dump(exclude_unset=True)
        for name in but:
            section, _, key = name.rpartition(".")
            (keys[section] if section else keys).pop(key, None)
        return key_of(keys, self.file_digests, [id(plugin) for plugin in self.plugins.values()])

    @cached_property
    def digest(self) -> str:
        """A digest that differs whenever a key or a named file does. Saved states hold it, so it must stay as it is."""
        data = self.data()
        if self.spec.site_seed == self.spec.seed or not drawn_parts(self.spec):  # it then changes nothing
            data.pop("site_seed", None)
        keys = json.dumps(data, sort_keys=True).encode()
        return hashlib.sha256(keys + b"".join(self.file_digests)).hexdigest()

    @cached_property
    def fingerprint(self) -> str:
        """A cache key that holds between processes: the digest and the site's seed.

        With plug-ins it is random, since their code may have changed, and no digest could tell.
        """
        return os.urandom(32).hex() if self.plugins else f"{self.digest} {self.spec.site_seed}"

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
    subclass, and "detector.units" a function (graph, budget) → units. A networkx graph, a DataFrame or an array
    can stand for a file's path, or for the whole of "topology".
    """
    overrides = with_seed(overrides, seed)
    if isinstance(scenario, Scenario):
        return scenario.with_overrides(overrides)
    if isinstance(scenario, Mapping):
        return assemble("scenario", scenario, Path.cwd(), overrides)
    name, data, folder = read_data(scenario)
    if _saved_by(name, folder) == "plan":  # a design is for its own site, which early plans did not say
        data.setdefault("site_seed", data.get("seed", 0))
    return assemble(name, data, folder, overrides)


def _saved_by(name: str, folder: Path) -> str | None:
    """The command in whose result folder the scenario of this name was saved, if it was."""
    path = Path(name)
    if path.name not in ("scenario.toml", "asked.toml") and not (path / "scenario.toml").is_file():
        return None
    try:
        return str(json.loads((folder / "summary.json").read_bytes())["command"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def with_seed(overrides: Mapping[str, Any] | None, seed: int | None) -> dict[str, Any]:
    """Return a command's overrides, with its seed among them if one is given."""
    if not isinstance(overrides or {}, Mapping):
        raise InputError("overrides: give a dict, such as {'change.rho': 0.8}.")
    return {**(overrides or {}), **({} if seed is None else {"seed": seed})}


def read_data(scenario: str | os.PathLike[str]) -> tuple[str, dict[str, Any], Path]:
    """Return the name, unchecked keys and folder of a scenario file."""
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"a {type(scenario).__name__} is no scenario. Give a path, a name, or a dict such as "
            '{"topology": graph, "change": {...}, "detector": {...}}.'
        )
    name = os.fspath(scenario)
    path = Path(scenario)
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
    """Return the validated scenario of these keys and overrides, with the files that they name in `folder`.

    It takes over the files and plug-ins of any `parent`. `complete` may edit the keys after the overrides, and
    returns any files that it makes them name.
    """
    plugins = dict(parent.plugins) if parent else {}
    with in_file(name):
        plainer = Plainer(plugins)
        plain = plainer.of(data, "")
        for key, value in overrides.items():
            _override(plain, key, plainer.of(value, key.strip()))
        plainer.complete_topology(plain.get("topology"))
        known = (parent.files if parent else {}) | plainer.files | complete(plain)
        # The log is read first, since durations are counted in its rows.
        files = _attached(plain, folder, known, ("log",))
        numbers, written = in_numbers(plain, _interval(plain, files))
        try:
            spec = validate(numbers)
        except InputError as error:
            raise explained(error, written) from None
        _check_exclusive(spec)
        _check_log(spec)
        files |= _attached(plain, folder, known, ("topology", "baseline", "network"))
        by_label = {
            key: series
            for key, series in plainer.series.items()
            if key.partition(".")[0] in plain and _goes_by_label(series, spec, files)
        }
    return Scenario(name, spec, folder, files, plugins, written).with_overrides(by_label)


def _check_exclusive(spec: Spec) -> None:
    for section, keys in _EXCLUSIVE.items():
        given = [key for key in keys if getattr(getattr(spec, section), key) is not None]
        mend = f"Give exactly one of {', '.join(keys)}."
        if len(given) > 1:
            raise InputError(f"{section}: {' and '.join(given)} are given together. {mend}")
        if section == "detector" and not given:
            raise InputError(f"{section}: there is no threshold. {mend}")


def _attached(
    data: dict[str, Any], folder: Path, known: Mapping[str, bytes], sections: tuple[str, ...]
) -> dict[str, bytes]:
    """The content of each file that these sections name."""
    files = {}
    for section, key, path in _named_files(data):
        try:
            if section in sections:
                files[path] = known[path] if path in known else _attach(folder, path)
        except InputError as error:
            raise InputError(f"{section}.{key}: {error} Paths are relative to the scenario file.") from None
    return files


def _interval(data: dict[str, Any], files: Mapping[str, bytes]) -> float | None:
    """The seconds between the rows of the scenario's log, if it has one whose times say."""
    if "log" not in data:
        return None
    from netsim.scenario.logs import log_of

    keys = data["log"]
    if isinstance(keys, dict):
        keys = {key: value for key, value in keys.items() if key not in LOG_TIMES}
    interval = log_of(validate_log(keys), files).interval_in_seconds
    return interval and float(f"{interval:.6g}")


def _check_log(spec: Spec) -> None:
    if spec.log and not spec.detector.train:
        raise InputError(
            "detector.train: a [log] has no baseline that a detector could be told. Say how much of its start is "
            "quiet enough to learn from, as in train = '2 days'."
        )
    if spec.topology.kind == "log" and not spec.log:
        raise InputError("topology.kind: 'log' takes the sensors from a [log], and there is none. Add one.")


def _goes_by_label(series: dict[str, Any], spec: Spec, files: dict[str, bytes]) -> bool:
    """A Series whose labels are not the sensors' ids is a list in their order."""
    from netsim.scenario.build_topology import build_topology

    return series.keys() == set(map(str, build_topology(spec, files).names))


def _attach(folder: Path, path: str) -> bytes:
    found = folder / Path(path).expanduser()
    return read_bytes(found if found.exists() else folder / path.replace("\\", "/"), _MAX_FILE_MB)


def _named_files(data: dict[str, Any]) -> list[tuple[str, str, str]]:
    tables = {section: keys for section, keys in data.items() if isinstance(keys, dict)}
    named = [(section, key, tables.get(section, {}).get(key)) for section, key in _FILE_KEYS]
    return [(section, key, path) for section, key, path in named if isinstance(path, str)]


def _override(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a key, or with None remove it. Setting one of several keys that exclude each other removes the rest."""
    *sections, name = key.strip().split(".")
    table = data
    for section in sections:
        if value is None and section not in table:
            return
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise InputError(f"{key}: '{section}' holds a value, not keys. Set it whole.")
    rivals = _EXCLUSIVE.get(".".join(sections), ())
    if sections == ["change"] and name in _SIZES_OF_A_MEAN:
        rivals = _SIZES_OF_A_MEAN
    table.pop(name, None)
    if value is None:
        return
    if name in rivals:
        for rival in rivals:
            table.pop(rival, None)
    table[name] = value
