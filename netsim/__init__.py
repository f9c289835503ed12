"""Simulate sensor networks that watch for a change while reading only a few sensors per step.

The names in `__all__` are the public interface. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from netsim.version import __version__

if TYPE_CHECKING:
    from netsim.detect.live import Detector
    from netsim.detect.policy import Policy, Setting
    from netsim.errors import InputError, PolicyError
    from netsim.experiments.analyze import analyze
    from netsim.experiments.compare import compare
    from netsim.experiments.estimate import estimate
    from netsim.experiments.paper import paper
    from netsim.experiments.replay.command import replay
    from netsim.experiments.run import detector, run
    from netsim.experiments.sweep import sweep
    from netsim.files.bundled import new, scenarios
    from netsim.files.results import Result, load_result
    from netsim.files.scenario import Scenario, load

__all__ = [
    "Detector",
    "InputError",
    "Policy",
    "PolicyError",
    "Result",
    "Scenario",
    "Setting",
    "__version__",
    "analyze",
    "compare",
    "detector",
    "estimate",
    "load",
    "load_result",
    "new",
    "paper",
    "replay",
    "run",
    "scenarios",
    "sweep",
]

# Imported on first use, so that `netsim --help` waits for none of NumPy, SciPy and Numba.
_HOMES = {
    "detect.live": "Detector",
    "detect.policy": "Policy Setting",
    "errors": "InputError PolicyError",
    "experiments.analyze": "analyze",
    "experiments.compare": "compare",
    "experiments.estimate": "estimate",
    "experiments.paper": "paper",
    "experiments.replay.command": "replay",
    "experiments.run": "detector run",
    "experiments.sweep": "sweep",
    "files.bundled": "new scenarios",
    "files.results": "Result load_result",
    "files.scenario": "Scenario load",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"netsim.{module}"), name)
    raise AttributeError(f"module 'netsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
