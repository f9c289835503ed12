import json
import shutil
import subprocess
import sys
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from logbook import replayed, troubled
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image
from support import ROOT, scenario

import netsim
import viz
from viz import style
from viz.animation import frames
from viz.history import run_history
from viz.maps import Maps
from viz.names import short_names
from viz.routes import Nodes, curves
from viz.site import Site


def axes():
    return Figure().subplots()


def test_the_schedule_shows_exactly_what_the_trace_says():
    result = netsim.run("relay-dies")
    ax = axes()
    assert viz.schedule(result, ax) is ax
    image, trace = np.asarray(ax.images[0].get_array()), result.table("trace")
    for colour, arrived in ((style.READ, True), (style.LOST, False)):
        cells = {
            (int(sensor) - 1, step - 1)
            for place in "12"
            for step, sensor, reading in trace[["step", f"sensor_{place}", f"reading_{place}"]].itertuples(
                index=False
            )
            if np.isnan(reading) != arrived
        }
        assert set(map(tuple, np.argwhere(np.isclose(image, to_rgb(colour)).all(axis=2)))) == cells
    dead = np.argwhere(np.isclose(image, to_rgb(style.DOWN)).all(axis=2))
    assert (set(dead[:, 0]), dead[:, 1].min() >= 80) == ({1}, True)
    assert viz.statistic(result, axes()).lines[0].get_ydata() == pytest.approx(trace["statistic"])


