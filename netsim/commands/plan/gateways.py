"""A few good places for a gateway, by closed forms."""

from dataclasses import replace

import numpy as np

from netsim.network import usage
from netsim.network.config import NetworkConfig
from netsim.network.routing import Routes
from netsim.world.topology import SensorId

_MOST_TRIED = 80
_RETRIES = 5  # at least, since the search may well choose as many
_EACH = 2  # places that are proposed for each merit
_NEARLY = 0.95  # of the best mean chance of a reply, from which a place hears the site nearly as well


def proposed(config: NetworkConfig) -> list[list[SensorId]]:
    """Return a few lists of gateways, which differ from the network's own in the place of its last one.

    First come the places that hear the site best. Then, of those that hear it nearly as well, come the ones that
    spare its busiest relay most.
    """
    kept = [node for node in config.gateways[:-1] if node < config.sensors]
    free = np.setdiff1d(np.arange(config.sensors), kept)
    if len(free) > _MOST_TRIED:  # the best linked of each part of the list
        degrees = np.bincount(config.ends.ravel(), minlength=len(config.names))
        free = np.array([part[degrees[part].argmax()] for part in np.array_split(free, _MOST_TRIED)])
    polls = (np.arange(len(config.names)) < config.sensors).astype(float)
    heard, load = np.zeros((2, len(free)))
    for place, node in enumerate(free.tolist()):
        moved = replace(
            config, gateways=(*kept, node), routing="reliable", retries=max(config.retries, _RETRIES)
        )
        routes = Routes(moved, frozenset(), frozenset())
        tries = usage.expected(moved, routes, polls)[:, usage.TRIES : usage.TRIES + 2].sum(axis=1)
        heard[place] = routes.chance[: config.sensors].mean()
        load[place] = tries.max()
    near = np.flatnonzero(heard >= _NEARLY * heard.max())
    hearing_best = np.lexsort((load, -heard.round(3)))[:_EACH]
    sparing_most = near[np.argsort(load[near], kind="stable")[:_EACH]]
    best = [*hearing_best, *sparing_most]
    return [[config.names[node] for node in (*kept, free[place])] for place in dict.fromkeys(best)]
