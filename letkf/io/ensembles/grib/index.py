"""A GRIB file's fields, sorted into stacks that each become a variable."""

from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

from letkf.errors import InputError
from letkf.io.ensembles.grib.grids import Grid, UnplacedError, read_grid
from letkf.io.ensembles.grib.levels import HalfLevels, Level, read_level
from letkf.io.ensembles.grib.messages import Handle, MessageFile, Place, decoding
from letkf.io.ensembles.grib.standard_names import implies_screen, parameter_codes, read_quantity


class Address(NamedTuple):
    """A field's position in its stack."""

    member: int
    time_s: float
    level: float


@dataclass(frozen=True)
class Parameter:
    """What the fields of a stack have in common. `name` is cfgrib's."""

    name: str
    level_type: str
    codes: tuple[int, ...]  # they tell apart the parameters that ecCodes has no names for
    surfaces: tuple[int, ...]  # and likewise the types of level
    quantity: str
    implies_screen: bool
    units: str = field(compare=False)
    long_name: str = field(compare=False)


@dataclass(frozen=True)
class _Field:
    place: Place
    parameter: Parameter
    address: Address
    level: Level
    grid_checksum: str


@dataclass
class Stack:
    """The fields of one parameter. `grid` is a text if it has none, and then says why."""

    name: str
    parameter: Parameter
    grid: Grid | str
    places: dict[Address, Place] = field(default_factory=dict)
    levels: dict[float, Level] = field(default_factory=dict)

    def takes(self, new: _Field, grid: Grid | str) -> bool:
        """Whether a field is more of the same, and not a second one at its address."""
        return (
            new.parameter == self.parameter
            and isinstance(grid, Grid) == isinstance(self.grid, Grid)
            and new.address not in self.places
            and self.levels.get(new.level.value, new.level) == new.level
        )


class Index:
    """What the messages' headers say. No values are decoded."""

    def __init__(self, file: MessageFile) -> None:
        self._file = file
        self._grids: dict[str, Grid | str] = {}
        self.grids: list[Grid] = []
        self.stacks: dict[tuple[str, str], Stack] = {}
        self.half_levels: HalfLevels | None = None
        self.attrs: dict[str, Any] = {}
        with file.explaining():
            fields = [self._describe(place, handle) for place, handle in file.fields()]
            # Names go by the order, and those of a message's first field do not yield to others.
            for found in sorted(fields, key=lambda found: found.place.part > 0):
                self._add(found)
        self._doubt_double_geopotential()

    def _doubt_double_geopotential(self) -> None:
        """The ground's and that of the top level are both filed as level 1, under one code."""
        pair = [self.stacks.get((name, "hybrid")) for name in ("z", "z_again")]
        if pair[0] and pair[1] and list(pair[1].levels) == [1]:
            for stack in (pair[0], pair[1]):
                stack.parameter = replace(stack.parameter, quantity="")

    def _describe(self, place: Place, handle: Handle) -> _Field:
        get = handle.get
        if not self.attrs:
            self.attrs = {"GRIB_centre": get("centre", "", str), "GRIB_edition": get("edition")}
        level_type, level = read_level(handle)
        if level_type == "hybrid":
            self._note_half_levels(handle)
        valid = datetime.strptime(
            f"{get('validityDate'):08d}{get('validityTime'):04d}", "%Y%m%d%H%M"
        )
        address = Address(get("number", 0), valid.replace(tzinfo=UTC).timestamp(), level.value)
        return _Field(place, _parameter(handle, level_type), address, level, get("md5GridSection"))

    def _note_half_levels(self, handle: Handle) -> None:
        own = HalfLevels.read(handle)
        self.half_levels = self.half_levels or own
        if own and self.half_levels and not own.same_as(self.half_levels):
            raise InputError(
                f"{self._file.path}: its messages have different hybrid levels (the key pv), from"
                f" {handle.get('shortName')} of member {handle.get('number', 0)} on. Put all on the"
                " same levels, or split the file."
            )

    def _grid_of(self, found: _Field) -> Grid | str:
        if found.grid_checksum not in self._grids:
            suffix = f"_{len(self.grids) + 1}" * bool(self.grids)
            try:
                with decoding(self._file.codes, self._file.field(found.place)) as handle:
                    self.grids.append(read_grid(handle, suffix))
                self._grids[found.grid_checksum] = self.grids[-1]
            except UnplacedError as error:
                self._grids[found.grid_checksum] = str(error)
        return self._grids[found.grid_checksum]

    def _add(self, found: _Field) -> None:
        parameter, grid = found.parameter, self._grid_of(found)
        name = parameter.name
        # Two fields at one address (two accumulations, say) are both kept, under two names.
        while True:
            stack = self.stacks.setdefault(
                (name, parameter.level_type), Stack(name, parameter, grid)
            )
            if stack.takes(found, grid):
                break
            name += "_again"
        if isinstance(grid, Grid) and grid is not stack.grid:
            raise InputError(
                f"{self._file.path}: the messages of {name} lie on different grids. Split it."
            )
        stack.places[found.address] = found.place
        stack.levels[found.level.value] = found.level


def _parameter(handle: Handle, level_type: str) -> Parameter:
    get, codes = handle.get, parameter_codes(handle)
    name = get("cfVarName", "unknown")
    name = get("shortName") if name == "unknown" else name
    surfaces = ("indicatorOfTypeOfLevel", "typeOfFirstFixedSurface", "typeOfSecondFixedSurface")
    return Parameter(
        f"parameter{codes[-1]}" if name == "unknown" else name,
        level_type,
        codes if name == "unknown" else (),
        tuple(get(key, -1, int) for key in surfaces) if level_type == "unknown" else (),
        "" if name == "unknown" else read_quantity(handle, codes),  # its units are unknown too
        implies_screen(handle, codes),
        get("units").replace("**", ""),
        get("name"),
    )
