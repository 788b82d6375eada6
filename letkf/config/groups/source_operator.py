"""The keys of &observations that say how a source's quantity is computed from the model."""

from typing import Annotated

from pydantic import PositiveFloat

from letkf.config import doubts
from letkf.config.base import Many
from letkf.config.keys import IdleIf, Keys, Needs

_NO_INTEGRAL = IdleIf(
    "the operator is not 'vertical_integral'", lambda g: g.operator != "vertical_integral"
)
_NO_STATION = IdleIf(
    "the operator does not correct for height",
    lambda g: not g.operator.startswith(("surface_", "interpolate", "nearest")),
)


class SourceOperator(Keys, group="observations"):
    """Keys that say how a source's quantity is computed from the model."""

    operator: str = "interpolate"
    """`interpolate`, `nearest`, `wind_speed`, `wind`, `surface_pressure`, `surface_temperature`,
    `vertical_integral`, or the import path of a function, such as `radar:reflectivity`."""

    inputs: Many[str] = ()
    """The model variables that the operator reads, analysed or not."""

    level_weights: Annotated[Many[float], _NO_INTEGRAL] = ()
    """`vertical_integral`: a weight per level, in the file's order. Absent: each layer's mass
    (Δp/g) or thickness."""

    lapse_rate: Annotated[
        float,
        _NO_STATION,
        Needs("station_heights"),
        doubts.outside(-0.1, 0.1, "is in K/m. If it was meant in K/km, give {}."),
    ] = 0.0065
    """The fall of temperature with height, K/m, by which a temperature or a pressure at the surface
    is brought to a station's height."""

    max_height_difference: Annotated[PositiveFloat, _NO_STATION, Needs("station_heights")] = 500.0
    """Such a station is rejected if it is further than this above or below the terrain, m."""
    max_distance: Annotated[
        PositiveFloat | None,
        IdleIf("the operator is not 'nearest'", lambda g: g.operator != "nearest"),
    ] = None
    """`nearest`: how far away the nearest point may be, in km on the sphere. Absent: an observation
    must lie among the points, or no further from one than that one's own nearest neighbour."""
