"""What holds of every page: on a phone, without scripts, with odd names, and from an old folder."""

import json
import re
from pathlib import Path

import pytest
from support import ROOT, scenario

import netsim
import viz
from viz.pages.privacy import Scrubber

PAGES = ["replay", "orchard", "plan", "failing plan", "compare", "sweep"]
CUT_OFF = "one.getBoundingClientRect().right > innerWidth || one.clientWidth && one.scrollWidth > one.clientWidth + 1"
SCROLLS = "/auto|scroll/.test(getComputedStyle(one).overflowY) && one.scrollHeight > one.clientHeight"


def test_on_a_phone_nothing_is_cut_off_and_no_box_scrolls(page, reported):
    for name in PAGES:
        page.open(reported(name)[1], width=390)
        assert page.value("[innerWidth, document.documentElement.scrollWidth <= 390]") == [390, True], name
        assert page.each(".answer", "one.getBoundingClientRect().bottom < innerHeight")[0], name
        assert not any(page.each("td, th, pre, canvas, .answer", CUT_OFF)), name
        assert not any(page.each("main *", SCROLLS)), name


def test_a_swipe_over_a_chart_scrolls_the_page(page, reported):
    from selenium.webdriver.common.actions.action_builder import ActionBuilder
    from selenium.webdriver.common.actions.pointer_input import PointerInput

    page.open(reported("replay")[1], width=390)
    for chart in ("#readings .u-over", "#schedule .u-over"):
        found, before = page.element(chart), page.value("scrollY")
        page.value(
            "window.kept = [], addEventListener('touchmove', (event) => kept.push(event.defaultPrevented))"
        )
        actions = ActionBuilder(page.driver, mouse=PointerInput("touch", "finger"), duration=50)
        actions.pointer_action.move_to(found).pointer_down().move_by(0, -60).move_by(0, -60).pointer_up()
        actions.perform()
        assert page.value("kept.length > 0 && !kept.includes(true)")
        assert "none" not in page.each(".charts, .charts *", "getComputedStyle(one).touchAction")
        # Firefox's driver sends the events of a touch, but does not pan by them.
        if page.driver.name != "firefox":
            page.wait(f"scrollY > {before + 50}")


def test_without_scripts_the_tables_are_there(page, reported):
    for name, table, rows in (
        ("plan", "#rows", "rows"),
        ("replay", "#alarms", "alarms"),
        ("compare", "#rows", "rows"),
    ):
        result, path = reported(name)
        off = path.read_text().replace("script-src 'unsafe-inline'", "script-src 'none'")
        Path("off.html").write_text(off)
        page.open(Path("off.html"), waits=False)
        assert page.driver.execute_script(
            "return window.errors.splice(0).length && !document.body.dataset.ready"
        )
        assert page.each(f"{table} tbody tr", "one.offsetHeight > 0") == [True] * len(result[rows])
        assert not any(page.each("button", "one.offsetHeight > 0"))
        assert name == "replay" or page.each("#first-map", "one.offsetHeight > 100") == [True]


def test_names_stay_text(page, reported):
    names = ["<b>x</b>", "$a_b", "=1+1", "</script><img src=x>"]
    Path("site.json").write_text(json.dumps({"nodes": [{"id": name} for name in names], "links": []}))
    topology = {"kind": "file", "path": "site.json"}
    keys = scenario(topology=topology, change={"groups": [names[:2]]}, detector={"units": "all"}, network={})
    page.open(viz.report(netsim.run(keys), out="page"))
    assert page.each("#map .name")[:3] == names[:3]
    assert f"{names[0]} → fusion center (1 hop)" in page.text("#status")
    assert not page.each("main img, #status b, #verdict b, #map b")
    page.open(reported("plan")[1])
    assert page.each("#pinned-map circle[data-sensor='<b>'] title")[0].startswith("<b>: ")


def test_old_result_folders_give_a_report(page):
    folders = [path.parent for path in sorted(ROOT.glob("tests/results/saved/*/*/summary.json"))]
    assert len(folders) >= 9
    for folder in folders:
        result = netsim.load_result(folder)
        page.open(viz.report(result, out=f"{folder.parent.name}-{folder.name}"))
        assert page.text("#verdict") == result.verdict
        if result.command == "replay":
            assert len(page.rows("#incidents")) == len(result.episodes) and page.text("#why")
        if result.command == "plan":
            assert len(page.rows("#sheet")) == result.sensors and "netsim estimate asked.toml" in page.text(
                "#pinned"
            )
        if result.command == "compare":
            assert len(page.each("#rows tr.chosen")) == 1 and not page.each("#plot")


@pytest.mark.parametrize("name", PAGES)
def test_no_page_shows_the_folders_of_its_maker(reported, name):
    result, path = reported(name)
    assert name != "replay" or str(result.folder.parent) in result.reproduce
    assert not re.search(f"{result.folder.parent.name}|Bloggs", path.read_text())


@pytest.mark.parametrize(
    ("written", "shown"),
    [
        ("/home/Jo Bloggs/my site/a b.csv: read as positions", "…/a b.csv: read as positions"),
        (r"C:\Users\Jo Bloggs\site.xlsx: line 3", "…/site.xlsx: line 3"),
        ("--vary=topology.path=/srv/a/x.csv,/srv/b/y.csv", "--vary=topology.path=…/x.csv,…/y.csv"),
        ("netsim replay '/data/jo/no ending' --train 5", "netsim replay '…/no ending' --train 5"),
        ("an alarm on /plant/hall/t.1a and in/out", None),
        ("inputs/log-a.csv at 5 m/s, 1/2/2024 or a / b.c", None),
    ],
)
def test_only_folders_are_scrubbed(written, shown):
    summary = {"reproduce": "netsim replay '/data/jo/no ending'", "columns": ["/plant/hall/t.1a"]}
    assert Scrubber(netsim.Result(Path(), summary))(written) == (shown or written)


@pytest.mark.parametrize("name", PAGES)
def test_every_heading_is_plain_or_explained(reported, name):
    from viz.pages.terms import meanings

    plain = {
        "#",
        "where",
        "what",
        "last past a limit",
        "alarms",
        "later also",
        "time",
        "why",
        "requirement",
        "at least",
    }
    plain |= {
        "found",
        "outcome",
        "node",
        "role",
        "x (m)",
        "y (m)",
        "battery life",
        "sensor",
        "sensing",
        "sleep",
    }
    plain |= {"from step", "after", "nodes and links", "change"}
    headings = set(re.findall(r"<th[^>]*>([^<]+)</th>", reported(name)[1].read_text()))
    assert headings and not [heading for heading in headings - plain if not meanings([heading])]


def test_the_plotting_library_comes_with_its_notice(reported):
    assert (ROOT / "viz/assets/uplot/LICENSE").read_text() in reported("orchard")[1].read_text()
