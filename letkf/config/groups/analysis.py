"""The &analysis group."""

from typing import Literal

from pydantic import Field, PositiveFloat

from letkf.config.base import Many
from letkf.config.keys import Keys

MethodName = Literal["letkf", "etkf", "enkf", "ensrf", "kalman", "oi", "3dvar", "4dvar", "scm"]
ENSEMBLE_METHODS = ("letkf", "etkf", "enkf", "ensrf")
STATIC_METHODS = ("oi", "3dvar", "4dvar", "kalman")


class AnalysisSettings(Keys, group="analysis"):
    """The method, and what applies to every source."""

    method: MethodName = "letkf"
    """The analysis method."""

    components: Many[str] = ()
    """Components of your own, as `module:Class` or an installed name. They run before ours."""

    gross_error: float = Field(default=5.0, ge=0)
    """Reject an observation whose departure exceeds this many times
    sqrt(error variance + ensemble variance); 0 is off."""

    time_slots: int = Field(default=1, ge=1)
    """Above 1, each observation is compared with the forecast at the nearest of this many evenly
    spaced times, the last of which is the analysis time (4D-LETKF, 4D-Var)."""

    threads: int = Field(default=1, ge=1)
    """Threads per rank in the local analysis. They change no bit."""

    precision: Literal["double", "single"] = "double"
    """`letkf`: `single` solves in float32, which is faster and no longer exact."""

    weight_stride: int = Field(default=1, ge=1)
    """`letkf`: solve at every so many columns in each direction, and interpolate the transforms
    between them (Yang and others 2009)."""

    edge_taper: float = Field(default=0.0, ge=0)
    """The distance from a regional grid's edge over which the increment rises from 0 to full."""

    top_taper: float = Field(default=0.0, ge=0)
    """The same below the top level, in ln(pressure) or metres."""

    single_observation: str | None = None
    """Assimilate one observation alone: a station's name, or `source:row` as in the feedback."""

    covariance: Literal["model", "ensemble", "climatology"] = "model"
    """`oi`, `3dvar`, `4dvar`, `kalman`: where B comes from. `model` is `background_std` with
    Gaussian correlations; the others, for small states, are the covariance of the initial ensemble
    or of a long run of the model."""

    covariance_scale: float = Field(default=1.0, gt=0)
    """A factor on the `ensemble` or `climatology` covariance."""

    climatology_cycles: int = Field(default=2000, ge=2)
    """The length of the long run, in windows."""

    background_std: float | None = Field(default=None, gt=0)
    """The background error's standard deviation, for variables that `&variable` gives none."""

    correlation_length: float | None = Field(default=None, gt=0)
    """L in the background correlation exp(−r²/2L²): km on the sphere, else the grid's units."""

    correlation_depth: float | None = Field(default=None, gt=0)
    """The same in the vertical, in ln(pressure) or metres. Absent: full correlation."""

    geostrophic: Many[str] = ()
    """`oi`, `3dvar`: the height (or geopotential), eastward wind and northward wind, whose errors
    are then in geostrophic balance outside the tropics."""

    geostrophic_latitude: float = Field(default=20.0, gt=0)
    """φ₀ in degrees, in the strength of that balance, 1 − exp(−(φ/φ₀)²)."""

    selection_radius: float | None = Field(default=None, gt=0)
    """`oi`: how far from a point its observations may lie. By default 3.65 L."""

    selection_count: int = Field(default=50, ge=1)
    """`oi`: the most observations per point, the most accurate and nearest first."""

    iterations: int = Field(default=500, ge=1)
    """`3dvar`, `4dvar`: the most iterations."""

    gradient_reduction: float = Field(default=1e-9, gt=0, lt=1)
    """`3dvar`, `4dvar`: stop when the gradient's norm has fallen by this factor."""

    model_error_std: float = Field(default=0.0, ge=0)
    """`kalman`: the standard deviation of the uncorrelated model error that each window adds."""

    scm_radii: Many[PositiveFloat] = ()
    """`scm`: the radius of each pass."""

    scm_weights: Literal["cressman", "barnes"] = "cressman"
    """`scm`: (R² − r²)/(R² + r²), or a Gaussian with R = 3.65 sigma."""

    @property
    def uses_ensemble(self) -> bool:
        """Whether the background covariance is the ensemble's in every cycle."""
        return self.method in ENSEMBLE_METHODS

    @property
    def dense(self) -> bool:
        """Whether the method holds the background covariance as a full matrix."""
        sampled = self.method in ("oi", "3dvar") and self.covariance != "model"
        return sampled or self.method in ("kalman", "4dvar")
