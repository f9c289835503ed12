"""`watch` as a process that is left running: its output fails, it is stopped, and it is killed."""

import errno
import json
import os
import subprocess
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from streams import STATE, ids, lengthened, lines_of, printed, stamps, table
from support import ROOT, wait_for

import netsim
from netsim.commands.watch import bookmark
from netsim.commands.watch.outbox import Outbox

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it uses signals, pipes and /dev/full")

PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


def started(folder, *flags, **streams):
    command = [sys.executable, "-m", "netsim", "watch", folder, "--state", Path("state").resolve(), *flags]
    return subprocess.Popen(command, text=True, cwd=ROOT, **PIPES | streams)


def send(process, lines):
    process.stdin.write("".join(lines))
    process.stdin.flush()


def wait_for_step(folder, step):
    monitor = netsim.watch(folder)
    read = None

    def is_there():
        nonlocal read
        if Path("state").exists() and (saved := Path("state").read_bytes()) != read:
            read = saved
            monitor.restore("state")
        return monitor.step >= step

    wait_for(is_there)


@pytest.mark.parametrize("output", ["a closed pipe", "a stalled reader", "a full pipe"])
def test_alarms_that_were_not_delivered_come_at_the_next_start(output, wide, watch):
    """The rows do not come again, as those of a broker do not."""
    lines = lines_of(table())
    reading, writing = os.pipe()
    if output == "a closed pipe":
        os.close(reading)
    if output == "a full pipe":
        os.set_blocking(writing, False)
        with suppress(BlockingIOError):
            while os.write(writing, bytes(4_096)):
                pass
        os.set_blocking(writing, True)
    with started(wide, stdout=writing) as live:
        send(live, lines)
        wait_for_step(wide, 800)
        if output == "a stalled reader":
            live.kill()
        elif output == "a full pipe":
            live.terminate()
            assert live.wait(60) == 0
        else:
            assert live.wait(60) == 2
            assert live.stderr.read().startswith("error: standard output: ")
    assert watch(wide, [], *STATE).alarms == watch(wide, lines).alarms != []
    assert watch(wide, [], *STATE).alarms == []


def test_so_do_those_that_met_a_full_disk(wide, watch):
    lines = lines_of(table())
    with open("/dev/full", "w") as full, redirect_stdout(full):
        failed = watch(wide, lines, *STATE)
    assert failed.code == 2 and failed.err.startswith("error: standard output: ")
    assert watch(wide, [], *STATE).alarms == watch(wide, lines).alarms != []
    assert watch(wide, [], *STATE).alarms == []


def test_a_disk_that_fills_in_mid_line_keeps_no_half_of_it(monkeypatch):
    write = os.write
    room = iter([10])

    def write_what_fits(descriptor, content):
        if (count := next(room, None)) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(descriptor, content[:count])

    Path("alarms").write_text("{}\n")
    with open("alarms", "a") as file, monkeypatch.context() as patch:
        outbox = Outbox(file)
        outbox.put({"step": 701, "id": "a"})
        patch.setattr(os, "write", write_what_fits)
        with pytest.raises(OSError, match="No space"):
            outbox.send()
    assert (Path("alarms").read_text(), len(outbox.alarms)) == ("{}\n", 1)


def test_it_tells_quiet_from_dead_refuses_a_second_watcher_and_ends_cleanly(wide, watch):
    lines = lines_of(table())

    def until(kind):
        while (line := json.loads(live.stdout.readline())).get("event") != kind:
            pass
        return line

    with started(wide, "--events", "--heartbeat", "50 ms", "--quiet-after", "0.3") as live:
        send(live, lines[:101])
        assert until("quiet")["step"] == 100
        beat = until("heartbeat")
        assert beat["step"] == 100 and beat["quiet_for"] >= 0.3
        saved = Path("state").read_bytes()
        second = watch(wide, lines, *STATE)
        assert second.code == 2 and "another watcher is using this state" in second.err
        with pytest.raises(netsim.InputError, match="another watcher"):
            netsim.watch(wide, state="state")
        assert Path("state").read_bytes() == saved
        send(live, [*lines[101:201], lines[201][:-6]])
        assert until("resumed")["step"] == 200
        live.terminate()
        assert live.wait(60) == 0 and "no new row has come" in live.stderr.read()
    assert ids(watch(wide, [lines[201][-6:], *lines[202:]], *STATE)) == ids(watch(wide, lines))


