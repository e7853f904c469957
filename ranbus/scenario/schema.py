"""The tables and keys of a scenario. Their docstrings become the JSON Schema's descriptions.

The keys that say how a file is read are in `ranbus.readers.keys`, and the types of values are in
`ranbus.fields`.
"""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag, field_serializer, model_validator

from ranbus import limits
from ranbus.fields import (
    WHOLE,
    Count,
    Metres,
    Milliseconds,
    Name,
    Positive,
    Quantity,
    References,
    Section,
    Share,
    Spots,
    Whole,
    word_or_number,
)
from ranbus.readers.keys import PointFile, SiteKeys, TimeKeys, UserKeys
from ranbus.scenario.radio_keys import Radio, RrhClass
from ranbus.scenario.series_keys import NormalDraw, Series, UniformDraw

FORMAT = 1
FAULTS = ("partition", "crash", "silence")  # the keys of [network] that list faults

Step = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[Literal["auto"], Tag("<word>")],
    Discriminator(word_or_number),
]


_PAPER_PRICE = NormalDraw(draw="normal", mean=10.0, sd=4.0, once=True)
_PAPER_WEIGHT = UniformDraw(draw="uniform", high=5e-4, once=True)


class Rrh(Section):
    """One radio head (RRH), with either a given capacity or a position that determines it."""

    name: Name
    capacity: Series | None = None
    """The number of users that the RRH can serve without loss of quality."""
    price: Series = _PAPER_PRICE
    x_m: Metres | None = None
    y_m: Metres | None = None
    rrh_class: Name | None = Field(None, alias="class")
    azimuth_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    """Under 3GPP's models, the bearing of this one sector. A site with none gets three sectors."""
    owner: Name | None = None
    """The name of the [[owner]] that has this RRH."""


class Sites(SiteKeys):
    """Radio heads from a file of real sites or, with no file, on a synthetic layout."""

    count: Annotated[int, Field(ge=1, le=limits.KEPT_ROWS), WHOLE] | None = None
    """How many sites to keep, nearest the centre first. By default a file gives all its sites."""
    centre: Annotated[list[Metres], Field(min_length=2, max_length=2)] | None = None
    """The [latitude, longitude] around which sites are kept; by default the densest place."""
    radio: References | None = None
    operator: References | None = None
    """The operators whose sites are kept: names, or codes as "MCC-MNC" or MNC."""
    box: Annotated[list[Metres], Field(min_length=4, max_length=4)] | None = None
    """The area whose sites are kept, as [south, west, north, east]."""
    merge: bool = True
    """Whether sectors at the same position become one RRH."""
    pick: Count | None = None
    """How many of the sites to keep, at random. The area and its users stay the same."""
    per_km2: Annotated[float, Field(ge=1e-3, le=1e6)] = 5.15
    """The density of a synthetic layout, in sites per square kilometre."""
    layout_seed: Whole | None = None
    """The seed of a synthetic layout; by default the scenario's seed."""
    max_span_km: Positive = 50.0
    """The greatest width of one cluster, in kilometres."""
    price: Series = _PAPER_PRICE
    classes: dict[str, Quantity] = {}
    """The share of sites in each RRH class."""
    owners: (
        Annotated[
            Annotated[dict[Name, Quantity], Tag("<table>")]
            | Annotated[Literal["operator"], Tag("<word>")],
            Discriminator(lambda value: "<table>" if isinstance(value, dict) else "<word>"),
        ]
        | None
    ) = None
    """Each owner's share of the sites; or "operator", for the operators in the file."""

    def wanted_radios(self) -> list[str]:
        return [str(name) for name in self.radio or []]


class Clusters(Section):
    """How the sites are split into clusters, each of which is an independent game."""

    size: Count | None = None
    """The most RRHs in one cluster."""
    count: Count | None = None
    """The least number of clusters."""


class _PositionsKind(PointFile, TimeKeys):
    """A base class that places `kind` before `id_column` among the keys of [positions].

    A saved scenario lists keys in the order of the fields, and its text must not change.
    """

    kind: Literal["uniform", "hotspots", "around-sites", "file"] | None = None
    """How users are placed; by default as `file` or `near` implies, and else by the radio model."""


