"""The pages of a comparison and of a sweep."""

from netsim.results.folder import Result
from netsim.results.tabulate import sections
from viz.figures import figures
from viz.pages.design_maps import DesignMaps
from viz.pages.designs import designs_section, with_units
from viz.pages.markup import Page, bullets, explained, table, tag
from viz.pages.pictures import pictures


def _recommended(result: Result) -> int | None:
    """Its row, counted from 1. An earlier netsim named it only in the verdict."""
    for number, row in enumerate(result["rows"], 1):
        is_named = result["verdict"].startswith((f"Use {row['label']}:", f"Use {row['label']}, with a step"))
        if row["label"] == result.summary.get("recommended") or is_named:
            return number
    return None


def choices_page(result: Result) -> Page:
    is_comparison = result["command"] == "compare"
    chosen = _recommended(result) if is_comparison else None
    (_, header, cells), *others = sections(result.summary)
    maps = DesignMaps(result) if "maps" in result.tables else None
    designs, data = designs_section(
        result, ("The choices" if is_comparison else "The points", header, cells), chosen, maps
    )
    first_map = ""
    if maps:
        row = chosen if chosen and chosen in maps.maps.tables else min(maps.maps.tables)
        first_map = tag("div", maps.figure(row, "first-map"), class_="unscripted")
    parts = [
        explained(result["verdict"], id="verdict", class_="answer"),
        bullets(result["warnings"], "warnings"),
        "" if is_comparison else pictures(figures(result)),
        designs,
        first_map,
        pictures(figures(result)) if is_comparison else "",
        *(table(with_units(section)) for section in others),
    ]
    question = (
        "Which choice finds the change soonest?"
        if is_comparison
        else "How do the figures move with each setting?"
    )
    return Page(question, "".join(parts), data, ("designs.js",))
