"""What an engine supports. It declines all else, so whatever is new falls to SimPy until it is listed."""

from collections.abc import Iterator
from dataclasses import dataclass

from netsim.detect.policies import POLICIES
from netsim.detect.policy import Policy
from netsim.errors import NotApplicable, listing
from netsim.network.hardware import CHARGES
from netsim.network.mac.base import Mac
from netsim.scenario.schema import Section, SiteFile
from netsim.scenario.setup import Setup
from netsim.world.changes.change import Change
from netsim.world.sources.source import Source


def keys_of(section: str, names: str) -> frozenset[str]:
    """Return keys such as "network.loss", from a section and its keys' names with spaces between them."""
    return frozenset(f"{section}.{name}" for name in names.split())


# The keys that become parts which every engine reads, or that no told detector uses.
COMMON_KEYS = (
    keys_of("baseline", "mean deviation correlation decay_length coupling")
    | keys_of("change", "kind time rho shift offset scale groups place size weights detect_within")
    | keys_of("detector", "policy budget units order watch rho shift scale hypotheses mixing delta top")
    | keys_of("detector", "weights joint parameters gamma arl threshold onboard checks whiten")
    | keys_of("network", " ".join(SiteFile.model_fields))
    | keys_of("network", "routing gateways links loss burst retries patience period mac slotframe keep_alive")
    | keys_of(
        "network", "bitrate request_bytes reply_bytes ack_bytes battery send_mw receive_mw idle_mw sense_mj"
    )
    | keys_of(
        "network", "transmit_dbm sensitivity_dbm noise_dbm path_loss_db path_loss_exponent shadowing_db"
    )
    | keys_of("network", "hardware broadcast_every heartbeat heal self_discharge " + " ".join(CHARGES))
    | keys_of("network", "failures sensor_failure sensor_recovery link_failure link_recovery")
)


@dataclass(frozen=True)
class Support:
    """The parts and keys that an engine can run. A part's very class must be listed: a subclass may do anything."""

    sources: tuple[type[Source], ...]
    changes: tuple[type[Change], ...]  # that may happen, and be watched for
    policies: tuple[type[Policy], ...]
    macs: tuple[type[Mac], ...]
    keys: frozenset[str]  # of a scenario, which may differ from their defaults
    policy_bases: tuple[type[Policy], ...] = ()  # whose subclasses bring all that is needed to run them

    def check(self, setup: Setup) -> None:
        """Raise `NotApplicable` for the first thing in `setup` that is not listed."""
        world, spec = setup.world, setup.scenario.spec
        if type(world.source) not in self.sources:
            raise NotApplicable(f"it does not support {world.source.name}")
        if not self._runs(setup.policy):
            names = [name for name, policy in POLICIES.items() if self._runs(policy)]
            others = "".join(f", and subclasses of {base.__name__}" for base in self.policy_bases)
            raise NotApplicable(f"it supports only these built-in policies: {listing(names)}{others}")
        if spec.network and setup.network and setup.network.mac not in self.macs:
            problem = (
                ", under which polls can collide in their contention" if setup.network.mac.contends else ""
            )
            raise NotApplicable(f"it does not support the medium access '{spec.network.mac}'{problem}")
        for kind in (*setup.setting.scorer.watch.kinds, *([world.kind] if world.changes else [])):
            if kind not in self.changes:
                raise NotApplicable(f"it does not support a change of the kind '{kind.name}'")
        for key in _keys_in_use(setup):
            if key not in self.keys:
                raise NotApplicable(f"it does not support {key}")

    def _runs(self, policy: type[Policy]) -> bool:
        return policy in self.policies or issubclass(policy, self.policy_bases)


def _keys_in_use(setup: Setup) -> Iterator[str]:
    """Those that differ from their defaults, in the sections that this setup was built from."""
    spec = setup.scenario.spec
    sections: dict[str, Section | None] = {
        "baseline": spec.baseline,
        "change": setup.change_keys if setup.world.changes else None,
        "detector": spec.detector,
        "network": spec.network if setup.network else None,
        "log": spec.log,
    }
    for name, section in sections.items():
        for key, field in type(section).model_fields.items() if section else ():
            if getattr(section, key) != field.default:
                yield f"{name}.{key}"
