"""The observations to assimilate, as numbers that can travel between ranks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from letkf.parallel.exchange import rows_of
from letkf.records import changed
from letkf.solver.blocks import Block


@dataclass(frozen=True, kw_only=True)
class CovarianceTerms:
    """What places each of n observations in R and in a static B. None where a run has no use."""

    family: np.ndarray | None = None  # the errors within one are correlated
    matrix_index: np.ndarray | None = None  # in its source's correlation matrix; -1 for none
    variable: np.ndarray | None = None  # the number of the analysed field that is observed
    background_std: np.ndarray | None = None  # of that field
    height_std: np.ndarray | None = None  # of the height with which it is in balance
    jacobian: np.ndarray | None = None  # H, (n, state size)
    time_slot: np.ndarray | None = None  # at whose end H applies, from 0
    further: np.ndarray | None = None  # (n, count): H of the problem's further members
    station: np.ndarray | None = None  # a whole number as float64, for `Block.left_out`

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        """With `change` applied to each column."""
        columns = {
            name: change(old) for name, old in vars(self).items() if isinstance(old, np.ndarray)
        }
        return changed(self, **columns)

    def take(self, rows: np.ndarray) -> Self:
        """The chosen rows."""
        return self.map(lambda column: rows_of(column, rows))


@dataclass(frozen=True)
class Departures(CovarianceTerms):
    """n observations beside a background of m members.

    `deviations` (n, m + 1) are from the mean of H(x): each member's, then the observation's. With a
    control, its own departure follows. The kernels take them as one array.
    """

    places: np.ndarray  # (n, 4): embedded position, and ln Pa or m (NaN: none)
    source: np.ndarray
    key: np.ndarray  # from the content: gives the canonical order
    variance: np.ndarray  # of the error
    deviations: np.ndarray
    taper: np.ndarray  # localization in time
    members: int = 0

    @classmethod
    def at(cls, positions: np.ndarray, key: np.ndarray) -> Self:
        """Bare places (n, 3) of one source, so that they can be indexed as observations are."""
        count = len(positions)
        places, ones = np.column_stack([positions, np.full(count, np.nan)]), np.ones(count)
        return cls(places, np.zeros(count, np.int16), key, ones, np.empty((count, 0)), ones)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def sides(self) -> int:
        """The kinds of departure: 2 with a control, and else 1."""
        return self.deviations.shape[1] - self.members

    @property
    def positions(self) -> np.ndarray:
        """(n, 3), embedded."""
        return self.places[:, :3]

    @property
    def vertical(self) -> np.ndarray:
        """(n,), ln Pa or m; NaN for none."""
        return self.places[:, 3]

    @property
    def perturbations(self) -> np.ndarray:
        """(n, m): each member's H(x) minus their mean."""
        return self.deviations[:, : self.members]

    @property
    def departure(self) -> np.ndarray:
        """(n,): the observation minus the mean of H(x)."""
        return self.deviations[:, self.members]

    def as_points(self) -> Block:
        """The observations' places, as a block without values."""
        return Block.of_points(self.positions, self.vertical[None])
