import csv
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, assert_share, built, polling

import netsim

FRAME, ACK = 160 / 250_000, 88 / 250_000
NS3 = {"mac": "csma", "loss": "radio", "shadowing_db": 0, "noise_dbm": -106.987, "sensitivity_dbm": -111.987}
ROWS = [
    row
    for name in ("ns3-polling", "ns3-polling-more")
    for row in csv.DictReader((ROOT / "tests" / "reference" / f"{name}.csv").read_text().splitlines())
]
KNOWN = pytest.mark.xfail(strict=True, reason="of two frames that begin together, ns-3 can take the weaker")


def against(row, steps):
    """netsim's four figures for a row of ns-3's."""
    places = row["positions_m"].split(";")
    Path("site.csv").write_text("id,x,y\n" + "".join(f"{k},{place}\n" for k, place in enumerate(places)))
    reach, size = float(row["range_m"]), int(row.get("frame_bytes", 20))
    polled = [int(sensor) for sensor in row["polled"].split(",")]
    network = NS3 | {
        "range": reach,
        "routing": row["routing"],
        "gateways": [0],
        "retries": int(row["retries"]),
    }
    keys = {
        "horizon": steps,
        "topology": {"kind": "file", "path": "site.csv", "range": reach},
        "detector": {"units": [polled], "shift": 0.001, "hypotheses": "single", "threshold": 1e5},
        "network": network | {"request_bytes": size, "reply_bytes": size},
    }
    found = netsim.run(keys).network
    per_poll = found["transmissions"] / found["requested"]
    return found["delivery_rate"], found["complete_rate"], 1e3 * found["latency_mean"], per_poll


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(row, id=row["name"], marks=[KNOWN] if row["name"] == "line-good-m2-r0-long" else [])
        for row in ROWS
    ],
)
def test_it_matches_ns3(row):
    delivery, complete, latency, transmissions = against(row, 3_000)
    assert (delivery, complete) == pytest.approx((float(row["delivery"]), float(row["complete"])), abs=0.03)
    assert latency == pytest.approx(float(row["latency_ms"]), rel=0.08)
    assert transmissions == pytest.approx(float(row["transmissions_per_poll"]), rel=0.05)


def test_csma_collides_only_where_senders_compete():
    alone, crowd = (
        polling([unit], 300, routing="direct", mac="csma").network for unit in ([2], [1, 2, 3, 4, 5])
    )
    assert (alone["collisions"], alone["delivered"]) == (0, 300)
    backoff = 3.5 * 320e-6 + 128e-6 + 192e-6
    assert abs(alone["latency_mean"] - 2 * (FRAME + backoff)) < 4 * 320e-6 * (2 * 5.25 / 300) ** 0.5
    assert crowd["collisions"] > 0
    assert (
        polling([[1, 2, 3, 4, 5]], 300, routing="direct", mac="csma", retries=3).network["delivered"]
        > crowd["delivered"]
    )


def test_the_period_does_not_change_the_traffic():
    keys = ("delivered", "transmissions", "collisions", "latency_mean", "latency_max")
    first, *others = (
        [
            polling(
                [[2, 4, 5]], 200, routing="hops", mac="csma", retries=1, period=period, battery=1e9
            ).network[key]
            for key in keys
        ]
        for period in (1.0, 0.7, 3_600.0)
    )
    assert others == [first, first]


def test_lost_acknowledgements_cost_tries_and_make_duplicates_but_lose_nothing():
    """A try ends the hop if both it and its acknowledgement arrive. The gateway's own tries come first."""
    steps = 4_000
    network = polling([[2]], steps, routing="hops", mac="csma", loss=0.3, retries=1).network
    assert network["duplicates"] > 0.1 * steps
    assert network["transmissions"] > (1 + 0.91) * steps * (1 + 0.3) * 1.1
    assert network["requested"] == network["delivered"] + network["lost"]
    sure = polling([[2]], steps, routing="hops", mac="csma", loss=0.3, retries=12).network
    assert sure["delivered"] == steps


def test_a_lone_poll_without_retries_arrives_with_the_links_chance():
    assert_share(
        polling([[3]], 3_000, routing="hops", mac="csma", loss=0.2).network["delivered"], 3_000, 0.8**4
    )


def test_a_listening_cc2420_lasts_three_and_a_half_days():
    found = netsim.run("relay-dies", overrides={"network.mac": "csma"})
    assert found.network["first_death"] == pytest.approx(18_720 / 62e-3, rel=2e-3)
    assert found.network["lifetime_assumes"] is None
    asleep = netsim.run("relay-dies", overrides={"network.mac": "csma", "network.idle_mw": 1.4})
    assert asleep.network["first_death"] > 20 * found.network["first_death"]
    assert [any("idle_mw" in warning for warning in one.warnings) for one in (found, asleep)] == [False, True]


@given(st.integers(0, 3), st.floats(0, 0.5), st.sampled_from([0.006, 0.02, 1.0]))
def test_every_frame_and_acknowledgement_is_paid_for(retries, loss, period):
    result = polling([[2, 3, 5]], 50, routing="hops", mac="csma", retries=retries, loss=loss, period=period)
    totals, sensors = result.network, result.table("sensors")
    assert totals["requested"] == sum(totals[fate] for fate in ("delivered", "lost", "late", "unrouted"))
    assert (totals["latency_max"] or 0) < period
    acknowledgements = (sensors["energy_sending"].sum() / 57.42e-3 - totals["transmissions"] * FRAME) / ACK
    assert acknowledgements == pytest.approx(round(acknowledgements), abs=1e-6)
    assert totals["duplicates"] <= round(acknowledgements) <= (totals["transmissions"] if retries else 0)


@pytest.mark.parametrize(
    ("keys", "word"),
    [
        ({"reply_bytes": 134}, "15 to 133"),
        ({"request_bytes": 8}, "15 to 133"),
        ({"bitrate": 1e6}, "250,000"),
        ({"reply_bytes": 133}, None),
    ],
)
def test_what_the_standard_lacks_is_warned_of(keys, word):
    notes = built(network={"mac": "csma"} | keys).cautions
    assert [word in note for note in notes] == ([True] if word else [])
