"""The keys that describe a background covariance without an ensemble."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from letkf.config import doubts
from letkf.config.base import Many
from letkf.config.groups.localization import CUTOFF_PER_SIGMA
from letkf.config.groups.variable import NamedVariable
from letkf.config.keys import Binding, IdleIf, Keys, Needs, only_with

_SAMPLED = IdleIf("B is a sample covariance", lambda group: group.covariance != "model")
_MODELLED = IdleIf("analysis.covariance is 'model'", lambda group: group.covariance == "model")
_NO_LONG_RUN = IdleIf(
    "analysis.covariance is not 'climatology'", lambda group: group.covariance != "climatology"
)


class StdKeys(Keys, group="analysis"):
    background_std: Annotated[float | None, _SAMPLED] = Field(default=None, gt=0)
    """The background error's standard deviation, for variables that `&variable` gives none."""


class VariableStdKeys(NamedVariable):
    background_std: Many[PositiveFloat] = ()
    """The background error's standard deviation: one value, or one per level."""

    background_std_field: str | None = None
    """Instead: the variable, in the members or in `grid.file`, that holds it at each point."""

    @model_validator(mode="after")
    def _one_of_them(self) -> Self:
        if self.background_std and self.background_std_field:
            raise ValueError("give background_std or background_std_field, not both")
        return self


class CovarianceKeys(Keys, group="analysis"):
    covariance: Literal["model", "ensemble", "climatology"] = "model"
    """Where B comes from. `model` is `background_std` with
    Gaussian correlations; the others, for small states, are the covariance of the initial ensemble
    or of a long run of the model."""

    covariance_scale: Annotated[float, _MODELLED] = Field(default=1.0, gt=0)
    """A factor on the `ensemble` or `climatology` covariance."""

    climatology_cycles: Annotated[int, _NO_LONG_RUN] = Field(default=2000, ge=2)
    """The length of the long run, in windows."""

    correlation_length: Annotated[float | None, _SAMPLED, doubts.horizontal(CUTOFF_PER_SIGMA)] = (
        Field(default=None, gt=0)
    )
    """L in the background correlation exp(−r²/2L²): km on the sphere, else the grid's units."""

    correlation_depth: Annotated[float | None, _SAMPLED, Needs("levels"), doubts.VERTICAL] = Field(
        default=None, gt=0
    )
    """The same in the vertical, in ln(pressure) or metres. Absent: full correlation."""


class GeostrophyKeys(Keys, group="analysis"):
    geostrophic: Annotated[Many[str], Binding()] = ()
    """The height (or geopotential), eastward wind and northward wind, whose errors
    are then in geostrophic balance outside the tropics."""

    geostrophic_latitude: Annotated[float, only_with("geostrophic")] = Field(default=20.0, gt=0)
    """φ₀ in degrees, in the strength of that balance, 1 − exp(−(φ/φ₀)²)."""
