"""From a scenario's [topology] to the graph."""

from functools import lru_cache

import networkx as nx

from netsim.errors import InputError
from netsim.scenario.schema import SiteFile, Spec, TopologySection
from netsim.seeds import stream
from netsim.world import generators
from netsim.world.topology import Topology, as_ids, check_size

TOPOLOGY_KEYS = {  # kind: the keys it needs, and those it may take
    "line": (["sensors"], ["spacing"]),
    "ring": (["sensors"], ["spacing"]),
    "grid": (["rows", "columns"], ["spacing"]),
    "blocks": (["sensors", "block_size"], []),
    "star": (["sensors"], []),
    "tree": (["sensors"], ["branching"]),
    "complete": (["sensors"], []),
    "random-geometric": (["sensors"], ["range", "side"]),
    "file": (["path"], list(SiteFile.model_fields)),
    "log": ([], []),
}


def build_topology(spec: Spec, files: dict[str, bytes]) -> Topology:
    """Return the scenario's sensors and links. It is shared between callers, so leave it as it is."""
    for key in TOPOLOGY_KEYS[spec.topology.kind][0]:
        if getattr(spec.topology, key) is None:
            raise InputError(f"topology.{key}: a '{spec.topology.kind}' topology needs this key. Add it.")
    if spec.log and spec.topology.kind == "log":
        from netsim.scenario.logs import log_of, usable_columns

        names, _ = usable_columns(spec, log_of(spec.log, files))
        return Topology(as_ids(names), nx.empty_graph(len(names)))
    seed = spec.seed_of_site if spec.topology.kind == "random-geometric" else 0
    return _topology(spec.topology.model_dump_json(), seed, files.get(spec.topology.path or ""))


@lru_cache(maxsize=2)
def _topology(keys: str, seed: int, content: bytes | None) -> Topology:
    section = TopologySection.model_validate_json(keys)
    if section.kind == "file":
        from netsim.readers.sites.reader import read_site

        return read_site(section.path or "", content or b"", section, "topology")
    if section.kind != "grid":
        check_size("topology.sensors", section.sensors or 0)
    if section.kind == "random-geometric":
        return generators.random_geometric(
            section.sensors or 0, stream(seed, "topology"), section.range, section.side
        )
    needed, optional = TOPOLOGY_KEYS[section.kind]
    return getattr(generators, section.kind)(**{key: getattr(section, key) for key in needed + optional})
