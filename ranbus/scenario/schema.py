"""The keys of a scenario. Docstrings under the fields become the JSON Schema's descriptions."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from ranbus import limits
from ranbus.fields import (
    WHOLE,
    Blocks,
    Count,
    Decibels,
    Metres,
    Milliseconds,
    Name,
    Positive,
    Quantity,
    References,
    Section,
    Share,
    Whole,
    word_or_number,
)
from ranbus.readers.keys import PointFile, TimeKeys, Trace, UserKeys

FORMAT = 1
FAULTS = ("partition", "crash", "silence")  # the lists of them in [network]

Step = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[Literal["auto"], Tag("<word>")],
    Discriminator(word_or_number),
]


class UniformDraw(Section):
    """Drawn evenly between two values, anew in each slot unless `once`."""

    draw: Literal["uniform"]
    low: Quantity = 0.0
    high: Quantity
    once: bool = False


class NormalDraw(Section):
    """Drawn from a normal distribution cut at 0, anew in each slot unless `once`."""

    draw: Literal["normal"]
    mean: Quantity
    sd: Quantity
    once: bool = False


class Daily(Section):
    """A 24-hour cosine between two values."""

    curve: Literal["daily"]
    low: Quantity
    high: Quantity
    peak_hour: Annotated[float, Field(ge=0, le=24)] = 20.0


def _kind_of_series(value: Any) -> str | None:
    if isinstance(value, Section):
        return f"<{type(value).__name__}>"
    if not isinstance(value, dict):
        return "<list>" if isinstance(value, list) else "<number>"
    if value.get("draw") in ("uniform", "normal"):
        return f"<{value['draw'].title()}Draw>"
    return "<Daily>" if "curve" in value else "<Trace>" if "trace" in value else None


Series = Annotated[
    Annotated[Quantity, Tag("<number>")]
    | Annotated[list[Quantity], Tag("<list>")]
    | Annotated[UniformDraw, Tag("<UniformDraw>")]
    | Annotated[NormalDraw, Tag("<NormalDraw>")]
    | Annotated[Daily, Tag("<Daily>")]
    | Annotated[Trace, Tag("<Trace>")],
    Discriminator(
        _kind_of_series,
        custom_error_type="series",
        custom_error_message=(
            'a table here needs draw = "uniform", draw = "normal", curve = "daily" or trace = FILE'
        ),
    ),
]

_PAPER_PRICE = NormalDraw(draw="normal", mean=10.0, sd=4.0, once=True)
_PAPER_WEIGHT = UniformDraw(draw="uniform", high=5e-4, once=True)


class Rrh(Section):
    """One radio head, with a given capacity or a position from which that follows."""

    name: Name
    capacity: Series | None = None
    """Users that it serves without loss of quality."""
    price: Series = _PAPER_PRICE
    x_m: Metres | None = None
    y_m: Metres | None = None
    rrh_class: Name | None = Field(None, alias="class")


class Sites(PointFile):
    """Radio heads from a file of real sites or, with no file, on a synthetic layout."""

    count: Annotated[int, Field(ge=1, le=limits.KEPT_ROWS), WHOLE] | None = None
    """How many: those nearest the centre. A file gives all by default."""
    centre: Annotated[list[Metres], Field(min_length=2, max_length=2)] | None = None
    """[latitude, longitude]; by default the densest place."""
    radio: References | None = None
    operator: References | None = None
    """Names, or codes as "MCC-MNC" or MNC."""
    box: Annotated[list[Metres], Field(min_length=4, max_length=4)] | None = None
    """[south, west, north, east]"""
    merge: bool = True
    """Make one RRH of sectors at one position."""
    pick: Count | None = None
    """Keep only this many, at random; the area and its users stay."""
    per_km2: Annotated[float, Field(ge=1e-3, le=1e6)] = 5.15
    """The density of a synthetic layout."""
    layout_seed: Whole | None = None
    """Fixes a synthetic layout whatever the scenario's seed."""
    max_span_km: Positive = 50.0
    """The widest area that may be one cluster."""
    price: Series = _PAPER_PRICE
    classes: dict[str, Quantity] = {}
    """The share of sites in each RRH class."""


class Clusters(Section):
    """Splits the sites into independent games."""

    size: Count | None = None
    """The most RRHs in one cluster."""
    count: Count | None = None
    """The least number of clusters."""


class RrhClass(Section):
    """A kind of radio head. What is left out comes from the built-in class, then from [radio]."""

    power_dbm: Decibels | None = None
    gain_db: Decibels | None = None
    bandwidth_mhz: Positive | None = None
    resources: Positive | None = None
    blocks: Blocks | None = None


