"""The &inflation group."""

from pydantic import Field

from letkf.config.base import Many, NamelistPath
from letkf.config.keys import Keys


class InflationFactor(Keys, group="inflation"):
    """The key that the inflation of an ensemble shares with the Kalman filter."""

    multiplicative: float = Field(default=1.0, gt=0)
    """The factor ρ on the background covariance: perturbations grow by sqrt(ρ)."""


class InflationSettings(InflationFactor):
    """What keeps the ensemble's spread from collapsing."""

    unobserved: bool = True
    """Whether points with no observation in reach are inflated too."""

    rtpp: float = Field(default=0.0, ge=0, le=1)
    """The weight of relaxation to the background perturbations; 0 is off."""

    rtps: float = Field(default=0.0, ge=0, le=2)
    """The weight of relaxation to the background spread; 0 is off. It follows `rtpp`."""

    relax_to_inflated: bool = False
    """Relax towards the background as it is after multiplicative inflation, not before."""

    adaptive: bool = False
    """Estimate ρ at each point (Miyoshi 2011), starting from `multiplicative`."""

    adaptive_std: float = Field(default=0.04, ge=0)
    """The uncertainty of the current ρ: larger values adapt faster and more noisily."""

    floor: float = Field(default=1.0, gt=0)
    """The least adaptive ρ."""

    ceiling: float = Field(default=10.0, gt=0)
    """The greatest adaptive ρ."""

    file: NamelistPath | None = None
    """The `inflation.nc` of an earlier run, from which adaptive inflation goes on."""

    additive: float = Field(default=0.0, ge=0)
    """The factor on the perturbations from `additive_files` that are added after each analysis."""

    additive_files: Many[NamelistPath] = ()
    """A library of at least as many states or perturbations as members, laid out like an ensemble.
    Each member draws another one, and the mean of those drawn is removed."""
