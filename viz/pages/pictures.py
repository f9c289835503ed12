"""Matplotlib's figures inside a page."""

import base64
import io
from collections.abc import Iterable

from matplotlib.figure import Figure

from viz.figures import save
from viz.pages.markup import hint, text

# By the name of a figure: its title, and how to read it.
_CAPTIONS = {
    "ranking": ("Ranking", "A shorter bar is a quicker detector. The black line is its 95% interval."),
    "curves": (
        "Delay against the time to a false alarm",
        "Each line is one choice as its threshold rises. Lower is better.",
    ),
    "energy": ("Delay against energy", "Lower and further left is better."),
    "family": ("The sensors that are read together", "Each line or patch is one unit."),
    "families": ("The sensors that are read together", "Each line or patch is one unit. m is the budget."),
    "schedules": (
        "Who was read, on one change",
        "One run of each choice, to show its manner and not its mean.",
    ),
    "signals": (
        "The whole log at a glance",
        "Each sensor on a scale of its own. Blue shows when it was polled.",
    ),
    "delays": ("The spread over the runs", ""),
    "sweep": ("The sweep", "Bars are 95% intervals."),
    "coverage": ("Where the site is weak", ""),
}


def pictures(figures: Iterable[tuple[str, Figure]]) -> str:
    """Return markup of these named figures as embedded images, each with its title and how to read it."""
    parts = []
    for name, figure in figures:
        save(figure, image := io.BytesIO(), "png", 130)
        title, reading = _CAPTIONS.get(name, (name.replace("-", " ").capitalize(), ""))
        source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        parts.append(f'<figure>{text("h2", title)}{hint(reading)}<img alt="{title}" src="{source}"></figure>')
    return "".join(parts)


def inline_svg(figure: Figure) -> str:
    """Return a figure as markup, so that a script can reach the artists that have a `gid`."""
    save(figure, drawing := io.BytesIO(), "svg")
    markup = drawing.getvalue().decode()
    start = markup.index("<metadata>")
    end = markup.index("</metadata>") + len("</metadata>")
    return markup[markup.index("<svg") : start] + markup[end:]
