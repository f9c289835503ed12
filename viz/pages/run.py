"""The page of a run: who was read, and by which way."""

from collections import defaultdict

from netsim.errors import listing
from netsim.phrases import counted, duration
from netsim.results import cells
from netsim.results.cells import Columns, Row
from netsim.results.folder import Result
from netsim.results.tabulate import sections
from viz.figures import schedule_figure
from viz.history import run_history
from viz.pages.designs import with_units
from viz.pages.explorer import SCRIPTS, explorer
from viz.pages.markup import Page, bullets, explained, hint, table, tag
from viz.pages.pictures import pictures
from viz.routes import route_table

_QUESTION = "Who was read, and by which way?"


def run_page(result: Result) -> Page:
    """Return the page of a run: its verdict, its steps to explore, and how its network changed."""
    lead = explained(result["verdict"], id="verdict", class_="answer")
    rest = "".join(table(with_units(section)) for section in sections(result.summary))
    warnings = bullets(result["warnings"], "warnings")
    if not result["steps"]:
        return Page(_QUESTION, lead + warnings + rest)
    history = run_history(result)
    steps, data = explorer(result, history)
    still = tag("noscript", pictures([("schedule", schedule_figure(history))]))
    return Page(_QUESTION, lead + steps + still + warnings + _network_changes(result) + rest, data, SCRIPTS)


def _network_changes(result: Result) -> str:
    """Return a table with a row for each step at which a node or a link changed its state, or a route changed."""
    if "events" not in result.tables:
        return ""
    states: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for step, state, source, target in result.table("events").to_numpy().tolist():
        states[step][state].append(f"the link {source}–{target}" if isinstance(target, str) else source)
    moves: dict[int, list[str]] = defaultdict(list)
    before: dict[str, str] = {}
    for step, node, next_hop in route_table(result).to_numpy().tolist():
        now = next_hop if isinstance(next_hop, str) else "no route"
        if node in before:
            moves[step].append(f"{node}: {before[node]} → {now}")
        before[node] = now
    period = result["network"]["period"]

    def happened(row: Row) -> str:
        return "; ".join(f"{listing(names)} {state}" for state, names in states[row["step"]].items())

    columns: Columns = {
        "from step": cells.number("step"),
        "after": lambda row: duration((row["step"] - 1) * period),
        "nodes and links": happened,
        "next hop (old → new)": lambda row: listing(moves[row["step"]], 30),
    }
    rows = [{"step": step} for step in sorted({*states, *moves})]
    section = cells.table(f"The network changed at {counted(len(rows), 'step')}", rows, columns)
    unsaved = (
        "" if "routes" in result.tables else hint("An earlier netsim saved this run without its routes.")
    )
    return table(section, name="network-changes", rows=[{"data_step": row["step"]} for row in rows]) + unsaved