class Radio(Section):
    """The channel, and RRHs that have no class."""

    access_rate: Series = 0.8
    """μ, in (0, 1]."""
    sinr_db: Decibels = 0.0
    power_dbm: Decibels = 30.0
    gain_db: Decibels = 0.0
    bandwidth_mhz: Annotated[float, Field(gt=0, le=1e6)] = 20.0
    resources: Positive | None = None
    """Λ; by default 420 for each MHz."""
    blocks: Blocks | None = None
    """Whole resource blocks; by default one for each 84 resources."""
    noise_dbm_per_hz: Decibels = -174.0
    path_loss_exponent: Annotated[float, Field(gt=0, le=10)] = 3.0
    reference_distance_m: Annotated[float, Field(ge=1e-3, le=1e6)] = 1.0
    coverage: bool = False
    """Serve users only through the RRHs that reach them."""
    zone_m: Annotated[float, Field(ge=0, le=1e6)] = 200.0
    """With coverage, the grid that users' positions snap to; 0 for none."""


class MvnoKeys(Section):
    """What an MVNO keeps to itself, and how base stations know it."""

    users: Series | None = None
    """By default an equal share of the area's population."""
    price_weight: Series = _PAPER_WEIGHT
    user_value: Series | None = None
    """The most that serving one user is worth, in units of cost; by default all are served."""
    learner: str | None = None
    """By default the scenario's; likewise the next three."""
    step: Step | None = None
    step_decay: Share | None = None
    learner_options: dict[str, Any] | None = None
    plmn: str | None = None
    """Its MCC and MNC, as in "001-01", the default."""
    sst: Annotated[int, Field(ge=0, le=255), WHOLE] | None = None
    """Its slice's service type; by default 1."""
    sd: str | None = None
    """Its slice's differentiator, as six hex digits; by default the lowest free one."""


class Mvno(MvnoKeys):
    """One operator."""

    name: Name


class Mvnos(MvnoKeys):
    """Many operators alike, named mvno-0, mvno-1 and so on. Each has its own draws."""

    count: Annotated[int, Field(ge=1, le=limits.MVNOS), WHOLE]


class _PositionsKind(PointFile, TimeKeys):
    """A base class that places `kind` before `id_column` among the keys of [positions].

    A saved scenario lists keys in the order of the fields, and its text must not change.
    """

    kind: Literal["uniform", "hotspots", "file"] | None = None
    """By default "file" if there is one, else "uniform"."""


class Positions(UserKeys, _PositionsKind):
    """Where the users are."""

    users_per_km2: Annotated[float, Field(ge=0, le=1e7)] = 5000.0
    sample: Annotated[int, Field(ge=1, le=limits.KEPT_ROWS), WHOLE] = 10_000
    """Positions drawn in each slot, over which capacity is averaged."""
    hotspots: Annotated[int, Field(ge=1, le=10_000), WHOLE] = 3
    hotspot_radius_m: Quantity = 200.0
    hotspot_share: Share = 0.7
    speed_m_per_slot: Quantity | None = None
    """How far hotspots travel; by default they are placed anew in each slot."""


class Event(Section):
    """Something that happens as a slot begins."""

    slot: Whole
    kind: Literal["rrh-fails", "rrh-returns", "flash-crowd", "mvno-enters", "mvno-leaves", "price"]
    rrh: References | None = None
    """Names, or numbers from 0."""
    mvno: References | None = None
    slots: Count | None = None
    """How long it lasts: by default one slot for a crowd, and for good otherwise."""
    factor: Annotated[float, Field(ge=0, le=1e6)] | None = None
    price: Quantity | None = None
    radius_m: Quantity | None = None


class PricingKeys(Section):
    """How the broker sets prices from slot to slot."""

    policy: str = "listed"
    """listed, uniform, weighted, adaptive, best-uniform, or module:Class."""
    mean_price: Quantity | None = None
    max_price: Quantity | None = None
    """The highest that best-uniform may charge."""
    unit_cost: Quantity = 0.0
    """What one user costs the owner; also the floor of adaptive prices."""
    step: Quantity = 0.01
    """σ of adaptive pricing."""
    initial_load: Annotated[
        Annotated[Quantity, Tag("<number>")] | Annotated[Literal["first"], Tag("<word>")],
        Discriminator(word_or_number),
    ] = 0.0
    """n(0) of adaptive pricing."""
    options: dict[str, Any] = {}
    """Keyword arguments for a custom policy."""


