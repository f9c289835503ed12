"""From `gamma`, `arl` or `threshold` to the threshold A, by the quickest engine that can find it."""

import math
from dataclasses import replace
from functools import partial

from netsim.engines.answers import ROUGH, Effort, Threshold
from netsim.engines.calibration.search import DeadNetwork
from netsim.engines.choice import QUICKEST, Choice
from netsim.engines.recall import recalled
from netsim.errors import InputError
from netsim.scenario import variants
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

_TRIAL_RUNS = 400
_RARE = 2_000  # an ARL, in steps, from which its log is nearly linear in the threshold
_SHARE_OF_PRECISION = math.sqrt(0.5)  # that the threshold may take: as much as the sampling


def stated_threshold(setup: Setup) -> Threshold | None:
    """Return the scenario's threshold if it takes no engine to find, and otherwise None."""
    section = setup.scenario.spec.detector
    if section.threshold is not None:
        return Threshold(section.threshold, "given")
    safe = section.gamma and setup.policy.safe_threshold(setup.setting, section.gamma)
    if safe is None:
        return None
    if setup.world.is_independent:
        return Threshold(safe, "guarantee")
    warning = (
        "detector.gamma bounds the false alarms only if the readings are independent and as the detector was told. "
        f"On {setup.world.source.name} they may come far more often. detector.arl sets their true rate."
    )
    return Threshold(safe, "nominal", warnings=[warning])


def wanted_arl(setup: Setup) -> float:
    """Return the ARL that the scenario asks for. A policy with no guarantee has its `gamma` read as one."""
    section = setup.scenario.spec.detector
    return section.arl or section.gamma or 0.0


def threshold_of(setup: Setup, pool: Pool) -> Threshold:
    """Return the scenario's threshold, calibrated if need be.

    A trained detector's is that of its policy on ideal normal scores, and promises no rate by itself.
    """
    if setup.trainee:
        from netsim.training.fit import Fit, scoring_of

        nominal = stated_threshold(setup) or threshold_of(
            Fit(setup.trainee, scoring_of(setup, ())).setup, pool
        )
        return Threshold(nominal.value, "given" if nominal.basis == "given" else "dial")
    try:
        return stated_threshold(setup) or calibrate(setup, wanted_arl(setup), pool)
    except DeadNetwork:
        if (safe := setup.policy.safe_threshold(setup.setting, wanted_arl(setup))) is None:
            raise
        note = "This network brings nothing to calibrate on, so detector.arl was read as a gamma."
        return Threshold(safe, "guarantee", warnings=[note])


def threshold_within(setup: Setup, precision: float | None, pool: Pool) -> Threshold:
    """Return the scenario's threshold, calibrated again more finely if its error would use up this precision."""
    threshold = threshold_of(setup, pool)
    require = setup.scenario.spec.require
    if setup.world.is_logged or (setup.trainee and require and require.false_alarm_every):
        return with_quiet(setup, threshold, pool)
    if not (precision and threshold.arl_se):
        return threshold
    trial = QUICKEST.ask(
        setup, pool, lambda engine: engine.sample(threshold, Effort(_TRIAL_RUNS, pilot=True))
    )
    if pool.interrupted:
        raise KeyboardInterrupt
    found = trial.values["delay" if setup.world.changes else "run_length"]
    if not found["se_threshold"]:
        return threshold
    excess = found["se_threshold"] / found["mean"] / (_SHARE_OF_PRECISION * precision)
    if excess <= 1:
        return threshold
    return calibrate(setup, wanted_arl(setup), pool, threshold.relative_error / excess)


def calibrate(
    setup: Setup, arl: float, pool: Pool, relative_error: float | None = None, engines: Choice = QUICKEST
) -> Threshold:
    """Return the threshold with this true ARL, to this relative error in the ARL if one is given."""
    quiet = variants.for_arl(setup)
    ask = partial(engines.ask, quiet, pool, lambda engine: engine.threshold_for(arl, relative_error))
    found = recalled(quiet, pool, ("threshold", arl, relative_error, engines.engines[-1].name), ask)
    return _with_wear(replace(found, sought=True), setup)


def rough_threshold(setup: Setup, arl: float, pool: Pool) -> Threshold:
    """Return a first guess at the threshold with this ARL, which all the radios and periods of one detector share.

    It is calibrated on ideal links, which lost readings only make quieter, at the nearest power of 100. From there
    the log of the ARL rises about as the threshold does. Neither holds under a wrong belief.
    """
    if not setup.believes_the_truth or arl < _RARE:
        return calibrate(setup, arl, pool, ROUGH)
    anchor = 100.0 ** round(math.log(arl, 100))
    try:
        found = calibrate(variants.without_radio(variants.quiet(setup)), anchor, pool, ROUGH)
    except InputError:  # the anchor may be too long to wait for, where the ARL itself is not
        return calibrate(setup, arl, pool, ROUGH)
    ratio = arl / (found.arl or anchor)
    return replace(
        found, value=found.value + math.log(ratio), arl=arl, arl_se=(found.arl_se or 0) * ratio, arl_at=None
    )


def with_quiet(setup: Setup, threshold: Threshold, pool: Pool, pilot: bool = False) -> Threshold:
    """Return a trained detector's threshold, with the false alarms that were counted at it."""
    quiet = QUICKEST.ask(setup, pool, lambda engine: engine.quiet(threshold, pilot))
    if not quiet.alarms:
        return replace(threshold, quiet=quiet)
    arl = quiet.steps / quiet.alarms
    return replace(threshold, quiet=quiet, arl=arl, arl_se=arl * quiet.alarms_se / quiet.alarms)


def measure(setup: Setup, threshold: float, pool: Pool) -> Threshold:
    """Return this threshold with its true ARL."""
    quiet = variants.for_arl(setup)
    ask = partial(QUICKEST.ask, quiet, pool, lambda engine: engine.arl_of(threshold))
    return _with_wear(recalled(quiet, pool, ("arl", threshold), ask), setup)


def _with_wear(found: Threshold, setup: Setup) -> Threshold:
    if setup.network is None or not setup.network.wears_out:
        return found
    note = (
        "The ARL and any projection are for the network before it wears out: later or unrepaired "
        "failures are left out."
    )
    return replace(found, warnings=[*found.warnings, note])
