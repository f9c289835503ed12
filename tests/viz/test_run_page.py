"""Who was read, and by which way: the page of a run against its tables."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from selenium.webdriver import Keys
from support import scenario

import netsim
import viz


def ways(result, step):
    """Of the sensors read at this step, by the tables."""
    routes = result.table("routes").query("step <= @step").drop_duplicates("node", keep="last").dropna()
    next_hop = dict(zip(routes["node"], routes["next_hop"]))
    row = result.table("trace").set_index("step").loc[step]
    found = [[row["sensor_1"]], [row["sensor_2"]]]
    for way in found:
        while way[-1] in next_hop:
            way.append(next_hop[way[-1]])
    return found


def hops_drawn(page, path):
    """The names of the nodes at which the arrows of this path start and end."""
    nodes = page.each("#map circle", "[one.dataset.sensor, one.cx.baseVal.value, one.cy.baseVal.value]")
    (drawing,) = page.each(path, "one.getAttribute('d')")

    def nearest(x, y):
        return min(nodes, key=lambda node: np.hypot(node[1] - float(x), node[2] - float(y)))[0]

    curves = re.findall(r"M(\S+) (\S+)Q\S+ \S+ (\S+) ([^M]+)", drawing)
    return {(nearest(*curve[:2]), nearest(*curve[2:])) for curve in curves}


def test_each_step_shows_who_was_read_and_by_which_way(page, reported):
    result, path = reported("orchard")
    page.open(path)
    assert page.text("#verdict") == result.verdict
    trace = result.table("trace").set_index("step")
    for step in (406, 40, 150, 151, 227, 3):  # also backwards, over the change of routes
        page.go_to(step)
        row, own = trace.loc[step], ways(result, step)
        readings = {row["sensor_1"]: row["reading_1"], row["sensor_2"]: row["reading_2"]}
        assert page.marked("reading") == set(readings)
        assert page.marked("lost") == {name for name, value in readings.items() if np.isnan(value)}
        assert page.marked("dead") == ({"B1"} if step > 150 else set())
        assert hops_drawn(page, "#ways") == {hop for way in own for hop in pairwise(way)}
        for way, words in zip(own, page.each("#status .way"), strict=True):
            assert words.startswith(" → ".join(way)) and (len(way) == 1 or f"({len(way) - 1} hop" in words)
        assert f"Statistic {row['statistic']:.2f}, threshold {result.threshold:.2f}" in page.text("#status")
    assert max(map(len, ways(result, 406))) == 16


def test_the_routes_change_when_a_relay_fails(page, reported):
    result, path = reported("orchard")
    page.open(path)
    page.go_to(150)
    before = hops_drawn(page, "#routes")
    page.click("#network-changes tr[data-step='151']")
    after, routes = hops_drawn(page, "#routes"), result.table("routes").dropna()
    assert before == set(zip(routes["node"][routes["step"] == 1], routes["next_hop"][routes["step"] == 1]))
    assert after - before == set(
        zip(routes["node"][routes["step"] == 151], routes["next_hop"][routes["step"] == 151])
    )
    assert ("A1", "B1") in before and not any("B1" in hop for hop in after)
    (change,) = page.rows("#network-changes")
    assert change["nodes and links"] == "B1 failed" and "A1: B1 → A2" in change["next hop (old → new)"]
    looks = page.each("#map .links, #map .routes", "getComputedStyle(one).stroke")
    assert len(set(looks)) == 2 and {"line link", "line route"} <= set(
        page.each("#explorer .keys i", "one.className")
    )


def test_a_way_ends_where_it_is_broken_until_the_routes_heal(page):
    network = {"gateways": [1], "heal": 5, "period": 1, "failures": [{"sensor": 2, "time": 3}]}
    keys = scenario(
        topology={"kind": "ring", "sensors": 6},
        detector={"units": [[3, 4]], "threshold": 1e4},
        network=network,
        horizon=12,
    )
    page.open(viz.report(netsim.run(keys), out="page"))
    for step, way in (
        (3, "3 → 2 → 1 (2 hops)."),
        (4, "3, and then its route is broken"),
        (9, "3 → 4 → 5 → 6 → 1 (4"),
    ):
        page.go_to(step)
        assert page.each("#status .way")[0].startswith(way)


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    change = {"time": 900, "place": "neighborhood", "size": 600, "rho": 0.9}
    result = netsim.run(scenario(topology={"sensors": 3_000}, change=change, restart=True, horizon=12_000))
    return result, viz.report(result, out=tmp_path_factory.mktemp("long"))


def test_keys_jumps_clicks_zoom_and_play(page, long_run):
    result, path = long_run
    page.open(path)
    alarms = result.table("alarms")["step"].tolist()
    assert page.each("#explorer .keys span") == ["read", "changed", "alarm", "sensing link: neighbours"]
    page.click("#back")
    for key, expected in (
        (Keys.HOME, 1),
        (Keys.RIGHT, 2),
        (Keys.END, 12_000),
        ("p", max(step for step in alarms if step < 12_000)),
        (Keys.HOME, 1),
        ("n", alarms[0]),
    ):
        page.acting().send_keys(key).perform()
        assert page.value("cursor") == expected
    assert page.marked("alarm") == set(map(str, result.alarm_unit))
    page.click("#to-change")
    assert page.value("[cursor, view.stop - view.start]") == [901, 120]
    page.click("#zoom-all")
    page.point("#schedule .u-over").click().perform()
    assert page.value("cursor") == pytest.approx(6_000, abs=50)
    quarter = page.element("#schedule .u-over").size["width"] // 8
    page.point("#schedule .u-over").click_and_hold().move_by_offset(quarter, 0).move_by_offset(
        quarter, 0
    ).release().perform()
    assert page.value("[view.start, view.stop]") == pytest.approx([6_000, 9_000], abs=70)
    before = page.value("cursor")
    page.click("#play")
    page.wait(f"cursor > {before}")
    page.click("#play")
    assert page.value("timer") is None


def test_space_scrolls_unless_the_explorer_has_the_focus(page, reported):
    page.open(reported("orchard")[1])
    page.click("#status")
    top = page.value("scrollY")
    assert page.value("document.documentElement.scrollHeight - innerHeight") > top + 100
    page.acting().send_keys(" ").perform()
    assert page.value("[timer !== null, scrollY]") == [True, top]
    page.acting().send_keys(" ").perform()
    page.click("h1")
    page.acting().send_keys(" ").perform()
    page.wait("scrollY > 100")
    assert page.value("timer") is None


def test_a_spread_is_shown_as_it_moves(page):
    change = {"kind": "mean", "shift": 1, "groups": [[1]], "time": 10, "spread": 20, "reach": 2}
    result = netsim.run(scenario(horizon=80, change=change, detector={"units": "all", "threshold": 1e4}))
    page.open(viz.report(result, out="page"))
    for step, reached in ((30, {"1"}), (31, {"1", "2"}), (80, {"1", "2", "3"}), (11, {"1"})):
        page.go_to(step)
        assert page.marked("affected") == reached


def test_a_relay_that_is_no_sensor_is_marked_when_it_fails_and_where_its_place_is_a_guess(page):
    Path("radio.csv").write_text("source,target\n1,R\nR,5\nR,6\n1,2\n2,3\n3,5\n3,6\n")
    network = {
        "gateways": [1],
        "links": "radio.csv",
        "heal": 5,
        "period": 1,
        "failures": [{"sensor": "R", "time": 2}],
    }
    keys = scenario(detector={"units": [[5, 6]], "threshold": 1e4}, network=network, horizon=4)
    page.open(viz.report(netsim.run(keys), out="page"))
    assert page.each("#status .way")[0] == "5 → R → 1 (2 hops)." and "R?" in page.each("#map .name")
    page.go_to(3)
    assert page.marked("dead") == {"R"} and "broken, on the hop to R" in page.text("#status")
