"""The &variable group, which repeats once per variable that needs it."""

from typing import Self

from pydantic import PositiveFloat, model_validator

from letkf.config.base import Many
from letkf.config.keys import Keys


class NamedVariable(Keys, group="variable"):
    """The base of the keys that parts add to &variable."""

    name: str
    """The variable."""


class VariableSettings(NamedVariable):
    """What applies to one analysed variable. The group repeats."""

    minimum: float | None = None
    """Analysed values below this are raised to it, and counted."""

    maximum: float | None = None
    """Analysed values above this are lowered to it, and counted."""

    inflation: Many[PositiveFloat] = (1.0,)
    """A further factor on ρ: one value, or one per level in the file's order."""

    background_std: Many[PositiveFloat] = ()
    """The background error's standard deviation, for the methods without an ensemble: one value,
    or one per level."""

    background_std_field: str | None = None
    """Instead: the variable, in the members or in `grid.file`, that holds it at each point."""

    units: str | None = None
    """The variable's units, where its file has none or wrong ones."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.minimum is not None and self.maximum is not None and self.minimum > self.maximum:
            raise ValueError("minimum is above maximum")
        if self.background_std and self.background_std_field:
            raise ValueError("give background_std or background_std_field, not both")
        return self
