"""From a scenario's [detector] to the changes that it looks for."""

from typing import Any

from netsim.detect.hypotheses import Suspicion, Watch
from netsim.errors import InputError
from netsim.scenario.schema import UNKNOWN, Spec
from netsim.scenario.sections import flat_values, per_sensor
from netsim.world.changes.change import Change
from netsim.world.changes.kinds import KINDS
from netsim.world.world import World


def build_watch(spec: Spec, world: World, warnings: list[str]) -> Watch:
    """Return the changes that the detector looks for. Warnings are added to the list."""
    section = spec.detector
    kinds = watched_kinds(spec)
    names = " and ".join(kind.name for kind in kinds)
    warnings += [
        f"detector.{other.key} is not used by a {names} watch."
        for other in _sized(section)
        if other not in kinds
    ]
    suspicions = tuple(_suspicion(kind, spec, world) for kind in kinds)
    usual = "single" if any(one.any_size for one in suspicions) else "patterns"
    if _blocks(spec) and all(kind.key for kind in kinds):
        usual = "whole"
    return Watch(suspicions, section.hypotheses or usual)


def mixes_evidence(spec: Spec, watch: Watch) -> bool:
    """Whether hypotheses are mixed over the evidence, and not at each step. That is the default for unknown sizes."""
    if spec.detector.mixing:
        return spec.detector.mixing == "evidence"
    return any(one.any_size and one.kind.key for one in watch.suspicions)


def _sized(section: object) -> list[type[Change]]:
    """The kinds of change for which this section gives a size."""
    return [kind for kind in KINDS.values() if kind.key and getattr(section, kind.key) is not None]


def watched_kinds(spec: Spec) -> list[type[Change]]:
    """Return the kinds that the detector names or gives sizes for, or else those of the change and the faults."""
    if named := spec.detector.watch:
        names = [named] if isinstance(named, str) else named
        return [kind for name, kind in KINDS.items() if name in names]
    own = _sized(spec.detector)
    stated = [
        kind for name, kind in KINDS.items() if any(one.kind == name for one in (spec.change, *spec.faults))
    ]
    if kinds := [kind for kind in stated if kind in own or not own]:
        return kinds
    sized = own or _sized(spec.change)
    if len(sized) != 1:
        otherwise = ""
        if spec.change.kind == "frozen":
            otherwise = " Or add detector.train, whose checks find a frozen sensor."
        raise InputError(
            f"detector.watch: say what to look for, such as watch = 'correlation' with rho = 0.7.{otherwise}"
        )
    return sized


def _borrowed(key: str, spec: Spec, world: World) -> Any:
    """The sizes of the change and the required faults. An offset is another shift on each sensor."""
    sections = (spec.change, *spec.faults)
    sizes = [getattr(section, key) for section in sections if getattr(section, key) is not None]
    offsets = flat_values([section.offset for section in sections if section.offset is not None], "change")
    if key != "shift" or not offsets:
        return sizes
    baseline = world.baseline
    shifts = [[*sizes, *(baseline.shift_of(one, k) for one in offsets)] for k in range(world.topology.size)]
    if len(set(baseline.deviation)) == 1:
        return shifts[0]
    return dict(zip(map(str, world.topology.names), shifts))


def _suspicion(kind: type[Change], spec: Spec, world: World) -> Suspicion:
    if kind.needs_dependence and world.baseline.dependence is None:
        raise InputError(
            f"detector.watch: '{kind.name}' needs sensors that are correlated to begin with. "
            "Give baseline.decay_length, coupling or correlation."
        )
    if not (key := kind.key):
        return Suspicion(kind)
    value = getattr(spec.detector, key) if kind in _sized(spec.detector) else _borrowed(key, spec, world)
    if value == UNKNOWN:
        return Suspicion(kind)
    if value is None or value == []:
        otherwise = f", or {key} = 'unknown'" if kind.gaussian else ""
        raise InputError(
            f"detector.{key}: a {kind.name} watch needs its plausible values. Add this key{otherwise}."
        )

    if not isinstance(value, dict) or not kind.gaussian:  # a distribution is a table too
        return Suspicion(kind, _in_order(_distinct(kind, value, world)))
    each = [_distinct(kind, own, world) for own in per_sensor(value, None, world.topology, f"detector.{key}")]
    # Where sensors with lists of their own change together, the order says which values go with which.
    if not _together(spec) or len(set(each)) == 1:
        each = [_in_order(own) for own in each]
    return Suspicion(kind, (), dict(enumerate(each)))


def _distinct(kind: type[Change], given: Any, world: World) -> tuple[Any, ...]:
    """The sizes given, once each, without any that would change nothing."""
    sizes = dict.fromkeys(flat_values([] if given is None else given, "detector"))
    neutral = kind.neutral(world.baseline)
    useful = tuple(size for size in sizes if size != neutral)
    if not useful:
        raise InputError(
            f"detector.{kind.key}: every sensor needs a value that differs from the baseline. Add one."
        )
    return useful


def _together(spec: Spec) -> bool:
    """Whether a hypothesis changes several sensors of a unit at once."""
    section = spec.detector
    return section.hypotheses in ("cliques", "whole") if section.hypotheses else _blocks(spec)


def _blocks(spec: Spec) -> bool:
    return isinstance(spec.detector.units, str) and spec.detector.units.lower() == "blocks"


def _in_order(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """So that the order in which they were listed decides nothing, not even a last digit."""
    return tuple(sorted(values, reverse=True))
