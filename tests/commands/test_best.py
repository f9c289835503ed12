"""The search for the best family."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import assert_agrees, built, scenario

import netsim
import viz
from netsim.commands.best import search
from netsim.commands.lower_bound import least_wait

BEST = {"units": "best", "arl": 1_000}
DECOUPLE = {"kind": "decouple", "place": "anywhere"}
SMALL = scenario(
    topology={"kind": "random-geometric", "sensors": 6, "side": 30, "range": 25},
    baseline={"decay_length": 25},
    change=DECOUPLE,
    detector=BEST,
)


def found(keys, **overrides):
    return netsim.estimate(keys, runs=2, overrides=overrides).search


def test_on_a_field_of_36_it_takes_at_most_three_quarters_of_the_delay_of_cover():
    keys = scenario(
        topology={"kind": "random-geometric", "sensors": 36, "side": 100, "range": 28},
        baseline={"decay_length": 25},
        change=DECOUPLE,
        detector=BEST | {"budget": 4, "mixing": "evidence", "arl": 10_000},
    )
    best = netsim.estimate(keys, runs=10_000)
    cover = netsim.estimate(keys, runs=10_000, overrides={"detector.units": "cover"}).delay
    assert best.blind == 0
    assert best.delay["mean"] + 2 * best.delay["se"] < 0.75 * (cover["mean"] - 2 * cover["se"])
    assert_agrees(best.delay, best.search["delay"], best.search["delay_se"])
    assert_agrees(cover, best.search["named"]["delay"], best.search["named"]["delay_se"])
    assert best.search["ratio_to_least"] > 1


def pairings(sensors):
    if not sensors:
        yield []
    for other in sensors[1:]:
        for rest in pairings([k for k in sensors[1:] if k != other]):
            yield [[sensors[0], other], *rest]


@pytest.mark.parametrize("seed", [1, 2])
def test_on_a_small_site_no_partition_is_quicker(seed):
    def delay(units):
        keys = {"detector.units": units, "seed": seed}
        return netsim.analyze(SMALL, overrides=keys).delay

    least = min(map(delay, pairings(list(range(1, 7)))))
    assert delay("best") <= 1.01 * least  # the numerical errors of the two


def test_the_same_seed_gives_the_same_list_which_is_saved_and_drawn(cli):
    Path("site.toml").write_text(netsim.load(SMALL).to_toml())
    first = cli("analyze", "site.toml", "--out", "first", "--json").json
    assert "family.png" in " ".join(first["files"])
    units = first["search"]["units"]
    assert f"    {units[0]},\n" in Path("first/scenario.toml").read_text()
    assert netsim.run(SMALL).search["units"] == units
    again = netsim.analyze("first")
    assert (again.delay, again.units, "search" in again.summary) == (first["delay"], len(units), False)
    assert list(netsim.detector(SMALL).ask()) == units[0]
    assert len(viz.family("first").collections[2].get_segments()) == len(units)


def test_wider_units_are_drawn_as_patches_and_the_search_is_printed(cli):
    Path("site.toml").write_text(
        netsim.load(SMALL, {"detector.budget": 3, "detector.mixing": "evidence"}).to_toml()
    )
    done = cli("estimate", "site.toml", "--runs", 20, "--out", "wide", "--no-plots")
    search = netsim.load_result("wide").search
    assert f"{search['ratio_to_least']:.3g}" in done.out.partition("÷ their sum")[2]
    assert len(viz.family("wide").collections[2].get_paths()) == len(search["units"])


@pytest.mark.parametrize(
    "sections",
    [
        {"change": {"place": "anywhere"}, "detector": BEST | {"budget": 3, "mixing": "evidence"}},
        {"change": {"place": "edge", "weights": {1: 1e4}}, "detector": BEST},
        {"change": {"place": "anywhere"}, "detector": BEST | {"policy": "pooled", "budget": 3}},
    ],
)
def test_no_placement_is_left_blind(sections):
    assert netsim.estimate(scenario(**sections), runs=2).blind == 0


def test_it_sees_between_sensors_that_no_link_joins():
    far = {"topology.range": 1}
    result = netsim.estimate(SMALL, runs=2, overrides=far)
    assert (result.links, result.blind) == (0, 0)


def test_a_named_family_that_cannot_be_beaten_is_kept_and_recommended_by_its_name():
    keys = scenario(change={"place": "edge"}, detector={"arl": 1_000})
    table = netsim.compare(keys, out="families")
    best = next(row for row in table.rows if row["units"] == "best")
    assert best["search"]["same_as"] == "edges"
    assert best["delay"] == pytest.approx(table.rows[0]["delay"])
    assert table.verdict.startswith("Use edges")
    assert netsim.analyze("families/best.toml").delay == pytest.approx(best["delay"])


@pytest.mark.parametrize(("named_delay", "is_kept"), [(51, True), (52, False)])
def test_a_named_family_is_kept_unless_it_is_beaten_by_a_standard_error(named_delay, is_kept, monkeypatch):
    def trials(scenario, setup, finalists, *_, **__):
        measured = (search.Trial(one, named_delay if one.name else 50, 1.0) for one in finalists)
        return sorted(measured, key=lambda trial: trial.delay)

    monkeypatch.setattr(search, "_trials", trials)
    assert bool(found(SMALL)["same_as"]) == is_kept


def test_it_takes_partners_that_the_radio_delivers():
    """Sensor 2 tells most of sensor 1, but seven in eight of its replies are lost."""
    Path("links.csv").write_text(
        "source,target,delivery\n"
        + "".join(f"{a},{b},{0.35 if k == 2 else 1}\n" for k in (1, 2, 3) for a, b in ((k, 4), (4, k)))
    )
    correlations = np.array([[1, 0.8, 0.7, 0], [0.8, 1, 0.5, 0], [0.7, 0.5, 1, 0], [0, 0, 0, 1]])
    np.savetxt("rho.csv", correlations, delimiter=",")
    keys = scenario(
        topology={"sensors": 4},
        baseline={"correlation": "rho.csv"},
        change={"kind": "decouple", "groups": [[1]]},
        detector=BEST,
    )
    ideal = netsim.analyze(keys)
    assert [unit for unit in ideal.search["units"] if 1 in unit] == [[1, 2]]
    assert any("very sensors that change.groups names" in warning for warning in ideal.warnings)
    lossy = found(keys | {"network": {"links": "links.csv", "gateways": [4], "retries": 0}})
    assert lossy["units"] == [[1, 3]]


def test_it_visits_more_often_where_it_believes_that_faults_are():
    keys = scenario(
        topology={"sensors": 20},
        change={"kind": "mean", "shift": 1.5, "place": "anywhere", "time": "steady", "weights": {7: 100}},
        detector=BEST,
    )
    right = netsim.estimate(keys, runs=2_000)
    wrong = netsim.estimate(keys, runs=2_000, overrides={"detector.weights": {8: 100}})
    assert right.search["units"].count([7]) > 3 > right.search["units"].count([8])
    assert wrong.search["units"].count([8]) > 3 > wrong.search["units"].count([7])
    even = netsim.analyze(keys, overrides={"detector.units": "all"}).delay
    assert right.delay["mean"] + 4 * right.delay["se"] < even < wrong.delay["mean"] - 4 * wrong.delay["se"]


def test_it_waits_at_a_few_places_for_a_change_that_spreads():
    change = {"kind": "mean", "shift": 2.0, "place": "anywhere", "spread": 1}
    keys = scenario(topology={"sensors": 60}, change=change, detector=BEST)
    best = netsim.estimate(keys, runs=4_000)
    spaced = netsim.estimate(keys, runs=4_000, overrides={"detector.units": [[10], [30], [50]]}).delay
    assert best.blind == 0
    assert best.delay["mean"] < spaced["mean"] + 4 * math.hypot(best.delay["se"], spaced["se"])
    assert best.delay["mean"] < 0.7 * best.search["named"]["delay"]


@pytest.mark.parametrize("course", [{"spread": 200}, {"spread": 1, "reach": 3}])
def test_a_change_that_spreads_from_dead_sensors_is_seen_as_soon_as_by_all(course):
    keys = scenario(
        topology={"sensors": 20},
        change={"kind": "mean", "shift": 2.0, "place": "anywhere"} | course,
        detector=BEST,
        network={"failures": [{"sensor": k} for k in (1, 2, 3)]},
    )
    best = netsim.estimate(keys, runs=2_000)
    assert best.blind == 0
    assert best.search["named"]["units"] == "all"


def test_the_least_wait_is_that_of_reading_the_likeliest_first():
    change = {"kind": "mean", "shift": 1, "place": "anywhere", "weights": [1, 1, 1, 1, 2, 4]}
    setup = built(change=change, detector={"units": "all", "budget": 2})
    assert least_wait(setup, 1e12) == pytest.approx((2 * 1 + 2 * 2) / 10)
    search = found(scenario(change=change, detector=BEST))
    assert search["lower_bound"] == pytest.approx(math.log(1_000) / 0.5)
    assert search["ratio_to_least"] == pytest.approx(
        search["delay"] / (search["lower_bound"] + 1.6), rel=1e-3
    )


def test_a_plan_takes_it_where_the_named_families_fall_short():
    keys = netsim.load(
        SMALL, {"detector.units": "edges", "require": {"false_alarm_every": 1_000, "detect_within": 90}}
    )
    design = netsim.plan(keys, {"detector.budget": [2], "detector.policy": ["round-robin"]}, out="design")
    shares = {row["settings"]["detector.units"]: row["detected_share"] for row in design.rows}
    assert design.best["settings"]["detector.units"] == max(shares, key=shares.get) == "best"
    assert netsim.analyze("design").requirements[1]["value"] == pytest.approx(shares["best"], abs=0.01)
    assert isinstance(netsim.load("design").spec.detector.units, list)
    assert "units" in design.tables
    assert "units = the searched list in scenario.toml" in design.verdict


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"change": {"kind": "none"}, "detector": BEST | {"rho": 0.7}}, "Add such a"),
        ({"detector": {"units": "best", "train": 500}}, "this one is trained"),
        (
            {"topology": {"sensors": 400}, "change": {"place": "anywhere"}, "detector": BEST},
            "50,000 placements",
        ),
    ],
)
def test_what_cannot_be_searched_is_refused(sections, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.estimate(scenario(**sections))
