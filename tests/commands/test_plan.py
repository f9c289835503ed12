import math
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest
from support import DATA, assert_agrees, needs_data, scenario, shrink_the_engine

import netsim
from netsim.commands.plan import assess, looks, rows, search
from netsim.commands.plan.space import Space
from netsim.detect.pooled import Pooled
from netsim.results.staging import Destination
from netsim.scenario.building import prepare

REQUIRE = {
    "false_alarm_every": "10 days",
    "detect_within": "20 min",
    "confidence": 0.9,
    "lifetime": "2 years",
}
SITE = scenario(
    topology={"kind": "grid", "rows": 2, "columns": 4},
    baseline={"decay_length": 8},
    change={"kind": "decouple", "place": "anywhere", "time": "steady"},
    detector={"gamma": None},
    network={"gateways": [1], "loss": 0.15, "idle_mw": 0.01},
    require=REQUIRE,
)
SMALL = {"detector.policy": ["pooled"], "detector.units": ["edges"], "network.routing": ["reliable"]}
SMALL |= {
    "detector.budget": [2, 4],
    "network.retries": [0, 3],
    "network.period": ["20 s", 40, 80],
}


@pytest.fixture(scope="module")
def planned():
    return netsim.plan(SITE, SMALL)


@pytest.fixture(scope="module")
def best_of_all():
    """The longest life of a design of the small space that passes, by `estimate`. Shorter-lived ones cannot matter."""
    designs = [
        {"detector.policy": "pooled", "detector.budget": budget, "network.retries": retries}
        | {"network.period": period, "network.patience": "auto", "network.routing": "reliable"}
        for budget, retries, period in product([2, 4], [0, 3], [20, 40, 80])
    ]

    def lifetime(keys):
        """It depends on neither the threshold nor the runs."""
        unchecked = keys | {"require": None, "detector.threshold": 5, "change.time": 0}
        return netsim.estimate(SITE, runs=2, overrides=unchecked).network["first_death"]

    for keys in sorted(designs, key=lifetime, reverse=True):
        found = netsim.estimate(SITE, runs=5_000, overrides=keys)
        assert found.requirements[1]["outcome"] != "too close to call"
        assert found.network["first_death"] == lifetime(keys)
        if found.meets:
            return found.network["first_death"]
    pytest.fail("no design passes")


def test_it_recommends_what_trying_every_design_does(planned, best_of_all):
    assert planned.feasible and planned.best["meets"] and planned.best["confirmed"]
    assert planned.best["lifetime_seconds"] == pytest.approx(best_of_all, rel=0.02)
    assert len(planned.rows) < 12
    assert planned.best.keys() <= rows.Row.__annotations__.keys()


def test_so_does_the_search_one_axis_at_a_time(best_of_all, monkeypatch):
    monkeypatch.setattr(search, "_FEW", 0)
    assert netsim.plan(SITE, SMALL).best["lifetime_seconds"] == pytest.approx(best_of_all, rel=0.02)


def test_simpy_confirms_the_written_design_on_fresh_seeds(planned):
    best, again = planned.best, netsim.estimate(planned.folder, runs=150, engine="simpy", seed=99)
    assert (again.threshold, again.budget) == (best["threshold"], best["settings"]["detector.budget"])
    figures = {one["name"]: {"mean": one["value"], "se": one["se"]} for one in again.requirements}
    assert_agrees(figures["detect_within"], best["detected_share"], best["detected_share_se"])
    assert_agrees(figures["lifetime"], best["lifetime_seconds"], best["lifetime_seconds_se"])
    assert_agrees(
        figures["false_alarm_every"], best["false_alarm_seconds"], best["arl_se"] * again.network["period"]
    )
    assert best["false_alarm_seconds"] > 864_000 and netsim.run(planned.folder).steps
    assert planned.table("coverage")["placement"].tolist() == [[k] for k in range(1, 9)]


def test_a_screened_design_is_not_taken_at_its_word(monkeypatch, planned):
    honest = assess.figures_of

    def flattered(task, pool):
        return honest(task, pool) | ({} if task.confirm else {"detected_share": 1.0})

    monkeypatch.setattr(assess, "figures_of", flattered)
    found = netsim.plan(SITE, SMALL | {"detector.budget": [2], "network.retries": [1]})
    assert any(row["confirmed"] and not row["meets"] for row in found.rows)
    assert found.best["detected_share"] - 2 * found.best["detected_share_se"] >= 0.9


ONE_FAMILY = SMALL | {"detector.budget": [4], "network.retries": [3], "network.period": [20, 40, 60, 90, 120]}


