"""The policies that have a compiled form. A new one is a new file and one line here.

Each is named and not imported, because its file loads Numba, which a command that makes no runs should not wait for.
"""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from netsim.detect.policies import POLICIES
from netsim.detect.policy import Policy
from netsim.detect.quick import QuickPolicy

if TYPE_CHECKING:
    from netsim.engines.compiled.policy import CompiledPolicy

# These serve their very class only, since a subclass may do anything.
FOR_CLASSES: dict[type[Policy], str] = {
    POLICIES["round-robin"]: "round_robin:CompiledRoundRobin",
    POLICIES["pooled"]: "pooled:CompiledPooled",
    POLICIES["cyclic"]: "yardsticks:CompiledCyclic",
    POLICIES["random"]: "yardsticks:CompiledRandom",
    POLICIES["full"]: "yardsticks:CompiledFull",
    POLICIES["tras"]: "tras:CompiledTras",
}
# These serve every subclass.
FOR_SUBCLASSES: dict[type, str] = {QuickPolicy: "quick:CompiledQuick"}


def compiled_policy(policy: type[Policy]) -> "type[CompiledPolicy]":
    """The compiled form of a policy that the engine supports."""
    name = FOR_CLASSES.get(policy)
    if name is None:
        name = next(name for base, name in FOR_SUBCLASSES.items() if issubclass(policy, base))
    return resolve_name(f"{__package__}.{name}")