def test_aggregation_drops_no_step_and_the_animation_slows_at_the_change():
    keys = scenario(
        topology={"sensors": 450}, change={"time": 3_000}, detector={"threshold": 1e4}, horizon=5_003
    )
    history = run_history(netsim.run(keys))
    shares = history.shares(1, 5_003, np.arange(450) // 3, 500)
    assert (shares.arrived * np.diff(shares.edges) * 2).sum() == pytest.approx(2 * 5_003)
    stretches = frames(history)
    assert [step for first, last in stretches for step in range(first, last + 1)] == list(range(1, 5_004))
    assert (3_001, 3_001) in stretches


def test_names_stay_text_in_every_format():
    names = ["<b>x</b>", "$a_b", "$\\frac$", "=1+1"]
    Path("site.json").write_text(json.dumps({"nodes": [{"id": name} for name in names], "links": []}))
    keys = scenario(
        topology={"kind": "file", "path": "site.json"},
        change={"groups": [names[:2]]},
        detector={"units": "all"},
    )
    result = netsim.run(keys, out="out")
    files = viz.plot("out", formats=["png", "svg", "pdf"], animate=True)
    assert len(files) == 7
    for name in ("schedule", "topology"):
        drawing = Path(f"out/{name}.svg").read_text(encoding="utf-8")
        assert all(f">{text}<" in drawing for text in ("&lt;b&gt;x&lt;/b&gt;", *names[1:]))
    assert Path("out/schedule.pdf").read_bytes().startswith(b"%PDF")
    with Image.open("out/sampling.gif") as animation:
        assert animation.n_frames == result.steps


def test_the_pictures_of_a_comparison_carry_its_numbers():
    result = netsim.compare("starter", out="out")
    delays = [row["delay"] for row in result.rows if row["delay"]]
    assert [bar.get_width() for bar in viz.ranking(result, axes()).patches] == pytest.approx(delays)
    assert [line.get_ydata()[-1] for line in viz.curves(result, axes()).lines] == pytest.approx(delays)
    assert len(viz.family(result, "matching", axes()).collections[2].get_segments()) == 6
    assert [path.stem for path in viz.plot(result)] == ["ranking", "curves", "families", "schedules"]


def test_the_pictures_of_many_runs_carry_their_numbers():
    assert (
        sum(bar.get_height() for bar in viz.delays(netsim.estimate("starter", runs=300), axes()).patches)
        == 300
    )
    swept = netsim.sweep("starter", {"detector.units": ["edges", "all"], "change.rho": [0.8, 0.6]})
    line = viz.sweep(swept, axes()).lines[0]
    assert list(zip(*line.get_data())) == [(row["change.rho"], row["delay"]) for row in swept.rows[1::-1]]


def test_the_bars_of_a_sweep_are_95_percent_intervals():
    swept = netsim.sweep(scenario(), {"change.rho": [0.6, 0.8]}, runs=50, engine="compiled")
    bars = viz.sweep(swept, axes()).collections[0].get_segments()
    for row, bar in zip(swept.rows, bars, strict=True):
        interval = NormalDist(row["delay"], row["delay_se"])
        assert bar[:, 1] == pytest.approx([interval.inv_cdf(0.025), interval.inv_cdf(0.975)], rel=1e-3)


@pytest.mark.parametrize(
    "sections",
    [
        {"horizon": 1},
        {
            "topology": {"sensors": 1},
            "change": {"kind": "mean", "shift": 1, "groups": [[1]]},
            "detector": {"units": "all"},
        },
        {"change": {"kind": "none"}, "detector": {"rho": 0.7, "gamma": 5}, "restart": True, "horizon": 3_000},
        {"detector": {"policy": "pooled", "units": "matching", "budget": 3}, "change": {"time": 10**9}},
    ],
    ids=["one step", "one sensor", "many alarms", "an unfilled budget"],
)
def test_odd_runs_draw(sections):
    for path in viz.plot(netsim.run(scenario(**sections)), out="pictures"):
        with Image.open(path) as image:
            assert len(image.getcolors(10**6)) > 20


def test_the_wrong_kind_of_result_is_refused():
    with pytest.raises(netsim.InputError, match="needs one of `compare`"):
        viz.ranking(netsim.run(scenario()))
    with pytest.raises(netsim.InputError, match="out="):
        viz.plot(netsim.run(scenario()))


@pytest.mark.parametrize(
    "draw", [viz.report, lambda result: viz.plot(result, animate=True)], ids=["report", "plot"]
)
def test_a_trace_is_parsed_once(draw, monkeypatch):
    shutil.copytree(ROOT / "tests/results/saved/format-1/replay", "replay")
    asked, table = [], netsim.Result.table
    monkeypatch.setattr(netsim.Result, "table", lambda self, name: asked.append(name) or table(self, name))
    draw("replay")
    assert asked.count("trace") == 1


def test_the_schedule_tints_each_sensor_from_when_a_spread_reaches_it():
    change = {"kind": "mean", "shift": 1, "groups": [[3]], "time": 10, "spread": 20, "reach": 1}
    result = netsim.run(scenario(horizon=60, change=change, detector={"units": [[6]], "threshold": 1e4}))
    tinted = np.isclose(viz.schedule(result, axes()).images[0].get_array(), to_rgb(style.AFFECTED)).all(
        axis=2
    )
    assert np.sum(tinted, axis=1).tolist() == [0, 30, 50, 30, 0, 0]
    labels = [text.get_text() for text in viz.topology(result, axes()).get_legend().get_texts()]
    assert {"where it began", "changed from step 11", "changed from step 31"} <= set(labels)


def test_a_decoupling_marks_its_sensor_and_no_pairs():
    result = netsim.run("sensor-decouples")
    labels = [text.get_text() for text in viz.topology(result, axes()).get_legend().get_texts()]
    assert "faulty sensor" in labels and not result.table("links")["changed"].any()


def test_the_map_of_coverage_colours_each_sensor_by_its_delay():
    network = {"gateways": [1], "period": 60, "failures": [{"link": [5, 6]}]}
    result = netsim.analyze(
        scenario(
            change={"kind": "mean", "shift": 1, "place": "anywhere"},
            detector={"units": "all"},
            network=network,
        )
    )
    ax = viz.coverage(result, axes())
    assert np.ma.filled(ax.collections[1].get_array(), np.nan) == pytest.approx(
        result.table("coverage")["delay_95"].to_numpy(), nan_ok=True
    )
    blind, gateway, dying = (np.asarray(one.get_offsets())[:, 0].tolist() for one in ax.collections[2:5])
    assert (blind, gateway, dying) == ([5], [0], [1, 2, 3])


@pytest.mark.parametrize(
    ("hub", "hops"),
    [
        ("007", [("a", "007"), ("c", "007"), ("mast", "007")]),
        ("mast", [("a", "mast"), ("007", "mast"), ("c", "mast")]),
    ],
)
def test_the_map_of_coverage_draws_the_radios_routes_where_they_are_not_the_links(hub, hops):
    Path("site.csv").write_text("id,x,y\na,0,0\n007,10,0\nc,20,0\nfar,21,0.2\n")
    Path("radio.csv").write_text(f"source,target\na,{hub}\nc,{hub}\nmast,007\n")
    keys = scenario(
        topology={"kind": "file", "path": "site.csv", "range": 2},
        change={"kind": "mean", "shift": 1, "place": "anywhere"},
        detector={"units": "all"},
        network={"gateways": [hub], "links": "radio.csv"},
    )
    result = netsim.analyze(keys)
    assert result.table("maps")["next_hop"].dropna().unique().tolist() == [hub]
    ax, nodes = viz.coverage(result, axes()), Maps(result).nodes
    ends = np.array(ax.collections[-2].get_segments())[:, [0, -1], None]
    nearest = np.linalg.norm(ends - nodes.points, axis=-1).argmin(axis=-1)
    assert [(nodes.names[a], nodes.names[b]) for a, b in nearest] == hops
    assert [name.get_text() for name in ax.texts if name.get_va() == "top"] == ["c"]  # clear of "far"
    assert "5 m" in [name.get_text() for name in ax.texts]


def test_a_hop_keeps_clear_of_the_sensors_that_it_passes():
    result = netsim.run(scenario(network={"gateways": [1], "routing": "direct"}, horizon=1))
    routes, site = result.table("routes"), Site(result)
    nodes = Nodes(result, site, routes)
    pairs = nodes.pairs(routes["node"], routes["next_hop"])
    assert len(pairs) == 5
    for pair, curve in zip(pairs, curves(*nodes.arrows(pairs).transpose(1, 0, 2)[:3])):
        others = np.delete(nodes.points, pair, axis=0)
        assert np.linalg.norm(curve[:, None] - others, axis=-1).min() > 1.5 * site.dot_radius


@pytest.mark.parametrize(("sensors", "bar"), [(6, (1.0, "20 m")), (30, None)], ids=["straight", "folded"])
def test_only_a_picture_that_is_to_scale_has_one(sensors, bar):
    result = netsim.run(scenario(topology={"sensors": sensors, "spacing": 20}, horizon=1))
    assert Site(result).scale_bar() == bar


def test_a_sensor_too_slow_for_a_delay_is_the_darkest_on_the_scale_of_all_designs():
    keys = scenario(change={"kind": "mean", "shift": 1, "place": "anywhere"}, detector={"units": "all"})
    result = netsim.sweep(keys, {"horizon": [10_000, 25]}, runs=200, engine="compiled")
    maps = Maps(result)
    assert maps.tables[2]["delay"].isna().all() and maps.measure == "delay"
    assert (
        set(maps.classes(maps.tables[2])) == {len(maps.colours) - 1}
        and maps.classes(maps.tables[1]).max() < len(maps.colours) - 1
    )
    bars = [viz.coverage(result, axes(), row=row).figure.axes[1] for row in (1, 2)]
    assert (
        bars[0].get_ylim() == bars[1].get_ylim()
        and bars[1].figure.axes[0].get_title("left") == "horizon = 25"
    )


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        (["probe-01", "probe-02"], ["probe-01", "probe-02"]),
        (["sensor.cold_store_01", "sensor.cold_store_02"], ["…01", "…02"]),
        (
            ["north/wall-7/temperature", "north/wall-9/temperature", "x"],
            ["north/wall-7/temperature", "north/wall-9/temperature", "x"],
        ),
    ],
)
def test_long_names_are_cut_only_as_far_as_they_can_be_told_apart(names, shown):
    assert short_names(names) == shown


