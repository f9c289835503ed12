"""What happened, where and when, and why: the page of a replay against its log and its tables."""

import numpy as np
import pandas as pd
import pytest
from logbook import replayed, room

import netsim
import viz
from netsim.commands.replay import closeups, playing


def log_of(result):
    return pd.read_csv(result.folder.parent / "Jo Bloggs" / "room log.csv").set_axis(range(1, 1_401))


def drawn(page, chart=0):
    """Each line of a chart of the alarm, as a Series by step."""
    steps, *lines = page.value(
        f"detail.charts[{chart}].data.map((line) => Array.from(line, (one) => one ?? null))"
    )
    return [pd.Series(line, steps, float).dropna() for line in lines]


def readout(page):
    return dict(
        page.each("#readout span", "[one.dataset.name, +one.querySelector('b')?.textContent || null]")
    )


def test_it_leads_with_the_incidents_and_a_click_goes_to_one(page, reported):
    result, path = reported("replay")
    page.open(path)
    incidents = result.table("episodes").sort_values("worst_excess", ascending=False)
    assert incidents["unit"].tolist()[0] == ["c"] and result.alarms[0]["unit"] == ["a"]
    first = incidents.iloc[0]
    assert f": c left the level of its peers (noticed at {first['time']}, and not over);" in page.text(
        "#answer"
    )
    assert [(row["where"], row["noticed"]) for row in page.rows("#incidents")] == [
        (", ".join(unit), time) for unit, time in zip(incidents["unit"], incidents["time"])
    ]
    assert page.text("#detail-title").startswith(f"Incident {first['episode']}: c ")
    page.click("#incidents tr[data-incident='1']")
    alarm = result.alarms[0]
    assert page.text("#why").startswith(f"a jumped to {log_of(result)['a'][951]:.4g} from ")
    assert page.value("detail.view.start") < 951 <= alarm["step"] < page.value("detail.view.stop")
    assert abs(page.each("#detail", "one.getBoundingClientRect().top")[0]) < 2


def test_an_alarm_is_shown_with_its_readings_what_was_expected_and_its_peers(page, reported):
    result, path = reported("replay")
    page.open(path)
    log, alarm = log_of(result), next(one for one in result.alarms if one["unit"] == ["c"])
    read_at = alarm["step"] - alarm["age"]
    why = f"c read {log['c'][read_at]:.5g} where its peers gave {alarm['expected']:.5g}."
    assert page.text("#why").startswith(why) and f"its limit of {alarm['limit']:.3g}." in page.text("#why")
    assert why in page.text("#status") and "threshold" not in page.text("#status")
    peers = result.table("diagnosis").set_index("sensor")["peers"]["c"][:3]
    *others, expected, limit, own = drawn(page)
    for name, line in zip([*peers, "c"], [*others, own], strict=True):
        pd.testing.assert_series_equal(line, log[name][900:], check_names=False, check_index_type=False)
    assert (expected[read_at], limit[read_at]) == pytest.approx(
        (alarm["expected"], alarm["expected"] + alarm["limit"])
    )
    assert page.value("Object.keys(detail.charts[0].scales)") == ["x", "y"]
    assert log["time"][read_at] in page.text("#readout")

    page.point("#readings .u-over", 0.2).perform()
    start, stop = page.value("[detail.view.start, detail.view.stop]")
    page.wait(f"!byId('readout').textContent.includes('{read_at:,}')")
    step = int(page.text("#readout > b").split()[1].replace(",", ""))
    assert step == pytest.approx(start + 0.2 * (stop - start), abs=1.5) and log["time"][step] in page.text(
        "#readout"
    )
    assert {name: readout(page)[name] for name in ("c", *peers)} == log.loc[step, ["c", *peers]].to_dict()

    page.point("#readings .u-over", 0.5).click_and_hold().move_by_offset(150, 0).move_by_offset(
        150, 0
    ).release().perform()
    assert page.value("detail.view.start") == pytest.approx((start + stop) / 2, abs=2)
    assert page.value("detail.view.stop") < stop - 10
    page.click("#look-all")
    ticks = page.value("timeTicks(detail.view.start, detail.view.stop, 1000)")
    assert len(ticks) > 4 and all(log["time"][step] == f"{label} 00:00:00" for step, label in ticks)


