"""Each design as a point: its delay against what it costs, with the requirements."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from netsim.phrases import YEAR, counted, figure, stated_share
from netsim.results.cells import Row
from netsim.results.folder import Result
from viz import style
from viz.pages.markup import hint, tag, text
from viz.pages.pictures import inline_svg

_CHOSEN = "#009E73"
_MOST_NUMBERED = 25  # points, up to which each has its row's number beside it
_MOST_POINTS = 500
_LEAST_SPREAD = 1.01  # of the costs, as the greatest over the least, that is worth a picture
# The cost and the delay of each row that has both, by its number from 1.
Points = dict[int, tuple[float, float]]


@dataclass
class Axis:
    """A value for each row, and the requirement on them."""

    name: str
    values: list[float | None]
    limit: float | None = None

    def in_time(self) -> "Axis":
        """Return this axis, which must be in seconds, in a unit of time that suits its values."""
        usual = max([value for value in (self.limit, *self.values) if value][:2], default=0)
        size, unit = (YEAR, "years") if usual >= 2 * YEAR else style.time_unit(usual)
        values = [value and value / size for value in self.values]
        return Axis(f"{self.name} ({unit})", values, self.limit and self.limit / size)


def _required(rows: Sequence[Row], name: str) -> Row:
    """Return the first check of that name, or an empty one. Of several faults, the first is the change."""
    return next((one for row in rows for one in row.get("requirements", []) if one["name"] == name), {})


def _cost(rows: Sequence[Row]) -> Axis:
    """Return the axis of the lifetime, or without a network that of the budget or the ARL."""
    keys = ("lifetime_seconds", "projected_lifetime", "first_death")
    lives = [next((row[key] for key in keys if row.get(key)), None) for row in rows]
    if any(lives):
        return Axis("life of the first battery", lives, _required(rows, "lifetime").get("required")).in_time()
    if any("budget" in row for row in rows):
        return Axis("budget (sensors per step)", [row.get("budget") for row in rows])
    return Axis("mean time to a false alarm (steps)", [row.get("arl") for row in rows])


def delay_axis(result: Result, rows: Sequence[Row]) -> Axis:
    """Return the axis of the delay, at the required confidence where there is one, with the deadline as its limit."""
    required = _required(rows, "detect_within")
    if result["command"] == "plan":
        key = "delay_at_confidence"
        name = f"{stated_share(result['require']['confidence'])} delay"
        limit = required.get("within")
    elif any(row.get("delay_95") for row in rows):
        key = "delay_95"
        name = "95% delay"
        limit = required.get("within") if required.get("required") == 0.95 else None
    else:
        key = "delay"
        name = "mean delay"
        limit = None
    is_timed = any(row.get(f"{key}_seconds") for row in rows)
    values = [row.get(f"{key}_seconds" if is_timed else key) for row in rows]
    # Those of one design, since each period rounds a deadline in its own way.
    deadlines = {one["within"] for one in result.summary.get("requirements", []) if "within" in one}
    if result["command"] == "plan" and len(deadlines) > 1:
        ratios = [delay and delay / row["deadline"] for delay, row in zip(values, rows)]
        return Axis("latest fault's delay ÷ its deadline", ratios, 1)
    return Axis(name, values, limit).in_time() if is_timed else Axis(f"{name} (steps)", values, limit)


def _scale(ax: Any, name: str, axis: Axis) -> None:
    """Scale the axis `name`, "x" or "y": logarithmically if the values are far apart, and with room at both ends."""
    known = [value for value in (*axis.values, axis.limit) if value]
    low = min(known) / 1.15
    high = max(known) * 1.15
    is_logarithmic = high > 8 * low
    ax.set(
        **{
            f"{name}scale": "log" if is_logarithmic else "linear",
            f"{name}lim": (low, high),
            f"{name}label": axis.name,
        }
    )
    ruler = getattr(ax, f"{name}axis")
    if is_logarithmic:
        ruler.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
    ruler.set_major_formatter(FuncFormatter(lambda value, _: figure(value, 3)))
    ruler.set_minor_formatter(NullFormatter())


def scatter(result: Result, chosen: int | None) -> str:
    """Return the picture as markup, or nothing if the points would not differ in cost.

    The point of row n has the id point-n, and `chosen` is the row that is recommended.
    """
    rows = result["rows"][:_MOST_POINTS]
    across = _cost(rows)
    up = delay_axis(result, rows)
    points = {number: (x, y) for number, (x, y) in enumerate(zip(across.values, up.values), 1) if x and y}
    costs = [x for x, _ in points.values()]
    if len(points) < 2 or max(costs) < _LEAST_SPREAD * min(costs):
        return ""
    failing = {number for number in points if rows[number - 1].get("meets") is False}
    drawing = Figure((4.8, 3.7), layout="constrained")
    ax = drawing.subplots()
    _draw_axes(ax, across, up)
    _draw_points(ax, points, chosen, failing)
    words = ["Each point is a row of the table."]
    if chosen in points:
        words.append("Green is the one recommended.")
    if across.limit or up.limit:
        words.append("A dashed line is a requirement.")
    if failing:
        words.append("Hollow points do not meet the requirements.")
    if absent := len(result["rows"]) - len(points):
        words.append(f"There is no point for {counted(absent, 'row')}: too slow, blind or not run.")
    parts = text("figcaption", "Delay against what it costs") + inline_svg(drawing) + hint(" ".join(words))
    return tag("figure", parts, id="plot")


def _draw_axes(ax: Axes, across: Axis, up: Axis) -> None:
    _scale(ax, "x", across)
    _scale(ax, "y", up)
    dashed: dict[str, Any] = {"color": _CHOSEN, "ls": "--", "lw": 1}
    if across.limit:
        ax.axvline(across.limit, gid="least-life", **dashed)
    if up.limit:
        ax.axhline(up.limit, gid="longest-delay", **dashed)


def _draw_points(ax: Axes, points: Points, chosen: int | None, failing: set[int]) -> None:
    """The last rows are drawn first, so that the best lie on top."""
    for number, point in reversed(points.items()):
        is_chosen = number == chosen
        colour = _CHOSEN if is_chosen else style.READ
        fill = "#FFFFFF" if number in failing else colour
        ax.plot(*point, "o", ms=9 if is_chosen else 6.5, color=colour, mfc=fill, gid=f"point-{number}")
        if len(points) <= _MOST_NUMBERED or is_chosen:
            ax.annotate(str(number), point, (6, 4), textcoords="offset points", fontsize=9)
