"""A result's summary as titled tables of text, for the terminal, notebooks and the report alike."""

from collections.abc import Callable, Iterator

from netsim.errors import listing
from netsim.phrases import brief, combination, counted, drains, figure, rounded, with_error
from netsim.results import cells
from netsim.results.cells import Columns, Row, Section
from netsim.results.plan_tables import (
    alarms_in,
    best_designs,
    found_share,
    outcomes,
    requirements,
    weak_spots,
)
from netsim.results.replay_tables import replay_sections
from netsim.values import printed


def sections(summary: Row) -> list[Section]:
    """Return the tables to print of a result, in their order, without those that have no rows."""
    found = [
        *_SECTIONS[summary["command"]](summary),
        requirements(summary),
        weak_spots(summary),
        _searches(summary),
    ]
    return [section for section in found if section[2]]


def main_section(summary: Row) -> Section:
    """Return the first of a result's tables; or a replay's first after the two on its file and its training."""
    found = sections(summary)
    return found[2] if summary["command"] == "replay" and len(found) > 2 else found[0]


def _searches(summary: Row) -> Section:
    """Return the table of each search for the best family, and how far that is from the least that any policy needs."""

    def delay(row: Row) -> str:
        """An exact value's error is too small to be worth its digits."""
        return with_error(row["delay"], row["delay_se"] if row["delay_se"] > row["delay"] / 1e3 else None)

    def rival(row: Row) -> str:
        named = row["named"]
        return f"{named['units']}: {delay(named)}" if named else "none sees as much"

    owners = [summary, *summary.get("rows", [])] if summary["command"] != "sweep" else []
    rows = [one["search"] | {"label": one.get("label", "")} for one in owners if one.get("search")]
    columns: Columns = {
        "choice": lambda row: row["label"],
        "found": lambda row: (
            counted(len(row["units"]), "unit") + (f", as {row['same_as']}" if row["same_as"] else "")
        ),
        "ARL": cells.number("arl"),
        "delay": delay,
        "best named family": rival,
        "least wait": cells.number("least_wait", 3),
        "lower bound": cells.measured("lower_bound"),
        "÷ their sum": cells.number("ratio_to_least", 3),
    }
    title = "The search, on its own runs (the least wait and the asymptotic bound hold for any policy)"
    return cells.table(title, rows, columns)


def _deployment(summary: Row) -> Iterator[Section]:
    counts = "{sensors:,} sensors, {links:,} links, {units:,} units; {policy} with a budget of {budget}"
    threshold = figure(summary["threshold"])
    if calibration := summary.get("calibration"):
        how = "exactly" if summary["threshold_basis"] == "exact" else "by simulation"
        threshold += f", calibrated {how} to an ARL of {with_error(calibration['arl'], calibration['se'])}"
    if summary.get("threshold_basis") == "dial":
        threshold += " for the policy, before training raises it; the checks have limits of their own"
    if summary.get("network", {}).get("reporting") == "alarm":
        counts = "{sensors:,} sensors, of which {units:,} watch themselves and can send an alarm"
    facts = {"detector": counts.format_map(summary), "threshold": threshold, "engine": summary.get("engine")}
    if quiet := summary.get("quiet"):
        least = figure(1 / quiet["most_per_step"], 3)
        facts["false alarms"] = f"{alarms_in(summary)} quiet steps, so at most one in {least} (95% bound)"
    yield cells.facts("Deployment", facts)
    if network := summary.get("network"):
        yield cells.facts("Network", _network(network))


def _network(network: Row) -> dict[str, str | None]:
    """Return the facts of a network. Exact results, and early ones of format 1, lack the keys fetched with `get`."""

    def times(name: str) -> str | None:
        if not network.get(f"{name}_max"):
            return None
        return f"{brief(network[f'{name}_mean'])}, at most {brief(network[f'{name}_max'])}"

    fates = "{delivered:,} of {requested:,} ({lost:,} lost, {late:,} late, {unrouted:,} with no route)"
    delivered = (
        fates.format_map(network) if "requested" in network else cells.percent(network["delivery_rate"])
    )
    apart = times("request_spread")
    death = cells.life("first_death")(network)
    sent = "alarm messages" if network.get("reporting") == "alarm" else "readings"
    return {
        f"{sent} delivered": delivered,
        "complete steps": cells.percent(network.get("complete_rate")),
        "latency": times("latency"),
        "a unit's requests arrive apart by": apart and f"{apart}; its readings are {network['readings']}",
        "energy per step": f"{cells.millijoules(network)} mJ over all batteries",
        "first battery to run out": network["first_death"] and f"{death} ({network['first_death_basis']})",
        f"where {network.get('first_death_sensor')}'s battery goes": drains(network),
        "units still observable": cells.percent(network["observable_units"]),
        "unreachable": listing(network["unreachable"]),
    }


