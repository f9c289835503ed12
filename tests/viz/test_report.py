"""The report in a real browser."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from logbook import saved
from support import scenario

import netsim
import viz

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        pytest.skip("there is no Chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=QUIET)


@pytest.fixture
def opened(browser):
    """Open a result's report. No error may be logged, and nothing but the page itself requested."""
    page, problems = browser.new_page(viewport={"width": 1300, "height": 900}), []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on(
        "request",
        lambda request: (
            request.url.startswith(("data:", "blob:"))
            or request.url.endswith("/report.html")
            or problems.append(request.url)
        ),
    )

    def open_report(result):
        page.goto(viz.report(result, out="page").resolve().as_uri())
        if result.command in ("run", "replay", "plan", "compare", "sweep"):
            page.wait_for_selector("body[data-ready]")
        assert page.inner_text("#verdict") == result.verdict
        assert page.inner_text("#command") == result.reproduce
        return page

    yield open_report
    page.close()
    assert not problems


def marked(page, kind):
    return set(page.eval_on_selector_all(f"#map circle.{kind}", "all => all.map(one => one.dataset.sensor)"))


def step(page):
    return int(page.input_value("#cursor"))


def test_the_cursor_shows_what_the_trace_names(opened):
    result = netsim.run("relay-dies")
    page = opened(result)
    for row in result.table("trace")[::9].itertuples():
        page.fill("#cursor", str(row.step))
        readings = {row.sensor_1: row.reading_1, row.sensor_2: row.reading_2}
        assert marked(page, "reading") == set(readings)
        assert marked(page, "lost") == {name for name, value in readings.items() if np.isnan(value)}
        assert marked(page, "dead") == ({"2"} if row.step > 80 else set())
        assert page.eval_on_selector("#changed", "one => getComputedStyle(one).visibility") == (
            "visible" if row.step > 150 else "hidden"
        )
        assert page.eval_on_selector("#meter", "one => one.value") == pytest.approx(
            min(max(row.statistic, 0), result.threshold), rel=1e-4
        )


def test_keys_jumps_clicks_zoom_and_play(opened):
    result = netsim.run(
        scenario(
            topology={"sensors": 3_000},
            change={"time": 900, "place": "neighborhood", "size": 600, "rho": 0.9},
            restart=True,
            horizon=12_000,
        )
    )
    page, alarms = opened(result), result.table("alarms")["step"].tolist()
    for key, expected in (
        ("ArrowRight", 2),
        ("Shift+ArrowRight", 12),
        ("End", 12_000),
        ("p", max(a for a in alarms if a < 12_000)),
        ("Home", 1),
        ("n", alarms[0]),
    ):
        page.keyboard.press(key)
        assert step(page) == expected
    assert marked(page, "alarm") == set(map(str, result.alarm_unit))
    page.click("#to-change")
    assert (step(page), page.evaluate("view.stop - view.start")) == (901, 120)
    page.click("#zoom-all")
    box = page.locator("#timeline .nsewdrag").first.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + 50
    page.mouse.click(x, y)
    assert step(page) == pytest.approx(6_000, abs=12_000 / box["width"] * 2)
    page.mouse.move(x, y + 20)
    page.mouse.down()
    page.mouse.move(x + box["width"] / 4, y + 20, steps=5)
    page.mouse.up()
    page.wait_for_function("Math.abs(view.start - 6000) < 60 && Math.abs(view.stop - 9000) < 60")
    before = step(page)
    page.click("#play")
    page.wait_for_function(f"cursor > {before + 1}")
    page.click("#play")
    assert page.evaluate("timer") is None


def test_names_stay_text(opened):
    names = ["<b>x</b>", "$a_b", "=1+1", "</script><img src=x>"]
    Path("site.json").write_text(json.dumps({"nodes": [{"id": name} for name in names], "links": []}))
    keys = scenario(
        topology={"kind": "file", "path": "site.json"},
        change={"groups": [names[:2]]},
        detector={"units": "all"},
    )
    page = opened(netsim.run(keys))
    assert page.locator("#map text").all_text_contents()[:3] == names[:3]
    assert page.locator("#timeline .ytick text").all_text_contents()[:3] == names[:3]
    assert names[0] in page.inner_text("#status")
    assert page.locator("main b, main img").count() == 0


