"""Results in notebooks and papers, and what is said beside them."""

import re
import warnings
from pathlib import Path

import networkx as nx
import pytest
from support import scenario

import netsim
import viz
from netsim.phrases import with_error

NASTY = "a_1 & 5% <b>|$x$\\"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (54.923, 1.71, "54.9 ± 1.7"),
        (12_345.6, 234, "12,350 ± 230"),
        (3.0, 0.0996, "3.00 ± 0.10"),
        (0.012345, 0.0004, "0.01235 ± 0.00040"),
        (446.21, 0, "446.2"),
    ],
)
def test_a_figure_is_rounded_to_its_error(value, error, text):
    assert with_error(value, error) == text


def test_the_exported_table_is_the_printed_one(cli):
    done = cli(
        "compare",
        "starter",
        "--units",
        "edges",
        "--policies",
        "pooled",
        "--runs",
        300,
        "--set",
        "detector.arl=50",
        "--out",
        "out",
        "--no-plots",
    )
    result = netsim.load_result("out")
    rows = [
        [cell.strip() for cell in line.strip("|").split(" | ")] for line in result.to_markdown().splitlines()
    ]
    printed = [re.split(r"\s{2,}", line.strip()) for line in done.out.splitlines()[1 : len(rows)]]
    assert [rows[0], *rows[2:]] == printed and "±" in done.out
    latex = result.to_latex()
    assert latex.isascii() and latex.count("&") == (len(rows) - 1) * (len(rows[0]) - 1)
    assert all(
        cell.replace("±", r"$\pm$").replace("%", r"\%").replace("–", "--") in latex for cell in rows[2]
    )


def test_names_stay_text_and_any_table_can_be_had():
    keys = scenario(change={"groups": [[NASTY, "b"]]}) | {"topology": nx.path_graph([NASTY, "b", "c"])}
    result = netsim.analyze(keys)
    assert r"a\_1 \& 5\% \textless{}b\textgreater{}\textbar{}\$x\$\textbackslash{}" in result.to_latex(
        "kinds"
    )
    assert r"a\_1 &amp; 5% &lt;b&gt;\|\$x\$\\" in result.to_markdown("kinds")
    with pytest.raises(netsim.InputError, match="There are: Exact values"):
        result.to_latex("nothing")


def test_a_sweep_is_labelled_in_words_and_draws_ids_as_categories():
    keys = scenario(network={"loss": 0.1, "gateways": [1]})
    ax = viz.sweep(netsim.sweep(keys, {"network.gateways": [1, 6, 2]}))
    assert (ax.get_xlabel(), [label.get_text() for label in ax.get_xticklabels()]) == (
        "gateway",
        ["1", "6", "2"],
    )
    assert ax.lines[0].get_linestyle() == "None"
    ax = viz.sweep(netsim.sweep(keys, {"network.period": [1, 5]}), y="first_death")
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "polling period (s)",
        "life of the first battery to run out (s)",
    )


@pytest.mark.parametrize(
    "command", [["run"], ["analyze"], ["compare", "--runs", 20], ["sweep", "--vary", "seed=1,2"]]
)
def test_a_site_is_told_once_as_a_note_and_an_unreachable_sensor_once_as_a_warning(command, cli):
    Path("site.csv").write_text("from,to,prr\n1,2,0.9\n2,2,1\n2,3,0.9\n3,4,0.9\n4,5,0\n")
    keys = scenario(
        change={"kind": "mean", "shift": 2, "groups": [[5]]},
        detector={"units": "all", "gamma": 50},
        network={},
    )
    Path("s.toml").write_text(
        netsim.load(keys | {"topology": {"kind": "file", "path": "site.csv"}}).to_toml()
    )
    done = cli(command[0], "s.toml", *command[1:], "--json", "--no-plots")
    assert done.code == 0, done.err
    (note,) = done.json["notes"]
    assert "measured links" in note and "1 self-link" in note and done.err.count(f"note: {note}") == 1
    assert sum(bool(re.search(r": 5\.", warning)) for warning in done.json["warnings"]) == 1
    assert "Choose units" not in done.err and "site.csv" not in "".join(done.json["warnings"])


@pytest.mark.parametrize(
    ("call", "sections"),
    [
        (netsim.run, {"restart": True}),
        (netsim.run, {"change": {"time": 10**12}, "detector": {"gamma": 1e14}}),
        (netsim.run, {"change": {"groups": [[1, 6]]}, "detector": {"gamma": 1e14}}),
        (netsim.estimate, {"change": {"kind": "none"}, "detector": {"rho": 0.7, "gamma": 1e12}}),
    ],
    ids=["restart", "late", "blind", "estimate"],
)
def test_work_that_would_take_days_says_so_before_it_starts(call, sections):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match=r"will take roughly [\d,.]+ (days|years)"):
            call(scenario(horizon=10**13, **sections))
        assert call(scenario(horizon=10**13)).warnings == []


def test_progress_shows_in_a_notebook_without_widgets(monkeypatch, recwarn):
    pages = []

    class Handle:
        def update(self, page):
            pages.append(page.data)

    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr(
        "IPython.display.display", lambda page, display_id: pages.append(page.data) or Handle()
    )
    netsim.estimate(scenario(), runs=50, progress=True)
    assert "<progress value=0 max=50></progress> runs 0/50" in pages[0] and pages[-1] == ""
    assert not recwarn
