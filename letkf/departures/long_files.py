"""Files that several cycles read. Each of their rows belongs to one cycle."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from letkf.io.observations.reading import ROWS_PER_FILE
from letkf.observations.fates import Fate
from letkf.observations.screening import Period
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator

_NIGHT_S = 12 * 3600.0  # for which stations that report only by day are silent


class TimeSpan(NamedTuple):
    """The first and the last of a source's times, in the run's calendar."""

    first_s: float
    last_s: float
    is_ongoing: bool  # the window has some of them, or lies in one of their usual pauses

    @classmethod
    def of(cls, comm: Communicator, time_s: np.ndarray, window: Period) -> "TimeSpan | None":
        """Over all ranks; None if no time is known."""
        known_s, window_s = time_s[np.isfinite(time_s)], window.until_s - window.after_s
        later = np.unique(np.ceil((known_s - window.until_s) / window_s))  # in windows
        own = known_s.min(initial=np.inf), known_s.max(initial=-np.inf), later
        firsts, lasts, laters = zip(*comm.allgather(own), strict=True)
        if not len(occupied := np.unique(np.concatenate(laters))):
            return None
        steps = np.sort(np.diff(occupied))
        usual = max(steps[(len(steps) - 1) // 2] if len(steps) > 1 else 0, _NIGHT_S / window_s)
        is_inside = occupied[0] <= 0 <= occupied[-1]
        return cls(min(firsts), max(lasts), bool(is_inside and abs(occupied).min() <= usual))

    def is_longer_than(self, duration_s: float) -> bool:
        """From the first to the last."""
        return self.last_s - self.first_s > duration_s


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

    def missed(self, table: Observations, time_s: np.ndarray, later: int) -> np.ndarray:
        """A mask of the rows that the next (+1) or the previous (−1) cycle needs and does not read.

        Only a file that the other neighbour reads counts, since one of a single window may overlap.
        """
        file, (after_s, until_s) = table.row // ROWS_PER_FILE, self.window
        shifted_s = time_s - later * (until_s - after_s)
        other, theirs = (self.by_previous, self.by_next)[::later]
        return other[file] & ~theirs[file] & (shifted_s > after_s) & (shifted_s <= until_s)