def _estimate(summary: Row) -> Iterator[Section]:
    def shown(row: Row, value: float) -> str:
        if row["shown"] is figure:
            return rounded(value, row["se"])
        return f"{rounded(100 * value, 100 * row['se'])}%" if row["se"] else cells.percent(value)

    def interval(row: Row) -> str:
        return " to ".join(shown(row, end) for end in row["ci95"]) if row["ci95"] else "–"

    names = {
        "delay": figure,
        "run_length": figure,
        "false_alarm_share": cells.percent,
        "location_accuracy": cells.percent,
        "misidentified": cells.percent,
        "identified": cells.percent,
    }
    rows = [
        summary[key] | {"name": key, "shown": shown}
        for key, shown in names.items()
        if summary.get(key, {}).get("mean") is not None and (key != "identified" or summary[key]["mean"])
    ]
    columns: dict[str, Callable[[Row], str]] = {
        "measure": lambda row: row["name"].replace("_", " "),
        "mean": lambda row: cells.at_least(row.get("lower_bound_only")) + shown(row, row["mean"]),
        "s.e.": lambda row: shown(row, row["se"]) if row["se"] is not None else "–",
        "95% interval": interval,
        "5%, 50%, 95% quantiles": lambda row: "; ".join(
            figure(row["quantiles"][q]) for q in ("5%", "50%", "95%") if "quantiles" in row
        ),
    }
    yield cells.table("Estimates", rows, columns)
    yield from _deployment(summary)


def _analyze(summary: Row) -> Iterator[Section]:
    time = summary.get("change_time")
    if time == "steady":
        when = "in steady state"
    elif time:
        when = f"after step {time:,}"
    else:
        when = "from the first unit"
    exact = {
        "ARL": "arl",
        f"delay, {when}": "delay",
        "delay at time 0, averaged over starts": "delay_mean_start",
        "delay at time 0, from the worst start": "delay_worst_start",
    }
    theory = {
        "largest information of any m sensors": "max_information",
        "lower bound on any policy's delay (asymptotic)": "lower_bound",
        "first-order upper bound (asymptotic)": "first_order_bound",
        "delay at the worst moment for the change (exact)": "delay_worst_time",
        "upper bound (non-asymptotic)": "upper_bound",
        "upper bound, simpler form": "upper_bound_simple",
        "delay over the best possible, at most (asymptotic)": "efficiency_bound",
    }
    for title, keys in (("Exact values, in steps", exact), ("Theory", theory)):
        yield cells.facts(title, {name: figure(summary.get(key), 5) for name, key in keys.items()})
    if quantiles := summary.get("delay_quantiles"):
        yield (
            "Steps within which a share of the alarms come",
            list(quantiles),
            [list(map(figure, quantiles.values()))],
        )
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
        "units": cells.number("count"),
        "affected": lambda row: "yes" if row["affected"] else "no",
        "hypotheses": cells.number("hypotheses"),
    }
    kinds = sorted(summary["kinds"], key=lambda row: not row["affected"])
    yield cells.table(
        "Kinds of unit", kinds, columns | {name: cells.number(key, 3) for name, key in symbols.items()}
    )
    yield from _deployment(summary)


