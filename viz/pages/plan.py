"""The page of a plan: what to install, and where it is weak."""

import math

import pandas as pd

from netsim.errors import listing
from netsim.phrases import YEAR, board, counted, duration, figure, share_with_error, stated_share
from netsim.results import cells
from netsim.results.cells import Columns, Row, Section
from netsim.results.csv_tables import frame_text
from netsim.results.folder import Result
from netsim.results.plan_tables import amount, designs, requirements, shortfalls
from netsim.results.sheet import BLIND, MISSES, sheet_of, weak_sensors
from netsim.results.summary import strict
from netsim.results.tabulate import sections
from netsim.values import printed
from viz.figures import family_figures
from viz.maps import faults_mapped
from viz.pages.design_maps import DesignMaps
from viz.pages.designs import designs_section, with_units
from viz.pages.markup import Page, bullets, download, hint, table, tag, text
from viz.pages.pictures import pictures


def plan_page(result: Result) -> Page:
    """Return the page of a plan: the answer first, then the design, its sheet, and all the designs that were tried."""
    is_feasible = result["feasible"]
    maps = DesignMaps(result) if "maps" in result.tables else None
    sheet = sheet_of(result) if maps else None
    weak = "" if sheet is None else weak_sensors(sheet, result["require"]["confidence"])
    needs = requirements(result.summary)
    left = table(needs, name="requirements") + _premises(result)
    right = maps.figure(1, "first-map") if maps else hint("A site this large has no map and no sheet.")
    tried = (
        f"The search tried {counted(len(result['rows']), 'design')}",
        *designs(result.summary)[1:],
    )
    every, data = designs_section(result, tried, 1 if is_feasible else None, maps)
    parts = [
        text("p", _answer(result, sheet), id="answer", class_="answer"),
        text("p", weak, id="weak", class_="answer"),
        hint(f"{_target(result)} {faults_mapped(result)}" if weak else ""),
        "" if is_feasible else _ways_out(result),
        tag("div", tag("div", left) + tag("div", right), class_="pair"),
        table(_settings(result, sheet), name="settings"),
        bullets(result["warnings"], "warnings"),
        "" if sheet is None else _sheet(sheet),
        every,
        text("h2", "The verdict in full") + text("p", result["verdict"], id="verdict"),
        *(table(with_units(section)) for section in sections(result.summary)[1:] if section != needs),
        pictures(family_figures(result)),
    ]
    return Page("What do I install, and where is it weak?", "".join(parts), data, ("designs.js",))


def _gateways(result: Result, sheet: pd.DataFrame | None) -> list[object]:
    """Return the ids of the design's gateways. An earlier netsim kept them only on the map."""
    if "gateways" in result.summary or sheet is None:
        return list(result.summary.get("gateways", []))
    return list(sheet["node"][sheet["role"].str.endswith("gateway")])


def _answer(result: Result, sheet: pd.DataFrame | None) -> str:
    best = result["best"]
    gateways = _gateways(result, sheet)
    site = counted(result["sensors"], "sensor")
    if gateways:
        site += f" with the {'gateway at node' if len(gateways) == 1 else 'gateways at nodes'} {listing(gateways)}"
    if result["feasible"]:
        return f"Install {site}, set as below. That meets every requirement."
    lead = "No design is proved."
    if result.summary.get("binding"):
        lead = "No design that was tried meets the requirements."
    return f"{lead} The nearest is below, for {site}. {shortfalls(best['requirements'])}"


def _ways_out(result: Result) -> str:
    """Return markup of how near a plan that fails can come to each requirement, and how the changes tried did."""
    reach = result.summary.get("attainable", {})
    unit = "seconds" if result["best"]["period"] else "steps"
    attainable = {
        "longest life": amount(reach.get("lifetime"), "seconds"),
        "most found in time": cells.percent(reach.get("detected_share")),
        "shortest deadline": amount(reach.get("detect_within"), unit),
        "longest time between false alarms": amount(reach.get("false_alarm_every"), unit),
    }
    columns: Columns = {
        "change": lambda row: ", ".join(
            f"{key} = {printed(value)}" for key, value in row["settings"].items()
        ),
        "outcome": lambda row: (
            f"misses {listing(row['fails'])}" if row["fails"] else "meets the requirements"
        ),
        "in time": lambda row: cells.percent(row["detected_share"]),
        "lifetime": cells.time("lifetime_seconds"),
        "runs": lambda row: "confirmed" if row["confirmed"] else "screened",
    }
    trials = sorted(result.summary.get("tried", []), key=lambda row: len(row["fails"]))
    best = table(cells.facts("The best that was found while the other requirements hold", attainable))
    return best + table(
        cells.table("Changes that were tried on the nearest design", trials, columns), name="tried"
    )


