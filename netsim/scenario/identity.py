"""When two setups make the same quiet runs, so that one's threshold or battery life serves for the other."""

from netsim.keys import fields_of, key_of
from netsim.scenario.setup import Setup

# The scenario keys on which no quiet run rests. What the change lends to the detector is in its setting.
_NOT_OF_QUIET_RUNS = (
    "change",
    "require",
    "horizon",
    "restart",
    "detector.gamma",
    "detector.arl",
    "detector.threshold",
)
# The keys that count by what is built from them, since different values of them can come to the same.
_AS_BUILT = ("network", "detector.budget")
# The fields of a setting that the scenario's keys and the network decide, and that cannot be keyed themselves.
_BUILT_FROM_KEYS = {"topology", "units", "scorer", "patience", "own_patience", "origin"}


def quiet_key(setup: Setup, timed: bool) -> str:
    """Return a key that is equal for setups with no change that make the same runs, whatever their thresholds.

    `timed` says that the answer rests on more of the network than which replies arrive, as its energy does.
    """
    setting = setup.setting
    detector = [fields_of(setting, but=_BUILT_FROM_KEYS), setting.scorer.watch, setting.scorer.by_evidence]
    if setup.is_self_watching:  # its units are the sensors that the radio reaches
        detector.append(list(setting.units))
    scenario = setup.scenario.key(but=(*_NOT_OF_QUIET_RUNS, *_AS_BUILT))
    period_on_log = setup.scenario.spec.log and setup.period  # which decides the rows that are read
    return key_of(scenario, period_on_log, setup.policy, setup.patrol, detector, _network_part(setup, timed))


def _network_part(setup: Setup, timed: bool) -> object:
    section = setup.scenario.spec.network
    if setup.network is None or section is None:
        # Patience counts only where a reading can be missing.
        return None if setup.world.is_independent else setup.setting.patience
    if not timed and setup.reception.arrivals is not None:
        return setup.reception.arrivals, section.patience
    return section, setup.network.period, setup.network.batteries_run_out
