"""A warning that ends in advice on the design, kept apart so that a plan can try it before it passes it on."""

from collections.abc import Mapping
from typing import Any


class Advised(str):
    """Reads as the problem followed by the advice. `settings` are the scenario keys that follow the advice."""

    problem: str
    settings: Mapping[str, Any]


def advised(problem: str, advice: str, settings: Mapping[str, Any] | None = None) -> Advised:
    """Return a warning with its advice. Leave `settings` out if that is vague, or on keys that a plan searches."""
    warning = Advised(f"{problem} {advice}")
    warning.problem = problem
    warning.settings = settings or {}
    return warning
