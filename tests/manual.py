"""Read the manual's pages, run their examples, and compare what those print with what the pages show.

The word after a block's opening fence says what is done with it. A page's blocks run in order, in one empty folder,
and share their Python names.

    sh          Each line is a `netsim` command, which must exit with 0. It may end in `< FILE`. What comes before
                its last `&&` is taken to install netsim, and is not run.
    sh slow     The same, but shrunk to run quickly, so its output is not compared.
    python      It is executed.
    pycon       It is run by doctest.
    text        All that the block before it printed, with notes and warnings. `...` stands for omitted words or
                lines, and lines may be broken anywhere.
    csv, jsonl, toml
                It is saved, if the paragraph before it names such a file in backticks.

Other blocks, such as `bash` and `plain`, are only shown. With NETSIM_FULL_DOCS=1 nothing is shrunk, every picture is
drawn, and every output is compared. Run that after changing a slow example, or anything that it prints.
"""

import doctest
import io
import os
import re
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pytest
from support import ROOT, shrink_the_engine

from netsim.cli.main import main

PATHS = {path.stem: path for path in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]}
PAGES = {name: path.read_text(encoding="utf-8") for name, path in PATHS.items()}
IN_FULL = os.environ.get("NETSIM_FULL_DOCS") == "1"

RUNNABLE = ("sh", "sh slow", "python", "pycon")
SAVED = ("csv", "jsonl", "toml")
MATCHING = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
# Whether a command says this depends on what was run before it.
COMPILING = re.compile(r"^.*compiling, once.*\n", re.IGNORECASE | re.MULTILINE)

# The flags that shrink a slow command: by its first two words, or else by its first.
SHRUNK = {
    "compare": "--runs 20 --set detector.arl=30",
    "plan": "--vary detector.budget=2 --vary network.retries=2 --vary detector.policy=pooled "
    "--vary detector.units=edges --vary network.routing=etx --vary network.slotframe=101 --vary network.period=10",
    "plan cellar.toml": "--vary detector.budget=2 --vary log.period=600 --workers 1",
    "compare field.toml": "--runs 20 --set detector.arl=300 --set change.time=0 --set topology.rows=3",
    "compare hall.toml": "--runs 20 --set topology.sensors=6 --set topology.side=30 --set detector.arl=30",
    "paper": "--runs 5",
    "sweep": "--runs 1 --set horizon=310 --set detector.gamma=100 --set detector.policy=round-robin",
    "sweep orchard": "--runs 1 --set horizon=310 --set detector.gamma=100 --set network.failures=[]",
}
SMALL_WAREHOUSE = " --set topology.sensors=8 --set topology.side=40"
SHRUNK |= {f"{command} warehouse": SHRUNK[command] + SMALL_WAREHOUSE for command in ("compare", "plan")}
# Of a list of numbers to try, such as `2,3` or `change.rho=0.5,0.7`, a shrunk command keeps the first.
NUMBER_LIST = re.compile(r"^((?:[\w.]+=)?[\d.]+)(,[\d.]+)+$")
DRAWING = ("run", "analyze", "estimate", "compare", "sweep", "plan", "paper", "replay")


@dataclass
class Block:
    """A fenced block of a page, with the paragraph before it and the output that the page shows for it."""

    line: int
    kind: str
    code: str
    paragraph: str
    shown: str | None = None


def blocks_of(page):
    """The blocks in this Markdown, each `text` block having become the output of the one before it."""
    blocks = []
    for match in re.finditer(r"^```([\w ]*)\n(.*?)^```$", page, re.DOTALL | re.MULTILINE):
        kind, code = match.groups()
        before = page[: match.start()]
        line = before.count("\n") + 1
        if kind == "text":
            follows_example = blocks and blocks[-1].kind in ("sh", "sh slow", "python")
            assert follows_example and blocks[-1].shown is None, f"Nothing prints the text at line {line}."
            blocks[-1].shown = code
        else:
            blocks.append(Block(line, kind, code, paragraph=before.rstrip().rpartition("\n\n")[2]))
    return blocks


def mismatches(page):
    """Run the examples in this Markdown, and return a report on each that printed something else than is shown."""
    names = {"__name__": "__main__"}
    reports = []
    for block in blocks_of(page):
        if block.kind in SAVED:
            save(block)
        elif block.kind == "pycon":
            reports += run_session(block, names)
        elif block.kind in RUNNABLE:
            printed = printed_by(block, names)
            is_compared = block.shown is not None and not is_shrunk(block)
            if is_compared and not doctest.OutputChecker().check_output(block.shown, printed, MATCHING):
                reports.append(f"Line {block.line}:\n{block.code}shows\n{block.shown}but prints\n{printed}")
    return reports


def is_shrunk(block):
    return block.kind == "sh slow" and not IN_FULL


def save(block):
    files = re.findall(rf"`([\w.-]+\.{block.kind})`", block.paragraph)
    if files:
        Path(files[-1]).write_text(block.code, encoding="utf-8")


def run_session(block, names):
    """Run a `pycon` block, and return doctest's reports on what failed."""
    session = doctest.DocTestParser().get_doctest(block.code, names, "the page", None, block.line)
    session.globs = names  # doctest made a copy, which later blocks would not see
    reports = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=MATCHING)
    runner.run(session, out=reports.append, clear_globs=False)
    return reports


def printed_by(block, names):
    """Run commands or Python, and return both output streams in the order in which a terminal shows them."""
    screen = io.StringIO()
    with redirect_stdout(screen), redirect_stderr(screen):
        if block.kind == "python":
            exec(block.code, names)
        else:
            for line in block.code.replace("\\\n", "").splitlines():
                assert exit_code_of(line, is_shrunk(block)) == 0, f"{line}\n{screen.getvalue()}"
    printed = COMPILING.sub("", screen.getvalue())
    has_idle_key = "is not used" in printed and "is not used" not in (block.shown or "")
    assert not has_idle_key, printed
    return printed


def exit_code_of(line, shrunk):
    """Run one `netsim` command in this process."""
    program, *words = shlex.split(line.rpartition("&&")[2], comments=True)
    assert Path(program).name == "netsim", (
        f"Only netsim's commands can be run. Mark this block as bash: {line}"
    )
    with pytest.MonkeyPatch.context() as patch:
        if "<" in words:
            *words, _, rows = words
            patch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(rows).read_bytes())))
        if shrunk:
            shrink_the_engine(patch)
            words = [NUMBER_LIST.sub(r"\1", word) for word in words]
            words += SHRUNK.get(" ".join(words[:2]), SHRUNK.get(words[0], "")).split()
        if words[0] in DRAWING and not IN_FULL:
            words.append("--no-plots")
        with pytest.raises(SystemExit) as ending:
            main(words)
    return ending.value.code
