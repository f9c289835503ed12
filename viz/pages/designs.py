"""The rows of a plan, a comparison or a sweep: a table of them all, and whichever one the reader pins."""

import shlex
from typing import Any

from netsim.phrases import figure
from netsim.results.cells import Row, Section
from netsim.results.folder import Result
from netsim.results.plan_tables import requirements, shortfalls
from netsim.values import typed
from viz.maps import design_name
from viz.pages.design_maps import DesignMaps
from viz.pages.markup import glossary, hint, least_width, table, tag, text
from viz.pages.scatter import scatter

_IN_STEPS = ("ARL", "delay", "95%", "worst", "least wait", "lower bound")
_WIDEST = 140  # letters
_MOST_MAPPED = 600_000  # sensors, summed over the designs


def with_units(section: Section) -> Section:
    """Return the table with "(steps)" after each heading whose figures are in steps."""
    title, header, rows = section
    return title, [f"{name} (steps)" if name in _IN_STEPS else name for name in header], rows


def _narrowed(section: Section) -> tuple[Section, str]:
    """Return a table that is too wide without the columns that are the same in every row, and a sentence for them."""
    title, header, rows = section
    if len(rows) < 2 or least_width(section) <= _WIDEST:
        return section, ""
    same = [column for column in range(len(header)) if len({row[column] for row in rows}) == 1]
    kept = [column for column in range(len(header)) if column not in same]
    words = "; ".join(f"{header[column]} {rows[0][column]}" for column in same)
    narrowed = title, [header[k] for k in kept], [[row[k] for k in kept] for row in rows]
    return narrowed, words and f"In every row: {words}."


def designs_section(
    result: Result, section: Section, chosen: int | None, maps: DesignMaps | None
) -> tuple[str, dict[str, Any]]:
    """Return the markup, and the data for designs.js.

    `section` has a row for each of the result's, and `chosen` is the one that is recommended, counted from 1.
    """
    (title, header, cells), shared = _narrowed(with_units(section))
    numbered = [[f"{n} ★" if n == chosen else str(n), *row] for n, row in enumerate(cells, 1)]
    marks = [{"data_row": n, "class_": "chosen" if n == chosen else None} for n in range(1, len(cells) + 1)]
    pinned = scatter(result, chosen) + tag("div", id="pinned-facts", class_="scripted", aria_live="polite")
    if maps:
        pinned += tag("div", id="pinned-map", class_="scripted")
    parts = [
        text("h2", title),
        hint("★ marks the one that is recommended." if chosen else ""),
        hint("Click a row or a point to pin it below. Click a heading to sort.", class_="help scripted"),
        text("p", shared, id="shared")
        + glossary(name for name in with_units(section)[1] if name not in header),
        table(("", ["#", *header], numbered), name="rows", rows=marks),
        tag("div", pinned, id="pinned", class_="pair"),
    ]
    scenarios = {}
    if "designs" in result.tables:
        scenarios = dict(result.table("designs").to_numpy().tolist())
    mapped = list(maps.maps.tables)[: _MOST_MAPPED // maps.maps.site.size] if maps else []
    data = {
        "first": chosen or 1,
        "facts": [_facts(result, n, row, n in scenarios) for n, row in enumerate(result["rows"], 1)],
        "scenarios": scenarios,
        "maps": {row: maps.look(row) for row in mapped} if maps else {},
        "arrows": maps.arrows if maps else [],
    }
    return tag("section", "".join(parts), id="designs"), {"designs": data}


def _facts(result: Result, number: int, row: Row, has_scenario: bool) -> str:
    """Return markup of one row: whether it passes and why not, its threshold, and how to run it."""
    name = design_name(result, number)
    parts = [text("h3", name if result["command"] == "plan" else f"Row {number}: {name}")]
    if row.get("skipped"):
        return parts[0] + text("p", f"It cannot run. {row['skipped']}", class_="outcome")
    if row.get("requirements"):
        outcome = "It meets the requirements." if row["meets"] else shortfalls(row["requirements"])
        parts.append(text("p", outcome, class_="outcome"))
    if row.get("threshold"):
        rough = ""
        if row.get("confirmed") is False:
            rough = (
                " It was only screened, so that and its figures are rough. Confirm it before you build on it."
            )
        parts.append(text("p", f"Its threshold is {figure(row['threshold'])}.{rough}", class_="threshold"))
    parts.append(table(("", *requirements(row)[1:])))
    if has_scenario:
        parts.append(
            tag("p", text("a", "Save its scenario", download=f"design-{number}.toml", class_="download"))
        )
        parts.append(
            hint(f"Put that in the result's folder, and there run: netsim estimate design-{number}.toml")
        )
        parts.append(tag("details", text("summary", "Show its scenario") + tag("pre")))
    elif command := _command(result, row):
        parts.append(hint("To run it, in the result's folder:") + text("pre", command))
    return "".join(parts)


def _command(result: Result, row: Row) -> str:
    """Return the command that runs a point of a sweep, or a design that was saved without its scenario."""
    if result["command"] == "compare":
        return ""
    if result["command"] == "plan":
        file = "asked.toml"
        settings = row["settings"]
    else:
        file = "scenario.toml"
        settings = {key: row[key] for key in result["vary"]}
    flags = [word for key, value in settings.items() for word in ("--set", f"{key}={typed(value)}")]
    return shlex.join(["netsim", "estimate", file, *flags])
