"""report.html: one file that needs no network. Whatever came from a user goes in escaped."""

import os
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

from netsim.results.folder import Result
from netsim.results.tabulate import sections
from viz import style
from viz.figures import destination, figures
from viz.pages.choices import choices_page
from viz.pages.designs import with_units
from viz.pages.markup import Page, bullets, card_styles, explained, hint, table, tag, text
from viz.pages.packing import packed_json
from viz.pages.pictures import pictures
from viz.pages.plan import plan_page
from viz.pages.privacy import Scrubber
from viz.pages.replay import replay_page
from viz.pages.run import run_page
from viz.site import ResultLike, opened

_OFFLINE = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
_PAGES: dict[str, Callable[[Result], Page]] = {
    "run": run_page,
    "replay": replay_page,
    "plan": plan_page,
    "compare": choices_page,
    "sweep": choices_page,
}


def report(result: ResultLike, *, out: str | os.PathLike[str] | None = None) -> Path:
    """Write a result's report.html: one interactive page, which needs no network.

    Args:
        result: A `Result` of any command, or its folder.
        out: The folder to write in; by default the result's own. A result that was not saved needs one.

    Returns:
        The path of the page.
    """
    given = opened(result)
    path = destination(given, out) / "report.html"
    scrubbed = Scrubber(given)
    found = Result(given.folder, scrubbed(given.summary))
    with style.styled():
        page = _PAGES.get(found["command"], _figures_page)(found)
    if "designs" in page.data:
        page.data["designs"]["scenarios"] = scrubbed(page.data["designs"]["scenarios"])
    title = f"netsim {found['command']}" + (f": {found['scenario']}" if "scenario" in found.summary else "")
    notes = bullets(found.summary.get("notes", []), "notes")
    body = [
        text("p", title, id="source"),
        text("h1", page.question),
        page.markup,
        text("h2", "Notes") + notes if notes else "",
        _reproduction(found, scrubbed),
    ]
    path.write_text(_document(title, "".join(body), page), encoding="utf-8")
    return path


def _figures_page(result: Result) -> Page:
    """Return the page of a result that is only figures and pictures."""
    parts = [
        explained(result["verdict"], id="verdict", class_="answer"),
        bullets(result["warnings"], "warnings"),
        *(table(with_units(section)) for section in sections(result.summary)),
        pictures(figures(result)),
    ]
    question = (
        "Do the paper's studies hold?" if result["command"] == "paper" else "How quick is it, and how quiet?"
    )
    return Page(question, "".join(parts))


def _reproduction(result: Result, scrubbed: Scrubber) -> str:
    path = result.folder / "scenario.toml"
    scenario = ""
    if path.exists():
        scenario = text("h2", "Scenario") + text(
            "pre", scrubbed(path.read_text(encoding="utf-8")), id="scenario"
        )
    where = f"With netsim {result['version']}, in the result's folder. Any … stands for a folder that is not shown."
    return (
        scenario + text("h2", "To reproduce") + hint(where) + text("pre", result["reproduce"], id="command")
    )


def _asset(name: str) -> str:
    return (files("viz") / "assets" / name).read_text(encoding="utf-8")


def _document(title: str, body: str, page: Page) -> str:
    styles = _asset("report.css") + card_styles(body + "".join(page.data.get("designs", {}).get("facts", [])))
    code = [_asset("page.js"), *map(_asset, page.scripts), "start();"]
    if any(name.startswith("uplot/") for name in page.scripts):
        styles = _asset("uplot/uPlot.min.css") + styles
        code.insert(1, f"/* The charts are drawn by uPlot.\n{_asset('uplot/LICENSE')}*/")
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_OFFLINE}"><link rel="icon" href="data:,">'
        + text("title", title)
        + tag("style", styles)
    )
    scripts = tag("script", packed_json(page.data), type="text/plain", id="data") + tag(
        "script", "\n".join(code)
    )
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body><main>{body}</main>{scripts}</body></html>\n'
