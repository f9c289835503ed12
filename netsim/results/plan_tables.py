"""The tables of requirements, weak spots and designs."""

from collections.abc import Callable, Iterator
from operator import itemgetter

from netsim.errors import listing
from netsim.phrases import duration, figure
from netsim.results import cells
from netsim.results.cells import Columns, Row, Section
from netsim.values import printed

_HEADINGS = {"network.period": "period (s)"}


def _margin(check: Row) -> str:
    if check["margin"] is None:
        return "–"
    return f"{100 * check['margin']:+.1f}{' points' if check['unit'] == 'share' else '%'}"


def outcomes(row: Row) -> str:
    return "; ".join(
        f"{one['name']} {one['outcome']} ({_margin(one)})" for one in row.get("requirements", [])
    )


def requirements(summary: Row) -> Section:
    def amount(value: float | None, unit: str) -> str:
        if value is None:
            return "–"
        return (
            cells.percent(value)
            if unit == "share"
            else duration(value)
            if unit == "seconds"
            else f"{figure(value)} steps"
        )

    def needed(check: Row) -> str:
        within = f" within {amount(check['within'], check['within_unit'])}" if "within" in check else ""
        return amount(check["required"], check["unit"]) + within

    columns: Columns = {
        "requirement": lambda check: check["name"],
        "at least": needed,
        "found": lambda check: amount(check["value"], check["unit"]),
        "s.e.": lambda check: amount(check["se"] or None, check["unit"]),
        "margin": _margin,
        "outcome": lambda check: check["outcome"],
    }
    return cells.table("Requirements", summary.get("requirements", []), columns)


def weak_spots(summary: Row) -> Section:
    columns: Columns = {
        "change on": lambda row: listing(row["placement"], 6),
        "size": lambda row: "" if row["size"] is None else printed(row["size"]),
        "delay": cells.measured("delay"),
        "95%": cells.number("delay_95"),
        "in time": lambda row: cells.percent(row["detected_share"]),
        "blind, because": lambda row: row["reason"] or "",
    }
    rows, title = summary.get("weakest", []), "The weakest placements, in steps"
    if any(row["delay_se"] for row in rows):
        title += " (simulated, so partly picked by chance)"
    return cells.table(title, rows, columns)


def designs(summary: Row) -> Section:
    """Every row of a plan."""
    rows = summary["rows"]

    def setting(key: str) -> Callable[[Row], str]:
        return lambda row: printed(row["settings"][key]) if key in row["settings"] else ""

    keys = dict.fromkeys(key for row in rows for key in row["settings"])
    varied = [key for key in keys if len({setting(key)(row) for row in rows}) > 1] or list(keys)
    columns: Columns = {
        "meets": lambda row: "yes" if row["meets"] else "cannot run" if row["skipped"] else "no",
        "in time": lambda row: cells.percent(row["detected_share"]),
        "delay at that confidence": lambda row: (
            cells.time("delay_at_confidence_seconds")(row).strip("–")
            or figure(row.get("delay_at_confidence"))
        ),
        "lifetime": cells.time("lifetime_seconds"),
        **{_HEADINGS.get(key, key.rpartition(".")[2]): setting(key) for key in varied},
        "runs": lambda row: "confirmed" if row["confirmed"] else "screened",
    }
    return cells.table("Designs", rows, columns)


def best_designs(summary: Row) -> Iterator[Section]:
    _, header, rows = designs(summary)
    best = rows[:10]
    columns = {name: itemgetter(name) for name in header}
    title = f"The best {len(best)} of {len(rows)} designs tried"
    yield cells.table(title, [dict(zip(header, row)) for row in best], columns)
