"""`watch` across restarts: lines that come again, lines that were cut, and damaged states."""

import json
from pathlib import Path

import pytest
from streams import (
    STATE,
    across_a_restart,
    expected,
    ids,
    lengthened,
    lines_of,
    stamps,
    steps_taken,
    table,
    with_clock,
)

import netsim
from netsim.commands.watch import bookmark


@pytest.mark.parametrize("stop", [481, 500, 541])
def test_the_hour_that_repeats_is_kept_although_its_first_pass_is_forgotten(
    stop, wide, clean, watch, monkeypatch
):
    monkeypatch.setattr(bookmark, "REMEMBERED", 20)
    runs = across_a_restart(watch, wide, lines_of(table(times=with_clock("summer time"))), stop, "the rest")
    assert ids(*runs) == clean and steps_taken(wide) == 800


def test_old_rows_are_passed_over_from_anywhere_and_in_another_spelling(wide, clean, watch):
    lines = lines_of(table())
    first = watch(wide, lines[:651], *STATE)
    assert "passed over" in watch(wide, lines[20:60], *STATE).err
    second = watch(wide, lines_of(table()[[*"dcba", "time"]][30:]), *STATE)
    assert ids(first, second) == clean and steps_taken(wide) == 800


def test_waiting_lines_are_watched_once_they_prove_to_be_live(wide, watch, monkeypatch):
    """The clock was set back by ten hours while the watcher was down."""
    watch(wide, lines_of(table())[:651], *STATE)
    monkeypatch.setattr(bookmark, "PATIENCE", 0)
    done = watch(wide, lines_of(table(50, stamps(50, "2023-11-04 18:50"), seed=2)), *STATE)
    assert steps_taken(wide) == 700 and "The new clock is followed" in done.err


def test_a_restart_at_a_wild_stamp_that_has_come_before_loses_nothing(wide, clean, watch):
    times = with_clock("a reset")
    times[10] = times[600] = "2052-01-01 00:00:00"
    times[700:] = stamps(100, "2023-12-01")
    assert ids(*across_a_restart(watch, wide, lines_of(table(times=times)), 601, "the rest")) == clean
    assert steps_taken(wide) == 800


def test_a_line_that_is_the_same_in_both_passes_of_the_hour_does_not_end_the_old_ones(
    wide, watch, monkeypatch
):
    monkeypatch.setattr(bookmark, "REMEMBERED", 20)
    cells = table(times=with_clock("summer time"))
    cells.loc[490:498] = cells.loc[430:438].to_numpy()
    across_a_restart(watch, wide, lines_of(cells), 500, "all")
    assert steps_taken(wide) == 800


RUN_AGAIN = {  # the stamps before a restart, and those of the new rows after it
    "part of the hour that repeats": (stamps(480), stamps(10, "2023-11-05 01:00")),
    "a clock set back, up to the known lines": (stamps(100), stamps(90, "2023-11-04 18:05")),
    "a clock that counts from the logger's start": (list(range(0, 6_000, 60)), list(range(60, 660, 60))),
}


@pytest.mark.parametrize("case", RUN_AGAIN)
def test_new_rows_under_times_that_have_come_before_are_watched(case, wide, watch, monkeypatch):
    monkeypatch.setattr(bookmark, "REMEMBERED", 20)
    for seed, times in enumerate(RUN_AGAIN[case]):
        watch(wide, lines_of(table(len(times), times, seed)), *STATE)
    assert steps_taken(wide) == sum(map(len, RUN_AGAIN[case]))


def test_the_lines_that_wait_are_bounded(wide, watch, monkeypatch):
    lengths = []
    settle = bookmark.Bookmark.settle
    monkeypatch.setattr(bookmark, "_BACKLOG", 50)
    monkeypatch.setattr(
        bookmark.Bookmark,
        "settle",
        lambda self, **why: lengths.append(len(self._waiting)) or settle(self, **why),
    )
    across_a_restart(watch, wide, lines_of(table()), 790, "all")
    assert max(lengths) == 50 and steps_taken(wide) == 800


def test_messages_that_are_delivered_twice_count_once(wide, clean, watch):
    lines = lines_of(table())
    assert ids(watch(wide, [*lines[:301], *lines[300:600], *lines[590:]])) == clean


def test_a_logger_that_starts_anew_with_the_same_first_line_is_not_taken_to_repeat_itself(wide, watch):
    cells = table(times=[*range(0, 36_000, 60), *range(0, 12_000, 60)])
    cells.loc[600] = cells.loc[0]
    assert ids(watch(wide, lines_of(cells))) == expected(wide, cells)


@pytest.mark.parametrize("long", [False, True])
def test_a_log_without_times_may_be_given_from_its_start_again(long, watch):
    cells = table()
    cells.loc[5] = cells.loc[0]
    lines = lines_of((lengthened(cells) if long else cells).drop(columns="time"))
    Path("log.csv").write_text("".join(lines))
    folder = netsim.replay("log.csv", train=450, power=False, out="out").folder
    runs = across_a_restart(watch, folder, lines, len(lines) - 50, "all")
    assert [alarm for run in runs for alarm in run.alarms] == watch(folder, lines).alarms != []


@pytest.mark.parametrize("again", ["its end", "the whole line", "all"])
@pytest.mark.parametrize("kept", [-6, -1, 2, 12])
def test_a_line_that_is_cut_waits_for_the_next_start(kept, again, wide, clean, watch):
    lines = lines_of(table())
    first = watch(wide, [*lines[:400], lines[400][:kept]], *STATE)
    assert steps_taken(wide) == 399
    rest = {"its end": [lines[400][kept:], *lines[401:]], "the whole line": lines[400:], "all": lines}[again]
    assert (
        ids(first, watch(wide, rest, *STATE), watch(wide, lines, *STATE)) == clean
        and steps_taken(wide) == 800
    )


def test_a_cut_line_whose_end_never_comes_is_not_joined_to_the_next(wide, watch):
    lines = lines_of(table())
    first = watch(wide, [*lines[:400], lines[400][:-6]], *STATE)
    assert ids(first, watch(wide, lines[401:], *STATE)) == expected(wide, table().drop(399))


def parts_of(saved):
    """Each list of entries in a state, down to those of the detector."""
    if isinstance(saved, dict) and "dict" in saved:
        yield saved["dict"]
        for _, inner in saved["dict"]:
            yield from parts_of(inner)


def test_a_state_that_lacks_any_key_is_refused_and_left_alone(wide, watch):
    watch(wide, lines_of(table(50)), *STATE)
    whole = Path("state").read_text()
    damaged = [
        {key: value for key, value in json.loads(whole).items() if key != gone} for gone in ("owner", "state")
    ]
    for place in range(len(list(parts_of(json.loads(whole)["state"])))):
        saved = json.loads(whole)
        if entries := list(parts_of(saved["state"]))[place]:
            entries.pop()
            damaged.append(saved)
    unchecked = json.loads(whole)
    del unchecked["checksum"], unchecked["state"]["dict"][0]
    for saved in [*damaged, unchecked]:
        Path("state").write_text(json.dumps(saved))
        done = watch(wide, [], *STATE)
        assert done.code == 2 and "state: this is not a detector's state, or it is damaged" in done.err
        assert Path("state").read_text() == json.dumps(saved)


def test_ids_tell_all_alarms_apart(wide):
    found = [one for seed in (1, 2) for one in expected(wide, table(seed=seed))]
    assert len(set(found)) == len(found) > 2
