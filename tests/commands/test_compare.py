import math
from functools import partial
from pathlib import Path

import pytest
from support import assert_agrees, scenario

import netsim
from netsim.commands.compare import measuring
from netsim.commands.compare.ranking import ranked
from netsim.commands.compare.rows import Row
from netsim.detect.round_robin import RoundRobin


def by(result, key="units"):
    return {row[key]: row for row in result.rows}


@pytest.mark.parametrize(("sensors", "edges", "everything"), [(10, 57.7, 215.7), (100, 446.2, 8230)])
def test_edges_against_all_pairs_on_a_line(sensors, edges, everything):
    keys = scenario(
        topology={"sensors": sensors}, change={"groups": [[sensors - 1, sensors]]}, detector={"arl": 1e4}
    )
    rows = netsim.compare(keys, units=["all", "edges"]).rows
    assert [row["units"] for row in rows] == ["edges", "all"]
    assert [row["delay"] for row in rows] == pytest.approx([edges, everything], rel=0.01)
    assert [row["threshold"] for row in rows] == pytest.approx([7.303] * 2, abs=1e-3)
    bound = math.log(1e4) / (-0.5 * math.log(1 - 0.7**2))  # log ARL over the information of the pair
    assert [row["lower_bound"] for row in rows] == pytest.approx([bound] * 2, rel=1e-3)
    assert rows[0]["ratio_to_bound"] == pytest.approx(edges / bound, rel=0.01)


def test_blocks_against_all_triples_with_ties():
    rows = by(netsim.compare("blocks", mixings=["step"]))
    assert (rows["blocks"]["delay"], rows["all"]["delay"]) == pytest.approx((18.65, 469), rel=0.01)
    assert (rows["blocks"]["threshold"], rows["all"]["threshold"]) == pytest.approx((7.556, 7.203), abs=5e-3)
    assert rows["cliques"]["rank"] == rows["cover"]["rank"] == 2


def test_a_blind_family_loses_and_the_verdict_says_so():
    result = netsim.compare("off-topology")
    rows = by(result)
    assert (rows["edges"]["blind"], rows["edges"]["delay"], rows["edges"]["rank"]) == (
        pytest.approx(36 / 45),
        None,
        None,
    )
    assert rows["edges"]["delay_when_seen"] < rows["all"]["delay"] == pytest.approx(157, rel=0.01)
    assert rows["all"]["delay_worst"] == pytest.approx(215.7, rel=0.01)
    assert result.verdict.startswith("Use all")
    assert "edges is blind to 80%" in result.verdict
    assert netsim.compare("off-topology", units=["edges"]).verdict.startswith("Nothing is recommended")


def test_pooled_gains_from_every_added_sensor_at_a_true_arl():
    result = netsim.compare("no-prior-knowledge", policies=["pooled"], budgets=[2, 3, 4, 5])
    assert [(row["budget"], row["rank"]) for row in result.rows] == [(5, 1), (4, 2), (3, 3), (2, 4)]
    row = by(result, "budget")[3]
    assert row["delay"] + 4 * row["delay_se"] <= 80
    fresh = {"change": {"kind": "none", "rho": 0.7}, "detector.policy": "pooled", "detector.budget": 3}
    check = netsim.estimate(
        "no-prior-knowledge", runs=600, seed=77, overrides=fresh | {"detector.threshold": row["threshold"]}
    )
    assert_agrees(check.run_length, 1e4, row["arl_se"])


def test_simulated_rows_agree_with_exact_ones():
    exact, simulated = (
        netsim.compare("starter", units=["edges"], engine=engine).rows[0] for engine in ("exact", "compiled")
    )
    assert_agrees({"mean": simulated["delay"], "se": simulated["delay_se"]}, exact["delay"])
    assert_agrees({"mean": simulated["delay_worst"], "se": 2 * simulated["delay_se"]}, exact["delay_worst"])


def test_senseless_rows_are_skipped_and_full_is_never_recommended():
    result = netsim.compare(scenario(), policies=["round-robin", "tras", "full"], budgets=[2, 3])
    reasons = {(row["policy"], row["budget"]): row["reason"] for row in result.skipped}
    assert "cannot see a correlation" in reasons["tras", 2]
    assert "the budget is 3" in reasons["round-robin", 3]
    best, full = result.rows
    assert (full["policy"], full["rank"], full["within_budget"]) == ("full", None, False)
    assert full["delay"] < best["delay"]
    assert "round-robin" in result.verdict