def _compare(summary: Row) -> Iterator[Section]:
    ranks = [row["rank"] for row in summary["rows"]]
    unlike = len({row["hypotheses"] for row in summary["rows"]}) > 1
    mixed = any(row.get("mixing") == "evidence" for row in summary["rows"])

    def rank(row: Row) -> str:
        if not row["rank"]:
            return "–"
        is_tied = ranks.count(row["rank"]) > 1
        return f"{row['rank']}=" if is_tied else str(row["rank"])

    columns: Columns = {
        "rank": rank,
        "choice": lambda row: row["label"],
        "period": cells.time("period") if summary.get("equal_lifetime") else lambda row: "",
        "units": cells.number("unit_count"),
        "hypotheses": lambda row: row["hypotheses"] if unlike else "",
        "mixing": lambda row: row["mixing"] if mixed else "",
        "threshold": cells.number("threshold"),
        "ARL": cells.measured("arl"),
        "false alarms in steps": alarms_in,
        "found": found_share,
        "delay": cells.measured("delay"),
        "95%": cells.number("delay_95"),
        **cells.TIMES,
        "worst": cells.number("delay_worst"),
        "blind": lambda row: cells.percent(row["blind"]),
        "misidentified": _misidentified,
        "÷ bound": cells.number("ratio_to_bound", 3),
        "mJ/step": cells.millijoules,
        "lifetime (projected)": cells.life("projected_lifetime"),
        "requirements": outcomes,
        "engine": lambda row: row["engine"] or "–",
    }
    yield cells.table("Mean delay in steps", summary["rows"], columns)
    yield _drains(summary["rows"], {"choice": lambda row: row["label"]})
    yield cells.facts("Skipped", {combination(row): row["reason"] for row in summary["skipped"]})


def _misidentified(row: Row) -> str:
    """Word the share of a row's alarms that blame the wrong sensor. Early results lack it."""
    if row.get("misidentified") is None:
        return ""
    if not row["misidentified_se"]:
        return f"{row['misidentified']:.1%}"
    return f"{with_error(100 * row['misidentified'], 100 * row['misidentified_se'])}%"


def _drains(rows: list[Row], names: Columns) -> Section:
    """Return the table of where each row's first battery goes. `names` are the columns that tell the rows apart."""

    def share(part: str) -> Callable[[Row], str]:
        return lambda row: f"{row['first_death_parts'][part]:.0%}" if row["first_death_parts"][part] else ""

    rows = [row for row in rows if row.get("first_death_parts")]
    parts = {part.replace("_", "-"): share(part) for row in rows for part in row["first_death_parts"]}
    columns = {**names, "sensor": lambda row: str(row["first_death_sensor"]), **parts}
    return cells.table("Where the first battery to die goes", rows, columns)


def _plan(summary: Row) -> Iterator[Section]:
    yield from best_designs(summary)
    yield _drains(summary.get("boards", []), {"lifetime": cells.life("lifetime_seconds")})


def _sweep(summary: Row) -> Iterator[Section]:
    def setting(key: str) -> Callable[[Row], str]:
        return lambda row: printed(row[key])

    columns: Columns = {
        "threshold": cells.number("threshold"),
        "ARL": cells.measured("arl"),
        "false alarms in steps": alarms_in,
        "found": found_share,
        "delay": lambda row: cells.at_least(row["censored"] and row["delay"]) + cells.measured("delay")(row),
        "95%": cells.number("delay_95"),
        **cells.TIMES,
        "blind": lambda row: cells.percent(row["blind"] or None),
        "censored": lambda row: figure(row["censored"] or None),
        "delivered": lambda row: cells.percent(row.get("delivery_rate")),
        "mJ/step": cells.millijoules,
        "lifetime": cells.life("first_death"),
        "requirements": outcomes,
        "engine": lambda row: row["engine"] or "skipped",
    }
    varied = {key: setting(key) for key in summary["vary"]}
    yield cells.table("Points", summary["rows"], {**varied, **columns})
    yield _drains(summary["rows"], varied)


def _paper(summary: Row) -> Iterator[Section]:
    keys = {"study": "study", "m": "budget", "ρ": "rho", "γ": "gamma", "affected": "affected_sensors"}
    columns = {name: cells.number(key) for name, key in keys.items()}
    columns |= {"simulated": lambda row: with_error(row["delay"], row["se"]), "exact": cells.number("exact")}
    yield cells.table(
        "Mean delay in steps", summary["rows"], columns | {"upper bound": cells.number("upper_bound")}
    )


_SECTIONS: dict[str, Callable[[Row], Iterator[Section]]] = {
    "run": _deployment,
    "estimate": _estimate,
    "analyze": _analyze,
    "compare": _compare,
    "sweep": _sweep,
    "plan": _plan,
    "paper": _paper,
    "replay": replay_sections,
}
