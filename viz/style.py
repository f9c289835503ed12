"""One look for every picture: the Okabe–Ito colours, which colour-blind readers can tell apart."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.font_manager import fontManager
from matplotlib.ticker import FuncFormatter, MaxNLocator

from netsim.errors import InputError

READ = "#0072B2"
LOST = "#E69F00"
CHANGE = "#D55E00"
ALARM = "#000000"
AFFECTED = "#FBE3D3"
DOWN = "#8C8C8C"  # a node that is dead or has failed
CUT_OFF = "#DDDDDD"
FAINT = "#BBBBBB"
INK = "#222222"
RADIO = "#009E73"
RUNNER_UP = "#56B4E9"
ERRORS_IN_95 = 1.96  # the standard errors on either side of a mean that make its 95% interval
SHARES = LinearSegmentedColormap.from_list("shares", ["#FFFFFF", READ])
SPREAD = LinearSegmentedColormap.from_list("spread", [AFFECTED, "#E98A45"])
_SERIES = (READ, CHANGE, RADIO, "#CC79A7", LOST, RUNNER_UP, INK)
PATCHES = _SERIES[:-1]
_MARKERS = "osD^v"

_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.markersize": 4.5,
    "lines.linewidth": 1.3,
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,  # real text, as journals ask
    "svg.fonttype": "none",
    "svg.hashsalt": "netsim",
}


_WIDER_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
)


def styled() -> Any:
    """Return a context in which matplotlib has this look. Letters that its font lacks come from a wider one."""
    installed = {font.name for font in fontManager.ttflist}
    wider: dict[Any, Any] = {
        "font.family": ["DejaVu Sans", *(name for name in _WIDER_FONTS if name in installed)]
    }
    return mpl.rc_context(_SETTINGS | wider)


@contextmanager
def rendering() -> Iterator[None]:
    """Within this context, give one warning in place of matplotlib's one for each letter that no font has."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    lacking = (
        "No installed font has all the letters of the names. Install Noto Sans CJK, or use SVG or the report."
    )
    for message in dict.fromkeys(
        lacking if "missing from" in str(one.message) else str(one.message)
        for one in caught
        if one.category is UserWarning
    ):
        warnings.warn(message, stacklevel=1)


@contextmanager
def drawing(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Iterator[Axes]:
    """Yield the axes to draw on, in this look: `ax`, or else those of a new figure of `size` inches."""
    if ax is None:
        from matplotlib import pyplot

        # A notebook's backend turns interactive mode on as it starts, and leaving the style would undo that.
        pyplot.draw_if_interactive()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax: {ax!r} is not matplotlib axes. Give other arguments by keyword, as in x=...")
    with styled():
        if ax is None:
            ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        yield ax


def text(name: object, most: int = 28) -> str:
    """Return a user's text in at most so many letters, and safe from being read as a formula."""
    plain = " ".join(str(name).split())
    if len(plain) > most:  # long names often differ only at one end
        plain = f"{plain[: most // 2]}…{plain[-((most - 1) // 2) :]}"
    return plain.replace("$", r"\$")


def series(number: int) -> dict[str, Any]:
    """Return the look of a series. Colour and marker both differ, so that the series survive printing in grey."""
    return {"color": _SERIES[number % len(_SERIES)], "marker": _MARKERS[number % len(_MARKERS)]}


def whole_numbers(axis: Any, bins: int = 7) -> None:
    """Put an axis's ticks on whole numbers, with at most `bins` gaps between them."""
    axis.set_major_locator(MaxNLocator(bins, integer=True))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))


def legend_beside(ax: Axes) -> None:
    """Add the legend to the right of the axes, if the figure makes room for that, and otherwise inside them."""
    if ax.figure.get_layout_engine() is None:  # type: ignore[union-attr]
        ax.legend()
    else:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def legend_below(ax: Axes, handles: Sequence[Any], columns: int = 4) -> None:
    """Add a legend of these handles below the axes."""
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, columnspacing=1.2)


def time_unit(seconds: float) -> tuple[int, str]:
    """Return the length in seconds, and the name, of the longest unit of which so many seconds are two or more."""
    for length, name in ((86_400, "days"), (3_600, "hours"), (60, "minutes")):
        if seconds >= 2 * length:
            return length, name
    return 1, "seconds"
