"""The &grid group."""

from collections.abc import Container
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat

from letkf.config.base import Many, NamelistPath
from letkf.config.keys import Keys, Needs


class GridSettings(Keys, group="grid"):
    """What the ensemble's files do not say about their grid."""

    period: Many[PositiveFloat] = Field(default=(), max_length=2)
    """Cartesian grids: the length after which each axis (x, then y) wraps. Absent: no wrap."""

    file: Annotated[NamelistPath | None, Needs("grid_file")] = None
    """A NetCDF file with the coordinates, mesh, mask or terrain that the members lack; or a pattern
    for several, such as tiles."""

    longitude: Many[str] = ()
    """The variable that holds longitudes; for staggered grids, one per set of points."""

    latitude: Many[str] = ()
    """The variable that holds latitudes, likewise."""

    vertical: Annotated[Many[str], Needs("named_vertical")] = ()
    """The vertical coordinate: a variable, or several to add up, as WRF's `'P', 'PB'`. Its units
    say whether it is a pressure, a height or a geopotential."""

    vertical_units: Annotated[str | None, Needs("vertical_coordinate")] = None
    """The units of the vertical coordinate, if the file gives none."""

    positive: Annotated[Literal["up", "down"] | None, Needs("heights")] = None
    """The direction in which a coordinate in metres grows, if the file does not say."""

    surface_pressure: Annotated[str | None, Needs("hybrid_levels")] = None
    """Sigma and hybrid levels: the variable ps in p = a + b·ps."""

    hybrid_a: Annotated[Many[float], Needs("hybrid_levels")] = ()
    """The a of each level, in Pa. Absent: sigma levels."""

    hybrid_b: Annotated[Many[float], Needs("hybrid_levels")] = ()
    """The b of each level. Absent: the values of the level coordinate."""

    mask: Many[str] = ()
    """Variables that are 0 on land or below the sea floor; each masks the fields that it fits."""

    mask_value: float | None = None
    """A value that marks masked points although no attribute says so, as FESOM's 0.0. A point is
    masked where every member has it."""

    terrain: Annotated[str | None, Needs("terrain")] = None
    """The variable that holds the surface's height, for the operators that correct for it."""

    @property
    def periods(self) -> tuple[float, float]:
        """Of x and y; 0 for an axis that does not wrap."""
        x, y, *_ = (*self.period, 0.0, 0.0)
        return x, y

    def as_far_as_in(self, variables: Container[str]) -> Self:
        """For another file than a member, which need not have the coordinates that are named."""
        named = {key: getattr(self, key) for key in ("longitude", "latitude", "vertical")}
        kept = {key: tuple(n for n in names if n in variables) for key, names in named.items()}
        return self.model_copy(update=kept)
