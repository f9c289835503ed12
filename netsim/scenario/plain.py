"""From the Python objects in a scenario's keys to the plain values that TOML has."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.scenario.objects import as_file, is_frame, is_graph, is_matrix, is_series, is_site, log_text
from netsim.scenario.plugins import plugin_name

_PER_SENSOR_KEYS = ("baseline.mean", "baseline.deviation", "change.weights", "detector.weights")


class Plainer:
    """Makes deep copies in the types that TOML has. A plug-in, a graph or a table is filed, and stands as its name."""

    def __init__(self, plugins: dict[str, Any]) -> None:
        self._plugins = plugins
        self.files: dict[str, bytes] = {}
        self.matrices: set[str] = set()  # the names of those that were square arrays
        self.series: dict[str, dict[str, Any]] = {}  # by key, the values of a Series by their labels
        self._nodes: set[str] = set()  # a graph's that are tuples

    def of(self, value: Any, key: str) -> Any:
        """Return the plain form of the value of a key, such as "topology.path". The key of a whole scenario is ""."""
        if key == "topology" and is_site(value):
            return {"kind": "file", "path": self._filed(value, "topology.path")}
        if key in ("topology.path", "network.links") and is_site(value):
            return self._filed(value, key)
        if key == "baseline.correlation" and is_frame(value):
            return self._filed(value, key)
        if key == "log.path" and (is_frame(value) or is_series(value) or isinstance(value, np.ndarray)):
            return self._named("log", "csv", log_text(value, key).encode())
        if key in _PER_SENSOR_KEYS:
            self.series.pop(key, None)
            if is_series(value):
                self.series[key] = dict(zip(map(str, value.index), value.tolist()))
        return self._copied(value, key)

    def _copied(self, value: Any, key: str) -> Any:
        if isinstance(value, Mapping):
            # The topology comes first, since the other sections name its nodes.
            names = sorted(value, key=lambda name: name != "topology")
            found = {name: self.of(value[name], f"{key}.{name}".lstrip(".")) for name in names}
            return {str(name): found[name] for name in value}
        if isinstance(value, tuple) and str(value) in self._nodes:
            return str(value)
        if isinstance(value, list | tuple | range):
            return [self.of(inner, f"{key}[]") for inner in value]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if callable(value):
            self._plugins[plugin_name(value)] = value
            return plugin_name(value)
        return value.tolist() if hasattr(value, "tolist") else value

    def complete_topology(self, section: Any) -> None:
        """If the [topology] names an object that was filed here, give it the kind and format of that file."""
        if isinstance(section, dict) and section.get("path") in tuple(self.files):
            section.setdefault("kind", "file")
            if section["path"] in self.matrices:
                section.setdefault("format", "matrix")

    def _filed(self, value: Any, key: str) -> str:
        ending, content = as_file(value, key)
        if is_graph(value):
            self._nodes |= {str(node) for node in value if isinstance(node, tuple)}
        name = self._named("graph" if ending == "json" else "table", ending, content)
        if is_matrix(value):
            self.matrices.add(name)
        return name

    def _named(self, stem: str, ending: str, content: bytes) -> str:
        """File the content, and return its name."""
        name = f"{stem}-{hashlib.sha256(content).hexdigest()[:8]}.{ending}"
        self.files[name] = content
        return name