def test_a_replay_counts_steps_by_rows(opened):
    np.savetxt(
        "log.txt",
        np.random.default_rng(0).normal(size=(400, 3)) + (np.arange(400) >= 350)[:, None] * [0, 5, 0],
    )
    result = netsim.replay("log.txt", train=300)
    page = opened(result)
    assert step(page) == 301
    page.click("#next-alarm")
    assert (step(page), marked(page, "alarm")) == (result.alarms[0]["step"], {"2"})


def test_a_replay_shows_times_and_raw_readings_at_the_cursor(opened):
    values = (1013 + np.random.default_rng(0).normal(size=(400, 3))).round(2)
    values[349, 1] = 1500.25
    stamps = pd.date_range("2024-05-01", periods=400, freq="h")
    result = netsim.replay(saved(values, time=stamps), train=300, power=False)
    page = opened(result)
    for row in result.table("trace")[::23].itertuples():
        page.fill("#step", str(row.step))
        page.press("#step", "Enter")
        status = page.inner_text("#status")
        assert str(stamps[row.step - 1]) in status
        assert f"{row.sensor_1} ({values[row.step - 1, 'abc'.index(row.sensor_1)]:g})" in status
    page.fill("#step", str(next(alarm["step"] for alarm in result.alarms if alarm["kind"] == "jump")))
    page.press("#step", "Enter")
    assert "Its kind: jump" in page.inner_text("#status")


def test_a_comparison(opened):
    page = opened(netsim.compare("off-topology"))
    assert "80%" in page.inner_text("table")
    assert page.eval_on_selector_all("img", "all => all.map(one => one.naturalWidth > 0)") == [True] * 4


def test_a_spread_is_shown_as_it_moves(opened):
    change = {"kind": "mean", "shift": 1, "groups": [[1]], "time": 10, "spread": 20, "reach": 2}
    page = opened(
        netsim.run(scenario(horizon=80, change=change, detector={"units": "all", "threshold": 1e4}))
    )
    for at, reached in ((30, {"1"}), (31, {"1", "2"}), (80, {"1", "2", "3"}), (11, {"1"})):
        page.fill("#step", str(at))
        page.press("#step", "Enter")
        assert marked(page, "affected") == reached


@pytest.mark.parametrize("command", ["plan", "compare", "sweep"])
def test_designs_can_be_sorted_and_pointed_at_even_on_a_phone(opened, command):
    Path("site.txt").write_text("a <b>\n<b> c\nc d\n")
    require = {"false_alarm_every": "1 day", "detect_within": "20 min", "lifetime": "100 days"}
    keys = scenario(topology={"kind": "file", "path": "site.txt"}, change={"place": "edge"}, require=require)
    keys |= {"network": {"gateways": ["a"], "period": 10}, "detector": {"units": "edges", "policy": "pooled"}}
    if command == "compare":
        result = netsim.compare(keys, budgets=[2, 3, 4], runs=300)
    elif command == "sweep":
        result = netsim.sweep(keys, {"detector.budget": [2, 3, 4]}, runs=300)
    else:
        pinned = {
            "detector.policy": "pooled",
            "detector.units": "edges",
            "network.routing": "etx",
            "network.period": 10,
        }
        result = netsim.plan(keys, pinned)
    page = opened(result)
    assert (page.locator("#plot circle").count(), page.locator("#plot .limit").count()) == (3, 2)
    page.hover("#rows tbody tr[data-row='2']")
    worst = result.table("maps").query("row == 3")["delay_95"].max() * 10 / 60
    assert page.get_attribute(
        "#coverage", "data-row"
    ) == "2" and f"to {worst:.3g} minutes" in page.inner_text("#coverage-key")
    assert (
        page.locator("#coverage circle[data-sensor='<b>']").count()
        == page.locator("#coverage .gateway").count()
        == 1
    )
    assert page.get_attribute("#coverage .routes", "d").count("M") == 3
    page.dispatch_event("#plot circle[data-row='1']", "pointerenter")
    assert page.get_attribute("#rows tr.pointed", "data-row") == "1"
    name = "delay at that confidence" if command == "plan" else "delay"
    cells = page.locator(f"#rows td[data-name='{name}']")
    for falling in (False, True):
        page.get_by_role("button", name=name, exact=True).click()
        delays = [float(text.split()[0]) for text in cells.all_text_contents()]
        assert delays == sorted(delays, reverse=falling)
    page.set_viewport_size({"width": 400, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 400")
    assert all(
        box["x"] >= 0 and box["x"] + box["width"] <= 400
        for box in (cell.bounding_box() for cell in cells.all())
    )