def test_gamma_is_read_as_an_arl_unless_equal_thresholds_are_asked_for():
    keys = scenario(detector={"units": "connected"})
    assert [row["arl"] for row in netsim.compare(keys, budgets=[2, 3]).rows] == pytest.approx([100, 100])
    equal = by(netsim.compare(keys, budgets=[2, 3], equal_thresholds=True), "budget")
    assert equal[2]["threshold"] == equal[3]["threshold"]
    assert equal[2]["arl"] == pytest.approx(662, rel=2e-3)


def test_censored_rows_have_no_rank():
    result = netsim.compare(scenario(horizon=20, change={"ramp": 2}), units=["edges"])
    assert (result.rows[0]["delay"], result.rows[0]["rank"]) == (None, None)


def test_plug_ins_appear_in_the_table():
    class Mine(RoundRobin):
        pass

    def backwards(graph, budget):
        return sorted(graph.edges, reverse=True)

    result = netsim.compare(
        scenario(detector={"arl": 50}), units=[backwards], policies=["round-robin", Mine], workers=2
    )
    rows = by(result, "policy")
    assert (rows["Mine"]["units"], rows["Mine"]["engine"]) == ("backwards", "simpy")
    assert_agrees(
        {"mean": rows["Mine"]["delay"], "se": rows["Mine"]["delay_se"]}, rows["round-robin"]["delay"]
    )


def test_a_network_adds_energy_and_lifetime(cli):
    keys = scenario(
        detector={"units": "connected", "arl": 30, "hypotheses": "single"}, network={"routing": "hops"}
    )
    rows = by(netsim.compare(keys, budgets=[2, 3], runs=50, out="out"), "budget")
    assert {row["engine"] for row in rows.values()} == {"exact"}
    assert 5 * 1.4e-3 < rows[2]["energy_per_step"] < rows[3]["energy_per_step"]
    assert 18_720 / 1.4e-3 > rows[2]["projected_lifetime"] > rows[3]["projected_lifetime"]
    assert rows[2].keys() <= Row.__annotations__.keys()
    assert "energy.png" in cli("plot", "out").out


def test_a_simulated_delay_counts_from_the_change():
    change = {"kind": "mean", "shift": 500.0, "time": 3, "groups": [[1]]}
    keys = scenario(topology={"sensors": 1}, change=change, detector={"units": "all", "shift": 3, "arl": 1e4})
    row = netsim.compare(keys, units=["all"], engine="compiled").rows[0]
    assert (row["delay"], row["delay_worst"], row["delay_se"]) == (1, 1, 0)


@pytest.mark.parametrize(
    ("gap", "numerical_error", "ranks"),
    [(9.9, 0, [1, 1]), (10.1, 0, [1, 2]), (12, 0.01, [1, 1]), (12.3, 0.01, [1, 2])],
)
def test_rows_tie_within_two_standard_errors_and_the_numerical_error(gap, numerical_error, ranks):
    usual = {"within_budget": True, "blind": 0, "located": 1, "numerical_error": numerical_error}
    rows = [
        usual | {"delay": delay, "delay_when_seen": delay, "delay_se": se}
        for delay, se in ((100 + gap, 3), (100, 4))
    ]
    assert [row["rank"] for row in ranked(rows)] == ranks


def test_a_stopped_comparison_resumes(monkeypatch):
    keys, original = scenario(change={"place": "edge"}), measuring.contest
    ask = partial(netsim.compare, keys, policies=["round-robin", "pooled", "cyclic"], runs=200)
    with monkeypatch.context() as patch:
        patch.setattr(
            measuring,
            "contest",
            lambda setup, *rest: original(setup, *rest) if setup.policy.__name__ != "Cyclic" else 1 / 0,
        )
        with pytest.raises(ZeroDivisionError):
            ask(out="rows")
    resumed = ask(out="rows")
    assert (resumed.resumed, resumed.rows) == (2, ask().rows)
    assert not Path("rows.partial").exists()


def test_a_late_comparison_has_whole_curves_and_speaks_in_time():
    keys = scenario(change={"time": 2_000}, detector={"arl": 1_000}, network={"loss": 0.05, "period": 60})
    found = netsim.compare(keys, policies=["round-robin", "pooled"], runs=1_000)
    for row in found.rows:
        own = found.table("curves").query("label == @row['label']")
        assert (
            len(own) == 5
            and own["arl"].max() > 10 * own["arl"].min()
            and own["delay"].is_monotonic_increasing
        )
        assert (own["delay_se"] > 0).all() == (row["engine"] == "compiled")
        assert row["delay"] < row["delay_95"] == row["delay_95_seconds"] / 60
        assert row["latency_mean"] > 0
    exact = netsim.analyze(keys).delay_quantiles["95%"]
    assert next(row for row in found.rows if row["engine"] == "exact")["delay_95"] == exact
    assert "minutes" in found.verdict and found.schedule_change_time == 2_000