class Positions(UserKeys, _PositionsKind):
    """Where the users are: spread uniformly, gathered in hotspots or at sites, or from a file."""

    users_per_km2: Annotated[float, Field(ge=0, le=1e7)] = 5000.0
    sample: Annotated[int, Field(ge=1, le=limits.KEPT_ROWS), WHOLE] = 10_000
    """The number of positions drawn in each slot, over which capacity is averaged."""
    hotspots: Annotated[int, Field(ge=1, le=10_000), WHOLE] = 3
    hotspot_radius_m: Quantity = 200.0
    hotspot_share: Share = 0.7
    speed_m_per_slot: Quantity | None = None
    """How far hotspots travel in a slot; by default they are placed anew in each slot."""
    near: Annotated[Spots, Field(min_length=1, max_length=10_000)] | None = None
    """Where the hotspots are: RRHs' names or numbers, or [latitude, longitude] pairs."""

    @property
    def way(self) -> str:
        """How users are placed: the `kind`, or else the one that `file` or `near` implies."""
        return self.kind or ("file" if self.file else "hotspots" if self.near else "uniform")

    @property
    def has_a_way(self) -> bool:
        """Whether this table itself says how users are placed."""
        return bool(self.kind or self.file or self.near)

    def given(self) -> set[str]:
        """Return the keys that this table sets itself."""
        return {key for key in self.model_fields_set if getattr(self, key) is not None}

    def inherited(self) -> set[str]:
        """Return the keys that an MVNO's table takes from [positions].

        A table with its own way to place users takes over no other way, and a table with its own
        file takes over no key about reading another file.
        """
        keys = type(self).model_fields.keys() - self.given()
        keys -= {"kind", "file", "near"} if self.has_a_way else set()
        return keys - UserKeys.model_fields.keys() if self.file else keys

    def within(self, shared: "Positions") -> "Positions":
        """Return an MVNO's table, completed from the scenario's `shared` one."""
        return self.model_copy(update={key: getattr(shared, key) for key in self.inherited()})


class MvnoKeys(Section):
    """The keys of an MVNO: its private values, its learner, its slice's identity and contract."""

    users: Series | None = None
    """The MVNO's number of users; by default an equal share of the area's population."""
    price_weight: Series = _PAPER_WEIGHT
    user_value: Series | None = None
    """The most that serving one user is worth, in units of cost; by default all are served."""
    rate_mbps: Series | None = None
    """Under 3GPP's radio models, what each active user wants; by default 1."""
    learner: str | None = None
    """The MVNO's learner; by default the scenario's.

    `step`, `step_decay` and `learner_options` default to the scenario's too.
    """
    step: Step | None = None
    step_decay: Share | None = None
    learner_options: dict[str, Any] | None = None
    plmn: str | None = None
    """The MVNO's MCC and MNC; by default "001-01"."""
    sst: Annotated[int, Field(ge=0, le=255), WHOLE] | None = None
    """The service type of the MVNO's slice; by default 1."""
    sd: str | None = None
    """The differentiator of the MVNO's slice, as six hex digits; by default the lowest free one."""
    positions: Positions | None = None
    """Where this MVNO's own users are. Keys that are left out come from [positions]."""
    share: Quantity | None = None
    """The MVNO's contracted share, for the baselines. Give it for all MVNOs, or they are equal."""
    guarantee: Share | None = None
    """The share of each RRH that proportional sharing gives this MVNO first, if it needs it."""
    feedback: Literal["full", "noisy", "bandit"] | None = None
    """What the MVNO's learner sees: the congestion, that with noise, or only its own cost."""
    feedback_noise: Annotated[float, Field(ge=0, le=100)] | None = None
    """Under noisy feedback, the standard deviation of the noise, as a share of the congestion."""

    @field_serializer("positions")
    def _only_what_is_given(self, positions: Positions | None) -> dict[str, Any] | None:
        """Save no default in an MVNO's table, where it would hide the scenario's value."""
        return positions.model_dump(include=positions.given()) if positions else None


class Mvno(MvnoKeys):
    """One virtual operator (MVNO), with its own name."""

    name: Name


class Mvnos(MvnoKeys):
    """Several MVNOs with the same keys, named mvno-0, mvno-1 and so on. Each has its own draws."""

    count: Annotated[int, Field(ge=1, le=limits.MVNOS), WHOLE]


