"""Interpolation on meshes whose columns lie in rows of equal y: regular, Gaussian and reduced."""

import itertools

import numpy as np

from letkf.grid.fields import Mesh
from letkf.grid.geometry import SINGLE_ROUNDING, SITE_DEG, Geometry, western_edge

_SLACK = 1e-4  # of a cell
_WIDEST_IN_ROWS = 4.0  # a step along a row, in distances between rows


def lies_in_rows(mesh: Mesh) -> bool:
    """Whether `RowLocator` applies."""
    if len(mesh.shape) == 2:
        x, y = mesh.x.reshape(mesh.shape), mesh.y.reshape(mesh.shape)
        return any((a == a[0]).all() and (b[:, 0] == b.T).all() for a, b in ((x, y), (x.T, y.T)))
    counts = np.unique(mesh.y, return_counts=True)[1]
    return mesh.triangles is None and (len(counts) == 1 or counts.min() >= 4 or not np.ptp(mesh.x))


class RowLocator:
    """Linear along the two rows beside a place, then between them."""

    has_rows = True

    def __init__(self, geometry: Geometry, mesh: Mesh) -> None:
        self._sphere = geometry.sphere
        self._period_x, self._period_y = (360.0, 0.0) if geometry.sphere else geometry.period
        self._y, row = np.unique(mesh.y, return_inverse=True)
        self._origin, self.wraps = float(mesh.x.min()), bool(self._period_x)
        if geometry.sphere:
            longest = np.unique(np.mod(mesh.x[row == np.bincount(row).argmax()], 360))
            gaps = np.diff(longest, prepend=longest[-1] - 360)
            self.wraps = len(gaps) > 2 and gaps.max() < 1.5 * np.sort(gaps)[-2]
            self._origin = western_edge(mesh.x)[0]
        x = self._shifted(mesh.x)
        self._columns = np.lexsort((x, row))
        self._x = x[self._columns]
        self._starts = np.searchsorted(row[self._columns], np.arange(len(self._y) + 1))
        self._span = 2 * max(x.max(), self._period_x) + 1
        self._keys = row[self._columns] * self._span + self._x
        # Coordinates are often stored in single precision.
        largest = 180.0 if geometry.sphere else max(abs(mesh.x).max(), abs(mesh.y).max())
        self._rounding = SINGLE_ROUNDING / 2 * largest
        self._site = SITE_DEG if geometry.sphere else max(1e-5, self._rounding)
        is_complete = mesh.size == len(self._y) * len(np.unique(mesh.x))
        self.proven = len(mesh.shape) == 2 or len(self._y) == 1 or is_complete or self._rows_fit()
        self.description = (
            "a single column" if mesh.size == 1 else "linear along rows, and between them"
        )
        self.description += "; x wraps" * bool(self.wraps)

    def _rows_fit(self) -> bool:
        """Whether a place between two of a row's points is interpolated from points near it.

        The rows of a cubed sphere have a few points each, with many others nearer between them, and
        those of an ocean's list of wet points jump across land.
        """
        between_rows = np.diff(self._y, prepend=self._y[1], append=self._y[-2])
        for row, (first, last) in enumerate(itertools.pairwise(self._starts)):
            x = self._x[first:last]
            steps = np.diff(np.append(x, x[0] + self._period_x) if self.wraps else x)
            shrinking = np.cos(np.radians(self._y[row])) if self._sphere else 1.0
            allowed = _WIDEST_IN_ROWS * abs(between_rows[row : row + 2]).max()
            if steps.max() > 2.5 * np.median(steps) or steps.max() * shrinking > allowed:
                return False
        return True

    def _shifted(self, x: np.ndarray) -> np.ndarray:
        if not self._period_x:
            return x - self._origin
        shifted = np.mod(np.mod(x, self._period_x) - self._origin, self._period_x)
        # A hair west of a regional grid is its edge, not the far side of the world.
        return shifted if self.wraps else np.where(shifted > 360 - SITE_DEG, shifted - 360, shifted)

    def _along(self, row: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, ...]:
        first, last = self._starts[row], self._starts[row + 1] - 1
        left = np.searchsorted(self._keys, row * self._span + x, side="right") - 1
        if self.wraps:
            left = np.where(left < first, last, np.minimum(left, last))
            right = np.where(left == last, first, left + 1)
            width = np.mod(self._x[right] - self._x[left], self._period_x)
            half = self._period_x / 2
            offset = np.mod(x - self._x[left] - width / 2 + half, self._period_x) - half + width / 2
            offset = np.where(x >= self._x[left], x - self._x[left], offset)
        else:
            left = left.clip(first, np.maximum(last - 1, first))
            right = np.minimum(left + 1, last)
            width, offset = self._x[right] - self._x[left], x - self._x[left]
        return self._columns[left], self._columns[right], self._share(offset, width)

    def _across(self, y: np.ndarray) -> tuple[np.ndarray, ...]:
        """The rows below and above, the share of the latter, and whether it is beyond a pole."""
        rows, count = self._y, len(self._y)
        if self._period_y:
            y = rows[0] + np.mod(y - rows[0], self._period_y)
            rows = np.append(rows, rows[0] + self._period_y)
        below = (np.searchsorted(rows, y, side="right") - 1).clip(0, max(len(rows) - 2, 0))
        above = np.minimum(below + 1, len(rows) - 1)
        share = self._share(y - rows[below], rows[above] - rows[below])
        if count == 1 and not self._sphere and rows[0] == 0:
            share = np.zeros_like(y)  # a line
        over_pole = np.zeros(len(y), dtype=bool)
        if self._sphere and self.wraps and count > 1:
            for edge, inner, pole in ((0, 1, -90.0), (count - 1, count - 2, 90.0)):
                if 0 < abs(pole - rows[edge]) <= 1.01 * abs(rows[edge] - rows[inner]):
                    cap = abs(y - pole) < abs(pole - rows[edge])
                    below[cap], above[cap], over_pole[cap] = edge, edge, True
                    share[cap] = (y[cap] - rows[edge]) / (2 * (pole - rows[edge]))
        return below, above % count, share, over_pole

    def locate(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Columns (n, 4) and their weights, which are NaN outside the mesh."""
        below, above, share, over_pole = self._across(y)
        columns = np.empty((len(x), 4), np.int64)
        weights = np.empty((len(x), 4))
        for k, row, weight, there in (
            (0, below, 1 - share, x),
            (2, above, share, x + 180 * over_pole),
        ):
            columns[:, k], columns[:, k + 1], right = self._along(row, self._shifted(there))
            weights[:, k] = weight * (1 - right)
            weights[:, k + 1] = weight * right
        return columns, weights

    def _share(self, offset: np.ndarray, width: np.ndarray) -> np.ndarray:
        """NaN beyond the interval. One without width takes the places at its site."""
        slack = np.where(width > 0, np.maximum(_SLACK * width, self._rounding), self._site)
        share = np.divide(offset, width, out=np.zeros_like(offset), where=width > 0)
        return np.where((offset >= -slack) & (offset <= width + slack), share.clip(0, 1), np.nan)
