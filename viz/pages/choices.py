"""The pages of a comparison and of a sweep."""

from netsim.results.folder import Result
from netsim.results.tabulate import sections
from viz.figures import figures
from viz.pages.design_maps import DesignMaps
from viz.pages.designs import designs_section, with_units
from viz.pages.markup import Page, bullets, explained, table, tag
from viz.pages.pictures import pictures


def _recommended(result: Result) -> int | None:
    """Return the recommended row of a comparison, counted from 1. An earlier netsim named it only in the verdict."""
    for number, row in enumerate(result["rows"], 1):
        is_named = result["verdict"].startswith((f"Use {row['label']}:", f"Use {row['label']}, with a step"))
        if row["label"] == result.summary.get("recommended") or is_named:
            return number
    return None


def choices_page(result: Result) -> Page:
    """Return the page of a comparison, which leads with its table, or of a sweep, which leads with its picture."""
    is_comparison = result["command"] == "compare"
    chosen = _recommended(result) if is_comparison else None
    (_, header, cells), *others = sections(result.summary)
    maps = DesignMaps(result) if "maps" in result.tables else None
    title = "The choices" if is_comparison else "The points"
    designs, data = designs_section(result, (title, header, cells), chosen, maps)
    first_map = ""
    if maps:
        row = chosen if chosen and chosen in maps.maps.tables else min(maps.maps.tables)
        first_map = tag("div", maps.figure(row, "first-map"), class_="unscripted")
    drawn = pictures(figures(result))
    if is_comparison:
        question = "Which choice finds the change soonest?"
        middle = [designs, first_map, drawn]
    else:
        question = "How do the figures move with each setting?"
        middle = [drawn, designs, first_map]
    parts = [
        explained(result["verdict"], id="verdict", class_="answer"),
        bullets(result["warnings"], "warnings"),
        *middle,
        *(table(with_units(section)) for section in others),
    ]
    return Page(question, "".join(parts), data, ("designs.js",))
