"""The one place that knows which engines there are, and picks among them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from netsim.engines.compiled.engine import CompiledEngine
from netsim.engines.engine import Engine
from netsim.engines.exact.engine import ExactEngine
from netsim.engines.simpy.engine import SimpyEngine
from netsim.engines.simpy.logged import LogEngine
from netsim.engines.simpy.trained import TrainedEngine
from netsim.errors import InputError, NotApplicable, suggest
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

Answer = TypeVar("Answer")
# Quickest first. The last three go by one name.
ENGINES: tuple[type[Engine], ...] = (ExactEngine, CompiledEngine, SimpyEngine, TrainedEngine, LogEngine)


@dataclass(frozen=True)
class Choice:
    """The engines that may be asked, and the user's word for them."""

    engines: tuple[type[Engine], ...] = ENGINES
    name: str = "auto"

    def ask(self, setup: Setup, pool: Pool, question: Callable[[Engine], Answer]) -> Answer:
        """Return the answer of the quickest engine that has one. If none has, the last one's reason is raised."""
        passed_over = None
        engines = [engine for engine in self.engines if engine.is_meant_for(setup)]
        for engine in engines[:-1]:
            try:
                return question(engine(setup, pool))
            except NotApplicable as reason:
                passed_over = f"the {engine.name} engine does not apply: {reason}"
        try:
            last = engines[-1](setup, pool)
            last.last_resort = True
            last.passed_over = passed_over
            return question(last)
        except NotApplicable as reason:
            if self.name == "auto":
                raise
            raise InputError(
                f"--engine: the {self.name} engine does not apply, because {reason}. Use 'auto'."
            ) from None

    def check(self, setup: Setup, pool: Pool) -> None:
        """Refuse a scenario that is beyond them all, before time is spent on its threshold."""
        self.ask(setup, pool, lambda engine: None)


QUICKEST = Choice()


def choose(name: str, question: Callable[..., Any]) -> Choice:
    """Return the engines that the flag --engine allows a command that puts `question`, a method of `Engine`."""
    able = tuple(one for one in ENGINES if getattr(one, question.__name__) is not question)
    names = list(dict.fromkeys(one.name for one in able))
    word = str(name).lower()
    if word != "auto" and word not in names:
        raise InputError(
            f"--engine: '{name}' is not an engine of this command. {suggest(name, ['auto', *names])}"
        )
    if word == "auto" or len(names) == 1:
        return Choice(able)
    return Choice(tuple(one for one in able if one.name == word), word)
