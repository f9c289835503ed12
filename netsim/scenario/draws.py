"""What of a site is drawn at random, and so rests on one seed."""

from netsim.scenario.schema import Spec


def has_shadowing(spec: Spec) -> bool:
    """Whether the strength of each radio link is partly drawn."""
    return bool(spec.network and spec.network.loss in ("radio", "empirical") and spec.network.shadowing_db)


def drawn_parts(spec: Spec) -> list[str]:
    """Return the names of the parts of the deployment that `site_seed` decides."""
    parts = {
        "the sensors' positions": spec.topology.kind == "random-geometric",
        "the links' shadowing": has_shadowing(spec),
        "the order of the units": spec.detector.order == "shuffle",
    }
    return [name for name, is_drawn in parts.items() if is_drawn]


def draw_notes(spec: Spec) -> list[str]:
    """Return a note that another seed would make another site, if it would."""
    if spec.site_seed is not None or not (parts := drawn_parts(spec)):
        return []
    return [
        f"seed = {spec.seed} also drew {' and '.join(parts)}. site_seed = {spec.seed} keeps that site under any seed."
    ]
