"""What each observation says of its place in the column."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from letkf.derivation.recipes import Recipe
from letkf.observations.fates import Fate
from letkf.observations.table import Observations

_BELOW_M, _ABOVE_M = -1.0, 10.5  # of a screen or a mast, over its station


class Placement(NamedTuple):
    """Which columns a row has. `near_ground` says that its height is a screen's or a mast's."""

    pressure: bool
    height: bool
    elevation: bool
    near_ground: bool


Choices = Mapping[tuple[int, str, Placement], Recipe | Fate]
"""By source and variable: how such rows are computed, or why not. Others go to their operator."""


def placement_codes(table: Observations, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """A number for each row's `Placement`."""
    height, elevation = table.height[rows], table.elevation[rows]
    has = [~np.isnan(column) for column in (table.pressure[rows], height, elevation)]
    above = np.where(has[2], height - elevation, np.where(has[0] | (height < 0), np.nan, height))
    has.append((above >= _BELOW_M) & (above <= _ABOVE_M))
    return np.bitwise_or.reduce([flag.view(np.int8) << bit for bit, flag in enumerate(has)])


def placements(table: Observations, rows: np.ndarray) -> Iterator[tuple[Placement, np.ndarray]]:
    """Each that occurs among some rows, with its rows."""
    codes = placement_codes(table, rows)
    for code in np.flatnonzero(np.bincount(codes)).tolist():
        yield (
            Placement(*(bool(code >> bit & 1) for bit in range(len(Placement._fields)))),
            rows[codes == code],
        )