def test_when_nothing_passes_it_says_what_binds_and_what_can_be_had(cli, monkeypatch):
    shrink_the_engine(monkeypatch)
    site = netsim.load(SITE, {"network.idle_mw": 0})
    feasible = netsim.plan(site, ONE_FAMILY).best
    longer = f"{1.15 * feasible['lifetime_seconds']} s"
    Path("site.toml").write_text(netsim.load(site, {"require.lifetime": longer}).to_toml())
    flags = [f"--vary={key}={','.join(map(str, values))}" for key, values in ONE_FAMILY.items()]
    done = cli("plan", "site.toml", *flags, "--json", "--out", "out")
    assert (done.code, done.json["feasible"], done.json["binding"]) == (
        0,
        False,
        ["detect_within", "lifetime"],
    )
    reach = done.json["attainable"]
    assert reach["lifetime"] == feasible["lifetime_seconds"] and 0.5 < reach["detected_share"] < 0.9
    assert reach["detect_within"] > 1_200 and "times the battery" in done.json["verdict"]
    assert done.json["files"] == ["out/coverage.png"] and "asked.toml" in done.json["reproduce"]
    assert netsim.plan(SITE, ONE_FAMILY, overrides={"require.lifetime": "900 years"}).binding == ["lifetime"]


def test_without_a_network_it_takes_the_smallest_budget():
    keys = scenario(
        topology={"sensors": 8}, change={"place": "edge", "rho": 0.9}, require={"detect_within": 18}
    )
    keys["detector"] = {"arl": 1_000}
    found = netsim.plan(keys)
    budget = found.best["settings"]["detector.budget"]
    assert found.feasible and 2 < budget < 8 and found.best["lifetime_seconds"] is None
    assert not netsim.plan(keys, {"detector.budget": list(range(2, budget))}).feasible


def test_a_stopped_plan_resumes(monkeypatch):
    whole, honest, calls = netsim.plan(SITE, ONE_FAMILY), assess.figures_of, []

    def stopping(*given):
        calls.append(1)
        if len(calls) > 1:
            raise KeyboardInterrupt
        return honest(*given)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(assess, "figures_of", stopping)
        netsim.plan(SITE, ONE_FAMILY, out="out")
    resumed = netsim.plan(SITE, ONE_FAMILY, out="out")
    assert (resumed.resumed, resumed.rows) == (1, whole.rows) and not Path("out.partial").exists()


def test_a_killed_plan_leaves_nothing_hidden_once_it_has_resumed():
    Path("site.toml").write_text(netsim.load(SITE).to_toml())
    killed = "import netsim, os; netsim.commands.plan.assess.figures_of = lambda *given: os._exit(9)"
    script = f"import netsim.commands.plan.assess; {killed}; netsim.plan('site.toml', out='out')"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 9
    assert list(Path().glob(".out.*"))
    with Destination("out", True).staged() as live:  # another command's draft is not touched
        (live / "scenario.toml").touch()
        netsim.plan("site.toml", ONE_FAMILY, out="out")
        assert list(Path().glob(".out.*")) == [Path(live.name)]


def test_it_says_how_long_the_design_lasts_on_each_board(planned):
    assert [row["hardware"] for row in planned.boards] == ["cc2420", "ltc5800", "cc2650"]
    for row in planned.boards:
        again = netsim.estimate(planned.folder, runs=2, overrides={"network.hardware": row["hardware"]})
        assert row["lifetime_seconds"] == again.network["first_death"]
        assert row["hardware"].upper() in planned.verdict
    assert "on a CC2650, each with your idle_mw, assuming free wake-ups." in planned.verdict


def test_a_confidence_that_the_runs_cannot_show_is_named_with_all_its_digits(monkeypatch):
    shrink_the_engine(monkeypatch)
    vary = ONE_FAMILY | {"network.period": [5]}
    found = netsim.plan(SITE, vary, overrides={"require.confidence": 0.999995, "require.lifetime": None})
    assert found.best["detected_share"] == 1 and found.binding == ["detect_within"]
    assert "too few to tell that share from require.confidence, 99.9995%." in found.verdict
    assert "99.9995% within 20 minutes" in found.to_markdown("Requirements")


