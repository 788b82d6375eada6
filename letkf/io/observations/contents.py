"""What a reader returns: a file's observations before a source's keys are applied."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from letkf.observations.table import Observations


@dataclass(frozen=True)
class Meaning:
    """What a reader knows of one of a file's kinds, beside its units."""

    standard_name: str = ""  # CF's, or `refractivity`; empty where there is none
    period_s: float = math.nan  # of an accumulation, which ends at the observation's time
    former_name: str = ""  # under which a release gave these rows, and by which `types` finds them
    may_name_variable: bool = False  # whether a model's variable of the kind's name may be meant
    chosen: bool = False  # whether a user gave the kind its name, which is then taken as it is


@dataclass(frozen=True)
class Contents:
    """The table's `kind` is the file's name for each quantity; its `variable` is not yet set.

    Every array has a value for each of the table's rows.
    """

    table: Observations
    sphere: bool = True
    qc: np.ndarray | None = None  # the incoming flag, of which a higher is worse; NaN for none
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
    inferences: list[str] = field(default_factory=list)
    """What the reader understood unasked. Each follows the file's name, as "takes ... for ..."."""
    meanings: dict[bytes, Meaning] = field(default_factory=dict)  # by kind
    platform: np.ndarray | None = None  # int8 numbers of `Platform`
    evaluate_only: np.ndarray | None = None  # a mask of the rows that the file only monitors
    flagged: np.ndarray | None = None  # a mask of bad rows, where no limit on `qc` says which
    level_unknown: np.ndarray | None = None  # a mask of rows aloft without pressure or height
    at_surface: np.ndarray | None = None  # a mask of surface reports, whatever level they give
    hx_of_one_run: bool = False  # whether H(x) is a single forecast's, which a run cannot use
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # columns for `letkf convert`
    left_out: dict[str, int] = field(default_factory=dict)
    """What was not read, counted. A key completes "leaves out 3 ...", as in "messages of ..."."""
    rows_numbered: bool = False
    """Whether a part's `row` counts in the whole file. If not, it follows the rank's before."""

    def bad(self, qc_limit: float | None) -> np.ndarray:
        """A mask of the rows that their flags reject."""
        bad = np.zeros(len(self.table), dtype=bool) if self.flagged is None else self.flagged
        return bad if self.qc is None or qc_limit is None else bad | (self.qc > qc_limit)

    def remarks(self) -> list[str]:
        """For the user of a command, on what the reader understood and what it left out."""
        lines = [f"leaves out {count:,} {what}" for what, count in self.left_out.items()]
        return [f"It {line}." for line in (*self.inferences, *lines)]

    def meanings_by_name(self) -> dict[str, Meaning]:
        """With the kinds as text."""
        return {raw.decode("utf-8", "replace"): meaning for raw, meaning in self.meanings.items()}

    @classmethod
    def empty(cls, sphere: bool | None) -> Self:
        """No observations, for a grid on the sphere or not; None without a grid."""
        return cls(Observations.of(0), sphere is not False)
