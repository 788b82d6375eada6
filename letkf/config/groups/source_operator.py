"""The keys of &observations that say how a source's quantity is computed from the model."""

from pydantic import PositiveFloat

from letkf.config.base import Many
from letkf.config.keys import Keys


class SourceOperator(Keys, group="observations"):
    """Keys that say how a source's quantity is computed from the model."""

    operator: str = "interpolate"
    """`interpolate`, `wind_speed`, `wind`, `surface_pressure`, `surface_temperature`,
    `vertical_integral`, or the import path of a function, such as `radar:reflectivity`."""

    inputs: Many[str] = ()
    """The model variables that the operator reads, analysed or not."""

    level_weights: Many[float] = ()
    """`vertical_integral`: a weight per level, in the file's order. Absent: each layer's mass
    (Δp/g) or thickness."""

    lapse_rate: float = 0.0065
    """`surface_temperature`, `surface_pressure`: the fall of temperature with height, K/m."""

    max_height_difference: PositiveFloat = 500.0
    """Those two reject a station that is further than this above or below the terrain, m."""
