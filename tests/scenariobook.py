"""Random small scenarios. Most are valid, and they lie on both sides of what each engine can do."""

import numpy as np


def random_scenario(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def sometimes(chance, **keys):
        return keys if rng.random() < chance else {}

    sensors = pick(3, 4, 5, 6)
    change = pick(
        {"kind": "mean", "shift": pick(0.7, 1.5, -2.0, 6.0)},
        {"kind": "variance", "scale": pick(0.3, 2.0, 5.0)},
        {"kind": "correlation", "rho": pick(0.7, 0.95, -0.8)},
        {"kind": "decouple"},
    )
    is_of_pairs = change["kind"] in ("correlation", "decouple")
    group = [sensors - 1, sensors] if is_of_pairs else [pick(1, sensors)]
    change |= pick({"groups": [group]}, {"groups": [group]}, {"place": "edge"})
    change |= sometimes(0.3, time=pick(5, 20, "steady")) | sometimes(0.1, ramp=8) | sometimes(0.1, lasts=40)

    baseline = pick({"decay_length": pick(1, 5)}, {"coupling": 0.6})
    if change["kind"] == "correlation" or (not is_of_pairs and rng.random() < 0.5):
        baseline = {}
    baseline |= sometimes(0.08, memory=3)

    detector = {
        "budget": min(pick(1, 2, 2, 3, 4) + is_of_pairs, sensors, 4),
        "units": pick("all", "connected", "connected"),
    }
    detector |= pick({"arl": pick(40, 150)}, {"arl": pick(60, 300)}, {"gamma": 30}, {"threshold": 2.5})
    detector |= sometimes(0.15, policy=pick("pooled", "cyclic"))
    detector |= sometimes(0.5, hypotheses=pick("patterns", "single")) | sometimes(0.1, mixing="evidence")

    network = {"loss": pick(0.0, 0.1, 0.4), "routing": pick("direct", "hops"), "retries": pick(0, 1)}
    network |= sometimes(0.2, burst=3) | sometimes(0.2, mac="tsch", period=10) | sometimes(0.1, battery=5.0)
    return {
        "seed": seed,
        "topology": {"kind": pick("line", "ring", "star", "complete"), "sensors": sensors},
        "baseline": baseline,
        "change": change,
        "detector": detector,
        **sometimes(0.2, network=network),
        **sometimes(0.3, require={"detect_within": 30}),
    }
