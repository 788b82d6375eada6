"""The &localization group."""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from letkf.config import doubts
from letkf.config.base import Seconds
from letkf.config.keys import Honoured, Keys, Needs

CUTOFF_PER_SIGMA = 2 * math.sqrt(10 / 3)
Taper = Literal["gaussian", "gaspari_cohn", "boxcar"]


class _Scale(Keys, group="localization"):
    @model_validator(mode="after")
    def _one_scale_per_direction(self) -> Self:
        for direction in ("horizontal", "vertical"):
            if all(getattr(self, f"{direction}_{way}", None) for way in ("sigma", "cutoff")):
                raise ValueError(f"give {direction}_sigma or {direction}_cutoff, not both")
        return self

    def cutoff(self, direction: Literal["horizontal", "vertical"]) -> float | None:
        """The cut-off, whichever way it was given."""
        sigma = getattr(self, f"{direction}_sigma")
        return sigma * CUTOFF_PER_SIGMA if sigma else getattr(self, f"{direction}_cutoff")


class HorizontalScale(_Scale):
    conditions: ClassVar[tuple[object, ...]] = (Honoured("localization"),)

    horizontal_sigma: Annotated[PositiveFloat | None, doubts.horizontal(CUTOFF_PER_SIGMA)] = None
    """The Gaussian scale: km on the sphere (radius 6371 km), else the grid's units."""

    horizontal_cutoff: Annotated[PositiveFloat | None, doubts.horizontal()] = None
    """Instead of `horizontal_sigma`: the distance beyond which the weight is zero,
    2·sqrt(10/3) = 3.65 times sigma."""


class VerticalScale(_Scale):
    conditions: ClassVar[tuple[object, ...]] = (Honoured("localization"), Needs("levels"))

    vertical_sigma: Annotated[PositiveFloat | None, doubts.VERTICAL] = None
    """The Gaussian scale in ln(pressure) on pressure coordinates, else in metres. Horizontal
    and vertical form one scaled distance with one cut-off."""

    vertical_cutoff: Annotated[PositiveFloat | None, doubts.VERTICAL] = None
    """Instead of `vertical_sigma`: the distance beyond which the weight is zero."""


class Scales(VerticalScale, HorizontalScale):
    """The distances of localization, for the run or for one source."""


class SurfacePosition(Keys, group="localization"):
    surface_position: Annotated[
        float | None, Needs("levels"), Needs("vertical_scale"), doubts.POSITION
    ] = None
    """Where variables without levels and their observations lie, in Pa or metres. Absent: such
    a variable is not localized vertically."""


class LocalizationSettings(SurfacePosition, Scales):
    """How an observation's weight falls with distance. With no scale there is no localization."""

    function: Annotated[Taper, Honoured("localization"), Needs("scales")] = "gaussian"
    """The taper, which divides the observation error variance."""

    time_sigma: Annotated[
        Annotated[Seconds, Field(gt=0)] | None,
        Honoured("time_localization"),
        Needs("time"),
        Needs("other_times"),
    ] = None
    """A Gaussian taper in the time between observation and analysis."""
