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
