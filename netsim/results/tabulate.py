"""A result's summary as titled tables of text, for the terminal, notebooks and the report alike."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

from netsim.errors import listing
from netsim.phrases import duration, figure, with_error
from netsim.values import typed

Row = Mapping[str, Any]
Section = tuple[str, list[str], list[list[str]]]  # title, header (all empty for facts), rows
Columns = Mapping[str, Callable[[Row], str]]


def sections(summary: Row) -> list[Section]:
    return [section for section in _SECTIONS[summary["command"]](summary) if section[2]]


def as_html(section: Section, heading: str, most: int = 500) -> str:
    title, header, rows = section

    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    start = f'<table class="numbers">{line(header, "th")}' if any(header) else "<table>"
    table = start + "".join(line(row, "td") for row in rows[:most]) + "</table>"
    more = f"<p>{len(rows) - most:,} more rows are in the result's CSV files.</p>" if len(rows) > most else ""
    return f'<{heading}>{escape(title)}</{heading}><div class="wide">{table}</div>{more}'


def _table(title: str, rows: Sequence[Row], columns: Columns) -> Section:
    """A column with nothing in it is left out."""
    cells = {name: [cell(row) for row in rows] for name, cell in columns.items()}
    cells = {name: column for name, column in cells.items() if set(column) - {"", "–"}}
    return title, list(cells), [list(row) for row in zip(*cells.values())]


def _facts(title: str, facts: Mapping[str, str | None]) -> Section:
    return title, ["", ""], [[name, value] for name, value in facts.items() if value and value != "–"]


def _number(key: str, digits: int = 4) -> Callable[[Row], str]:
    return lambda row: figure(row.get(key), digits)


def _measured(key: str) -> Callable[[Row], str]:
    return lambda row: with_error(row.get(key), row.get(f"{key}_se"))


def _percent(share: float | None) -> str:
    return "–" if share is None else f"{figure(100 * share, 3)}%"


def _seconds(key: str) -> Callable[[Row], str]:
    return lambda row: duration(row[key]) if row.get(key) else "–"


def _millijoules(row: Row) -> str:
    return figure(row.get("energy_per_step") and 1e3 * row["energy_per_step"])


def _deployment(summary: Row) -> Iterator[Section]:
    counts = "{sensors:,} sensors, {links:,} links, {units:,} units; {policy} with a budget of {budget}"
    threshold, calibration = figure(summary["threshold"]), summary.get("calibration")
    if calibration:
        how = "exactly" if summary["threshold_basis"] == "exact" else "by simulation"
        threshold += f", calibrated {how} to an ARL of {with_error(calibration['arl'], calibration['se'])}"
    yield _facts(
        "Deployment",
        {"detector": counts.format_map(summary), "threshold": threshold, "engine": summary.get("engine")},
    )
    if network := summary.get("network"):
        fates = "{delivered:,} of {requested:,} ({lost:,} lost, {late:,} late, {unrouted:,} with no route)"
        latency = network["latency_max"] and [
            figure(1e3 * network[key], 3) for key in ("latency_mean", "latency_max")
        ]
        death = (
            network["first_death"] and f"{duration(network['first_death'])} ({network['first_death_basis']})"
        )
        facts: dict[str, Any] = {
            "readings delivered": fates.format_map(network),
            "latency": latency and "{} ms, at most {} ms".format(*latency),
        }
        facts |= {
            "energy per step": f"{_millijoules(network)} mJ over all batteries",
            "first battery to run out": death,
        }
        facts |= {
            "units still observable": _percent(network["observable_units"]),
            "unreachable": listing(network["unreachable"]),
        }
        yield _facts("Network", facts)


def _estimate(summary: Row) -> Iterator[Section]:
    def interval(row: Row) -> str:
        return " to ".join(map(row["shown"], row["ci95"])) if row["ci95"] else "–"

    names = {
        "delay": figure,
        "run_length": figure,
        "false_alarm_share": _percent,
        "location_accuracy": _percent,
    }
    rows = [
        summary[key] | {"name": key, "shown": shown}
        for key, shown in names.items()
        if summary[key]["mean"] is not None
    ]
    columns: dict[str, Callable[[Row], str]] = {
        "measure": lambda row: row["name"].replace("_", " "),
        "mean": lambda row: "≥ " * row.get("lower_bound_only", 0) + row["shown"](row["mean"]),
        "s.e.": lambda row: figure(row["se"], 2) if row["shown"] is figure else _percent(row["se"]),
        "95% interval": interval,
        "5%, 50%, 95% quantiles": lambda row: "; ".join(
            figure(row["quantiles"][q]) for q in ("5%", "50%", "95%") if "quantiles" in row
        ),
    }
    yield _table("Estimates", rows, columns)
    yield from _deployment(summary)


def _analyze(summary: Row) -> Iterator[Section]:
    exact = {
        "ARL": "arl",
        "delay, from the first unit": "delay",
        "delay, averaged over starts": "delay_mean_start",
        "delay, from the worst start": "delay_worst_start",
    }
    theory = {
        "largest information of any m sensors": "max_information",
        "lower bound on any policy's delay (asymptotic)": "lower_bound",
        "first-order upper bound (asymptotic)": "first_order_bound",
        "upper bound (non-asymptotic)": "upper_bound",
        "upper bound, simpler form": "upper_bound_simple",
        "delay over the best possible, at most (asymptotic)": "efficiency_bound",
    }
    for title, keys in (("Exact values, in steps", exact), ("Theory", theory)):
        yield _facts(title, {name: figure(summary[key], 5) for name, key in keys.items()})
    symbols = {
        "I": "information",
        "J₀": "drift",
        "J∞": "baseline_drift",
        "W": "variance",
        "q₊": "q_plus",
        "q₋": "q_minus",
    }
    columns: dict[str, Callable[[Row], str]] = {
        "like": lambda row: listing(row["unit"]),
        "units": _number("count"),
        "affected": lambda row: "yes" if row["affected"] else "no",
        "hypotheses": _number("hypotheses"),
    }
    kinds = sorted(summary["kinds"], key=lambda row: not row["affected"])
    yield _table("Kinds of unit", kinds, columns | {name: _number(key, 3) for name, key in symbols.items()})
    yield from _deployment(summary)


def _compare(summary: Row) -> Iterator[Section]:
    ranks = [row["rank"] for row in summary["rows"]]
    columns: Columns = {
        "rank": lambda row: f"{row['rank']}{'=' * (ranks.count(row['rank']) > 1)}" if row["rank"] else "–",
        "choice": lambda row: row["label"],
        "units": _number("unit_count"),
        "hypotheses": lambda row: (
            row["hypotheses"] * (len({one["hypotheses"] for one in summary["rows"]}) > 1)
        ),
        "threshold": _number("threshold"),
        "ARL": _measured("arl"),
        "delay": _measured("delay"),
        "worst": _number("delay_worst"),
        "blind": lambda row: _percent(row["blind"]),
        "÷ bound": _number("ratio_to_bound", 3),
        "mJ/step": _millijoules,
        "lifetime (projected)": _seconds("projected_lifetime"),
        "engine": lambda row: row["engine"] or "–",
    }
    yield _table("Mean delay in steps", summary["rows"], columns)
    skipped = {
        "{units}, {policy}, m = {budget}".format_map(row).removesuffix(", m = None"): row["reason"]
        for row in summary["skipped"]
    }
    yield _facts("Skipped", skipped)


def _sweep(summary: Row) -> Iterator[Section]:
    def setting(key: str) -> Callable[[Row], str]:
        return lambda row: typed(row[key])

    columns: Columns = {
        "threshold": _number("threshold"),
        "ARL": _measured("arl"),
        "delay": lambda row: "≥ " * bool(row["censored"] and row["delay"]) + _measured("delay")(row),
        "blind": lambda row: _percent(row["blind"] or None),
        "censored": lambda row: figure(row["censored"] or None),
        "delivered": lambda row: _percent(row.get("delivery_rate")),
        "mJ/step": _millijoules,
        "engine": lambda row: row["engine"] or "skipped",
    }
    yield _table("Points", summary["rows"], {**{key: setting(key) for key in summary["vary"]}, **columns})


def _paper(summary: Row) -> Iterator[Section]:
    keys = {"study": "study", "m": "budget", "ρ": "rho", "γ": "gamma", "affected": "affected_sensors"}
    columns = {name: _number(key) for name, key in keys.items()}
    columns |= {"simulated": lambda row: with_error(row["delay"], row["se"]), "exact": _number("exact")}
    yield _table("Mean delay in steps", summary["rows"], columns | {"upper bound": _number("upper_bound")})


def _replay(summary: Row) -> Iterator[Section]:
    yield "How the file was read", [""], [["; ".join(summary["read_as"])]]
    yield "The training rows", [""], [[line] for line in summary["diagnosis"]]
    rows: Columns = {"first row": _number("step"), "last row": _number("last_step")}
    columns: Columns = {
        "time": lambda row: "" if row["time"] is None else str(row["time"]),
        "alarms": _number("alarms"),
        "sensors": lambda row: listing(row["unit"], 6),
    }
    yield _table("Episodes", summary["episodes"], {**rows, **columns})
    delay: Columns = {"delay": lambda row: figure(row["delay"]) if row["delay"] else "missed"}
    yield _table("Labelled events", (summary["labels"] or {}).get("events", []), {**rows, **delay})


_SECTIONS: dict[str, Callable[[Row], Iterator[Section]]] = {
    "run": _deployment,
    "estimate": _estimate,
    "analyze": _analyze,
    "compare": _compare,
    "sweep": _sweep,
    "paper": _paper,
    "replay": _replay,
}
