"""The manual's commands and snippets run, and its references are complete."""

import io
import json
import re
import shlex
import sys
from pathlib import Path

import pytest
import typer
from support import ROOT, shrink_the_engine

import netsim
import viz
from netsim.cli.main import app
from netsim.scenario.schema import SECTIONS, ChangeSection, Section, SiteFile

PATHS = {path.stem: path for path in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]}
PAGES = {name: path.read_text(encoding="utf-8") for name, path in PATHS.items()}
SHRUNK = {
    "compare": "--runs 20 --no-plots --set detector.arl=30",
    "plan": "--no-plots --vary detector.budget=2 --vary network.retries=2 --vary detector.policy=pooled "
    "--vary detector.units=edges --vary network.routing=etx --vary network.slotframe=101 --vary network.period=10",
    "plan cellar.toml": "--no-plots --vary detector.budget=2 --vary log.period=600 --workers 1",
    "compare field.toml": "--runs 20 --no-plots --set detector.arl=300 --set change.time=0 --set topology.rows=3",
    "compare hall.toml": "--runs 20 --no-plots --set topology.sensors=6 --set topology.side=30 --set detector.arl=30",
    "estimate": "--runs 20 --no-plots",
    "sweep frail.toml": "--runs 20 --no-plots",
    "paper": "--runs 5 --no-plots",
    "sweep": "--runs 1 --no-plots --set horizon=310 --set detector.gamma=100 --set detector.policy=round-robin",
    "sweep orchard": "--runs 1 --no-plots --set horizon=310 --set detector.gamma=100 --set network.failures=[]",
}
SMALL_WAREHOUSE = " --set topology.sensors=8 --set topology.side=40"
SHRUNK |= {f"{command} warehouse": SHRUNK[command] + SMALL_WAREHOUSE for command in ("compare", "plan")}
DRAWING = ("run", "analyze", "estimate", "compare", "sweep", "replay")


@pytest.mark.parametrize("page", sorted(name for name in PAGES if re.search("```(sh|python)", PAGES[name])))
def test_the_examples_run(page, cli, monkeypatch):
    names = {"__name__": "__main__"}
    for before, kind, code in re.findall(r"([^\n]*)\n\n```([\w ]+)\n(.*?)```", PAGES[page], re.DOTALL):
        if kind == "python":
            exec(code, names)
        elif kind in ("csv", "toml"):
            Path(re.search("`(.*)`", before)[1]).write_text(code)
        for line in code.replace("\\\n", "").splitlines() if kind.startswith("sh") else []:
            words = shlex.split(line, comments=True)[1:]
            if kind == "sh slow":
                words += SHRUNK.get(" ".join(words[:2]), SHRUNK.get(words[0], "")).split()
            elif page not in ("README", "tutorial") and words[0] in DRAWING:  # those two draw such pictures
                words.append("--no-plots")
            if "<" in words:
                *words, _, rows = words
                monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(rows).read_bytes())))
            with monkeypatch.context() as patch:
                if kind == "sh slow":
                    shrink_the_engine(patch)
                done = cli(*words)
            assert done.code == 0, (line, done.err)
            assert "is not used" not in done.err
    if page == "tutorial":
        assert f"mean delay is {netsim.analyze('greenhouse.toml').delay:.1f} steps" in PAGES[page]
        years = netsim.load_result("results/greenhouse-estimate-2").network["first_death"] / 365.25 / 86_400
        assert f"last {years:.1f} years" in PAGES[page]
    if page == "README":
        assert (
            f"last {netsim.run('orchard').network['first_death'] / 365.25 / 86_400:.1f} years" in PAGES[page]
        )


def reference_rows(section):
    for name, field in SECTIONS[section].model_fields.items():
        inherited = {"network": SiteFile, "require.faults": ChangeSection}.get(section, Section).model_fields
        if field.description and name not in inherited:
            default = (
                "required"
                if field.is_required()
                else ""
                if field.default in (None, [])
                else f"`{json.dumps(field.default)}`"
            )
            yield f"| `{name}` | {default} | {field.description} |"


def test_the_scenario_reference_is_the_schema():
    listed = re.findall(
        r"^\| `\w+` \| (?:required|`.*?`|) \| .*$",
        PAGES["scenarios"].partition("## Unit families")[0],
        re.MULTILINE,
    )
    assert sorted(listed) == sorted(row for section in SECTIONS for row in reference_rows(section))


def test_every_flag_and_public_name_is_documented():
    for command in typer.main.get_command(app).commands.values():
        for flag in (flag for option in command.params for flag in option.opts if flag.startswith("--")):
            assert re.sub("^--(whiten|checks|power)", r"--no-\1", flag) in PAGES["commands"] + PAGES["replay"]
    for name in {*netsim.__all__, *viz.__all__} - {"__version__"}:
        assert re.search(rf"[`.]{name}\b", PAGES["python"]), name


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)\)", text):
            assert (PATHS[page].parent / target).exists(), (page, target)
            headings = re.findall("^#+ (.*)", PAGES.get(Path(target).stem or page, ""), re.MULTILINE)
            assert not anchor or anchor in [
                re.sub(r"[^\w-]", "", title.lower().replace(" ", "-")) for title in headings
            ]
