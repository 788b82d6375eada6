"""The &inflation group."""

from pydantic import Field

from letkf.config.keys import Keys


class InflationFactor(Keys, group="inflation"):
    """What keeps the ensemble's spread from collapsing."""

    multiplicative: float = Field(default=1.0, gt=0)
    """The factor ρ on the background covariance: perturbations grow by sqrt(ρ)."""