def _target(result: Result) -> str:
    share = stated_share(result["require"]["confidence"])
    if result["require"].get("everywhere"):
        return f"The target is to find {share} of the changes on each sensor in time."
    return (
        f"The requirement is to find {share} of the changes in time over the whole site. A sensor misses the target "
        "if the changes on it alone fall short of that."
    )


def _settings(result: Result, sheet: pd.DataFrame | None) -> Section:
    """Return the settings of the one design that the page recommends, or of the nearest."""
    best = result["best"]
    known = {"network.gateways": listing(_gateways(result, sheet))}
    for key, value in best["settings"].items():
        if key.endswith(".period"):
            known[key] = f"{printed(value).removesuffix('.0')} s"
        elif (key, value) == ("detector.units", "best"):
            known[key] = "the searched list in the scenario below"
        elif key != "network.gateways":
            known[key] = printed(value)
    if "quiet" not in best:  # a trained detector's follows from its dial
        known["detector.threshold"] = figure(best["threshold"])
    if best.get("hardware"):
        known["board"] = board(best["hardware"]).partition(" ")[2]
    return cells.facts("Settings" if result["feasible"] else "Settings of the nearest design", known)


def _premises(result: Result) -> str:
    premises = bullets(result.summary.get("assumes", []), "premises")
    return text("h2", "What it assumes") + (
        premises or hint("The verdict, the warnings and the scenario below say.")
    )


def _sheet(sheet: pd.DataFrame) -> str:
    """Return markup of the sheet, with its weak sensors marked and a link that saves it."""
    decimals = _decimals_of_metres(sheet)
    columns: Columns = {
        "node": lambda row: row["node"],
        "role": lambda row: "" if row["role"] == "sensor" else row["role"],
        "x (m)": _coordinate("x_m", decimals),
        "y (m)": _coordinate("y_m", decimals),
        "latitude": _coordinate("latitude", 6),
        "longitude": _coordinate("longitude", 6),
        "next hop": _next_hop,
        "hops": cells.number("hops"),
        "mean delay": lambda row: _delay(row, "delay"),
        "95% delay": lambda row: _delay(row, "delay_95"),
        "found in time": _found_in_time,
        "target": lambda row: row.get("target") or "",
        "battery life": _battery_life,
    }
    rows = strict(sheet.astype(object).where(sheet.notna(), None).to_dict("records"))
    marks = [{"class_": "weak" if row.get("target") in (MISSES, BLIND) else None} for row in rows]
    section = cells.table("The sheet: each node of the site", rows, columns)
    link = tag("p", download("sheet.csv", frame_text(sheet), "Save the sheet as CSV"), class_="on-screen")
    return table(section, name="sheet", rows=marks) + link


def _decimals_of_metres(sheet: pd.DataFrame) -> int:
    """Return the decimals that give the site's extent three digits, and at least one."""
    extents = [sheet[name].max() - sheet[name].min() for name in ("x_m", "y_m") if name in sheet]
    return max(2 - math.floor(math.log10(max(extents, default=0) or 1)), 1)


def _coordinate(name: str, decimals: int) -> cells.Cell:
    return lambda row: "" if row.get(name) is None else f"{row[name]:.{decimals}f}"


def _next_hop(row: Row) -> str:
    if row.get("next_hop"):
        return row["next_hop"]
    has_no_route = "hops" in row and row["hops"] is None
    return "no route" if has_no_route else ""


def _delay(row: Row, name: str) -> str:
    if minutes := row.get(f"{name}_minutes"):
        return duration(60 * minutes)
    if steps := row.get(f"{name}_steps"):
        return f"{figure(steps, 3)} steps"
    return "–"


def _found_in_time(row: Row) -> str:
    """Word a sensor's share with its error, or as a count where its runs are too few for an error."""
    share = row.get("detected_share")
    if share is None:
        return "–"
    error = row.get("detected_share_se")
    runs = row.get("runs")
    if runs and not error:
        return f"{round(share * runs):,} of {counted(runs, 'run')}"
    return share_with_error(share, error or 0)


def _battery_life(row: Row) -> str:
    if row["role"].endswith("gateway"):
        return "mains"
    return duration(row["battery_years"] * YEAR) if row.get("battery_years") else "–"
