"""A plan's requirements and durations in seconds, so that they hold at any period."""

from netsim.commands.estimate import check_horizon
from netsim.errors import InputError
from netsim.scenario.loading import Scenario
from netsim.scenario.schema import RequireSection

# Requirements, and times in the world or of the training, which do not become shorter for being polled faster.
_LASTING = (
    "require.false_alarm_every",
    "require.detect_within",
    "require.faults.detect_within",
    "require.faults.lasts",
    "baseline.memory",
    "change.lasts",
    "detector.train",
)


def in_time(scenario: Scenario) -> tuple[Scenario, RequireSection]:
    """Return the scenario with its durations as times, and its requirements in seconds.

    Where a step has no length, both stay in steps. A scenario that gives a plan too little to go on is refused.
    """
    spec = scenario.spec
    require = spec.require
    if not (
        require and (require.false_alarm_every or require.detect_within or require.lifetime or require.faults)
    ):
        raise InputError(
            "require: a plan needs requirements. Add [require] with false_alarm_every, detect_within or lifetime."
        )
    if spec.change.kind == "none":
        raise InputError("change.kind: a plan needs a change to detect. Add a [change].")
    check_horizon(scenario)
    arl = require.false_alarm_every or spec.detector.arl or spec.detector.gamma
    if arl is None:
        raise InputError("require.false_alarm_every: each design needs a threshold of its own. Add this key.")
    if (period := spec.period) is None:
        timed = scenario.with_overrides({"require.false_alarm_every": arl})
        return timed, require.model_copy(update={"false_alarm_every": arl})

    def seconds(steps: float | None) -> float | None:
        return steps and float(f"{steps * period:.9g}")

    timed = scenario
    if not require.false_alarm_every:
        timed = scenario.with_overrides({"require.false_alarm_every": arl})
    in_seconds = {
        "false_alarm_every": seconds(arl),
        "detect_within": seconds(require.detect_within),
        "faults": [
            one.model_copy(update={"detect_within": seconds(one.detect_within)}) for one in require.faults
        ],
    }
    return timed.with_times(_LASTING.__contains__), require.model_copy(update=in_seconds)


def with_least_deadline(require: RequireSection) -> RequireSection:
    """Return the requirements with the shortest of all deadlines as `detect_within`, the scale of a search."""
    deadlines = [require.detect_within, *(fault.detect_within for fault in require.faults)]
    return require.model_copy(update={"detect_within": min(filter(None, deadlines), default=None)})
