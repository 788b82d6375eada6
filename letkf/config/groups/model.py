"""The &model and &nature groups."""

from typing import Literal

from pydantic import ConfigDict, Field, PositiveFloat

from letkf.config.base import Many, NamelistPath, Seconds
from letkf.config.keys import Keys


class EstimatedParameters(Keys, group="model"):
    """The keys that the couplings share with the component that estimates parameters."""

    estimate: Many[str] = ()
    """Parameters of the model that differ between members and are estimated with the state."""

    estimate_std: Many[PositiveFloat] = ()
    """The initial spread of each, around its value in this group."""


class ModelSettings(EstimatedParameters):
    """The forecast model. Keys not listed here are the model's own parameters."""

    model_config = ConfigDict(extra="allow")

    name: str
    """`lorenz96`, `shallow_water`, `external`, or an import path such as `package:Model`."""

    retries: int = Field(default=1, ge=0)
    """How often a member that crashes, hangs or returns NaN is run again."""

    on_failure: Literal["stop", "replace"] = "stop"
    """What follows the last retry. `replace` puts the mean of the other members in its place."""

    timeout: Seconds | None = None
    """A member's forecast that takes longer counts as hung."""

    estimate_spread_floor: float = Field(default=0.1, ge=0)
    """The share of `estimate_std` below which a parameter's spread is not allowed to fall."""


class NatureSettings(Keys, group="nature"):
    """A twin experiment's nature run. Other keys are model parameters that differ in it."""

    model_config = ConfigDict(extra="allow")

    file: NamelistPath | None = None
    """Its initial state, laid out like a member. Needed when the ensemble starts from files."""
