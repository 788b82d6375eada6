"""What a reader returns: a file's observations before a source's keys are applied."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from letkf.observations.table import Observations


@dataclass(frozen=True)
class Contents:
    """The table's `kind` is the file's name for each quantity; its `variable` is not yet set."""

    table: Observations
    sphere: bool = True
    qc: np.ndarray | None = None  # the incoming flag; NaN where there is none
    qc_limit: float | None = None  # the highest good flag, by the format's convention
    units: dict[bytes, str] = field(default_factory=dict)  # by kind, where known
    error_units: str = ""  # where they are not the values'
    hx_units: str = ""
    position_units: str = ""  # of x and y on a plane, where known
    height_may_be_depth: bool = False
    timed: bool = False  # whether the file has a place for each row's time
    time_doubt: str = ""  # something that may have been meant as a time, and was not read
    elapsed_s: np.ndarray | None = None  # a toy model's times, which count from its day zero
    relative_times: bool = False  # whether the times count from the analysis, whichever that is
    idle_keys: dict[str, str] = field(default_factory=dict)  # the reader's, with the reasons
    inferences: list[str] = field(default_factory=list)  # what the reader understood unasked

    @classmethod
    def empty(cls, sphere: bool | None) -> Self:
        """No observations, for a grid on the sphere or not; None without a grid."""
        return cls(Observations.of(0), sphere is not False)
