"""A run so far, as the products that sum it up get it."""

from dataclasses import dataclass
from typing import Any

from letkf.diagnostics.statistics import Statistics


@dataclass(frozen=True)
class Progress:
    """The same on every rank."""

    summary: dict[str, Any]  # the content of `summary.json`
    statistics: Statistics
    seconds_by_rank: list[dict[str, float]]
    cycles: int  # that the run is to make
    assumes_background_error: bool  # whether the method does
    uses_members: bool  # whether that error is the members' spread
