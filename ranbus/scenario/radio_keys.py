"""The keys of [radio] and of a class of RRHs. Their docstrings go into the JSON Schema."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from ranbus.fields import Blocks, Decibels, Positive, Section, Share
from ranbus.scenario.series_keys import Series

Frequency = Annotated[float, Field(ge=0.5, le=100)]
Height = Annotated[float, Field(ge=10, le=150)]
Tilt = Annotated[float, Field(ge=-90, le=90)]
Spacing = Literal[15, 30, 60]
Sectors = Literal[1, 3]

# The keys that only one kind of model reads.
OF_THE_PAPER = ("access_rate", "sinr_db", "path_loss_exponent", "reference_distance_m", "coverage")
OF_A_CELL = ("frequency_ghz", "spacing_khz", "height_m", "sectors", "tilt_deg")
OF_3GPP = (*OF_A_CELL, "noise_figure_db", "activity", "los", "shadowing", "indoor")

_ZONE_M_UNDER_3GPP = 25.0


class RrhClass(Section):
    """A class of radio heads. A key left out comes from the built-in class, then from [radio]."""

    power_dbm: Decibels | None = None
    gain_db: Decibels | None = None
    bandwidth_mhz: Positive | None = None
    resources: Positive | None = None
    blocks: Blocks | None = None
    model: Literal["uma", "umi"] | None = None
    frequency_ghz: Frequency | None = None
    spacing_khz: Spacing | None = None
    height_m: Height | None = None
    sectors: Sectors | None = None
    tilt_deg: Tilt | None = None


class Radio(Section):
    """The radio channel, and the settings of RRHs that have no class."""

    access_rate: Series = 0.8
    """The paper's access rate μ, in (0, 1]. Capacity is inversely proportional to it."""
    sinr_db: Decibels = 0.0
    power_dbm: Decibels = 30.0
    """By default 30 under the paper's model, 49 under "uma" and 44 under "umi"."""
    gain_db: Decibels = 0.0
    bandwidth_mhz: Annotated[float, Field(gt=0, le=1e6)] = 20.0
    resources: Positive | None = None
    """The resources Λ that an RRH divides into slices; by default 420 a MHz, or 84 an NR block."""
    blocks: Blocks | None = None
    """An RRH's number of whole resource blocks; by default one for each 84 resources, or NR's."""
    noise_dbm_per_hz: Decibels = -174.0
    path_loss_exponent: Annotated[float, Field(gt=0, le=10)] = 3.0
    reference_distance_m: Annotated[float, Field(ge=1e-3, le=1e6)] = 1.0
    coverage: bool = False
    """Whether users are served only through the RRHs that reach them."""
    zone_m: Annotated[float, Field(ge=0, le=1e6)] = 200.0
    """The side of the grid that users snap to, or 0 for none; 25 under 3GPP's models."""
    model: Literal["paper", "uma", "umi"] = "paper"
    """The paper's model, or 3GPP's for urban macro or micro cells. The keys below are for those."""
    frequency_ghz: Frequency = 3.5
    """RRHs interfere only if they have the same frequency."""
    spacing_khz: Spacing = 30
    """The spacing of subcarriers."""
    height_m: Height | None = None
    """The antennas' height; by default 25 under "uma" and 10 under "umi"."""
    sectors: Sectors = 3
    """Three for antennas that point, or one for an antenna with the same gain all round."""
    tilt_deg: Tilt = 12.0
    """How far sectors point below the horizon."""
    noise_figure_db: Annotated[float, Field(ge=0, le=100)] = 9.0
    activity: Share = 1.0
    """The share of time in which other RRHs transmit."""
    los: Literal["drawn", "never", "always"] = "drawn"
    """Whether a place has a line of sight to a site."""
    shadowing: bool = True
    indoor: Share = 0.8
    """The share of places that are indoors."""

    @model_validator(mode="before")
    @classmethod
    def _with_the_models_grid(cls, keys: Any) -> Any:
        """Give 3GPP's models their finer grid, as signals change over short distances."""
        is_3gpp = isinstance(keys, dict) and keys.get("model", "paper") != "paper"
        return {"zone_m": _ZONE_M_UNDER_3GPP, **keys} if is_3gpp else keys

    @property
    def is_3gpp(self) -> bool:
        """Whether the model is one of 3GPP's, under which capacities are blocks."""
        return self.model != "paper"

    @property
    def has_zones(self) -> bool:
        """Whether an RRH can serve only some places."""
        return self.coverage or self.is_3gpp
