"""The &analysis group."""

from typing import Literal

from pydantic import Field

from letkf.config.base import Group

MethodName = Literal["letkf", "etkf", "enkf", "ensrf", "kalman", "oi", "3dvar", "4dvar", "scm"]


class AnalysisSettings(Group):
    """The method, and what applies to every source."""

    method: MethodName = "letkf"
    """The analysis method."""

    gross_error: float = Field(default=5.0, ge=0)
    """Reject an observation whose departure exceeds this many times
    sqrt(error variance + ensemble variance); 0 is off."""
