"""Progress bars, and notice of work that will take very long."""

import itertools
import time
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from html import escape
from typing import Any

from netsim.phrases import duration

LONG = 6 * 3_600  # seconds
_REDRAW = 0.25  # seconds, in a notebook


def warn_if_long(seconds: float, work: str, mend: str) -> None:
    """Warn if the `work` will take over `LONG` seconds, and say how to `mend` that.

    It warns at once, since a warning in the result would come too late.
    """
    if seconds > LONG:
        one_digit = float(f"{seconds:.1g}")
        warnings.warn(f"{work} will take roughly {duration(one_digit)}. {mend}", stacklevel=2)


def open_bars(stack: ExitStack) -> Any:
    """Bars that last as long as `stack`. They show only on a terminal or in a notebook."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_jupyter:
        return _NotebookBars(stack)
    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    return stack.enter_context(bars) if console.is_terminal else bars


@dataclass
class _Bar:
    label: str
    total: int | None
    done: int = 0

    def html(self) -> str:
        extent = ""
        count = f"{self.done:,}"
        if self.total:
            extent = f"value={self.done} max={self.total}"
            count += f"/{self.total:,}"
        return f"<div><progress {extent}></progress> {escape(self.label)} {count}</div>"


class _NotebookBars:
    """As much of rich's `Progress` as is used here, in plain HTML. Its own would need ipywidgets."""

    def __init__(self, stack: ExitStack) -> None:
        self._bars: dict[int, _Bar] = {}
        self._numbers = itertools.count()
        self._drawn_at = 0.0
        self._handle: Any = None
        stack.callback(self._draw, last=True)

    def add_task(self, label: str, total: int | None) -> int:
        """Show a new bar, and return its number."""
        task = next(self._numbers)
        self._bars[task] = _Bar(label, total)
        self._draw()
        return task

    def advance(self, task: int, steps: int) -> None:
        """Move the bar of this number on."""
        self._bars[task].done += steps
        self._draw()

    def remove_task(self, task: int) -> None:
        """Leave the bar of this number out of the next drawing."""
        del self._bars[task]

    def _draw(self, last: bool = False) -> None:
        from IPython.display import HTML, display

        if not last and time.monotonic() - self._drawn_at < _REDRAW:
            return
        self._drawn_at = time.monotonic()
        page = HTML("".join(bar.html() for bar in self._bars.values()))
        if self._handle is None:
            self._handle = display(page, display_id=True)
        else:
            self._handle.update(page)