def test_a_duration_that_is_none_is_refused(wide, watch):
    for text in ("soon", "0"):
        done = watch(wide, [], "--heartbeat", text)
        assert done.code == 2 and f"--heartbeat: '{text}'" in done.err


def troubled_stream(rng, rows, long=False):
    """The lines of a clean stream, and those of the same readings from a logger with every fault."""
    cells = table(rows, seed=rng.integers(1 << 30), jump=rows // 2)
    # Each spike outdoes the last, and so alarms.
    for count, row in enumerate(np.sort(rng.integers(rows, size=9)), 1):
        sensor = rng.choice(list("abc"))
        cells.loc[row, sensor] = f"{float(cells.loc[row, sensor]) + 4**count:.3f}"
    gone = rng.integers(rows // 4, rows)
    cells.loc[gone:, "d"] = ""
    shaped = lengthened if long else pd.DataFrame
    clean = lines_of(shaped(cells))
    times = np.array(stamps(rows, zone="America/Denver"), object)
    for start in ("2023-12-20 10:00", "1970-01-01 00:00", "2024-01-02 03:00"):
        row = rng.integers(560, rows)
        times[row:] = stamps(rows - row, start)
    times[rng.integers(1, rows - 5, 6)] = [f"{year}-01-01 00:00:00" for year in rng.integers(2030, 2099, 6)]
    cells["time"] = times
    cells.loc[gone:, "d"] = rng.choice(["OVF", "ERR"], rows - gone)
    lines = []
    for block in np.split(np.arange(rows), np.sort(rng.choice(rows - 1, 6, replace=False) + 1)):
        part = shaped(cells.iloc[block])
        if not long and block[0] >= gone and rng.random() < 0.5:
            part = part.drop(columns="d")
        lines += lines_of(part[rng.permutation(part.columns)] if lines and rng.random() < 0.6 else part)
    for place in np.sort(rng.integers(2, len(lines), 8))[::-1]:
        lines.insert(place, rng.choice(["\n", "reboot\n", "# a note\n", lines[place - 1]]))
    return clean, lines


def soak(watch, wide, seed, long=False):
    """It stops at any byte. A kill leaves an earlier state, and the input then begins again, or some lines back."""
    rng = np.random.default_rng(seed)
    clean, lines = troubled_stream(rng, 900, long)
    text = "".join(lines)
    start, runs = 0, []
    for stop in [*np.sort(rng.integers(200, len(text), 6)), len(text)]:
        before = Path("state").read_bytes() if runs else b""
        runs.append(watch(wide, [text[start:stop]], *STATE))
        assert runs[-1].code == 0
        if rng.random() < 0.3 and stop < len(text):
            Path("state").write_bytes(before)
        else:
            line = text.rfind("\n", 0, stop) + 1
            start = rng.choice([0, stop, line, text.rfind("\n", 0, max(line - 300, 0)) + 1])
    whole = ids(watch(wide, clean))
    monitor = netsim.watch(wide)
    monitor.restore("state")
    assert monitor.step == 900 - long  # a long log's last step lacks d, which may yet come
    assert ids(*runs) == whole and len(whole) > 5


@pytest.mark.parametrize("seed", range(6))
def test_a_soak_of_faults_and_restarts_gives_the_clean_streams_alarms(seed, wide, watch, monkeypatch):
    monkeypatch.setattr(bookmark, "REMEMBERED", 500 if seed % 2 else 40)
    soak(watch, wide, seed)


def test_so_does_that_of_a_long_log(long, watch):
    soak(watch, long, 0, long=True)


def test_so_does_one_with_real_kills(wide, watch):
    rng = np.random.default_rng(0)
    clean, lines = troubled_stream(rng, 4_000)
    Path("stream").write_text("".join(lines))
    for step in (1, 1_500, 2_800):
        with open("stream") as source, open("alarms", "a") as sink:
            live = started(wide, stdin=source, stdout=sink, stderr=subprocess.DEVNULL)
            wait_for_step(wide, step)
            live.kill()
            live.wait()
    found = printed(Path("alarms").read_text().splitlines())
    assert ids(found, watch(wide, lines, *STATE)) == ids(watch(wide, clean))
    assert len(found.alarms) > 3
