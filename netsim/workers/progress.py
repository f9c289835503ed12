"""Progress bars, and notice of work that will take very long."""

import time
import warnings
from contextlib import ExitStack
from html import escape
from itertools import count
from typing import Any

from netsim.phrases import duration

LONG = 6 * 3_600  # seconds
_REDRAW = 0.25  # seconds, in a notebook


def warn_if_long(seconds: float, work: str, mend: str) -> None:
    """At once, since a warning in the result would come too late."""
    if seconds > LONG:
        warnings.warn(f"{work} will take roughly {duration(float(f'{seconds:.1g}'))}. {mend}", stacklevel=2)


def open_bars(stack: ExitStack) -> Any:
    """Bars that last as long as `stack`. They show only on a terminal or in a notebook."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_jupyter:
        return _NotebookBars(stack)
    columns = progress.TextColumn("{task.description}", markup=False), progress.BarColumn()
    clock = progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
    bars = progress.Progress(
        *columns, *clock, console=console, transient=True, disable=not console.is_terminal
    )
    return stack.enter_context(bars) if console.is_terminal else bars


class _NotebookBars:
    """As much of rich's `Progress` as is used here, in plain HTML. Its own would need ipywidgets."""

    def __init__(self, stack: ExitStack) -> None:
        self._tasks: dict[int, list[Any]] = {}  # label, done, total
        self._numbers, self._drawn = count(), 0.0
        self._handle: Any = None
        stack.callback(self._draw, True)

    def add_task(self, label: str, total: int | None) -> int:
        self._tasks[task := next(self._numbers)] = [label, 0, total]
        self._draw()
        return task

    def advance(self, task: int, steps: int) -> None:
        self._tasks[task][1] += steps
        self._draw()

    def remove_task(self, task: int) -> None:
        del self._tasks[task]

    def _draw(self, last: bool = False) -> None:
        from IPython.display import HTML, display

        if not last and time.monotonic() - self._drawn < _REDRAW:
            return
        bars = (
            f"<div><progress {f'value={done} max={total}' if total else ''}></progress> {escape(label)} "
            f"{done:,}{f'/{total:,}' if total else ''}</div>"
            for label, done, total in self._tasks.values()
        )
        self._drawn, page = time.monotonic(), HTML("".join(bars))
        if self._handle is None:
            self._handle = display(page, display_id=True)
        else:
            self._handle.update(page)
