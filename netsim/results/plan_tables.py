"""The tables of requirements, weak spots and designs."""

from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter

from netsim.errors import listing
from netsim.phrases import counted, duration, figure, share_with_error, stated_share
from netsim.results import cells
from netsim.results.cells import Columns, Row, Section
from netsim.values import printed

NOT_SHOWN = "not shown"  # the outcome of a requirement that a log neither contradicts nor proves
TOO_CLOSE = "too close to call"  # and that of one which a figure meets or misses by less than its error
_NEGLIGIBLE = 1e-4  # of a figure, as its error
_DESIGNS_PRINTED = 10
_HEADINGS = {"network.period": "period (s)", "log.period": "period (s)"}


def name_of(check: Row) -> str:
    """Return the name of a requirement, with the fault that it is for."""
    if "fault" in check:
        return f"{check['name']} of fault {check['fault']}, {check['kind']}"
    return check["name"]


def amount(value: float | None, unit: str) -> str:
    """Word a value whose unit is "share", "seconds" or "steps". One that is not known is a dash."""
    if value is None:
        return "–"
    if unit == "share":
        return cells.percent(value)
    return duration(value) if unit == "seconds" else f"{figure(value)} steps"


def quiet_clause(check: Row) -> str:
    """Word what a count of false alarms shows, and how long it would have to go on to show the requirement."""
    bound, required, needed = (
        amount(check[key], check["unit"]) for key in ("bound", "required", "quiet_needed")
    )
    text = f"{_alarms_counted(check)} proves only {bound} between false alarms, at 95% confidence"
    if check["quiet_needed"] is None:
        return f"{text}, and at that rate no length of log would prove {required}"
    return f"{text}; to prove {required} would take {needed} as quiet"


def _alarms_counted(check: Row) -> str:
    alarms = counted(check["alarms"], "alarm") if check["alarms"] else "no alarm"
    return f"{alarms} in {amount(check['quiet_for'], check['unit'])}"


def alarms_in(row: Row) -> str:
    """Word a row's false alarms and the steps in which they were counted, if they were counted."""
    return "{alarms:,} in {steps:,}".format_map(row["quiet"]) if row.get("quiet") else ""


def found_share(row: Row) -> str:
    """Word the share of a row's changes that were found at all, if one may be missed."""
    if row.get("found_share") is None:
        return ""
    return share_with_error(row["found_share"], row["found_share_se"])


def _margin(check: Row) -> str:
    if check["margin"] is None:
        return "–"
    return f"{100 * check['margin']:+.1f}{' points' if check['unit'] == 'share' else '%'}"


def outcomes(row: Row) -> str:
    """Word the outcome and the margin of each of a row's requirements, for one cell."""
    return "; ".join(
        f"{name_of(one)} {one['outcome']} ({_margin(one)})" for one in row.get("requirements", [])
    )


def _found(check: Row) -> str:
    return _alarms_counted(check) if "bound" in check else amount(check["value"], check["unit"])


def _needed(check: Row) -> str:
    if "within" in check:
        return f"{stated_share(check['required'])} within {amount(check['within'], check['within_unit'])}"
    return amount(check["required"], check["unit"])


def _has_an_error(check: Row) -> bool:
    """Whether its error is worth printing. An exact value's is not, and a count of alarms has its bound instead."""
    return "bound" not in check and (check["se"] or 0) > _NEGLIGIBLE * (check["value"] or 0)


def shortfalls(checks: Iterable[Row]) -> str:
    """Return a sentence for each requirement that is not met, with its figures."""
    leads = {
        "fail": "It fails on {}",
        TOO_CLOSE: "It is too close to call on {}",
        NOT_SHOWN: "The rows are too few to prove {}",
    }
    sentences = []
    for check in checks:
        if check["outcome"] in leads:
            lead = leads[check["outcome"]].format(name_of(check))
            figures = f"{_found(check)}, where {_needed(check)} is required"
            sentences.append(f"{lead}: {quiet_clause(check) if 'bound' in check else figures}.")
        elif not check["meets"]:
            sentences.append(f"It has no figure for {name_of(check)}.")
    return " ".join(sentences)


def requirements(summary: Row) -> Section:
    """Return the table of the requirements of a result, or of one of its rows."""
    columns: Columns = {
        "requirement": name_of,
        "at least": _needed,
        "found": _found,
        "shown": lambda check: amount(check["bound"], check["unit"]) if "bound" in check else "",
        "with nothing planted": lambda check: cells.percent(check.get("found_unplanted")),
        "s.e.": lambda check: amount(check["se"], check["unit"]) if _has_an_error(check) else "–",
        "margin": _margin,
        "outcome": lambda check: check["outcome"],
    }
    return cells.table("Requirements", summary.get("requirements", []), columns)


def weak_spots(summary: Row) -> Section:
    """Return the table of a result's weakest placements."""
    columns: Columns = {
        "change on": lambda row: listing(row["placement"], 6),
        "size": lambda row: "" if row["size"] is None else printed(row["size"]),
        "delay": cells.measured("delay"),
        "95%": cells.number("delay_95"),
        "in time": lambda row: cells.percent(row["detected_share"]),
        "blind, because": lambda row: row["reason"] or "",
    }
    rows = summary.get("weakest", [])
    detections = [one for one in summary.get("requirements", []) if "within" in one]
    which = " of fault 1" if detections and "fault" in detections[0] and len(detections) > 1 else ""
    title = f"The weakest placements{which}, in steps"
    if any(row["delay_se"] for row in rows):
        title += " (simulated, so partly picked by chance)"
    return cells.table(title, rows, columns)


def _meets(row: Row) -> str:
    if row["skipped"]:
        return "cannot run"
    if row["meets"]:
        return "yes"
    outcomes = {one["outcome"] for one in row["requirements"]}
    if outcomes <= {"pass", NOT_SHOWN}:
        return NOT_SHOWN
    return "too close" if outcomes <= {"pass", NOT_SHOWN, TOO_CLOSE} else "no"


def designs(summary: Row) -> Section:
    """Return the table of every design of a plan, with the settings in which they differ."""
    rows = summary["rows"]

    def setting(key: str) -> Callable[[Row], str]:
        return lambda row: printed(row["settings"][key]) if key in row["settings"] else ""

    keys = dict.fromkeys(key for row in rows for key in row["settings"])
    varied = [key for key in keys if len({setting(key)(row) for row in rows}) > 1] or list(keys)
    columns: Columns = {
        "meets": _meets,
        "in time": lambda row: cells.percent(row["detected_share"]),
        "delay at that confidence": lambda row: (
            cells.time("delay_at_confidence_seconds")(row).strip("–")
            or amount(row.get("delay_at_confidence"), "steps")
        ),
        "false alarms in steps": alarms_in,
        "lifetime": cells.time("lifetime_seconds"),
        "board": lambda row: (row.get("hardware") or "").upper(),
        **{_HEADINGS.get(key, key.rpartition(".")[2]): setting(key) for key in varied},
        "runs": lambda row: "confirmed" if row["confirmed"] else "screened",
    }
    return cells.table("Designs", rows, columns)


def best_designs(summary: Row) -> Iterator[Section]:
    """Yield the table of a plan's best few designs, without the columns that are empty for those."""
    _, header, rows = designs(summary)
    best = rows[:_DESIGNS_PRINTED]
    columns = {name: itemgetter(name) for name in header}
    title = f"The best {len(best)} of {len(rows)} designs tried"
    yield cells.table(title, [dict(zip(header, row)) for row in best], columns)
