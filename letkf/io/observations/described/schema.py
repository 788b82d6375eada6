"""The keys of a description. docs/observation-formats/described.md explains each."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictFloat,
    model_validator,
)

from letkf.config.base import Many, Seconds
from letkf.conventions import schema as conventions
from letkf.errors import did_you_mean
from letkf.observations.platforms import Platform
from letkf.quantities.table import ALIASES, QUANTITIES

FORMAT_VERSION = 1
WORST_QC = 9
"""Of an unlisted flag, a value outside its valid range, and a row that lacks its level."""
HEIGHTS = ("height", "height_above_station", "depth", "sea_pressure")
PRESSURES = ("pressure", "pressure_altitude")


def _platform(name: str) -> str:
    if name not in (known := [platform.label for platform in Platform]):
        raise ValueError(f"'{name}' is none of {', '.join(filter(None, known))}")
    return name


Names = Many[str]
"""Of variables, of which the first that the file has is taken."""
Column = Many[str | StrictFloat]
"""The same, but a number stands for itself."""
_Flags = Many[Annotated[str, BeforeValidator(str)]]
_Qc = Annotated[int, Field(ge=0, le=WORST_QC)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                hint = did_you_mean(key, cls.model_fields)
                if key in Description.model_fields:
                    hint = " It belongs above the first [table]."
                raise ValueError(f"there is no key '{key}' here.{hint}")
        return given


class Signs(conventions.Signs):
    """A file is the product's if it has all of these. `texts` are variables that hold one text."""

    texts: conventions.Attributes = Field(default={})
    without: Many[str] = ()


class Mending(_Table):
    """What a variable's attributes lack, or state wrongly."""

    units: str = ""
    default_units: str = ""
    missing: Many[float] = ()
    valid_range: tuple[float, float] | None = None


class Flags(_Table):
    """Variables of quality flags, and the `qc` that each flag stands for."""

    variables: Names
    kinds: Many[str] = ("*",)
    good: _Flags = ()
    qc: dict[str, _Qc] = {}
    other: _Qc = WORST_QC
    evaluate_only: _Flags = ()

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not self.good and not self.qc:
            raise ValueError("give `good` or `qc`, to say what the flags mean")
        return self


class Modes(_Table):
    """A variable that says, report by report, which version of a value and its level counts."""

    variable: Names
    labels: str = ""
    suffixes: Annotated[dict[str, str], Field(min_length=1)]


class _Shared(_Table):
    """The keys that stand at the top for all kinds, or in one kind for itself."""

    value: Names = ("{kind}",)
    lon: Column = ()
    lat: Column = ()
    time: Names = ()
    time_offset: Column = ()
    pressure: Column = ()
    pressure_altitude: Column = ()
    height: Column = ()
    height_above_station: Column = ()
    depth: Column = ()
    sea_pressure: Column = ()
    elevation: Column = ()
    station: Names = ()
    count: Names = ()
    error_std: Column = ()
    bias: Column = ()
    hx: Names = ()
    platform: Annotated[str, AfterValidator(_platform)] = ""


class Kind(_Shared):
    """One observed quantity."""

    standard_name: str = ""
    units: str = ""
    period: Seconds | None = None
    plus: Column = ()
    minus: Column = ()
    direction: Names = ()
    altimeter_setting: bool = False
    note: str = ""

    @property
    def quantity(self) -> str:
        """The standard name as a run knows it."""
        return ALIASES.get(self.standard_name, self.standard_name)

    @property
    def wanted_units(self) -> str:
        """Empty where the file's own are kept."""
        known = QUANTITIES.get(self.quantity)
        return self.units or (known.units if known else "")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.standard_name and not self.wanted_units:
            raise ValueError(
                f"'{self.standard_name}' is no quantity that letkf derives, so it needs `units`."
                + did_you_mean(self.standard_name, QUANTITIES)
            )
        if self.direction and self.quantity not in ("eastward_wind", "northward_wind"):
            raise ValueError("`direction` needs the standard_name eastward_wind or northward_wind")
        is_station_pressure = (self.quantity, self.wanted_units) == ("surface_air_pressure", "Pa")
        if self.altimeter_setting and not is_station_pressure:
            raise ValueError(
                "`altimeter_setting` needs the standard_name surface_air_pressure, in Pa"
            )
        return self


class Description(_Shared):
    """How a product's variables become observations."""

    version: Literal[1] = 1
    name: str = ""
    signs: Many[Signs] = ()
    kinds: dict[str, Kind] = {}
    kinds_from: str = ""
    optional: Many[str] = ()
    unread: Many[str] = ()
    variables: dict[str, Mending] = {}
    flags: Many[Flags] = ()
    qc_limit: Annotated[int, Field(ge=0, lt=WORST_QC)] = 0
    modes: Modes | None = None

    def kind(self, name: str) -> Kind:
        """With the keys at the top that it does not set itself."""
        own = self.kinds.get(name, Kind())
        inherited = _Shared.model_fields.keys() - own.model_fields_set
        return own.model_copy(update={key: getattr(self, key) for key in inherited})

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.kinds and not self.kinds_from:
            raise ValueError("it names no observed variable. Add a table [kinds.NAME] for each")
        for name in [*self.kinds, *["the listed kinds"] * bool(self.kinds_from)]:
            kind = self.kind(name)
            needed = ["value", "lon", "lat", *["time"] * bool(kind.time_offset)]
            needed += ["elevation"] * bool(kind.altimeter_setting or kind.height_above_station)
            if lacking := [key for key in needed if not getattr(kind, key)]:
                raise ValueError(f"`{lacking[0]}` is needed for {name}. Name its variable")
            for keys in (HEIGHTS, PRESSURES):
                if len(given := [key for key in keys if getattr(kind, key)]) > 1:
                    raise ValueError(
                        f"{name} has both `{given[0]}` and `{given[1]}`. Set one of them to []"
                    )
        for pattern in (pattern for flags in self.flags for pattern in flags.kinds):
            if not self.kinds_from and not any(
                conventions.matches(name, (pattern,)) for name in self.kinds
            ):
                raise ValueError(f"flags.kinds: '{pattern}' is none of {', '.join(self.kinds)}")
        return self
