"""The two ways in which observations come to the nodes: by convolution, or one by one.

Either fills some layers of `Sums`, and gives the weight of each layer at each level of nodes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from letkf.config.groups.localization import CUTOFF_PER_SIGMA
from letkf.kernels.convolution import BANDS, columns_in_reach, convolve_layers
from letkf.kernels.deposits import Ready, Rows, deposit_ready, sort_by_column, term_count
from letkf.kernels.node_sums import sum_at_nodes
from letkf.kernels.reach import Index
from letkf.solver.departures import Departures
from letkf.solver.lattice.axes import Rings
from letkf.solver.local_transform import LocalTransform
from letkf.solver.localization import Localization, Reach

_NO_LAYER = np.iinfo(np.int32).max - 1  # of the observations that are not localized vertically
READY_BYTES = 100e6  # for a convolution's densest columns
_DENSE = 8  # entries for each layer, below which a deposit is made as fast as it is fetched


@dataclass(frozen=True)
class Sums:
    """What reaches each column of nodes from each layer."""

    terms: np.ndarray  # (columns, layers, terms)
    counts: np.ndarray  # (columns, layers, BANDS + 1), by horizontal distance


@dataclass(frozen=True)
class Layers:
    """Some layers, and how they act on levels of nodes. The matrices are (levels, layers)."""

    labels: np.ndarray
    weights: np.ndarray
    bands: np.ndarray  # how many bands of horizontal distance are within the cut-off


class Summing(Protocol):
    """Some sources' part in the sums."""

    def layers_for(self, levels: np.ndarray) -> Layers:
        """The layers that reach nodes at some levels."""

    def fill(
        self, positions: np.ndarray, wanted: np.ndarray, layers: Layers, first: int, sums: Sums
    ) -> None:
        """Fill those layers from `first` on, for the `wanted` nodes (levels, columns) at least."""


def _taper(r2: np.ndarray, function: str) -> np.ndarray:
    """At squared distances in cut-offs. Each number is taken alone, so no other changes a bit."""
    return np.vectorize(_gaussian if function == "gaussian" else _gaspari_cohn, "d")(r2)


def _gaussian(r2: float) -> float:
    return math.exp(-0.5 * CUTOFF_PER_SIGMA**2 * r2) if r2 <= 1 else 0.0


def _gaspari_cohn(r2: float) -> float:
    z = 2 * math.sqrt(min(r2, 1.0))
    if z <= 1:
        return 1 + z * z * (-5 / 3 + z * (5 / 8 + z * (1 / 2 - z / 4)))
    return (2 - z) ** 4 * (2 * z * z + 4 * z - 1) / (24 * z)


def _narrowing(step: float, cutoff: float | None) -> float:
    """σ² ÷ (σ² − step² / 6): a linear deposit has already widened the taper by that much."""
    return 1 / (1 - min(step * CUTOFF_PER_SIGMA / cutoff, 1.0) ** 2 / 6) if cutoff else 1.0


