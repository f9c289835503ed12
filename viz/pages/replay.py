"""The page of a replay: what happened, where and when, and why the detector thinks so."""

from typing import Any

import pandas as pd

from netsim.errors import listing
from netsim.phrases import counted, figure
from netsim.results import cells
from netsim.results.cells import Columns, Row
from netsim.results.folder import Result
from netsim.results.incident_words import DEEDS, deed, gravity, headline, reason, when, who
from netsim.results.tabulate import sections
from viz.figures import signals_figure
from viz.history import run_history
from viz.pages.closeups import closeups_data
from viz.pages.explorer import SCRIPTS, explorer
from viz.pages.markup import Page, bullets, buttons, explained, hint, table, tag, text
from viz.pages.pictures import pictures

_QUESTION = "What happened, where and when, and why do we think so?"


def replay_page(result: Result) -> Page:
    """Return the page of a replay: its incidents, the reason for each alarm, and then who was polled."""
    history = run_history(result)
    tables: dict[str, pd.DataFrame] = {
        name: result.table(name) for name in ("closeups", "signals", "raw") if name in result.tables
    }
    steps, data = explorer(result, history)
    data["clock"] = _clock(result, list(tables.values()))
    scripts: tuple[str, ...] = SCRIPTS
    if result["episodes"]:
        data["incidents"] = closeups_data(result, history, tables)
        scripts += ("incidents.js",)
    glance = [("signals", signals_figure(result, history))] if "signals" in tables else []
    parts = [
        explained(headline(result.summary), id="answer", class_="answer"),
        hint(_watched(result, tables)),
        _incidents(result),
        _detail() if result["episodes"] else "",
        _alarms(result),
        bullets(result["warnings"], "warnings"),
        pictures(glance),
        tag("div", text("h2", "Who was polled at each row") + steps, class_="scripted"),
        text("h2", "The verdict in full") + text("p", result["verdict"], id="verdict"),
        *(table(section) for section in sections(result.summary) if section[0] != "Incidents"),
    ]
    return Page(_QUESTION, "".join(parts), data, scripts)


def _clock(result: Result, tables: list[pd.DataFrame]) -> dict[str, Any]:
    """Return every time that the folder holds, with its step."""
    known = [table[["step", "time"]] for table in (*tables, result.table("alarms")) if "time" in table]
    times = pd.concat(known).dropna().drop_duplicates("step").sort_values("step")
    return {"steps": times["step"].tolist(), "times": times["time"].tolist()}


def _watched(result: Result, tables: dict[str, pd.DataFrame]) -> str:
    """Return sentences on what was watched, and what of it the page holds."""
    first = result["first_step"]
    words = (
        f"It watched {counted(len(result['columns']), 'sensor')} in rows {first:,} to {first + result['steps'] - 1:,}, "
        f"after learning what is normal from {counted(result['training_rows'], 'training row')}."
    )
    if result["episodes"] and result["promised_alarms"]:
        words += (
            f" Its limits are set for a false alarm in {figure(result['steps'] / result['promised_alarms'])} rows, "
            "so a lone alarm just past its limit may be chance."
        )
    if "closeups" not in tables:
        return f"{words} An earlier netsim saved only an outline of the readings. Run the replay again for all of them."
    is_thinned = result["closeup_reach"] < result["steps"] or len(tables["raw"]) < result["steps"]
    if not is_thinned:
        return words
    starts = tables["signals"]["step"].unique()
    kept = "Every reading and time is kept"
    if result["alarms"]:
        kept += f" for {counted(result['closeup_reach'], 'row')} on either side of an alarm"
    else:
        kept += " only round an alarm"
    width = counted(int(starts[1] - starts[0]), "row")
    return f"{words} The log is long, so it was thinned. {kept}, and elsewhere the lowest and highest in each {width}."


def _incidents(result: Result) -> str:
    def until(incident: Row) -> str:
        end = incident.get("end_step", incident["last_step"])
        return "not over" if end is None else when(end, incident.get("end_time"))

    def later(incident: Row) -> str:
        return listing(
            DEEDS.get(kind, f"showed a change of {kind}") for kind in incident.get("kinds", [])[1:]
        )

    columns: Columns = {
        "incident": cells.number("episode"),
        "where": who,
        "what": deed,
        "noticed": lambda row: when(row["step"], row["time"]),
        "last past a limit": until,
        "worst, × limit": lambda row: (
            f"{figure(gravity(row), 3)} ({row['worst']['kind']})" if "worst" in row else ""
        ),
        "alarms": cells.number("alarms"),
        "later also": later,
    }
    incidents = sorted(result["episodes"], key=gravity, reverse=True)
    marks = [{"data_incident": incident["episode"]} for incident in incidents]
    return table(
        cells.table("Incidents, the gravest first", incidents, columns), name="incidents", rows=marks
    )


def _detail() -> str:
    """Return the empty markup of one incident, which incidents.js fills in."""
    zooms = {
        "look-in": "Zoom in",
        "look-out": "Zoom out",
        "look-earlier": "◀ Earlier",
        "look-later": "Later ▶",
        "look-incident": "Whole incident",
        "look-all": "Whole log",
    }
    parts = [
        tag("h2", id="detail-title"),
        tag("div", id="moments", class_="controls on-screen"),
        tag("p", id="why", aria_live="polite"),
        tag("div", id="readings"),
        tag("p", id="readout", class_="help keys"),
        tag("div", id="measure"),
        tag("div", buttons(zooms), class_="controls on-screen"),
        tag("p", id="measure-key", class_="help"),
        tag("p", id="thinned", class_="help"),
    ]
    return tag("section", "".join(parts), id="detail", class_="charts")


def _alarms(result: Result) -> str:
    columns: Columns = {
        "incident": cells.number("episode"),
        "time": lambda row: "" if row["time"] is None else str(row["time"]),
        "row": cells.number("step"),
        "why": reason,
        "by the labels": lambda row: {True: "false", False: "true", None: ""}[row.get("false_alarm")],
    }
    marks = [{"data_alarm": number} for number in range(len(result["alarms"]))]
    return table(cells.table("Every alarm, and why", result["alarms"], columns), name="alarms", rows=marks)