def test_the_map_of_coverage_marks_the_deadline_in_its_own_unit():
    keys = scenario(change={"groups": None, "place": "edge"}, network={"period": 60})
    result = netsim.analyze(keys | {"require": {"detect_within": "30 min"}})
    bar = viz.coverage(result, axes()).figure.axes[1]
    assert "(minutes)" in bar.get_ylabel() and list(bar.lines[0].get_ydata()) == [30, 30]


def test_a_backend_that_starts_in_a_picture_keeps_its_settings():
    """As a notebook's does with interactive mode, without which no later figure is shown."""
    Path("eager.py").write_text(
        "import matplotlib\nfrom matplotlib.backends.backend_agg import FigureCanvas\nmatplotlib.interactive(True)"
    )
    code = (
        "import matplotlib; matplotlib.rcParams['backend'] = 'module://eager'\n"
        "from viz import style\nwith style.drawing(None): pass\nassert matplotlib.is_interactive()"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_arguments_that_draw_nothing_are_refused():
    run = netsim.run(scenario())
    with pytest.raises(netsim.InputError, match="holds none of the steps"):
        viz.schedule(run, axes(), steps=(10**6, 10**7))
    with pytest.raises(netsim.InputError, match="not matplotlib axes"):
        viz.statistic(run, (1, 20))


def test_a_trained_detectors_statistic_is_drawn_against_the_threshold_that_applied():
    result = replayed(troubled())
    trace, ax = result.table("trace"), viz.statistic(result, axes())
    assert trace["threshold"].nunique() > 1 and list(ax.lines[1].get_ydata()) == [1, 1]
    assert ax.lines[0].get_ydata() == pytest.approx((trace["statistic"] / trace["threshold"]).fillna(0))


def test_a_sensor_on_a_map_has_the_figures_of_its_worst_placement():
    keys = scenario(change={"place": "edge"}, require={"detect_within": 20}, horizon=90)
    result = netsim.estimate(keys, runs=300)
    placements = result.table("coverage").explode("placement").groupby("placement")
    own = result.table("maps")
    assert own["detected_share"].tolist() == placements["detected_share"].min().tolist()
    has_no_mean = placements["delay"].count() < placements.size()
    assert own["delay"].isna().tolist() == has_no_mean.tolist()
    assert (has_no_mean & (placements["delay"].count() > 0)).any()
