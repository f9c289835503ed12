"""Simulate sensor networks that watch for a change while reading only a few sensors per step.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from netsim.version import __version__

if TYPE_CHECKING:
    from netsim.commands.analyze import analyze
    from netsim.commands.check_policy import check_policy
    from netsim.commands.compare.command import compare
    from netsim.commands.estimate import estimate
    from netsim.commands.paper import paper
    from netsim.commands.plan.command import plan
    from netsim.commands.replay.command import replay
    from netsim.commands.run import detector, run
    from netsim.commands.sweep import sweep
    from netsim.commands.watch.command import watch
    from netsim.commands.watch.monitor import Monitor
    from netsim.detect.live import Detector
    from netsim.detect.policy import Policy, Setting
    from netsim.detect.quick import QuickPolicy
    from netsim.errors import InputError, PolicyError
    from netsim.results.folder import Result, load_result
    from netsim.scenario.bundled import new, scenarios
    from netsim.scenario.loading import Scenario, load

__all__ = [
    "Detector",
    "InputError",
    "Monitor",
    "Policy",
    "PolicyError",
    "QuickPolicy",
    "Result",
    "Scenario",
    "Setting",
    "__version__",
    "analyze",
    "check_policy",
    "compare",
    "detector",
    "estimate",
    "load",
    "load_result",
    "new",
    "paper",
    "plan",
    "replay",
    "run",
    "scenarios",
    "sweep",
    "watch",
]

# Imported on first use, so that `netsim --help` waits for none of NumPy, SciPy and Numba.
_HOMES = {
    "detect.live": "Detector",
    "detect.policy": "Policy Setting",
    "detect.quick": "QuickPolicy",
    "errors": "InputError PolicyError",
    "commands.analyze": "analyze",
    "commands.check_policy": "check_policy",
    "commands.compare.command": "compare",
    "commands.estimate": "estimate",
    "commands.paper": "paper",
    "commands.plan.command": "plan",
    "commands.replay.command": "replay",
    "commands.run": "detector run",
    "commands.sweep": "sweep",
    "commands.watch.command": "watch",
    "commands.watch.monitor": "Monitor",
    "scenario.bundled": "new scenarios",
    "results.folder": "Result load_result",
    "scenario.loading": "Scenario load",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"netsim.{module}"), name)
    raise AttributeError(f"module 'netsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
