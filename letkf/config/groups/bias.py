"""The keys of bias correction, for its component and its product."""

from typing import Annotated, Literal

from pydantic import Field

from letkf.config.base import Many
from letkf.config.keys import Keys, only_with


class BiasKeys(Keys, group="observations"):
    bias_by: Literal["source", "channel", "station"] | None = None
    """Estimate and remove a bias of each variable: one for the whole source, or one for each of
    its channels or stations. Absent: none."""

    bias_predictors: Annotated[Many[str], only_with("bias_by")] = ()
    """What that bias is linear in, beside a constant: `background`, `latitude`, `level`,
    `elevation`, `diurnal`, or any variable of the model."""

    bias_memory: Annotated[float, only_with("bias_by")] = Field(default=50.0, ge=1)
    """The cycles over which its estimate forgets. Only those in which it has observations count."""
