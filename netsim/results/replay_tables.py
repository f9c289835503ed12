"""The tables of a replay. One saved by an earlier netsim lacks the keys that are fetched with `get`."""

from collections.abc import Iterator

from netsim.errors import listing
from netsim.phrases import counted, figure
from netsim.results import cells
from netsim.results.cells import Columns, Row, Section

_FAULTS = {
    "jump": "a jump of 10 deviations",
    "shift": "a shift of 2",
    "ramp": "a ramp to 4",
    "frozen": "a frozen value",
}


def replay_sections(summary: Row) -> Iterator[Section]:
    """Yield the tables of a replay: how its file was read, its training, its incidents and its rates."""
    yield "How the file was read", [""], [["; ".join(summary["read_as"])]]
    yield "The training rows", [""], [[line] for line in summary["diagnosis"]]
    incidents: Columns = {
        "first row": cells.number("step"),
        "time": lambda row: "" if row["time"] is None else str(row["time"]),
        "last row": _end,
        "alarms": cells.number("alarms"),
        "sensors": _sensors,
        "kinds": lambda row: listing(row.get("kinds", [])),
        "worst": _worst,
    }
    yield cells.table("Incidents", summary["episodes"], incidents)
    events: Columns = {
        "first row": cells.number("step"),
        "last row": cells.number("last_step"),
        "delay (rows)": lambda row: figure(row["delay"]) if row["delay"] else "missed",
    }
    yield cells.table("Labelled events", (summary["labels"] or {}).get("events", []), events)
    yield _rates(summary)
    if power := summary.get("power"):
        yield _power(power, len(summary["columns"]))


def _end(incident: Row) -> str:
    end = incident.get("end_step", incident["last_step"])
    return "goes on" if end is None else f"{end:,}"


def _sensors(incident: Row) -> str:
    if incident.get("site"):
        return f"the site, with {len(incident['unit']):,} past a limit"
    return listing(incident["unit"], 6)


def _worst(incident: Row) -> str:
    worst = incident.get("worst")
    if worst is None:
        return ""
    where = f"{worst['unit'][0]} at row {worst['step']:,}"
    if worst["kind"] in ("frozen", "silent"):
        return f"{where}: {worst['kind']} for {figure(worst['excess'] * worst['limit'], 3)} rows"
    return f"{where}: {worst['reading']:.5g}, expected {worst['expected']:.5g}"


def _rates(summary: Row) -> Section:
    def rate(alarms: float, rows: int) -> str:
        return figure(1000 * alarms / rows, 2)

    rates = {}
    if promised := summary["promised_alarms"]:
        rates["asked for"] = f"{rate(promised, summary['steps'])}, on rows like those of the training"
    if held := summary.get("held_out"):
        count = f"{counted(held['alarms'], 'alarm')} in {counted(held['rows'], 'training row')}"
        rates["held out"] = f"{rate(held['alarms'], held['rows'])} ({count} that a first fit had not seen)"
    rates["watched"] = rate(len(summary["alarms"]), summary["steps"])
    return cells.facts("Alarms per 1,000 rows; the first two are guides, not promises", rates)


def _power(power: Row, sensors: int) -> Section:
    rows = [row | {"kind": kind} for kind, row in power.items()]
    columns: Columns = {
        "fault": lambda row: _FAULTS[row["kind"]],
        "planted": cells.number("planted"),
        "found": cells.number("found"),
        "with nothing planted": cells.number("found_unplanted"),
        "blind on": lambda row: listing(row["blind"], 6),
    }
    tried = rows[0]["sensors_tried"]
    where = "" if tried == sensors else f", on {tried:,} of the {sensors:,} sensors"
    return cells.table(f"Faults planted one at a time, each for {rows[0]['rows']} rows{where}", rows, columns)