class Event(Section):
    """A change to the RRHs, the MVNOs or the prices that takes effect as a slot begins."""

    slot: Whole
    kind: Literal["rrh-fails", "rrh-returns", "flash-crowd", "mvno-enters", "mvno-leaves", "price"]
    rrh: References | None = None
    """The RRHs that the event affects, by name or by number from 0."""
    mvno: References | None = None
    slots: Count | None = None
    """How many slots the event lasts; by default one for a flash crowd, and no limit otherwise."""
    factor: Annotated[float, Field(ge=0, le=1e6)] | None = None
    price: Quantity | None = None
    radius_m: Quantity | None = None


class PricingKeys(Section):
    """How the broker sets prices from slot to slot."""

    policy: str = "listed"
    """One of listed, uniform, weighted, adaptive, best-uniform and best-reply, or module:Class."""
    mean_price: Quantity | None = None
    max_price: Quantity | None = None
    """The highest price that best-uniform or best-reply may charge."""
    unit_cost: Quantity = 0.0
    """What one user costs the owner; also the floor of adaptive prices."""
    step: Quantity = 0.01
    """The step size σ of adaptive pricing."""
    initial_load: Annotated[
        Annotated[Quantity, Tag("<number>")] | Annotated[Literal["first"], Tag("<word>")],
        Discriminator(word_or_number),
    ] = 0.0
    """The load n(0) that adaptive pricing starts from; "first" uses the first slot's load."""
    options: dict[str, Any] = {}
    """Keyword arguments for a custom policy."""


class Owner(Section):
    """One of several owners of RRHs behind the same broker."""

    name: Name
    rrh_class: Name | None = Field(None, alias="class")
    """The class of this owner's RRHs that have none, as for a frequency of its own."""
    pricing: PricingKeys | None = None
    """How this owner prices its RRHs. Keys that are left out come from [pricing]."""

    @field_serializer("pricing")
    def _only_what_is_given(self, pricing: PricingKeys | None) -> dict[str, Any] | None:
        """Save no default in an owner's table, where it would hide the scenario's value."""
        if pricing is None:
            return None
        return pricing.model_dump(include=pricing.model_fields_set, exclude_none=True)

    def pricing_within(self, shared: PricingKeys) -> PricingKeys:
        """Return this owner's keys, completed from the `shared` ones.

        An owner with a policy of its own takes over no options of another policy.
        """
        own = self.pricing or PricingKeys()
        given = {key: getattr(own, key) for key in own.model_fields_set}
        if given.get("policy", shared.policy) != shared.policy:
            given.setdefault("options", {})
        return shared.model_copy(update=given)


class Slicing(Section):
    """Who chooses users' RRHs, how an RRH is shared among MVNOs, and a slice among its users."""

    placement: Literal["game", "strongest", "optimum"] = "game"
    """Users go where the game, the strongest signal or the least total cost puts them."""
    sharing: str = "proportional"
    """The sharing rule: proportional, static, gps, scpf, bidding, or module:Class."""
    scheduler: Literal["equal-rate", "equal-time"] = "equal-rate"
    """Whether the users of a slice get the same rate, or the same share of its blocks."""
    options: dict[str, Any] = {}
    """Keyword arguments for a custom sharing rule."""

    @property
    def plays_rounds(self) -> bool:
        """Whether the MVNOs place their own users, by playing the game."""
        return self.placement == "game"


class Bus(Section):
    """How rounds are run, and the timeouts of the broker and the agents."""

    mode: Literal["barrier", "deadline", "free"] = "barrier"
    deadline_ms: Annotated[float, Field(ge=0.01, le=1e7)] = 20.0
    period_ms: Annotated[float, Field(ge=0.01, le=1e7)] = 5.0
    max_staleness: Annotated[int, Field(ge=1, le=100_000), WHOLE] = 50
    """How many rounds an agent may lag before the broker waits for it."""
    quorum: Count | None = None
    """How many agents must join before the run starts; by default all."""
    dead_after_s: Annotated[float, Field(ge=0.01, le=1e6)] = 5.0
    answer_timeout_s: Positive = 600.0
    join_timeout_s: Positive = 60.0


class LinkOverride(Section):
    """Settings that replace those of [network] on the links of some MVNOs."""

    mvno: References
    delay_ms: Milliseconds | None = None
    jitter_ms: Milliseconds | None = None
    loss: Annotated[float, Field(ge=0, lt=1)] | None = None
    duplicate: Share | None = None
    compute_ms: Milliseconds | None = None
    start_after_ms: Milliseconds | None = None


