"""Which replies reach the fusion center, as far as that follows from a network's routes without simulating it.

The network's modules load SimPy, so they are imported only where there is a network.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from netsim.detect.family import Family
from netsim.world.world import World

if TYPE_CHECKING:
    from netsim.network.config import NetworkConfig
    from netsim.network.routing import Routes


@dataclass(frozen=True, eq=False)
class Reception:
    """A detector's polls over one network, or over ideal links where `network` is None."""

    world: World
    network: "NetworkConfig | None"
    watched: Family
    least_replies: int  # from a watched set, for it to give a score
    polls: int  # the most in one step

    @cached_property
    def routes(self) -> "Routes":
        """The network's routes at the start, round the failures that hold from then on."""
        from netsim.network.routing import lasting_routes

        assert self.network is not None
        return lasting_routes(self.network)

    @cached_property
    def why_losses_depend(self) -> str | None:
        """Why replies are not lost independently, each with a fixed chance; or None if they are."""
        network = self.network
        if network is None:
            return None
        if not network.fixed:
            return "its failures come or go during a run"
        if network.burst and not network.lossless:
            return "its losses come in bursts"
        if network.by_channel is not None and network.mac.common_instant:
            return "its losses differ by channel"
        tries = 1 if (network.delivery == 1).all() else network.retries + 1
        if network.mac.undisturbed(network, self.routes, self.polls, tries):
            return None
        if network.mac.contends:
            return "its polls can collide"
        return "its replies can miss the end of the period"

    @cached_property
    def arrivals(self) -> tuple[float, ...] | None:
        """Each sensor's chance of a reply, if there is a network and it loses replies independently."""
        if self.network is None or self.why_losses_depend:
            return None
        return tuple(self.routes.chance[: self.network.sensors].tolist())

    @cached_property
    def as_if_ideal(self) -> bool:
        """Whether every reading is certain to arrive, for as long as the batteries last."""
        network = self.network
        if network is None:
            return True
        from netsim.network.routing import routes

        found = routes(network)
        hears_all = bool(found.heard[: network.sensors].all())
        loses_nothing = network.faultless and bool((network.delivery == 1).all())
        return hears_all and loses_nothing and network.mac.undisturbed(network, found, self.polls, 1)

    @cached_property
    def observable(self) -> float:
        """The share of the watched sets that can give a score at the start."""
        from netsim.network.mesh import observable_share

        heard = self.routes.heard[: self.world.topology.size]
        return observable_share(self.watched, self.least_replies, heard)

    @cached_property
    def sure_steps(self) -> float:
        """The steps for which no battery can run out, while the routes are fixed and nothing collides."""
        if self.network is None:
            return math.inf
        from netsim.network.usage import sure_steps

        polls = self.polls if self.network.reporting.sends_readings else 0
        return sure_steps(self.network, self.routes, polls)

    @cached_property
    def silent(self) -> frozenset[int]:
        """The sensors that will never or hardly be heard after the change."""
        absent = self.world.source.absent
        if self.network is None:
            return absent
        from netsim.network.routing import lasting_routes

        heard = lasting_routes(self.network, self.world.change_time).heard
        return absent.union(sensor for sensor in range(self.network.sensors) if not heard[sensor])
