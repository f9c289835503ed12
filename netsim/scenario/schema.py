"""The scenario format. The descriptions here are the scenario reference in the manual."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from netsim.network.hardware import BOARDS
from netsim.world.changes.kinds import ALL_KINDS, KINDS


def _word(value: Any) -> Any:
    return value.strip().lower().replace("_", "-").replace(" ", "-") if isinstance(value, str) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _key(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


Word = BeforeValidator(_word)
Id = int | str
Rho = Annotated[float, Field(gt=-1, lt=1)]
Shift = Annotated[float, Field(ge=-1e3, le=1e3)]
Scale = Annotated[float, Field(ge=1e-3, le=1e3)]
Positive = Annotated[float, Field(gt=0)]
Weight = Annotated[float, Field(ge=0, le=1e100)]
Weights = list[Weight] | dict[str, Weight]
Offset = Annotated[float, Field(ge=-1e100, le=1e100)]
Ids = Annotated[list[Id], BeforeValidator(_as_list)]
Distribution = dict[str, float | str]
ROLES = ("id", "x", "y", "z", "latitude", "longitude", "source", "target", "delivery", "loss", "distance")
Columns = dict[str, Id | list[Id]]  # by role; each by its name, or its number from 1
LOG_TIMES = ("interval", "period", "until", "watch_from")  # the keys of [log] that do not say how to read it
UNKNOWN = "unknown"
BEST = "best"  # the family that is searched for
Unknown = Annotated[Literal["unknown"], Word]
LONGEST = 10**15
LONGEST_PERIOD = 1e7  # seconds
LARGEST_ARL = 1e18
if TYPE_CHECKING:
    ChangeKind = str
    WatchKind = str
    BoardName = str
else:
    ChangeKind = Literal[(*ALL_KINDS, "none")]
    WatchKind = Literal[(*KINDS,)]
    BoardName = Literal[(*BOARDS,)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class SiteFile(Section):
    """The keys that say how to read a site file."""

    range: float | None = _key(None, "Link every pair of positions at most this many metres apart.", gt=0)
    format: Annotated[
        Literal[
            "graphml",
            "gml",
            "gexf",
            "pajek",
            "json",
            "geojson",
            "edges",
            "matrix",
            "positions",
            "latlon",
            "links",
            "k7",
        ]
        | None,
        Word,
    ] = _key(None, "The [form](site-files.md#forms) of the file, where it is not recognised.")
    columns: Columns | None = _key(None, "The roles of a table's columns.")
    min_delivery: float = _key(0.0, "A measured link counts if delivery is above this both ways.", ge=0, lt=1)
    separator: str | None = _key(None, "`comma`, `semicolon`, `tab`, `space`, `bar` or one character.")
    decimal: str | None = _key(None, "`point` or `comma`.")
    header: bool | None = _key(None, "Whether the table's first row holds names.")
    encoding: str | None = _key(None, "The code page of a file that is not Unicode.")
    sheet: str | None = _key(None, "The sheet of an xlsx workbook.")


class TopologySection(SiteFile):
    kind: Annotated[
        Literal[
            "line", "ring", "grid", "blocks", "star", "tree", "complete", "random-geometric", "file", "log"
        ],
        Word,
    ] = _key(
        ...,
        "`line`, `ring`, `grid`, `blocks`, `star`, `tree`, `complete`, `random-geometric`, `file` or `log`. "
        "Generated sensors are named 1…K. With a `[log]` the default is `log`: its columns, with no links.",
    )
    sensors: int | None = _key(None, "The number of sensors K, for every kind but `grid` and `file`.", ge=1)
    rows: int | None = _key(None, "The number of rows of a `grid`.", ge=1)
    columns: Annotated[int, Field(ge=1)] | Columns | None = _key(  # type: ignore[assignment]
        None,
        "The number of columns of a `grid`, or the [roles of the columns](site-files.md#columns) of a "
        "`file`.",
    )
    block_size: int | None = _key(None, "Sensors in each of the `blocks`.", ge=1)
    branching: int = _key(2, "Children per sensor of a `tree`.", ge=1)
    spacing: float = _key(1.0, "Metres between neighbours in a `line`, `ring` or `grid`.", gt=0, le=1e7)
    side: float = _key(1.0, "Side of the `random-geometric` square, in metres.", gt=0, le=1e7)
    path: str | None = _key(None, "The site file, relative to the scenario.")


class BaselineSection(Section):
    mean: float | list[float] | dict[str, float] = _key(
        0.0,
        "The readings' means: one number, a list in sensor order, or a table by id (with an optional "
        "`default`).",
    )
    deviation: Positive | list[Positive] | dict[str, Positive] = _key(
        1.0, "Their standard deviations, in the same forms as `mean`."
    )
    correlation: list[list[float]] | str | None = _key(None, "A K × K correlation matrix, or a file of one.")
    decay_length: float | None = _key(
        None,
        "Makes two sensors correlate by exp(−distance / this). It is in metres where sensors have positions, "
        "and otherwise in hops.",
        gt=0,
    )
    coupling: Rho | None = _key(
        None,
        "How strongly linked sensors depend on each other, as a Markov field on the graph. Between −1 and 1.",
    )
    distribution: Distribution | None = _key(
        None, 'A scipy.stats marginal in place of N(0, 1), such as `{name = "gamma", a = 2}`.'
    )
    memory: float = _key(
        0.0,
        "The steps in which the field's [autocorrelation](../background/readings.md#memory) falls to 1/e.",
        ge=0,
        le=1e9,
    )
    noise: float = _key(
        0.0, "The share of the variance that is each reading's own, and new at every step.", ge=0, lt=1
    )
    source: str | None = _key(
        None, "From Python: a [function](python.md#your-own-readings) that makes the rows."
    )


class LogSection(Section):
    path: str = _key(..., "The log, relative to the scenario. Its rows are the readings.")
    interval: float | None = _key(
        None, "Seconds per row. Default: what its times say.", ge=1e-6, le=LONGEST_PERIOD
    )
    period: float | None = _key(
        None,
        "Without a `[network]`: seconds per step, a whole multiple of the interval.",
        ge=1e-6,
        le=LONGEST_PERIOD,
    )
    until: int | None = _key(None, "Use the log only up to this row, or for this long from its start.", ge=1)
    watch_from: int | None = _key(
        None,
        "Measure the detector only after so many rows, or so long from the start. It still goes through the "
        "earlier ones. Default: after the training.",
        ge=1,
    )
    time: Ids | None = _key(None, "The time column, or several that make it up, or `none`.")
    columns: Ids | None = _key(None, "The columns that are sensors.")
    ignore: Ids | None = _key(None, "Columns that are not sensors.")
    label: Id | None = _key(None, "A column of labels, which is set aside.")
    missing: Annotated[list[int | float | str], BeforeValidator(_as_list)] | None = _key(
        None, "Further marks for no reading, such as -200."
    )
    layout: Annotated[Literal["wide", "long", "transposed"] | None, Word] = _key(
        None, "`wide`, `long` or `transposed`."
    )
    sensor_column: Ids | None = _key(None, "The columns that name the sensor in a long log.")
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Word] = _key(None, "`dmy`, `mdy` or `ymd`.")
    skip: int = _key(0, "Lines above the table.", ge=0)
    separator: str | None = _key(None, "As for a site file.")
    decimal: str | None = _key(None, "As for a site file.")
    header: bool | None = _key(None, "As for a site file.")
    encoding: str | None = _key(None, "As for a site file.")
    sheet: str | None = _key(None, "As for a site file.")


class ChangeSection(Section):
    kind: Annotated[ChangeKind, Word] = _key(
        ..., "`correlation`, `mean`, `variance`, `distribution`, `decouple`, `frozen`, `own` or `none`."
    )
    time: Annotated[int, Field(ge=0, le=LONGEST)] | Annotated[Literal["steady"], Word] = _key(
        0, "ν: step ν + 1 is the first changed one. Or `steady`: long after the start, given no alarm so far."
    )
    rho: Rho | list[Rho] | None = _key(None, "The new correlation within a group: one, or one per group.")
    shift: Shift | list[Shift | list[Shift]] | None = _key(
        None, "The change of mean, in baseline deviations: one, one per group, or a list per group."
    )
    offset: Offset | list[Offset | list[Offset]] | None = _key(
        None, "In place of `shift`: the change of mean in the readings' own units."
    )
    scale: Scale | list[Scale | list[Scale]] | None = _key(
        None, "The factor on the standard deviation (not the variance), in the same forms as `shift`."
    )
    distribution: Distribution | list[Distribution | list[Distribution]] | None = _key(
        None, "The new scipy.stats marginal, in the same forms as `shift`."
    )
    groups: list[list[Id]] | None = _key(None, "The sensors that change, by id.")
    place: Annotated[Literal["edge", "block", "neighborhood", "anywhere"] | None, Word] = _key(
        None,
        "Instead of `groups`, draw a group in each run: an `edge`, a `block`, a `neighborhood`, or sensors "
        "from `anywhere`. If several sizes of change are listed, one is drawn too.",
    )
    size: int | None = _key(None, "Sensors in a drawn `anywhere`, `neighborhood` or `block` group.", ge=1)
    weights: Weights | None = _key(
        None,
        "With `place`: [how likely](../guides/choose-a-family.md#sensors-that-fail-more-often) each sensor "
        "is to fail. A table by id "
        "(with an optional `default`, else 1), or a list in sensor order.",
    )
    ramp: int | None = _key(None, "Steps in which the change grows evenly to its full size.", ge=0, le=10**9)
    spread: int | None = _key(
        None, "Steps per hop as the change moves outward along the links.", ge=1, le=10**9
    )
    reach: int | None = _key(None, "The most hops that the change spreads. Default: all.", ge=0)
    lasts: int | None = _key(
        None, "Steps until the change ends. An alarm after that is a miss.", ge=1, le=LONGEST
    )


class Fault(ChangeSection):
    detect_within: float | None = _key(
        None, "This fault's deadline. Default: `require.detect_within`.", gt=0, le=LONGEST
    )


class DetectorSection(Section):
    policy: str = _key(
        "round-robin",
        "The [policy](../background/method.md#policies): `round-robin`, `pooled`, `cyclic`, `random`, "
        "`tras`, `focus` or `full`. With `push`, `cyclic` by default.",
    )
    budget: int | None = _key(
        None, "m, the sensors read per step. Default: 2 to watch dependence, else 1.", ge=1
    )
    units: str | list[list[Id]] = _key(
        "all",
        "The groups that are read together: the name of a [family](#unit-families), or a list of lists of "
        "ids.",
    )
    weights: Weights | None = _key(
        None,
        "The weights that `pooled` and `best` believe in, in the same forms as `change.weights`, which are "
        "the default.",
    )
    order: Annotated[Literal["natural", "shuffle", "given"], Word] | list[list[Id]] = _key(
        "natural",
        "The order of the units. `natural` (or `given`) keeps the family's, and `shuffle` draws one by the "
        "seed. A list of units puts those first.",
    )
    watch: Annotated[WatchKind | list[Annotated[WatchKind, Word]] | None, Word] = _key(
        None, "The kind of change looked for, or a list of kinds. Default: the change's."
    )
    rho: Rho | list[Rho] | Unknown | None = _key(
        None, "The plausible correlations, or `unknown`. Default: the change's."
    )
    shift: Shift | list[Shift] | dict[str, Shift | list[Shift]] | Unknown | None = _key(
        None, "The plausible shifts, `unknown`, or a table of shifts by id (with an optional `default`)."
    )
    scale: Scale | list[Scale] | dict[str, Scale | list[Scale]] | Unknown | None = _key(
        None, "The plausible factors on the deviation, in the same forms as `shift`."
    )
    distribution: Distribution | list[Distribution] | None = _key(None, "The plausible new marginals.")
    hypotheses: Annotated[Literal["patterns", "cliques", "single", "whole"] | None, Word] = _key(
        None,
        "How the plausible values [combine within a unit](#hypotheses). Default: `whole` for `blocks` units, "
        "`single` for a decoupling or an `unknown` size, else `patterns`.",
    )
    mixing: Annotated[Literal["step", "evidence"] | None, Word] = _key(
        None,
        "[Mix](../background/method.md#mixing) the hypotheses at each `step`, or over the `evidence`. "
        "Default: `evidence` for an `unknown` size, else `step`.",
    )
    gamma: float | None = _key(
        None,
        "γ: take a [threshold](../background/thresholds.md) that keeps the mean steps to a false alarm, the "
        "ARL, at γ or more.",
        gt=1,
        le=LARGEST_ARL,
    )
    arl: float | None = _key(None, "Calibrate the threshold to this true ARL.", gt=1, le=LARGEST_ARL)
    threshold: float | None = _key(
        None, "The threshold A itself. Give exactly one of `gamma`, `arl` and `threshold`.", gt=0, le=1e5
    )
    delta: float = _key(0.1, "Δ, which `tras` adds to each unread sensor.", ge=0, le=100)
    top: int = _key(1, "r, how many statistics `tras` sums.", ge=1)
    joint: bool = _key(
        True,
        "Whether `pooled` [scores a sensor beside the others](../background/method.md#joint-scores) that it "
        "depends on.",
    )
    parameters: dict[str, bool | int | float | str] | None = _key(
        None, "Values for the class attributes of [your own policy](../guides/test-a-policy.md), by name."
    )
    train: int | None = _key(
        None,
        "[Learn the baseline](../background/readings.md#a-trained-detector) from this many quiet steps. "
        "Without it, the detector is told the baseline.",
        ge=20,
        le=10**7,
    )
    onboard: bool | None = _key(
        None,
        "Whether a trained detector's sensors compute on all their readings. With `false` they are "
        "[plain](replay.md#plain-sensors), and the center has only the readings that it polls. Default: as "
        "`whiten`.",
    )
    checks: bool = _key(
        True,
        "Whether a trained detector has [checks](../background/trained-detectors.md#checks) beside its "
        "policy.",
    )
    whiten: bool = _key(True, "Whether a trained detector scores each reading against its sensor's past.")


class FailureEntry(Section):
    sensor: Id | None = _key(None, "The sensor that fails.")
    link: list[Id] | None = _key(
        None, "Instead, the two ends of the radio link that fails.", min_length=2, max_length=2
    )
    time: int = _key(0, "Its last working step.", ge=0, le=LONGEST)
    recover: int | None = _key(None, "Its last failed step. Default: it never recovers.", ge=1, le=LONGEST)


class NetworkSection(SiteFile):
    routing: Annotated[Literal["direct", "hops", "etx", "reliable"] | None, Word] = _key(
        None,
        "`direct`, `hops`, `etx` or `reliable`. Default: `etx` with gateways, radio links or a loss model, "
        "else `direct`.",
    )
    gateways: Ids | None = _key(
        None, "Mains-powered sensors wired to the fusion center. Multi-hop default: the first sensor."
    )
    links: str | None = _key(None, "A site file with the radio links, where they differ from the topology's.")
    loss: (
        Annotated[float, Field(ge=0, le=1)]
        | Annotated[Literal["measured", "radio", "empirical"], Word]
        | None
    ) = _key(
        None,
        "A chance per transmission, `measured`, `empirical` or `radio`. "
        "Default: `measured` where the links were, else 0.",
    )
    burst: float | None = _key(None, "Makes losses come in outages, of this many steps on average.", ge=1)
    retries: int = _key(0, "How often a lost frame is sent again, on each hop.", ge=0, le=100)
    patience: Annotated[int, Field(ge=1)] | Annotated[Literal["auto"], Word] = _key(
        3,
        "The steps in a row with too few replies after which the center [gives up on a "
        "unit](../background/network.md#patience), or `auto` to suit each unit.",
    )
    period: float = _key(
        1.0, "Seconds per step, and so the deadline for replies.", ge=1e-6, le=LONGEST_PERIOD
    )
    mac: Annotated[Literal["schedule", "csma", "tsch"], Word] = _key(
        "schedule", "Medium access: the ideal `schedule`, `csma` or `tsch`."
    )
    reporting: Annotated[Literal["poll", "push", "alarm"], Word] = _key(
        "poll",
        "[How news comes](../background/reporting.md): by `poll`, by `push` on a fixed rota, or as a "
        "sensor's own `alarm`.",
    )
    heartbeat: float = _key(
        3_600.0, "With `alarm`: seconds between a sensor's signs of life; 0 for none.", ge=0, le=1e9
    )
    slotframe: int = _key(101, "TSCH: slots of 10 ms until the cells repeat.", ge=1, le=65_535)
    keep_alive: float = _key(
        60.0, "TSCH: seconds without traffic before a node resynchronises; 0 for never.", ge=0
    )
    broadcast_every: float = _key(
        10.0,
        "TSCH: seconds between a node's beacons and routing messages; 0 for no shared cell at all.",
        ge=0,
    )
    heal: float = _key(0.0, "Seconds from a failure until the routes go round it.", ge=0, le=1e9)
    bitrate: float = _key(250_000.0, "Bits per second.", gt=0)
    request_bytes: int = _key(
        20, "Bytes of a request on the air: 6 of preamble, then header, payload and checksum.", ge=1
    )
    reply_bytes: int = _key(20, "Bytes of a reply on the air.", ge=1)
    ack_bytes: int = _key(
        11, "Bytes of an acknowledgement on the air. It is sent only when `retries` is above 0.", ge=0
    )
    battery: Positive | dict[str, Positive] = _key(
        18_720.0,
        "Joules in a full battery: one number, or a table by id (with an optional `default`). The default is "
        "two AA cells.",
    )
    self_discharge: float = _key(
        0.0, "The share of a full battery that is lost in a year, such as 0.02.", ge=0, lt=1
    )
    hardware: Annotated[BoardName | None, Word] = _key(
        None,
        "The [board](../background/energy.md#boards): `ltc5800`, `cc2650` or `cc2420`. Default: `ltc5800` "
        "under `tsch`, "
        "else `cc2420`.",
    )
    send_mw: float | None = _key(None, "Power while sending, in milliwatts. Default: the board's.", ge=0)
    receive_mw: float | None = _key(None, "Power while receiving, in milliwatts. Default: the board's.", ge=0)
    idle_mw: float | None = _key(
        None,
        "Power between frames, in milliwatts. Default: the board's when asleep, or under `csma` when "
        "receiving.",
        ge=0,
    )
    listen_uc: float | None = _key(
        None, "TSCH: µC for a slot of listening in vain. Default: the board's.", ge=0
    )
    send_uc: float | None = _key(
        None, "TSCH: µC for sending a frame of any length, with no acknowledgement.", ge=0
    )
    receive_uc: float | None = _key(None, "TSCH: µC for receiving a frame, with no acknowledgement.", ge=0)
    send_acked_uc: float | None = _key(None, "TSCH: µC for sending a frame that is acknowledged.", ge=0)
    receive_acked_uc: float | None = _key(None, "TSCH: µC for receiving a frame and acknowledging it.", ge=0)
    sense_mj: float = _key(
        0.02, "Energy per reading, in millijoules. Set it from your sensor's data sheet.", ge=0
    )
    transmit_dbm: float = _key(0.0, "Radio model: output power.", ge=-100, le=100)
    sensitivity_dbm: float = _key(
        -95.0,
        "Radio model: the weakest signal received. `empirical` goes down to −97 unless this is given.",
        ge=-300,
        le=100,
    )
    noise_dbm: float = _key(-100.0, "Radio model: noise floor.", ge=-300, le=100)
    path_loss_db: float = _key(55.0, "Radio model: path loss at 1 m.", ge=0, le=300)
    path_loss_exponent: float = _key(2.4, "Radio model: n in 10·n·log₁₀(distance).", gt=0, le=10)
    shadowing_db: float = _key(
        4.0, "Radio model: deviation of the shadowing, drawn once per link.", ge=0, le=50
    )
    failures: list[FailureEntry] = _key([], "Scripted failures: `[[network.failures]]` entries.")
    sensor_failure: float = _key(0.0, "Chance per step that a sensor (not a gateway) fails.", ge=0, le=1)
    sensor_recovery: float = _key(0.0, "Chance per step that it comes back.", ge=0, le=1)
    link_failure: float = _key(0.0, "Chance per step that a radio link fails.", ge=0, le=1)
    link_recovery: float = _key(0.0, "Chance per step that it comes back.", ge=0, le=1)


class RequireSection(Section):
    false_alarm_every: float | None = _key(
        None,
        "The least mean time between false alarms. It sets the threshold of a detector that has none.",
        gt=1,
        le=LARGEST_ARL,
    )
    detect_within: float | None = _key(
        None, "The longest delay that counts as a detection.", gt=0, le=LONGEST
    )
    confidence: float = _key(
        0.95, "The share of changes to detect so soon. A blind placement is a miss.", gt=0, lt=1
    )
    everywhere: bool = _key(False, "Ask for that share at each placement, and not over them all.")
    lifetime: float | None = _key(None, "The least time to the first empty battery, with its unit.", gt=0)
    faults: list[Fault] = _key(
        [], "`[[require.faults]]` entries to detect: the keys of `[change]`, and a deadline.", max_length=20
    )


class Spec(Section):
    seed: int = _key(0, "Decides everything that is random.", ge=0, lt=2**63)
    site_seed: int | None = _key(
        None,
        "A separate seed for the site: its random positions, its shadowing and a shuffled order. Default: "
        "`seed`.",
        ge=0,
        lt=2**63,
    )
    horizon: int | None = _key(
        None,
        "The most steps in one run. Default: 10⁶ after the change, or 10⁸ on the compiled engine, or "
        "[fewer](../background/readings.md#a-trained-detector) for a trained detector.",
        ge=1,
        le=LONGEST,
    )
    restart: bool = _key(False, "In `run`, go on after each alarm until the horizon.")
    topology: TopologySection
    baseline: BaselineSection = BaselineSection.model_validate({})
    change: ChangeSection = ChangeSection.model_validate({"kind": "none"})
    detector: DetectorSection
    network: NetworkSection | None = None
    log: LogSection | None = None
    require: RequireSection | None = None

    @property
    def period(self) -> float | None:
        """Seconds per step, if the scenario says."""
        if self.network:
            return self.network.period
        return self.log.period or self.log.interval if self.log else None

    @property
    def seed_of_site(self) -> int:
        return self.seed if self.site_seed is None else self.site_seed

    @property
    def faults(self) -> list[Fault]:
        return self.require.faults if self.require else []


SECTIONS: dict[str, type[Section]] = {
    "": Spec,
    "topology": TopologySection,
    "baseline": BaselineSection,
    "change": ChangeSection,
    "detector": DetectorSection,
    "network": NetworkSection,
    "network.failures": FailureEntry,
    "log": LogSection,
    "require": RequireSection,
    "require.faults": Fault,
}
