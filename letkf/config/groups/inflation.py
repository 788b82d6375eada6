"""The &inflation group."""

from typing import Annotated

from pydantic import Field

from letkf.config import doubts
from letkf.config.base import NamelistPath
from letkf.config.keys import Binding, Honoured, IdleIf, Keys, Needs


class InflationFactor(Keys, group="inflation"):
    """What keeps the ensemble's spread from collapsing."""

    multiplicative: Annotated[float, doubts.INFLATION] = Field(default=1.0, gt=0)
    """The factor ρ on the background covariance: perturbations grow by sqrt(ρ)."""


class AutomaticChoice(Keys, group="inflation"):
    automatic: Annotated[
        bool, Honoured("exact_transform"), Honoured("point_inflation"), Binding()
    ] = False
    """Inflation with nothing to tune, by region and level. `multiplicative` is then only its
    first guess."""


class EarlierInflation(Keys, group="inflation"):
    file: Annotated[
        NamelistPath | None,
        IdleIf(
            "inflation.adaptive is off, as is automatic", lambda g: not (g.adaptive or g.automatic)
        ),
        Honoured("innovation_sums"),
        Needs("layout", binding=True),
    ] = None
    """What an earlier run has learned: its `inflation.nc` for `adaptive`, or its `inflation.npz`
    for `automatic`."""
