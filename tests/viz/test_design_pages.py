"""What to install and where it is weak, and which choice wins: the pages of designs against their tables."""

import tomllib

import pytest
from browsing import squeezed

from netsim.phrases import duration, figure


def fills(page, figure):
    return dict(page.each(f"{figure} circle", "[one.dataset.sensor, one.getAttribute('fill')]"))


def test_the_top_of_a_plan_says_what_to_install_and_where_it_is_weak(page, reported):
    result, path = reported("plan")
    page.open(path)
    coverage = result.table("coverage")
    weak = [
        unit[0] for unit in coverage.query("detected_share < 0.8").sort_values("detected_share")["placement"]
    ]
    assert "Install 6 sensors with the gateway at node a" in page.text("#answer")
    assert (
        weak
        and page.text("#weak").startswith(f"{len(weak)} of 6 sensors miss")
        and ", ".join(weak) in page.text("#weak")
    )
    margins = [float(row["margin"].split("%")[0].split()[0]) for row in page.rows("#requirements")]
    assert margins == pytest.approx([100 * one["margin"] for one in result.requirements], abs=0.051)
    settings = dict(page.each("#settings tr", "[one.cells[0].textContent, one.cells[1].textContent]"))
    saved = tomllib.loads((result.folder / "scenario.toml").read_text())
    assert int(settings["detector.budget"]) == saved["detector"]["budget"]
    assert float(settings["network.period"].removesuffix(" s")) == saved["network"]["period"]
    assert "independent over time" in page.text(".premises") and "12% of the frames" in page.text(".premises")
    assert max(page.each("#weak, #requirements, .premises", "one.getBoundingClientRect().bottom")) < 800

    sheet, own = page.rows("#sheet"), result.table("maps").query("row == 1")
    assert [(row["node"], float(row["x (m)"]), row["next hop"], row["hops"]) for row in sheet] == [
        ("a", 0, "", "0"), ("<b>", 10, "a", "1"), ("c", 20, "<b>", "2"),
        ("d", 30, "c", "3"), ("e", 30, "d", "4"), ("f", 40, "e", "5"),
    ]  # fmt: skip
    assert [row["mean delay"] for row in sheet] == list(
        map(duration, coverage["delay"] * result.best["period"])
    )
    assert [row["battery life"] for row in sheet] == ["mains", *map(duration, own["lifetime_seconds"][1:])]
    assert {row["node"] for row in sheet if row["target"] == "misses"} == set(weak)
    assert page.saved("a[download='sheet.csv']") == (result.folder / "sheet.csv").read_text()

    places = page.each("#first-map circle", "one.cx.baseVal.value")
    (length,) = page.each("#first-map path.scale", "one.getBBox().width")
    assert page.each("#first-map text.scale") == ["10 m"] and length == pytest.approx(places[1] - places[0])


def test_a_click_pins_a_design_with_its_threshold_its_failure_its_scenario_and_a_map_on_one_scale(
    page, reported
):
    result, path = reported("plan")
    page.open(path)
    number, row = max(enumerate(result.rows, 1), key=lambda one: -one[1]["detected_share"])
    page.click("#designs .unfold")
    page.click(f"#rows tr[data-row='{number}']")
    page.point("#rows tr[data-row='2']").perform()
    facts = page.text("#pinned-facts")
    assert (
        facts.startswith(f"Design {number}\n") and page.text("#pinned-map figcaption") == f"Design {number}"
    )
    assert (
        f"It fails on detect_within: {figure(100 * row['detected_share'], 3)}%, where 80% within 20 minutes"
        in facts
    )
    assert f"threshold is {figure(row['threshold'])}" in facts and len(page.rows("#pinned-facts")) == 3
    saved = tomllib.loads(page.saved("#pinned-facts a"))
    assert (saved["detector"]["arl"], saved["detector"]["budget"], saved["network"]["period"]) == (
        row["arl"], row["budget"], row["period"],
    )  # fmt: skip

    assert page.each("#first-map .ramp") == page.each("#pinned-map .ramp")
    ramp = [
        squeezed(one) for one in page.each("#first-map .ramp i", "one.getAttribute('style').split(':')[1]")
    ]
    edges = [float(words[1:]) for words in page.each("#first-map .ramp b")[:-1]]
    for shown, own in (("#first-map", 1), ("#pinned-map", number)):
        missed = 100 * (1 - result.table("maps").query(f"row == {own}").set_index("sensor")["detected_share"])
        assert fills(page, shown) == {
            name: ramp[sum(share > edge + 1e-6 for edge in edges)] for name, share in missed.items()
        }
    page.each("#point-2", "one.dispatchEvent(new Event('click'))")
    assert page.each("#rows tr.pinned", "one.dataset.row") == ["2"]


def test_the_printed_plan_holds_every_design_and_the_recommended_map(page, reported):
    result, path = reported("plan")
    page.open(path)
    rows = page.rows("#rows")
    assert len(rows) == len(result.rows) > 15 and page.each("#rows", "one.classList.contains('folded')") == [
        True
    ]
    page.click("#rows tr[data-row='3']")
    paper = page.printed()
    assert "Design1,recommended" in paper and "Design3" not in paper
    assert "[network]" in paper and squeezed(page.text("#scenario")) in paper
    headings = page.each("#rows th")
    assert "period (s)" in headings and [float(row["period (s)"]) for row in rows] == [
        row["period"] for row in result.rows
    ]
    for table in ("#rows", "#sheet"):
        names = page.each(f"{table} th")
        for row in page.rows(table):
            cells = [(name, row[name]) for name in names]
            as_card = "".join(name + cell for name, cell in cells if cell not in ("", "–"))
            assert squeezed("".join(cell for _, cell in cells)) in paper or squeezed(as_card) in paper


def test_a_plan_that_fails_says_why_and_what_was_tried(page, reported):
    result, path = reported("failing plan")
    page.open(path)
    life = duration(result.best["lifetime_seconds"])
    assert f"It fails on lifetime: {life}, where 9 years is required." in page.text("#answer")
    assert "Install" not in page.text("#answer") and "recommended" not in page.text("main")
    tried = page.rows("#tried")
    assert len(tried) == len(result.tried) and tried[0]["change"].startswith("network.battery = ")
    assert tried[0]["outcome"] == "meets the requirements" and tried[-1]["outcome"] == "misses lifetime"


def test_a_comparison_marks_its_recommended_row_gives_units_and_sorts(page, reported):
    result, path = reported("compare")
    page.open(path)
    assert page.text("#verdict") == result.verdict and result.verdict.startswith(f"Use {result.recommended}:")
    assert [row["choice"] for row in page.rows("#rows") if "★" in row["#"]] == [result.recommended]
    assert page.text("#pinned-map figcaption") == result.recommended
    assert len(page.each("#plot [id^=point-]")) == 2 and {"1", "2"} <= set(page.each("#plot text"))
    assert set(page.each("img", "one.naturalWidth > 0")) == {True}
    column = page.each("#rows th").index("delay (steps)") + 1
    for is_falling in (False, True):
        page.click(f"#rows th:nth-child({column}) button")
        delays = [float(row["delay (steps)"].split()[0]) for row in page.rows("#rows")]
        assert delays == pytest.approx(sorted(result.table()["delay"], reverse=is_falling), rel=0.05)
