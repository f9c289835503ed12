"""What a scenario's keys come to when the readings are not Gaussian."""

from netsim.detect.hypotheses import Watch
from netsim.errors import listing
from netsim.scenario.schema import Spec
from netsim.scenario.sections import flat_values
from netsim.world.laws import Marginal
from netsim.world.world import World

_LINKS_TRIED = 50


def marginal_notes(spec: Spec, world: World, watch: Watch) -> list[str]:
    """Return notes on what the sizes of a change, and the correlations, mean for readings that are not Gaussian."""
    marginal = world.baseline.marginal
    if marginal is None:
        return []
    notes = []
    if marginal.moments is None and any(kind.counts_in_deviations for kind in (world.kind, *watch.kinds)):
        notes.append(
            f"This '{marginal.name}' has no finite deviation, so shift counts in its scale parameter, and "
            "scale acts about its median."
        )
    if marginal.discrete and world.kind.counts_in_deviations:
        notes.append(
            f"change.{world.kind.key} moves counts off the whole numbers, which a single reading gives away. "
            "Use kind = 'distribution' for a change in their mean or spread."
        )
    if rhos := _changed_correlations(spec, world, watch):
        notes.append(f"rho is the Gaussian copula's. {_resulting(marginal, rhos)}")
    if strongest := _strongest_correlation(world):
        notes.append(
            f"The baseline's correlations are the Gaussian copula's. {_resulting(marginal, [strongest])}"
        )
    return notes


def _changed_correlations(spec: Spec, world: World, watch: Watch) -> list[float]:
    """The correlations other than 0 that the change brings, or that are watched for."""
    rhos = {
        rho for suspicion in watch.suspicions if suspicion.kind.is_a_correlation for rho in suspicion.values
    }
    if world.kind.is_a_correlation:
        rhos.update(flat_values(getattr(spec.change, world.kind.key), "change"))
    return sorted(rhos - {0.0})


def _strongest_correlation(world: World) -> float:
    """The baseline's strongest correlation on the first few links, or 0 if the sensors are independent."""
    dependence = world.baseline.dependence
    if dependence is None:
        return 0.0
    pairs = world.topology.edges[:_LINKS_TRIED] or [(0, sensor) for sensor in range(1, world.topology.size)]
    found = [float(dependence.correlation(pair)[0, 1]) for pair in pairs[:_LINKS_TRIED]]
    return max(found, key=abs, default=0.0)


def _resulting(marginal: Marginal, rhos: list[float]) -> str:
    if marginal.moments is None:
        return f"Readings from this '{marginal.name}' have no finite variance, and so no correlation."
    each = (f"{rho:.3g} gives {marginal.correlation(rho):.3f}" for rho in rhos)
    return f"As a correlation between readings from '{marginal.name}', {listing(each)}."
