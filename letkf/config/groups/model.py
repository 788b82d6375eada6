"""The &model and &nature groups."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field, PositiveFloat

from letkf.config.base import Many, NamelistPath, Seconds
from letkf.config.keys import Binding, FreeToChange, Honoured, Keys


class EstimatedParameters(Keys, group="model"):
    """The keys that the couplings share with the component that estimates parameters."""

    estimate: Annotated[Many[str], Honoured("ensemble"), Binding()] = ()
    """Parameters of the model that differ between members and are estimated with the state."""

    estimate_std: Many[PositiveFloat] = ()
    """The initial spread of each, around its value in this group."""


class ModelSettings(EstimatedParameters):
    """The forecast model. Keys not listed here are the model's own parameters."""

    model_config = ConfigDict(extra="allow")

    name: str
    """`lorenz96`, `lorenz96_layers`, `shallow_water`, `speedy`, `external`, or an import path such
    as `package:Model`."""

    retries: Annotated[int, FreeToChange()] = Field(default=1, ge=0)
    """How often a member that crashes, hangs or returns NaN is run again."""

    on_failure: Annotated[Literal["stop", "replace"], FreeToChange()] = "stop"
    """What follows the last retry. `replace` puts the mean of the other members in its place."""

    timeout: Annotated[Seconds | None, FreeToChange()] = None
    """A member's forecast that takes longer counts as hung."""


class NatureSettings(Keys, group="nature"):
    """A twin experiment's nature run. Other keys are model parameters that differ in it."""

    model_config = ConfigDict(extra="allow")

    file: NamelistPath | None = None
    """Its initial state, laid out like a member. Needed when the ensemble starts from files."""