def test_the_limit_that_is_drawn_is_the_one_that_applied(page, reported):
    result, path = reported("replay")
    page.open(path)
    alarm = next(one for one in result.alarms if one["unit"] == ["c"])
    _, measure = drawn(page, 1)
    assert measure[measure >= 1].index[0] == alarm["step"]
    assert measure[alarm["step"]] == pytest.approx(alarm["excess"], abs=1e-4)
    assert page.value("detail.charts[1].scales.y.max") > measure.loc[: page.value("detail.view.stop")].max()
    trace = result.table("trace").dropna(subset="threshold")
    assert trace["threshold"].nunique() > 2
    for row in trace.drop_duplicates("suspect").itertuples():
        page.go_to(row.step)
        assert (
            f"against {row.suspect} is {row.statistic:.2f}, and its threshold there {row.threshold:.2f}"
            in page.text("#status")
        )
        assert page.value(f"evidenceAt({row.step})") == pytest.approx(row.statistic / row.threshold, rel=1e-3)


@pytest.fixture(scope="module")
def thinned(tmp_path_factory):
    """The limits are lowered, so that 3,000 rows are thinned as a long log is."""
    values = room(3_900, 4).round(3)
    values[2_500:, 1] += 3
    frame = pd.DataFrame(values, columns=[f"sensor.cold_store_{k}_aisle_temperature" for k in "abcd"])
    frame["time"] = pd.date_range("2024-05-01", periods=len(frame), freq="min")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(closeups, "_USUAL_READINGS", 1_000)
        patch.setattr(playing, "_MOST_RAW", 3_000)
        result = netsim.replay(frame, train=900, power=False, overrides={"detector.gamma": 1e6})
    return result, viz.report(result, out=tmp_path_factory.mktemp("thinned")), frame.set_axis(range(1, 3_901))


def test_a_long_log_keeps_full_detail_round_an_incident_and_says_what_was_thinned(page, thinned):
    result, path, log = thinned
    page.open(path)
    name, step = log.columns[1], result.alarms[0]["step"]
    assert "was thinned. Every reading and time is kept for 100 rows on either side" in page.text("main")
    own = drawn(page)[-2]
    assert own.loc[2_401:2_601].tolist() == log[name].loc[2_401:2_601].tolist() and len(own) < 1_000
    assert page.text("#thinned") == "" and str(log["time"][step]) in page.text("#status")
    page.click("#look-all")
    assert f"{len(own)} of these 3,000 rows are kept in full" in page.text("#thinned")
    outline = drawn(page)[-1]
    assert outline.loc[:2_000].max() == log[name].loc[901:2_001].max()
    page.go_to(1_000)
    assert "left out" in page.text("#status")
    assert page.each("#map .name") == [f"…{k}…" for k in "abcd"]
    assert [label.get_text() for label in viz.schedule(result).get_yticklabels()] == page.each("#map .name")


def test_a_peer_in_other_units_is_left_off_the_scale_and_large_values_keep_their_digits(page):
    values = room(1_200, 3) * [1, 1, 100] + [101_300, 101_300, 0]
    values[1_100:, 0] += 0.01 * np.arange(100)
    result = replayed(values)
    page.open(viz.report(result, out="page"))
    low, high = page.value("[detail.charts[0].scales.y.min, detail.charts[0].scales.y.max]")
    assert 101_315 < low < high < 101_325 and page.text("#readout span[data-name='c']").endswith(
        "(off the scale)"
    )
    assert readout(page)["what its peers gave"] == pytest.approx(result.alarms[0]["expected"], abs=1e-3)
