"""Graphs, DataFrames and arrays as the files of a scenario, so that a saved result holds them and can be rerun."""

import json
import sys
from typing import Any

import numpy as np

from netsim.errors import InputError

_COORDINATES = ("x", "y", "z", "latitude", "longitude", "lat", "lon", "lng")
_PLACE_KEYS = ("pos", *_COORDINATES, "label")


def _is_a(value: object, module: str, name: str) -> bool:
    """Test the type without importing its module: whoever has such an object has done so."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_graph(value: object) -> bool:
    """Whether this is a networkx graph."""
    return _is_a(value, "networkx", "Graph")


def is_frame(value: object) -> bool:
    """Whether this is a pandas DataFrame."""
    return _is_a(value, "pandas", "DataFrame")


def is_series(value: object) -> bool:
    """Whether this is a pandas Series."""
    return _is_a(value, "pandas", "Series")


def is_matrix(value: object) -> bool:
    """Whether this is a square array. A small one that is not symmetric is taken for three places or two links."""
    if not isinstance(value, np.ndarray) or value.ndim != 2 or len(value) != value.shape[1]:
        return False
    return len(value) > 3 or np.array_equal(value, value.T)


def is_site(value: object) -> bool:
    """Whether this can stand for a site file: a graph, a DataFrame, an array or a sparse matrix."""
    return is_graph(value) or is_frame(value) or isinstance(value, np.ndarray) or hasattr(value, "toarray")


def as_file(value: Any, key: str) -> tuple[str, bytes]:
    """Return the ending and the content of a site file that holds this object."""
    if is_graph(value):
        return "json", _node_link(value, key)
    if hasattr(value, "toarray"):  # a sparse matrix
        import networkx as nx

        return "json", _node_link(nx.relabel_nodes(nx.from_scipy_sparse_array(value), lambda k: k + 1), key)
    return "csv", (_frame_text(value, key) if is_frame(value) else _array_text(value, key)).encode()


def _node_link(graph: Any, key: str) -> bytes:
    if len({str(node) for node in graph}) < len(graph):
        raise InputError(f"{key}: two of the graph's nodes are written alike, as 1 and '1' are. Rename one.")
    nodes = []
    for node, data in graph.nodes(data=True):
        places = {name: np.asarray(data[name]).tolist() for name in data if str(name).lower() in _PLACE_KEYS}
        nodes.append(places | {"id": str(node)})
    links = [{"source": str(a), "target": str(b)} for a, b in graph.edges()]
    return json.dumps({"nodes": nodes, "links": links}, ensure_ascii=False, default=str).encode()


def _frame_text(frame: Any, key: str) -> str:
    """An index counts if it is not the rows' own numbers, or if it also heads the columns."""
    if len(frame) == frame.shape[1] and set(frame.index) == set(frame.columns):
        return str(frame.rename_axis(index=None, columns=None).to_csv(lineterminator="\n"))
    places_alone = all(str(name).lower() in _COORDINATES for name in frame.columns)
    picked = places_alone and list(frame.index) != list(range(len(frame)))  # out of a larger table
    if all(frame.index.names) or frame.index.dtype.kind != "i" or picked:
        frame = frame.reset_index(names=[name or "id" for name in frame.index.names], allow_duplicates=True)
    elif list(frame.columns) == list(range(frame.shape[1])):
        return _array_text(frame.to_numpy(), key)
    return str(frame.to_csv(index=False, lineterminator="\n"))


def _array_text(array: np.ndarray, key: str) -> str:
    """A square one is a matrix. Otherwise three columns are x, y and z, and so are two of floats."""
    if array.ndim != 2 or not array.size:
        raise InputError(
            f"{key}: the array has the shape {array.shape}. Give a matrix, or a row of x, y per sensor."
        )
    import pandas as pd

    width = array.shape[1]
    placed = not is_matrix(array) and array.dtype.kind in {2: "f", 3: "fiu"}.get(width, "")
    frame = pd.DataFrame(array.astype(int) if array.dtype == bool else array)
    return str(
        frame.to_csv(index=False, header=list("xyz"[:width]) if placed else False, lineterminator="\n")
    )


def log_frame(given: Any, key: str) -> Any:
    """Return a log in memory as the DataFrame to write, with any times in a column. An array's columns are numbered."""
    import pandas as pd

    try:
        frame = pd.DataFrame(given)
    except (ValueError, TypeError):
        raise InputError(f"{key}: give a path, a DataFrame, or an array with a row per step.") from None
    if not isinstance(given, pd.DataFrame | pd.Series | dict):
        frame.columns = range(1, frame.shape[1] + 1)
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([".".join(map(str, levels)) for levels in frame.columns], axis=1)
    frame = frame.astype({name: int for name, kind in frame.dtypes.items() if kind is np.dtype(bool)})
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        usual = "time" if index.dtype.kind in "Mmf" else "index"
        frame = frame.reset_index(names=[name or usual for name in index.names], allow_duplicates=True)
    for name in frame.select_dtypes("timedelta"):
        frame[name] = frame[name].dt.total_seconds()
    # A row of missing readings is a step all the same, and would be lost as an empty line.
    empty = frame.isna().all(axis=1)
    return frame.astype(object).mask(empty, "NA") if empty.any() else frame


def log_text(given: Any, key: str) -> str:
    """Return a log in memory as CSV. An array gets no header, which could pass for a row of readings."""
    is_named = not isinstance(given, np.ndarray)
    return str(log_frame(given, key).to_csv(index=False, header=is_named, lineterminator="\n"))
