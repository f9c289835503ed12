"""What a scenario's keys come to when the readings are not Gaussian."""

from netsim.detect.hypotheses import Watch
from netsim.errors import listing
from netsim.scenario.build_world import flat_values
from netsim.scenario.schema import Spec
from netsim.world.changes.correlation import CorrelationChange
from netsim.world.changes.marginal import MeanChange, VarianceChange
from netsim.world.laws import Marginal
from netsim.world.world import World

_LINKS_TRIED = 50


def marginal_notes(spec: Spec, world: World, watch: Watch) -> list[str]:
    marginal = world.baseline.marginal
    if marginal is None:
        return []
    notes = []
    moved = (MeanChange, VarianceChange)
    if marginal.moments is None and any(kind in moved for kind in (world.kind, *watch.kinds)):
        notes.append(
            f"This '{marginal.name}' has no finite deviation, so shift counts in its scale parameter, and "
            "scale acts about its median."
        )
    if marginal.discrete and world.kind in moved:
        notes.append(
            f"change.{world.kind.key} moves counts off the whole numbers, which a single reading gives away. "
            "Use kind = 'distribution' for a change in their mean or spread."
        )
    rhos = {rho for one in watch.suspicions if one.kind is CorrelationChange for rho in one.values}
    if world.kind is CorrelationChange:
        rhos.update(flat_values(spec.change.rho, "change"))
    if rhos - {0.0}:
        notes.append(f"rho is the Gaussian copula's. {_resulting(marginal, sorted(rhos - {0.0}))}")
    if dependence := world.baseline.dependence:
        pairs = world.topology.edges[:_LINKS_TRIED] or [(0, k) for k in range(1, world.topology.size)]
        found = [float(dependence.correlation(pair)[0, 1]) for pair in pairs[:_LINKS_TRIED]]
        if strong := max(found, key=abs, default=0.0):
            notes.append(
                f"The baseline's correlations are the Gaussian copula's. {_resulting(marginal, [strong])}"
            )
    return notes


def _resulting(marginal: Marginal, rhos: list[float]) -> str:
    if marginal.moments is None:
        return f"Readings from this '{marginal.name}' have no finite variance, and so no correlation."
    each = (f"{rho:.3g} gives {marginal.correlation(rho):.3f}" for rho in rhos)
    return f"As a correlation between readings from '{marginal.name}', {listing(each)}."
