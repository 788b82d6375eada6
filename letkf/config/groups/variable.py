"""The &variable group, which repeats once per variable that needs it."""

from typing import Annotated

from pydantic import PositiveFloat

from letkf.config import doubts
from letkf.config.base import Many
from letkf.config.keys import Binding, Honoured, Keys, Needs


class NamedVariable(Keys, group="variable"):
    """The base of the keys that parts add to &variable."""

    name: str
    """The variable."""


class VariableSettings(NamedVariable):
    """What applies to one analysed variable. The group repeats."""

    inflation: Annotated[
        Many[PositiveFloat], Honoured("variable_inflation"), Binding(), doubts.INFLATION
    ] = (1.0,)
    """A further factor on ρ: one value, or one per level in the file's order."""

    units: str | None = None
    """The variable's units, where its file has none or wrong ones."""
    standard_name: Annotated[str | None, Needs("layout")] = None
    """Its CF standard name, where its file or the convention has none or a wrong one."""
    present_where: Annotated[str | None, Needs("layout")] = None
    """A formula, such as `aicen > 0`, for where a member has this layer or category. A point that
    some member lacks is left as it is in all."""
