"""Files that several cycles read. Each of their rows belongs to one cycle."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from letkf.io.observations.reading import ROWS_PER_FILE
from letkf.observations.fates import Fate
from letkf.observations.screening import Period
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator


class TimeSpan(NamedTuple):
    """The first and the last of some times, in the run's calendar."""

    first_s: float
    last_s: float

    @classmethod
    def of(cls, comm: Communicator, time_s: np.ndarray) -> "TimeSpan | None":
        """Over all ranks; None if no time is known."""
        own = np.fmin.reduce(time_s, initial=np.inf), np.fmax.reduce(time_s, initial=-np.inf)
        firsts, lasts = zip(*comm.allgather(own), strict=True)
        return cls(min(firsts), max(lasts)) if min(firsts) <= max(lasts) else None

    def is_longer_than(self, duration_s: float) -> bool:
        """From the first to the last."""
        return self.last_s - self.first_s > duration_s

    def meets(self, window: Period) -> bool:
        """Whether the two overlap."""
        return self.first_s <= window.until_s and self.last_s > window.after_s


@dataclass(frozen=True)
class Sharing:
    """Whether each of a source's files in one cycle is read by its neighbours too.

    `time_s` has the rows' times in the run's calendar, and NaN for a date that this lacks.
    """

    by_previous: np.ndarray
    by_next: np.ndarray
    window: Period

    def counted_earlier(self, table: Observations, time_s: np.ndarray) -> np.ndarray:
        """A mask. A row that no window holds belongs to the first cycle that reads it."""
        used_again = np.isnan(table.time) & (table.fate != Fate.NO_TIME)
        is_past = ~(time_s > self.window.after_s) & ~used_again
        return self.by_previous[table.row // ROWS_PER_FILE] & is_past

    def waiting(self, table: Observations, time_s: np.ndarray) -> np.ndarray:
        """A mask of the rows that a later cycle will read again."""
        return self.by_next[table.row // ROWS_PER_FILE] & (time_s > self.window.until_s)

    def missed(self, table: Observations, time_s: np.ndarray) -> np.ndarray:
        """A mask of the rows in the next window whose file of many windows ends with this cycle."""
        file, (after_s, until_s) = table.row // ROWS_PER_FILE, self.window
        is_next = (time_s > until_s) & (time_s <= 2 * until_s - after_s)
        return self.by_previous[file] & ~self.by_next[file] & is_next
