"""What a logger sends to `watch`: four noisy timed columns, in which b jumps."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
from logbook import noise

import netsim

HEADER = "time,a,b,c,d\n"
LEVELS = [20, 30, 40, 50]
START = pd.Timestamp("2023-11-04 18:00")  # summer time ends in Denver 480 minutes later
JUMP = 700  # the row, from 0
STATE = ("--state", "state")


def stamps(rows, start=START, every="min", zone=None):
    """As a wall clock shows them."""
    return pd.date_range(start, periods=rows, freq=every, tz=zone).strftime("%Y-%m-%d %H:%M:%S").tolist()


def table(rows=800, times=None, seed=1, jump=JUMP):
    values = LEVELS + 0.1 * noise(rows, 4, seed)
    values[jump:, 1] += 5
    cells = pd.DataFrame(np.char.mod("%.3f", values), columns=list("abcd"), dtype=object)
    cells.insert(0, "time", pd.Series(times or stamps(rows), dtype=object))
    return cells


def lines_of(cells, header=True):
    return cells.to_csv(index=False, header=header).splitlines(keepends=True)


def lengthened(cells):
    """With a line for each reading."""
    return cells.melt("time", var_name="sensor", ignore_index=False).sort_index(kind="stable")


def trained(folder, every="min", long=False):
    """The folder of a replay of earlier, quiet rows."""
    cells = table(500, stamps(500, "2023-06-01", every), seed=0, jump=500)
    (lengthened(cells) if long else cells).to_csv(folder / "log.csv", index=False)
    return netsim.replay(folder / "log.csv", train=450, power=False, out=folder / "replay").folder


def ids(*runs):
    """Of the alarms of these runs, each once, in order."""
    return list(dict.fromkeys(line["id"] for run in runs for line in run.alarms if "id" in line))


def printed(lines):
    return SimpleNamespace(alarms=[json.loads(line) for line in lines])


def expected(folder, cells):
    """The ids of the alarms on these cells, fed from Python. One of them is the jump of b."""
    monitor = netsim.watch(folder)
    rows = cells[list("abcd")].apply(pd.to_numeric, errors="coerce").to_numpy()
    alarms = [alarm for row in rows for alarm in monitor.feed(row)]
    assert (["b"], "jump") in [(alarm["unit"], alarm["kind"]) for alarm in alarms]
    return [alarm["id"] for alarm in alarms]


def steps_taken(folder):
    """The rows that the saved state has counted."""
    monitor = netsim.watch(folder)
    monitor.restore("state")
    return monitor.step


def across_a_restart(watch, folder, lines, stop, again):
    """Two runs. The second is given the lines that follow, the last ten again, or all."""
    rest = {"the rest": lines[stop:], "the last ten": lines[stop - 10 :], "all": lines}[again]
    return watch(folder, lines[:stop], *STATE), watch(folder, rest, *STATE)


def with_clock(kind):
    """The stamps of 800 rows, with this fault of the clock, or with this stamp on row 519."""
    times = stamps(800)
    if kind == "summer time":
        times = stamps(800, zone="America/Denver")
    elif kind == "a reset":
        times[520:] = stamps(280, "1970-01-01")
    elif kind == "set back a day":
        times[520:] = stamps(280, "2023-11-04 02:40")
    elif kind == "a wrong year":
        times[500:540] = [time.replace("2023", "2024") for time in times[500:540]]
    else:
        times[519] = kind
    return times
