"""The questions that can be put to an engine."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from netsim.engines.answers import Curve, Effort, Performance, Sample, Theory, Threshold
from netsim.engines.coverage import Coverage
from netsim.engines.quiet import Quiet
from netsim.engines.simpy.deploy import Deployment
from netsim.engines.support import Support
from netsim.engines.use import Use
from netsim.errors import NotApplicable
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool
from netsim.world.changes.change import Change

if TYPE_CHECKING:
    from netsim.network.mesh import OnChange


class Engine:
    """Answers for one built scenario. Where it cannot, it raises `NotApplicable` with the reason: as it
    is made, if the scenario is beyond it, and otherwise when asked. Making one costs next to nothing.

    An answer is final: nothing in it may decline later, when no other engine can be asked.
    """

    name: ClassVar[str]
    support: ClassVar[Support | None] = None  # only an engine that runs the parts themselves needs no list

    def __init__(self, setup: Setup, pool: Pool) -> None:
        assert not setup.scenario.seeks_its_family or setup.is_self_watching, (
            "its units only stand in for the best"
        )
        if self.support:
            self.support.check(setup)
        self.setup = setup
        self.pool = pool
        self.last_resort = False  # whether no other engine will be asked, so that a slow answer beats none
        self.passed_over: str | None = None  # why the next quicker engine was not used

    @staticmethod
    def is_meant_for(setup: Setup) -> bool:
        """Whether to ask this engine. Of engines that share a name, one is meant for each scenario."""
        return True

    def threshold_for(self, arl: float, relative_error: float | None = None) -> Threshold:
        """Return the threshold with this true ARL, to this relative error in the ARL if that can be afforded."""
        raise NotApplicable("it finds no thresholds")

    def arl_of(self, threshold: float) -> Threshold:
        """Return this threshold with its true ARL."""
        raise NotApplicable("it finds no ARLs")

    def quiet(self, threshold: Threshold, pilot: bool = False) -> Quiet:
        """Count a trained detector's alarms with no change. A pilot has random streams apart from the answer's."""
        raise NotApplicable("it counts no false alarms")

    def performance(self, threshold: Threshold, effort: Effort) -> Performance:
        """Return the mean delay over all placements, with the ARL and whatever else comes with it."""
        raise NotApplicable("it gives no mean delay")

    def curve(self, threshold: Threshold, shares: Sequence[float], runs: int | None) -> Curve:
        """Return the mean delay at these shares of the threshold, which rise to `NEARBY` and 1."""
        raise NotApplicable("it gives no curve of delays")

    def mean_delay(self, threshold: Threshold, effort: Effort) -> tuple[float, float]:
        """Return the mean delay over the seen placements, and its error. A run given up counts at its length."""
        raise NotApplicable("it gives no mean delay")

    def sample(self, threshold: Threshold, effort: Effort) -> Sample:
        """Return single runs, and their statistics."""
        raise NotApplicable("it makes no single runs")

    def isolation(self, threshold: Threshold, runs: int | None) -> dict[str, Any]:
        """Return how often an alarm after a change that is seen names the right sensor, and the wrong one."""
        raise NotApplicable("it does not follow which sensor an alarm names")

    def coverage(self, threshold: Threshold, effort: Effort) -> Coverage:
        """Return the delay at each placement of the change. Some placement must be seen."""
        raise NotApplicable("it gives no delay for each placement")

    def theory(self, threshold: float, most: Mapping[Change, float]) -> Theory:
        """Return the paper's information numbers and bounds.

        `most` has, for the placements where it is known, the largest information of any m sensors.
        """
        raise NotApplicable("it does not solve for the paper's numbers")

    def memory(self, threshold: float) -> int:
        """Return the steps after which the detector has all but forgotten how it started."""
        raise NotApplicable("it does not measure that")

    def network_use(self, threshold: float, rough: bool = False) -> Use:
        """Return what the network does and spends while nothing has changed. `rough` asks for a first look."""
        raise NotApplicable("it has no model of a network")

    def deployment(self, change: Change, threshold: float, on_change: "OnChange | None" = None) -> Deployment:
        """Return the first run, to be watched step by step."""
        raise NotApplicable("it keeps no trace")
