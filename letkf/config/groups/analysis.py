"""The &analysis group."""

from typing import Annotated

from pydantic import AfterValidator, Field

from letkf.config import doubts
from letkf.config.base import Many
from letkf.config.doors import part_name
from letkf.config.keys import Binding, FreeToChange, Honoured, Keys, Needs


class AnalysisSettings(Keys, group="analysis"):
    """The method, and what applies to every source."""

    method: Annotated[str, AfterValidator(part_name)] = "letkf"
    """The analysis method: one of those under "Methods" below, `module:Class`, or an installed
    name."""

    components: Many[str] = ()
    """Components of your own, as `module:Class` or an installed name. They run before ours."""

    gross_error: Annotated[float, doubts.IN_DEVIATIONS] = Field(default=5.0, ge=0)
    """Reject an observation whose departure exceeds this many times
    sqrt(error variance + ensemble variance); 0 is off."""

    time_slots: Annotated[int, Honoured("time_slots"), Binding()] = Field(default=1, ge=1)
    """Above 1, each observation is compared with the forecast at the nearest of this many evenly
    spaced times, the last of which is the analysis time (4D-LETKF, 4D-Var)."""

    threads: Annotated[int, FreeToChange()] = Field(default=1, ge=1)
    """Threads per rank in the local analysis. They change no bit."""

    edge_taper: Annotated[float, Honoured("tapers"), Binding(), Needs("rows", binding=True)] = (
        Field(default=0.0, ge=0)
    )
    """The distance from a regional grid's edge over which the increment rises from 0 to full."""

    top_taper: Annotated[float, Honoured("tapers"), Binding(), Needs("levels")] = Field(
        default=0.0, ge=0
    )
    """The same below the top level, in ln(pressure) or metres."""

    single_observation: str | None = None
    """Assimilate one observation alone: a station's name, or `source:row` as in the feedback."""
