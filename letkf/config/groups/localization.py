"""The &localization group."""

import math
from typing import Literal, Self

from pydantic import PositiveFloat, model_validator

from letkf.config.base import Group, Seconds

CUTOFF_PER_SIGMA = 2 * math.sqrt(10 / 3)


class LocalizationSettings(Group):
    """How an observation's weight falls with distance. With no scale there is no localization."""

    function: Literal["gaussian", "gaspari_cohn", "boxcar"] = "gaussian"
    """The taper, which divides the observation error variance."""

    horizontal_sigma: PositiveFloat | None = None
    """The Gaussian scale: km on the sphere (radius 6371 km), else the grid's units."""

    horizontal_cutoff: PositiveFloat | None = None
    """Instead of `horizontal_sigma`: the distance beyond which the weight is zero,
    2·sqrt(10/3) = 3.65 times sigma."""

    vertical_sigma: PositiveFloat | None = None
    """The Gaussian scale in ln(pressure) on pressure coordinates, else in metres. Horizontal
    and vertical form one scaled distance with one cut-off."""

    vertical_cutoff: PositiveFloat | None = None
    """Instead of `vertical_sigma`: the distance beyond which the weight is zero."""

    time_sigma: Seconds | None = None
    """With `analysis.time_slots`: a Gaussian taper in the time between observation and analysis."""

    @model_validator(mode="after")
    def _one_scale_per_direction(self) -> Self:
        for direction in ("horizontal", "vertical"):
            if getattr(self, f"{direction}_sigma") and getattr(self, f"{direction}_cutoff"):
                raise ValueError(f"give {direction}_sigma or {direction}_cutoff, not both")
        if self.time_sigma == 0:
            raise ValueError("time_sigma must be longer than zero")
        return self
