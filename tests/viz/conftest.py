"""The browsers, and the results whose pages several tests read."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from browsing import Page, launched
from logbook import room
from support import scenario

import netsim
import viz


@pytest.fixture(scope="session", params=["chromium", "firefox"])
def browser(request):
    driver = launched(request.param)
    yield driver
    driver.execute("quit")  # the browser first, or the driver waits ten seconds for its socket to close
    driver.quit()


@pytest.fixture
def page(browser):
    """No script may fail, and nothing may be fetched."""
    yield Page(browser)
    assert browser.execute_script("return [window.errors, performance.getEntriesByType('resource')]") == [
        [],
        [],
    ]


def _replay(folder):
    """Hourly. After a stray glitch on a, c drifts from its peers for good."""
    values = room(1_400, 5)
    values[950, 0] += 0.6
    values[1_100:, 2] += 0.01 * np.arange(300)
    frame = pd.DataFrame(values.round(3), columns=list("abcde"))
    (folder / "Jo Bloggs").mkdir()
    path = folder / "Jo Bloggs" / "room log.csv"
    frame.assign(time=pd.date_range("2024-05-01", periods=1_400, freq="h")).to_csv(path, index=False)
    return netsim.replay(path, train=900, power=False, out=folder / "result")


def _site(folder):
    (folder / "site.csv").write_text("id,x,y\na,0,0\n<b>,10,0\nc,20,0\nd,30,0\ne,30,10\nf,40,10\n")
    require = {
        "false_alarm_every": "1 day",
        "detect_within": "20 min",
        "confidence": 0.8,
        "lifetime": "100 days",
    }
    return scenario(
        topology={"kind": "file", "path": str(folder / "site.csv"), "range": 11},
        change={"kind": "mean", "shift": 1, "place": "anywhere", "time": "steady"},
        detector={"units": "all", "gamma": None},
        network={"gateways": ["a"], "period": 20, "loss": 0.12, "idle_mw": 0.1},
        require=require,
    )


PINNED = {
    "detector.policy": "round-robin",
    "detector.units": "all",
    "detector.budget": 1,
    "network.routing": "etx",
}
PLAN = {"network.retries": [0, 1], "network.patience": [1, 2, 3, 4], "network.period": [10, 20, 30, 40, 60]}
MAKERS = {
    "replay": _replay,
    "orchard": lambda folder: netsim.run("orchard", out=folder / "result"),
    "plan": lambda folder: netsim.plan(_site(folder), PINNED | PLAN, out=folder / "result"),
    "failing plan": lambda folder: netsim.plan(
        _site(folder),
        PINNED | {"network.retries": 1, "network.period": [10, 20]},
        overrides={"require.lifetime": "9 years"},
        out=folder / "result",
    ),
    "compare": lambda folder: netsim.compare(_site(folder), budgets=[1, 2], runs=300, out=folder / "result"),
    "sweep": lambda folder: netsim.sweep(
        _site(folder), {"network.period": [10, 20, 40]}, out=folder / "result"
    ),
}


@pytest.fixture(scope="session")
def reported(tmp_path_factory):
    """By its name in `MAKERS`, a result and the path of its page."""

    @cache
    def make(name):
        result = MAKERS[name](tmp_path_factory.mktemp("reported"))
        return result, viz.report(result)

    return make
