"""All that is fixed about a radio network before a run starts: its radios, and how they share the air.

The package is built up in this order. A `RadioConfig` has the nodes, links and boards. A `RouteTree` joins them. A
mode of medium access, a `Mac`, is written in terms of those two. A `NetworkConfig` then chooses one mode, and
routing, energy and the simulation rest on that.
"""

from dataclasses import dataclass

from netsim.network.mac.base import Mac
from netsim.network.radio_config import RadioConfig


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkConfig(RadioConfig):
    """The radios of a network, together with their mode of medium access."""

    mac: type[Mac]
