"""What becomes of observations without a time, so that no two cycles take one unnoticed."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from letkf.errors import InputError
from letkf.io.observations.contents import Contents
from letkf.observations.fates import Fate
from letkf.times import DAY_S


@dataclass(frozen=True)
class Timing:
    """The analysis for which files are read. Times are real seconds since 1970."""

    analysis_s: float
    day_zero_s: float  # of a toy model's clock
    cycles: int
    shared: Container[Path]  # the files that a cycle before or after this one reads too
    time_matters: bool  # whether a key acts on times that the files' names do not settle


def settle_times(
    contents: Contents,
    path: Path,
    timing: Timing,
    warn: Callable[[str, str], None],
    infer: Callable[[str, str], None],
) -> None:
    """Give the table's rows without a time one, or a fate, or else say how they are used."""
    table, elapsed_s = contents.table, contents.elapsed_s
    untimed = table.usable & (np.isnan(table.time) | contents.relative_times)
    if contents.timed and contents.time_doubt and (timing.time_matters or path in timing.shared):
        warn(
            f"{path}: its dates are taken at midnight, since no time of day is understood from"
            f" '{contents.time_doubt}'. If that is one, call it `time` and write it as 12:00.",
            "time of day",
        )
    if not untimed.any():
        return
    if path not in timing.shared:
        if timing.time_matters and not contents.relative_times:
            warn(
                f"{path}: observations without a time are taken to be of the analysis time.",
                "untimed rows",
            )
    elif elapsed_s is not None:
        if timing.cycles > 1 or np.ptp(elapsed_s):
            table.time = np.where(np.isnan(table.time), timing.day_zero_s + elapsed_s, table.time)
            first_day = elapsed_s.min() / DAY_S
            infer(
                f"{path}: its times, from day {first_day:g} on, count from the model's day 0.",
                "day zero",
            )
    elif contents.timed:
        table.reject(untimed, Fate.NO_TIME)
    elif timing.cycles > 1 and contents.time_doubt:
        raise InputError(
            f"{path}: no time is understood from '{contents.time_doubt}', so every cycle would take"
            " all its observations. Give a column `time`, or {time} in the file's name."
        )
    elif timing.cycles > 1:
        warn(
            f"{path} has no times, so its observations are used again in every cycle that reads it."
            " Give a column `time`, or {time} in the file's name.",
            "untimed file",
        )
