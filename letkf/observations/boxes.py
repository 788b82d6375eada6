"""Duplicates, thinning and super-observations: what is done within boxes.

A box's rows meet on the rank that its key names, and are taken in the order of their content.
"""

import numpy as np

from letkf.grid.fields import Grid
from letkf.grid.geometry import EARTH_RADIUS_KM
from letkf.observations.fates import Fate
from letkf.observations.identity import by_use, content_keys, hash_columns, refined
from letkf.observations.placement import placement_codes
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator
from letkf.parallel.exchange import Exchange

_SECTOR_DEG = 10.0  # the mean of beams within it falls short of a unit vector by under 1 %


def layers(level: np.ndarray, depth: float | None) -> np.ndarray:
    """A number for each row's layer of some depth; without one, each level is a layer."""
    return np.floor(level / depth) if depth else level


def _boxes(
    table: Observations, grid: Grid, width: float, *apart: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each row's box key, and its squared distance from the box's centre in box widths.

    Rows that differ in a column of `apart`, or in their beams' sector, are in different boxes.
    """
    x, y = (
        np.mod(v, p) if p else v
        for v, p in zip((table.x, table.y), grid.geometry.period, strict=True)
    )
    x, y = x / width, y / width
    if grid.geometry.sphere:
        bands = max(1, round(np.pi * EARTH_RADIUS_KM / width))
        y = np.minimum((table.y + 90) / 180 * bands, np.nextafter(bands, 0))
        around = np.rint(2 * bands * np.sin(np.pi * (np.floor(y) + 0.5) / bands)).clip(1)
        x = np.mod(table.x, 360) / 360 * around
    kind = hash_columns(table.variable, table.channel).view(np.uint32).reshape(-1, 2)
    box = hash_columns(kind, np.floor(x), np.floor(y), *apart)
    sector = np.floor(table.beam / _SECTOR_DEG + 0.5) % (360 / _SECTOR_DEG)
    return by_use(refined(box, sector), table), (x % 1 - 0.5) ** 2 + (y % 1 - 0.5) ** 2


class _Meeting:
    def __init__(
        self, comm: Communicator, part: Observations, box: np.ndarray, *ranking: np.ndarray
    ) -> None:
        self._exchange = Exchange(comm, (box % np.uint64(comm.size)).astype(np.int64))
        keys = [
            self._exchange.forward(key)
            for key in (part.row, content_keys(part), *ranking[::-1], box)
        ]
        self._order = np.lexsort(keys)
        boxes = keys[-1][self._order]
        self.first = np.append(True, boxes[1:] != boxes[:-1])[: len(boxes)]

    def bring(self, column: np.ndarray) -> np.ndarray:
        return self._exchange.forward(column)[self._order]

    def send_back(self, column: np.ndarray) -> np.ndarray:
        arrived = np.empty_like(column)
        arrived[self._order] = column
        return self._exchange.backward(arrived)

    def above_first(self, column: np.ndarray) -> np.ndarray:
        """A mask of the rows that have more in `column` than the first of their box."""
        values = self.bring(column)
        return self.send_back(values > values[self.first][np.cumsum(self.first) - 1])


def later_visits(comm: Communicator, table: Observations, *apart: np.ndarray) -> np.ndarray:
    """A mask of the rows whose variable and place an earlier row, on any rank, has too."""
    time = np.nan_to_num(table.time)
    place = hash_columns(table.variable, table.channel, table.x, table.y, *apart)
    return _Meeting(comm, table, place, time).above_first(time)


def drop_duplicates(comm: Communicator, table: Observations, rows: np.ndarray) -> None:
    """Among `rows`, keep the most accurate of those with one variable, place, time and beam."""
    part = table.take(rows)
    place = (part.x, part.y, part.pressure, part.height, part.channel, part.time)
    same = by_use(refined(hash_columns(part.variable, *place), part.beam % 360), part)
    meeting = _Meeting(comm, part, same, part.error_std)
    table.fate[rows[~meeting.send_back(meeting.first)]] = Fate.DUPLICATE


def outranked(
    comm: Communicator, part: Observations, subject: np.ndarray, preference: np.ndarray
) -> np.ndarray:
    """A mask of the rows whose report has one on the same subject with a lower `preference`."""
    report = (part.station, part.x, part.y, part.pressure, part.height, part.time)
    meeting = _Meeting(comm, part, by_use(hash_columns(subject, *report), part), preference)
    return meeting.above_first(preference)


def thin(
    comm: Communicator,
    table: Observations,
    rows: np.ndarray,
    grid: Grid,
    width: float,
    layer: np.ndarray,
    time_slot: np.ndarray,
) -> None:
    """Among `rows`, keep the most accurate and then most central of each box, layer and slot."""
    part = table.take(rows)
    box, off_centre = _boxes(part, grid, width, time_slot[rows], layer[rows])
    meeting = _Meeting(comm, part, box, part.error_std, off_centre)
    table.fate[rows[~meeting.send_back(meeting.first)]] = Fate.THINNED


def merge(
    comm: Communicator,
    table: Observations,
    rows: np.ndarray,
    grid: Grid,
    width: float,
    layer: np.ndarray,
    time_slot: np.ndarray,
    by_placement: bool = False,
) -> None:
    """Turn one row of each box, layer and time slot into the inverse-variance mean of all.

    With `by_placement`, rows stay apart that say their place in the column in different ways.
    """
    part = table.take(rows)
    lacks = [np.isnan(part.hx).all(axis=1), np.isnan(part.time)]
    lacks += [placement_codes(part)] if by_placement else []
    meeting = _Meeting(
        comm, part, _boxes(part, grid, width, time_slot[rows], *lacks, layer[rows])[0]
    )
    starts = np.flatnonzero(meeting.first)
    box = np.cumsum(meeting.first) - 1
    weight = meeting.bring(part.error_std) ** -2
    total = np.bincount(box, weight)
    kept = meeting.send_back(meeting.first)
    periods = (
        {"x": 360.0} if grid.geometry.sphere else dict(zip("xy", grid.geometry.period, strict=True))
    )

    def mean(column: np.ndarray, period: float = 0.0) -> np.ndarray:
        values = meeting.bring(column)
        offsets = values - values[starts][box]
        offsets = offsets - period * np.rint(offsets / period) if period else offsets
        return meeting.send_back(
            (values[starts] + np.bincount(box, weight * offsets) / total)[box]
        )[kept]

    for name in ("value", "x", "y", "pressure", "height", "elevation", "time"):
        getattr(table, name)[rows[kept]] = mean(getattr(part, name), periods.get(name, 0.0))
    for member in range(table.hx.shape[1]):
        table.hx[rows[kept], member] = mean(part.hx[:, member])
    if any(comm.allgather(table.beam.shape[1])):
        beam = part.beam if table.beam.shape[1] else np.full((len(part), 2), np.nan)
        means = np.column_stack([mean(beam[:, 0], 360.0) % 360, mean(beam[:, 1])])
        table.beam[rows[kept]] = means[:, : table.beam.shape[1]]
    table.error_std[rows[kept]] = meeting.send_back(total[box] ** -0.5)[kept]
    table.fate[rows[~kept]] = Fate.MERGED