def test_a_design_keeps_its_site_under_another_seed(monkeypatch):
    shrink_the_engine(monkeypatch)
    field = {"kind": "random-geometric", "sensors": 8, "side": 40, "range": 30}
    keys = {"topology": field, "baseline.decay_length": 200, "network.loss": "empirical"}
    result = netsim.plan(SITE, ONE_FAMILY | {"network.period": [20]}, overrides=keys, out="design")
    assert any("one draw of the links' shadowing" in note for note in result.warnings)

    def links(source):
        plan = prepare(netsim.load(source, seed=5)).network
        return plan.ends.tolist(), plan.signal.tolist()

    site = prepare(netsim.load(SITE, keys)).network
    own = site.ends.tolist(), site.signal.tolist()
    assert links("design") == links("design/asked.toml") == own != links(netsim.load(SITE, keys))
    text = Path("design/scenario.toml").read_text()
    Path("copy.toml").write_text(text)
    Path("design/scenario.toml").write_text(text.replace("site_seed = 1\n", ""))  # as early plans were saved
    assert links("design") == links("copy.toml") == own
    first, second = (netsim.run("design", seed=seed) for seed in (5, 6))
    assert first.alarm_time != second.alarm_time
    assert any("site_seed = 1" in note for note in netsim.run(SITE, overrides=keys).notes)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("detect_within", "100 years"),
        ("detect_within", "1 ms"),
        ("false_alarm_every", "1 s"),
        ("false_alarm_every", "1e15 years"),
    ],
)
def test_an_absurd_requirement_names_its_own_key(key, value):
    with pytest.raises(netsim.InputError, match=f"^warehouse: require.{key}: ") as refusal:
        netsim.plan("warehouse", overrides={f"require.{key}": value})
    assert "network.period" not in str(refusal.value) and "detector.arl" not in str(refusal.value)


def test_a_hopeless_plan_of_dear_designs_makes_one_round_of_each_search(monkeypatch):
    shrink_the_engine(monkeypatch)
    monkeypatch.setattr(looks, "_SCREENING", looks._SCREENING._replace(readings=1))
    rounds, along = [], search.Search._along
    monkeypatch.setattr(search, "_FEW", 0)
    monkeypatch.setattr(search.Search, "_along", lambda *given: rounds.append(given[1]) or along(*given))
    found = netsim.plan(SITE, SMALL, overrides={"require.lifetime": "900 years"})
    assert found.binding == ["lifetime"] and rounds.count(0) == 2


def test_a_blind_spot_fails_everywhere_without_the_runs_that_each_placement_would_need(monkeypatch):
    shrink_the_engine(monkeypatch)
    runs, covered = [], looks._covered
    monkeypatch.setattr(looks, "_covered", lambda *given: runs.append(given[1].runs) or covered(*given))
    keys = {"require.everywhere": True, "network.failures": [{"sensor": 8}]}
    found = netsim.plan(SITE, ONE_FAMILY, overrides=keys)
    assert found.binding == ["detect_within"] and set(runs) == {300, 4_000}


def test_gateways_are_proposed_near_the_middle(monkeypatch):
    shrink_the_engine(monkeypatch)
    line = SITE | {"topology": {"kind": "line", "sensors": 9}}
    found = netsim.plan(line, ONE_FAMILY | {"network.gateways": "auto", "network.period": 10})
    assert found.best["settings"]["network.gateways"] == [5]
    assert [1] in [row["settings"]["network.gateways"] for row in found.rows]


@pytest.mark.parametrize(
    ("overrides", "vary", "message"),
    [
        ({"require": None, "detector.gamma": 10}, {}, "needs requirements"),
        ({"change.kind": "none", "detector.watch": "decouple"}, {}, "needs a change"),
        ({}, {"network.retrys": [1]}, "Did you mean 'retries'"),
        ({}, {"network.period": ["soon"]}, "not a duration"),
        ({}, {"detector.budget": ["two", 3]}, "does not fit"),
        ({}, {"detector.budget": [99]}, "no design can run"),
    ],
)
def test_a_bad_plan_is_refused(overrides, vary, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.plan(SITE, SMALL | vary, overrides=overrides)


@needs_data
def test_the_intel_lab_has_a_design_and_an_unreachable_mote(monkeypatch):
    shrink_the_engine(monkeypatch)
    keys = {"change": SITE["change"], "require": REQUIRE | {"detect_within": "10 min", "confidence": 0.95}}
    vary = {key: SMALL[key] for key in list(SMALL)[:3]} | {
        "detector.budget": 6,
        "network.retries": 5,
        "network.gateways": 35,
    }
    found = netsim.plan(DATA.parent / "cases" / "intel-lab.toml", vary, overrides=keys)
    assert found.feasible and "5 (unreachable)" in found.verdict
    assert math.isclose(found.best["blind"], 1 / 54)


class OwnPooled(Pooled):
    pass


@pytest.mark.parametrize(
    ("policy", "units"),
    [("round-robin", "cover"), ("pooled", "edges"), ("Pooled", "edges"), (OwnPooled, "edges")],
)
def test_a_policy_gets_the_family_that_suits_it_however_it_is_named(policy, units):
    keys = scenario(topology={"sensors": 12}, require={"detect_within": 100, "false_alarm_every": 1_000})
    space = Space(prepare(netsim.load(keys)), {"detector.budget": [4], "detector.policy": [policy]})
    assert space.settings((0,) * len(space.axes), 0)["detector.units"] == units
