"""The keys of a convention file. docs/conventions.md explains each with an example."""

import re
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from letkf.config.base import Many
from letkf.derivation.formulas import parsed
from letkf.errors import did_you_mean
from letkf.quantities.table import QUANTITIES

FORMAT_VERSION = 1


def _formula(text: str) -> str:
    parsed(text)
    return text


def _quantity(name: str) -> str:
    if name not in QUANTITIES:
        raise ValueError(
            f"'{name}' is no quantity that letkf knows.{did_you_mean(name, QUANTITIES)}"
        )
    return name


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"'{text}' is no regular expression ({error})") from None
    return text


Formula = Many[Annotated[str, AfterValidator(_formula)]]
"""Alternatives, of which the first is taken whose names are all in the files."""
QuantityName = Annotated[str, AfterValidator(_quantity)]
Attributes = dict[str, Annotated[str, AfterValidator(_pattern)]]


def matches(name: str, patterns: tuple[str, ...]) -> bool:
    """Whether a name is among some, in which `*` and `?` stand for any characters."""
    return any(fnmatchcase(name, pattern) for pattern in patterns)


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Signs(_Table):
    """A file is the model's if it has all of these."""

    attributes: Attributes = {}
    dimensions: Many[str] = ()
    variables: Many[str] = ()


class Files(_Table):
    """How a state is spread over files, and what its dimensions mean."""

    beside: Many[str] = ()
    grid: Many[str] = ()
    same_dimensions: tuple[Many[str], ...] = ()
    same_attributes: Many[str] = ()
    nominal_axes: bool = False
    latest_record: Attributes | None = None
    time_levels: dict[str, str] = {}
    land_value: float | None = None


class Entry(_Table):
    """One of the model's variables. With a `formula`, it is made where the files lack it."""

    also: Many[str] = ()
    units: str = ""
    quantity: str = ""
    points: str = "centres"
    minimum: float | None = None
    maximum: float | None = None
    present_where: Formula = ()
    formula: Formula = ()
    like: str = ""
    unset_if_zero: bool = False
    mistaken_for: Literal["air_temperature"] | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if bool(self.formula) != bool(self.like):
            raise ValueError("`formula` needs `like`, the variable whose dimensions it has")
        return self


class Points(_Table):
    """A set of columns. Each list has alternatives, and the two of a pair go together in order."""

    longitude: Many[str] = ()
    latitude: Many[str] = ()
    x: Many[str] = ()
    y: Many[str] = ()
    spacing: tuple[str, str] | None = None
    supergrid: tuple[Literal[0, 1], Literal[0, 1]] | None = None
    between: Many[str] = ("centres",)
    offset: tuple[float, float] = (0.0, 0.0)
    mask: Many[str] = ()

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if len(self.longitude) != len(self.latitude) or len(self.x) != len(self.y):
            raise ValueError("longitude and latitude, or x and y, must have equally many names")
        if not set(self.offset) <= {-0.5, 0, 0.5}:
            raise ValueError("an offset is -0.5, 0 or 0.5")
        return self


class Vertical(_Table):
    """Which dimensions count the model's levels, and which quantities place them."""

    quantities: Many[Literal["air_pressure", "altitude", "depth"]] = ()
    layers: Many[str] = ()
    interfaces: Many[str] = ()
    nominal: bool = False


class EdgeKeys(_Table):
    """The edges of an unstructured mesh. A normal is one variable (x, y, z), an angle, or two."""

    cells: str
    vector: str = ""
    angle: str = ""
    east: str = ""
    north: str = ""


class Increments(_Table):
    """The variables of an increment file."""

    differences: dict[str, Formula] = {}
    values: dict[str, Formula] = {}
    dates: Many[str] = ()


class Convention(_Table):
    """The empty one stands for files that describe themselves."""

    version: int = Field(default=FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    name: str = ""
    recognise: Many[Signs] = ()
    analyse: Many[str] = ()
    usual_names: bool = False
    shared_edges: tuple[str, str] | None = None
    files: Files = Files()
    variables: dict[str, Entry] = {}
    points: dict[str, Points] = {}
    vertical: Vertical = Vertical()
    edges: EdgeKeys | None = None
    terms: dict[str, Formula] = {}
    quantities: dict[QuantityName, Formula] = {}
    rebuild: dict[str, Formula] = {}
    follow: dict[str, Formula] = {}
    increments: Increments = Increments()

    @model_validator(mode="after")
    def _known_points(self) -> Self:
        named = [entry.points for entry in self.variables.values()]
        named += [name for points in self.points.values() for name in points.between]
        for name in set(named) - {"centres", *self.points}:
            raise ValueError(f"there is no table [points.{name}].{did_you_mean(name, self.points)}")
        return self

    def entry_for(self, name: str, standard_name: str = "") -> tuple[str, Entry]:
        """The entry that has a file's variable by name, or else by quantity, with its own name."""
        if name in self.variables:
            return name, self.variables[name]
        by_name = (pair for pair in self.variables.items() if matches(name, pair[1].also))
        by_quantity = (
            (key, Entry(points=entry.points, minimum=entry.minimum, maximum=entry.maximum))
            for key, entry in self.variables.items()
            if standard_name and entry.quantity == standard_name
        )
        return next(by_name, None) or next(by_quantity, None) or (name, Entry())
