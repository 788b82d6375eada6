"""The checks that need nothing but an observation itself."""

from typing import NamedTuple

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.grid.fields import Grid
from letkf.observations.fates import Fate
from letkf.observations.table import Observations, distinct_rows
from letkf.text import read_text

_LARGEST = 1e30  # beyond it lie fill values, and squares that overflow


class Period(NamedTuple):
    """Times since 1970. It holds its end but not its start."""

    after_s: float
    until_s: float


def screen_numbers(table: Observations) -> None:
    """Reject the rows without a value, or without an error above zero."""
    table.reject(~(abs(table.value) < _LARGEST), Fate.MISSING_VALUE)
    table.reject(~((table.error_std > 1 / _LARGEST) & (table.error_std < _LARGEST)), Fate.BAD_ERROR)


def screen_range(table: Observations, source: SourceSettings, among: np.ndarray) -> None:
    """Reject, `among` a source's rows, those beyond its `valid_min` and `valid_max`."""
    for name, rows in distinct_rows(table.variable) if source.valid_min or source.valid_max else ():
        for key, beyond in (("valid_min", np.less), ("valid_max", np.greater)):
            if (limit := source.of_variable(key, name.decode())) is not None:
                table.reject(among & rows & beyond(table.value, limit), Fate.OUT_OF_RANGE)


def screen(table: Observations, source: SourceSettings, grid: Grid, in_window: np.ndarray) -> None:
    """Reject rows in place. A network's values are not drawn yet, so their range waits."""
    screen_numbers(table)
    sphere, is_sea = grid.geometry.sphere, grid.in_sea and grid.vertical == "height"
    no_pressure = table.pressure < 0 if is_sea else table.pressure <= 0  # the sea's starts at 0
    widest = (720.0, 90 + 1e-6) if sphere else (1e15, 1e15)
    nowhere = ~((abs(table.x) <= widest[0]) & (abs(table.y) <= widest[1]))
    table.reject(
        nowhere | no_pressure | np.isinf(table.pressure) | np.isinf(table.height),
        Fate.BAD_POSITION,
    )
    if table.beam.shape[1]:
        table.reject((abs(table.beam) > (720.0, 90.0)).any(axis=1), Fate.BAD_POSITION)
    if sphere:
        table.y = np.where(nowhere, table.y, table.y.clip(-90, 90))
    table.reject(~in_window, Fate.OUTSIDE_WINDOW)
    if not source.network:
        screen_range(table, source, table.usable)


def screen_stations(table: Observations, source: SourceSettings) -> list[str]:
    """Reject the blacklisted ones. Returns the others that differ only by leading zeros."""
    stations = list(source.blacklist)
    if source.blacklist_file:
        stations += (
            line.partition("#")[0].strip() for line in read_text(source.blacklist_file).splitlines()
        )
    if not any(stations) or not len(table):
        return []
    names, listed = np.strings.upper(table.station), [s.encode().upper() for s in stations if s]
    rejected = np.isin(names, listed)
    table.reject(rejected, Fate.BLACKLISTED)
    alike = np.isin(np.strings.lstrip(names, b"0"), [name.lstrip(b"0") or name for name in listed])
    return [name.decode("utf-8", "replace") for name in np.unique(names[alike & ~rejected])]
