"""The &inflation group."""

from pydantic import Field

from letkf.config.base import Group


class InflationSettings(Group):
    """What keeps the ensemble's spread from collapsing."""

    multiplicative: float = Field(default=1.0, gt=0)
    """The factor ρ on the background covariance: perturbations grow by sqrt(ρ)."""

    unobserved: bool = True
    """Whether points with no observation in reach are inflated too."""

    rtpp: float = Field(default=0.0, ge=0, le=1)
    """The weight of relaxation to the background perturbations; 0 is off."""

    rtps: float = Field(default=0.0, ge=0, le=2)
    """The weight of relaxation to the background spread; 0 is off. It follows `rtpp`."""
