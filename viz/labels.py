"""Scenario keys and result columns in words, with their units, for the axes of a sweep."""

_WORDS = {
    "seed": "seed",
    "horizon": "horizon (steps)",
    "topology.sensors": "sensors",
    "topology.range": "link range (m)",
    "topology.spacing": "spacing (m)",
    "topology.side": "side of the field (m)",
    "topology.kind": "topology",
    "topology.path": "site file",
    "baseline.decay_length": "decay length of the correlation (m, or hops)",
    "change.kind": "kind of change",
    "change.rho": "correlation after the change",
    "change.shift": "shift of the mean (deviations)",
    "change.scale": "deviation after the change (× before)",
    "change.time": "time of the change (steps)",
    "change.ramp": "length of the ramp (steps)",
    "change.spread": "pace of the spread (steps per hop)",
    "change.reach": "reach of the spread (hops)",
    "change.size": "sensors that change",
    "change.groups": "sensors that change",
    "detector.budget": "budget (sensors per step)",
    "detector.units": "unit family",
    "detector.gamma": "least time to a false alarm, γ (steps)",
    "detector.arl": "time to a false alarm (steps)",
    "detector.rho": "watched correlation",
    "detector.shift": "watched shift (deviations)",
    "detector.scale": "watched deviation (× before)",
    "network.gateways": "gateway",
    "network.period": "polling period (s)",
    "network.range": "radio range (m)",
    "network.loss": "loss per link (share of frames)",
    "network.burst": "length of a burst of losses (steps)",
    "network.retries": "retries per hop",
    "network.patience": "patience (empty steps)",
    "network.slotframe": "slotframe (slots)",
    "network.keep_alive": "keep-alive interval (s)",
    "network.battery": "battery (J)",
    "network.bitrate": "bit rate (bit/s)",
    "network.mac": "medium access",
    "delay": "mean delay (steps)",
    "delay_seconds": "mean delay (s)",
    "delay_95": "95% delay (steps)",
    "delay_95_seconds": "95% delay (s)",
    "arl": "time to a false alarm (steps)",
    "arl_seconds": "time to a false alarm (s)",
    "blind": "blind placements (share)",
    "located": "alarms on an affected unit (share)",
    "delivery_rate": "readings delivered (share)",
    "complete_rate": "complete steps (share)",
    "latency_mean": "mean latency (s)",
    "energy_per_step": "energy per step (J)",
    "first_death": "life of the first battery to run out (s)",
}
_UNITS = {
    "mw": "power (mW)",
    "mj": "energy (mJ)",
    "dbm": "level (dBm)",
    "db": "(dB)",
    "bytes": "size (bytes)",
}
_IDS = ("seed", "network.gateways", "change.groups")  # whose numbers are names, with no order or distance


def in_words(key: str) -> str:
    """Return the label of an axis for a scenario key or a column, with its unit where that is known."""
    *words, last = key.rpartition(".")[2].split("_")
    return _WORDS.get(key) or " ".join([*words, _UNITS.get(last, last)])


def is_quantity(key: str, values: list[object]) -> bool:
    """Whether a key's values are numbers with an order and distances, and not names."""
    return key not in _IDS and all(
        isinstance(value, int | float) and not isinstance(value, bool) for value in values
    )