class Fault(Section):
    """A fault that strikes some MVNOs when the broker reaches a given slot and round."""

    mvno: References
    slot: Whole = 0
    round: Whole = 0


class Partition(Fault):
    """A fault in which no message passes between an agent and the broker, in either direction."""

    duration_ms: Milliseconds


class Crash(Fault):
    """A fault in which an agent loses its state and falls silent."""

    restart_after_ms: Milliseconds | None = None


class Silence(Fault):
    """A fault in which a connection dies with neither end told.

    The agent notices, and reconnects.
    """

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
    """The Nash gap at which a slot ends. A slot that misses it fails the run."""
    stop_at_misplaced: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Ends a slot once no MVNO has more than this share of its users away from the equilibrium.

    A slot that misses it fails the run.
    """
    stop_at_move: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Ends a slot once no MVNO has moved more than this share of its users in its last turn."""
    optimum: bool | None = None
    """False leaves out each slot's social optimum, and so its price of anarchy.

    By default it is found, unless a game under 3GPP's radio has over 1,000 RRHs.
    """
    learner: str = "exponential"
    """The MVNOs' learner: exponential, algorithm-2, best-response, newton, or module:Class."""
    step: Step = "auto"
    """The step size of exponential and algorithm-2."""
    step_decay: Share = 0.0
    """The exponent β by which steps shrink: the n-th step is step / n^β."""
    learner_options: dict[str, Any] = {}
    """Keyword arguments for a custom learner."""
    import_path: str | None = None
    """A folder with custom learners, policies and sharing rules; by default the scenario's own."""
    steering: str | None = None
    """A file of values that replace the scenario's in some slots, as a steered run records them."""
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
    slicing: Slicing = Slicing()
    owner: Annotated[list[Owner], Field(max_length=limits.OWNERS)] = []

    @model_validator(mode="after")
    def _with_the_models_places(self) -> "Scenario":
        """Put users around the sites under 3GPP's models, as the box may hold water."""
        if self.radio.is_3gpp and not self.positions.has_a_way:
            vars(self)["positions"] = self.positions.model_copy(update={"kind": "around-sites"})
        return self

    @property
    def mvno_tables(self) -> list[tuple[MvnoKeys, tuple[str | int, ...], list[str]]]:
        """Each [[mvno]] table and any [mvnos], with its place and the names of its MVNOs."""
        tables: list[tuple[MvnoKeys, tuple[str | int, ...], list[str]]] = [
            (mvno, ("mvno", at), [mvno.name]) for at, mvno in enumerate(self.mvno)
        ]
        if self.mvnos:
            tables.append((self.mvnos, ("mvnos",), self.mvno_names[len(self.mvno) :]))
        return tables

    @property
    def mvno_names(self) -> list[str]:
        """The names of all MVNOs: first those of the [[mvno]] tables, then those of [mvnos]."""
        alike = [f"mvno-{at}" for at in range(self.mvnos.count if self.mvnos else 0)]
        return [mvno.name for mvno in self.mvno] + alike

    @property
    def pricing_tables(self) -> list[tuple[PricingKeys, tuple[str | int, ...]]]:
        """The pricing keys of each [[owner]], and [pricing] if another owner may play by that.

        Each comes with the place of the table that names its policy.
        """
        tables: list[tuple[PricingKeys, tuple[str | int, ...]]] = []
        for at, owner in enumerate(self.owner):
            is_own = owner.pricing and "policy" in owner.pricing.model_fields_set
            place = ("owner", at, "pricing") if is_own else ("pricing",)
            tables.append((owner.pricing_within(self.pricing), place))
        if not self.owner or (self.sites and self.sites.owners == "operator"):
            tables.append((self.pricing, ("pricing",)))
        return tables

    @property
    def custom_classes(self) -> set[str]:
        """The ``module:Class`` references of all learners, policies and rules that are a user's."""
        learners = (keys.learner or "" for keys, _, _ in self.mvno_tables)
        policies = (keys.policy for keys, _ in self.pricing_tables)
        names = self.learner, *learners, self.pricing.policy, *policies, self.slicing.sharing
        return {name for name in names if ":" in name}
