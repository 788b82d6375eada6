"""The keys of &observations that control the quality of a source."""

from typing import Annotated

from pydantic import NonNegativeFloat, PositiveFloat

from letkf.config import doubts
from letkf.config.base import Many, NamelistPath
from letkf.config.groups.source_files import GENERATED
from letkf.config.keys import IdleIf, Keys, only_with

_NO_BOXES = IdleIf(
    "nothing is thinned, merged or checked by buddies",
    lambda group: not (group.thin_distance or group.superob_distance or group.buddy_radius),
)


class SourceQuality(Keys, group="observations"):
    """Keys that control the quality of a source."""

    valid_min: Many[float] = ()
    """Reject lower values, in the model's units: one limit, or one per `variable`."""

    valid_max: Many[float] = ()
    """Reject higher values, likewise."""

    blacklist: Annotated[Many[str], GENERATED] = ()
    """Stations to reject."""

    blacklist_file: Annotated[NamelistPath | None, GENERATED] = None
    """More of them, one to a line."""

    drop_duplicates: Annotated[bool, GENERATED] = False
    """Keep only the most accurate of the observations with one variable, place and time."""

    gross_error: Annotated[NonNegativeFloat | None, doubts.IN_DEVIATIONS] = None
    """`analysis.gross_error` for this source."""

    buddy_radius: PositiveFloat | None = None
    """Compare each departure with the mean of the source's others within this distance."""

    buddy_limit: Annotated[PositiveFloat, only_with("buddy_radius"), doubts.IN_DEVIATIONS] = 4.0
    """With at least two buddies, reject one that differs by more than this many standard
    deviations, sqrt(error variance + the larger of ensemble and buddies' variance)."""

    thin_distance: PositiveFloat | None = None
    """Keep one observation per box of this width: the most accurate, then the most central."""

    superob_distance: PositiveFloat | None = None
    """Merge the observations in each box of this width, weighted by inverse error variance."""

    box_depth: Annotated[PositiveFloat | None, _NO_BOXES] = None
    """The depth of those boxes and of the buddy check, in ln(pressure) or metres. Absent:
    different levels are kept apart."""
