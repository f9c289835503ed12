"""The built-in policies by name. A new one is a new file and one line here."""

from netsim.detect.focus import Focus
from netsim.detect.policy import Policy
from netsim.detect.pooled import Pooled
from netsim.detect.round_robin import RoundRobin
from netsim.detect.tras import Tras
from netsim.detect.yardsticks import Cyclic, Full, RandomUnit

POLICIES: dict[str, type[Policy]] = {
    "round-robin": RoundRobin,
    "pooled": Pooled,
    "cyclic": Cyclic,
    "random": RandomUnit,
    "tras": Tras,
    "focus": Focus,
    "full": Full,
}
