"""The kinds of change by name. A new one is a new file and one line here."""

from netsim.world.changes.change import Change
from netsim.world.changes.correlation import CorrelationChange
from netsim.world.changes.decouple import Decoupling
from netsim.world.changes.marginal import DistributionChange, MeanChange, VarianceChange

KINDS: dict[str, type[Change]] = {
    kind.name: kind
    for kind in (CorrelationChange, MeanChange, VarianceChange, DistributionChange, Decoupling)
}
SIZE_KEYS = frozenset(kind.key for kind in KINDS.values() if kind.key)
