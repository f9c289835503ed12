"""The kinds of change by name. A new one is a new file and one line here."""

from netsim.world.changes.change import Change
from netsim.world.changes.correlation import CorrelationChange
from netsim.world.changes.decouple import Decoupling
from netsim.world.changes.faults import Freezing, OwnChange
from netsim.world.changes.marginal import DistributionChange, MeanChange, VarianceChange

# Those that a policy can watch for.
KINDS: dict[str, type[Change]] = {
    kind.name: kind
    for kind in (CorrelationChange, MeanChange, VarianceChange, DistributionChange, Decoupling)
}
ALL_KINDS: dict[str, type[Change]] = KINDS | {kind.name: kind for kind in (Freezing, OwnChange)}
SIZE_KEYS = frozenset(kind.key for kind in KINDS.values() if kind.key)
