"""Each design as a point: its delay against what it costs, with the requirements."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from netsim.phrases import YEAR, counted, figure, stated_share
from netsim.results.cells import Row
from netsim.results.folder import Result
from viz import style
from viz.pages.markup import hint, tag, text
from viz.pages.pictures import inline_svg

_CHOSEN = "#009E73"
_MOST_NUMBERED, _MOST_POINTS = 25, 500


@dataclass
class Axis:
    """A value for each row, and the requirement on them."""

    name: str
    values: list[float | None]
    limit: float | None = None

    def in_time(self) -> "Axis":
        """From seconds to a unit that suits the values."""
        usual = max([value for value in (self.limit, *self.values) if value][:2], default=0)
        size, unit = (YEAR, "years") if usual >= 2 * YEAR else style.time_unit(usual)
        values = [value and value / size for value in self.values]
        return Axis(f"{self.name} ({unit})", values, self.limit and self.limit / size)


def _required(rows: Sequence[Row], name: str) -> Row:
    """The first check of that name. Of several faults, the first is the change."""
    return next((one for row in rows for one in row.get("requirements", []) if one["name"] == name), {})


def _cost(rows: Sequence[Row]) -> Axis:
    """The lifetime, or without a network the budget or the ARL."""
    keys = ("lifetime_seconds", "projected_lifetime", "first_death")
    lives = [next((row[key] for key in keys if row.get(key)), None) for row in rows]
    if any(lives):
        return Axis("life of the first battery", lives, _required(rows, "lifetime").get("required")).in_time()
    if any("budget" in row for row in rows):
        return Axis("budget (sensors per step)", [row.get("budget") for row in rows])
    return Axis("mean time to a false alarm (steps)", [row.get("arl") for row in rows])


def delay_axis(result: Result, rows: Sequence[Row]) -> Axis:
    """The delay at the required confidence where there is one, with the deadline as its limit."""
    required = _required(rows, "detect_within")
    key, name = "delay_95", "95% delay"
    limit = required.get("within") if required.get("required") == 0.95 else None
    if result["command"] == "plan":
        key, name = "delay_at_confidence", f"{stated_share(result['require']['confidence'])} delay"
        limit = required.get("within")
    elif not any(row.get(key) for row in rows):
        key, name, limit = "delay", "mean delay", None
    is_timed = any(row.get(f"{key}_seconds") for row in rows)
    values = [row.get(f"{key}_seconds" if is_timed else key) for row in rows]
    # Those of one design, since each period rounds a deadline in its own way.
    deadlines = {one["within"] for one in result.summary.get("requirements", []) if "within" in one}
    if result["command"] == "plan" and len(deadlines) > 1:
        ratios = [delay and delay / row["deadline"] for delay, row in zip(values, rows)]
        return Axis("latest fault's delay ÷ its deadline", ratios, 1)
    return Axis(name, values, limit).in_time() if is_timed else Axis(f"{name} (steps)", values, limit)


def _scale(ax: Any, name: str, axis: Axis) -> None:
    """Logarithmic if the values are far apart. It never magnifies a trifling difference."""
    known = [value for value in (*axis.values, axis.limit) if value]
    low, high = min(known) / 1.15, max(known) * 1.15
    ax.set(
        **{
            f"{name}scale": "log" if high > 8 * low else "linear",
            f"{name}lim": (low, high),
            f"{name}label": axis.name,
        }
    )
    ruler = getattr(ax, f"{name}axis")
    if high > 8 * low:
        ruler.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
    ruler.set_major_formatter(FuncFormatter(lambda value, _: figure(value, 3)))
    ruler.set_minor_formatter(NullFormatter())


def scatter(result: Result, chosen: int | None) -> str:
    """Markup, or nothing if the points would not differ in cost. The point of row n has the id point-n."""
    rows = result["rows"][:_MOST_POINTS]
    across, up = _cost(rows), delay_axis(result, rows)
    points = {number: (x, y) for number, (x, y) in enumerate(zip(across.values, up.values), 1) if x and y}
    costs = [x for x, _ in points.values()]
    if len(points) < 2 or max(costs) < 1.01 * min(costs):
        return ""
    drawing = Figure((4.8, 3.7), layout="constrained")
    ax = drawing.subplots()
    _scale(ax, "x", across)
    _scale(ax, "y", up)
    dashed: dict[str, Any] = {"color": _CHOSEN, "ls": "--", "lw": 1}
    if across.limit:
        ax.axvline(across.limit, gid="least-life", **dashed)
    if up.limit:
        ax.axhline(up.limit, gid="longest-delay", **dashed)
    for number, point in reversed(points.items()):
        colour = _CHOSEN if number == chosen else style.READ
        fill = "#FFFFFF" if rows[number - 1].get("meets") is False else colour
        ax.plot(*point, "o", ms=9 if number == chosen else 6.5, color=colour, mfc=fill, gid=f"point-{number}")
        if len(points) <= _MOST_NUMBERED or number == chosen:
            ax.annotate(str(number), point, (6, 4), textcoords="offset points", fontsize=9)
    words = ["Each point is a row of the table."]
    if chosen in points:
        words.append("Green is the one recommended.")
    if across.limit or up.limit:
        words.append("A dashed line is a requirement.")
    if any(rows[number - 1].get("meets") is False for number in points):
        words.append("Hollow points do not meet the requirements.")
    if absent := len(result["rows"]) - len(points):
        words.append(f"There is no point for {counted(absent, 'row')}: too slow, blind or not run.")
    parts = text("figcaption", "Delay against what it costs") + inline_svg(drawing) + hint(" ".join(words))
    return tag("figure", parts, id="plot")