class Convolution:
    """The sources that share a taper, deposited on a lattice of their own scale.

    The taper is taken as the product of a horizontal and a vertical one. That is exact for a
    Gaussian but for its far corners, and within 0.015 for Gaspari and Cohn's.
    """

    def __init__(
        self,
        exact: LocalTransform,
        sources: Sequence[bool],
        reach: Reach,
        spacing: float,
        dimensions: int,
    ) -> None:
        departures, geometry = exact.departures, exact.problem.localization.geometry
        per_cutoff = min(spacing, 1.0) / CUTOFF_PER_SIGMA
        rings = Rings(geometry, reach.horizontal and per_cutoff * reach.horizontal)
        self._reach, self._step = reach, per_cutoff * (reach.vertical or math.inf)
        self._narrowing = _narrowing(rings.steps[:dimensions].mean(), reach.horizontal)
        # The narrower taper keeps the sum of its weights.
        self._height = self._narrowing ** (dimensions / 2)
        rows = np.flatnonzero(np.asarray(sources)[departures.source])
        layer, share = self._layers_of(departures.vertical[rows])
        rising = np.argsort(layer, kind="stable")
        rows, layer, share = rows[rising], layer[rising], share[rising]
        below = np.unique(layer)
        self._layers = np.union1d(below, below[below < _NO_LAYER] + 1)
        corners, weights = rings.corners(departures.places.take(rows, 0))
        numbers = np.unique(corners)
        localization = Localization(geometry, [Reach(reach.horizontal, None, reach.function)])
        columns = Departures.at(rings.positions(numbers), numbers)
        order = localization.order(columns)
        self._index = localization.index(columns.take(order))
        corners = np.argsort(order)[np.searchsorted(numbers, corners)]
        self._deposits = sort_by_column(rows, corners, weights, layer, share, len(order))
        self._rows = _scaled_rows(exact)
        self._ready = self._deposit_densest(READY_BYTES / (4 if exact.problem.scratch else 1))

    def _deposit_densest(self, budget_bytes: float) -> Ready:
        entries, layers, rows = np.diff(self._deposits.starts), self._layers, self._rows
        shape = (len(layers), term_count(rows.m, rows.deviations.shape[1] - rows.m))
        densest = np.argsort(-entries)[: int(budget_bytes / max(4 * math.prod(shape), 1))]
        densest = densest[entries[densest] >= _DENSE * len(layers)]
        slot = np.full(len(entries), -1)
        slot[densest] = np.arange(len(densest))
        terms = np.zeros((len(densest), *shape), np.float32)
        ready = Ready(slot, layers, terms, np.empty(terms.shape[:2], np.int64))
        deposit_ready(self._deposits, rows, ready)
        return ready

    def _layers_of(self, vertical: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The layer below each position, and the share of the one above."""
        placed = ~np.isnan(vertical) & bool(self._reach.vertical)
        position = np.where(placed, (vertical / self._step).clip(-1e9, 1e9), _NO_LAYER)
        layer = np.floor(position)
        return layer.astype(np.int32), position - layer

    def layers_for(self, levels: np.ndarray) -> Layers:
        cutoff, layers = self._reach.vertical, self._layers
        heights = np.where(layers == _NO_LAYER, np.nan, layers * (self._step if cutoff else 0))
        v2 = ((levels[:, None] - heights) / (cutoff or 1)) ** 2
        reaching = ~(v2 >= 1).all(axis=0)
        v2, narrowing = v2[:, reaching], _narrowing(self._step, cutoff)
        weights, near = np.isnan(v2).astype(np.float64), v2 < 1
        weights[near] = math.sqrt(narrowing) * _taper(v2[near] * narrowing, self._reach.function)
        bands = np.rint(BANDS * (1 - np.nan_to_num(v2).clip(max=1))).astype(np.int64)
        return Layers(layers[reaching], self._height * weights, bands)

    def fill(
        self, positions: np.ndarray, wanted: np.ndarray, layers: Layers, first: int, sums: Sums
    ) -> None:
        reaching = columns_in_reach(self._index, positions, self._narrowing)
        columns, among = np.unique(reaching.column, return_inverse=True)
        reaching = reaching._replace(column=among)
        ready = self._ready
        if sums.terms.dtype != ready.terms.dtype:
            none = np.empty((0, 0, 0), sums.terms.dtype)
            ready = ready._replace(slot=np.full_like(ready.slot, -1), terms=none)
        convolve_layers(
            self._deposits,
            self._rows,
            ready,
            columns,
            reaching,
            layers.labels,
            first,
            sums.terms,
            sums.counts,
        )


def _scaled_rows(exact: LocalTransform) -> Rows:
    departures, m = exact.departures, exact.problem.members
    scale2 = departures.taper / departures.variance / (m - 1)
    numbers = np.column_stack([np.sqrt(scale2), departures.taper, exact.squares * scale2[:, None]])
    return Rows(departures.deviations, numbers, m)


@dataclass(frozen=True)
class OneByOne:
    """The sources of an index, summed exactly at each node. Each level has a layer to itself."""

    exact: LocalTransform
    index: Index

    def layers_for(self, levels: np.ndarray) -> Layers:
        own = np.eye(len(levels))
        return Layers(levels, own, BANDS * own.astype(np.int64))

    def fill(
        self, positions: np.ndarray, wanted: np.ndarray, layers: Layers, first: int, sums: Sums
    ) -> None:
        exact = self.exact
        sum_at_nodes(
            self.index,
            exact.errors,
            exact.departures.deviations,
            exact.squares,
            exact.problem.members,
            positions,
            layers.labels,
            wanted.astype(np.float64, order="C"),
            first,
            sums.terms,
            sums.counts,
        )
