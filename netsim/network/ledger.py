"""Where energy goes. A ledger is an array of joules, or of watts, with these rows and a column per node."""

from typing import Any

import numpy as np

from netsim.network.config import NetworkConfig

# Traffic has a row for sending and then one for receiving. POLLS is a node's own: its requests, replies and alarms.
SENSING = 0
POLLS = 1
RELAYING = 3
UPKEEP = 5
LISTENING = 7
IDLING = 8
DISCHARGE = 9
ROWS = 10
# The keys of a result that say what its lifetime is of.
LIFETIME_KEYS = (
    "hardware",
    "hardware_overrides",
    "lifetime_assumes",
    "first_death_sensor",
    "first_death_parts",
)


def empty(config: NetworkConfig) -> np.ndarray:
    """Return a ledger of zeros for this network."""
    return np.zeros((ROWS, len(config.names)))


def both_ways(ledger: np.ndarray, traffic: int) -> np.ndarray:
    """Return a view of the rows for sending and receiving POLLS, RELAYING or UPKEEP."""
    return ledger[traffic : traffic + 2]


def by_activity(ledger: np.ndarray) -> dict[str, np.ndarray]:
    """Return each node's whole ledger, split by what it was doing: sensing, sending, receiving or idling."""
    sending, receiving = np.sum([both_ways(ledger, one) for one in (POLLS, RELAYING, UPKEEP)], axis=0)
    return {
        "sensing": ledger[SENSING],
        "sending": sending,
        "receiving": receiving + ledger[LISTENING],
        "idling": ledger[IDLING] + ledger[DISCHARGE],
    }


def by_part(config: NetworkConfig, ledger: np.ndarray) -> dict[str, np.ndarray]:
    """Return each node's whole ledger, split by what the energy was for.

    A radio that never sleeps idles by listening.
    """
    asleep = ledger[IDLING] if config.mac.sleeps else np.zeros_like(ledger[IDLING])
    return {
        "listening": ledger[LISTENING] + (ledger[IDLING] - asleep),
        "upkeep": both_ways(ledger, UPKEEP).sum(axis=0),
        "polls": both_ways(ledger, POLLS).sum(axis=0),
        "relaying": both_ways(ledger, RELAYING).sum(axis=0),
        "sensing": ledger[SENSING],
        "sleep": asleep,
        "self_discharge": ledger[DISCHARGE],
    }


def lifetimes(config: NetworkConfig, joules: np.ndarray, seconds: float) -> np.ndarray:
    """Return the seconds that each node's battery lasts, if it goes on using these `joules` every `seconds`."""
    used = joules.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(used > 0, config.capacity * seconds / used, np.inf)


def summary(
    config: NetworkConfig, joules: np.ndarray, seconds: float, first: int | None = None
) -> dict[str, Any]:
    """Return the keys of a result for the energy of the nodes on batteries, and the lifetime that it projects.

    `first` is the node that was seen to die first, if one was.
    """
    on_battery = np.isfinite(config.capacity)
    parts = by_part(config, joules)
    per_step = None
    if seconds:
        per_step = {name: own[on_battery].sum() * config.period / seconds for name, own in parts.items()}
    lives = lifetimes(config, joules, seconds)
    first = int(lives.argmin()) if first is None else first
    dies = bool(np.isfinite(lives[first]))
    used = joules[:, first].sum()
    return {
        "energy_per_step": per_step and sum(per_step.values()),
        "energy_parts": per_step,
        "first_death": lives.min(),
        "first_death_sensor": config.names[first] if dies else None,
        "first_death_parts": {name: own[first] / used for name, own in parts.items()} if dies else None,
        "hardware": config.hardware,
        "hardware_overrides": list(config.overrides),
        "lifetime_assumes": config.mac.lifetime_assumes,
    }