class Bus(Section):
    """How rounds are run, and how long anyone waits."""

    mode: Literal["barrier", "deadline", "free"] = "barrier"
    deadline_ms: Annotated[float, Field(ge=0.01, le=1e7)] = 20.0
    period_ms: Annotated[float, Field(ge=0.01, le=1e7)] = 5.0
    max_staleness: Annotated[int, Field(ge=1, le=100_000), WHOLE] = 50
    """Rounds that an agent may lag before the broker waits for it."""
    quorum: Count | None = None
    """Agents needed to start; by default all."""
    dead_after_s: Annotated[float, Field(ge=0.01, le=1e6)] = 5.0
    answer_timeout_s: Positive = 600.0
    join_timeout_s: Positive = 60.0


class LinkOverride(Section):
    """What differs for some MVNOs' links."""

    mvno: References
    delay_ms: Milliseconds | None = None
    jitter_ms: Milliseconds | None = None
    loss: Annotated[float, Field(ge=0, lt=1)] | None = None
    duplicate: Share | None = None
    compute_ms: Milliseconds | None = None
    start_after_ms: Milliseconds | None = None


class Fault(Section):
    """Begins when the broker reaches a round."""

    mvno: References
    slot: Whole = 0
    round: Whole = 0


class Partition(Fault):
    """Nothing passes, either way."""

    duration_ms: Milliseconds


class Crash(Fault):
    """The agent loses its state and falls silent."""

    restart_after_ms: Milliseconds | None = None


class Silence(Fault):
    """A connection dies with no word to either end. The agent notices, and connects anew."""

    socket: Literal["both", "direct", "feed"] = "both"
    direction: Literal["both", "to-broker", "from-broker"] = "both"


class Network(Section):
    """Emulated links. Each value applies to every message, in each direction."""

    delay_ms: Milliseconds = 0.0
    jitter_ms: Milliseconds = 0.0
    loss: Annotated[float, Field(ge=0, lt=1)] = 0.0
    duplicate: Share = 0.0
    compute_ms: Milliseconds = 0.0
    """Time added to each answer, to make an agent slow."""
    link: list[LinkOverride] = []
    partition: list[Partition] = []
    crash: list[Crash] = []
    silence: list[Silence] = []


class Scenario(Section):
    """A ranbus scenario."""

    format: Count = FORMAT
    name: Name = "scenario"
    description: str = ""
    seed: Annotated[int, Field(ge=0, le=2**63 - 1), WHOLE] = 0
    slots: Annotated[int, Field(ge=1, le=limits.SLOTS), WHOLE] = 1
    slot_minutes: Annotated[float, Field(ge=1e-3, le=1e7)] = 60.0
    """The length of a slot, for daily curves and traces."""
    rounds_per_slot: Annotated[int, Field(ge=1, le=limits.ROUNDS_PER_SLOT), WHOLE] = 1000
    stop_at_gap: Annotated[float, Field(gt=0, lt=1)] | None = None
    """End a slot at this Nash gap; a slot that misses it fails the run."""
    stop_at_misplaced: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Likewise, once no MVNO has more than this share of its users away from the equilibrium."""
    learner: str = "exponential"
    """exponential, algorithm-2, best-response, newton, or module:Class."""
    step: Step = "auto"
    """The step size of exponential and algorithm-2."""
    step_decay: Share = 0.0
    """β: the n-th step is step / n^β."""
    learner_options: dict[str, Any] = {}
    """Keyword arguments for a custom learner."""
    import_path: str | None = None
    """A folder with custom learners and policies; by default the scenario's own."""
    steering: str | None = None
    """A file of values that replace these in some slots, as a steered run records them."""
    rrh: Annotated[list[Rrh], Field(max_length=limits.RRHS)] = []
    sites: Sites | None = None
    clusters: Clusters | None = None
    radio: Radio = Radio()
    classes: dict[str, RrhClass] = {}
    mvno: Annotated[list[Mvno], Field(max_length=limits.MVNOS)] = []
    mvnos: Mvnos | None = None
    positions: Positions = Positions()
    event: list[Event] = []
    pricing: PricingKeys = PricingKeys()
    bus: Bus = Bus()
    network: Network = Network()

    @property
    def mvno_names(self) -> list[str]:
        """Those listed one by one, then those of [mvnos]."""
        alike = [f"mvno-{at}" for at in range(self.mvnos.count if self.mvnos else 0)]
        return [mvno.name for mvno in self.mvno] + alike
