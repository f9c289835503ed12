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

READ, LOST, CHANGE, ALARM = "#0072B2", "#E69F00", "#D55E00", "#000000"
AFFECTED, DOWN, CUT_OFF, FAINT, INK = "#FBE3D3", "#8C8C8C", "#DDDDDD", "#BBBBBB", "#222222"
RADIO = "#009E73"
SHARES = LinearSegmentedColormap.from_list("shares", ["#FFFFFF", READ])
SPREAD = LinearSegmentedColormap.from_list("spread", [AFFECTED, "#E98A45"])
_SERIES = (READ, CHANGE, "#009E73", "#CC79A7", LOST, "#56B4E9", INK)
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
    """Letters that the default font lacks come from a wider one, if any is installed."""
    installed = {font.name for font in fontManager.ttflist}
    wider: dict[Any, Any] = {
        "font.family": ["DejaVu Sans", *(name for name in _WIDER_FONTS if name in installed)]
    }
    return mpl.rc_context(_SETTINGS | wider)


@contextmanager
def rendering() -> Iterator[None]:
    """One warning in place of matplotlib's one for each letter that no font has."""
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
    """A user's text, shortened, and safe from being read as a formula."""
    plain = " ".join(str(name).split())
    if len(plain) > most:  # long names often differ only at one end
        plain = f"{plain[: most // 2]}…{plain[-((most - 1) // 2) :]}"
    return plain.replace("$", r"\$")


def series(number: int) -> dict[str, Any]:
    """Colour and marker both differ, so the series survive printing in grey."""
    return {"color": _SERIES[number % len(_SERIES)], "marker": _MARKERS[number % len(_MARKERS)]}


def whole_numbers(axis: Any, bins: int = 7) -> None:
    axis.set_major_locator(MaxNLocator(bins, integer=True))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))


def legend_beside(ax: Axes) -> None:
    """Outside the axes, if the figure makes room for that."""
    if ax.figure.get_layout_engine() is None:  # type: ignore[union-attr]
        ax.legend()
    else:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def legend_below(ax: Axes, handles: Sequence[Any], columns: int = 4) -> None:
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, columnspacing=1.2)


def time_unit(seconds: float) -> tuple[int, str]:
    """The length and the name of the longest unit of which so many seconds are two or more."""
    units = ((86_400, "days"), (3_600, "hours"), (60, "minutes"))
    return next((unit for unit in units if seconds >= 2 * unit[0]), (1, "seconds"))
