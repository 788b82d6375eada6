"""The points around which the transform changes too abruptly to be interpolated.

- An observation that is far more accurate than the background keeps much of its influence up to
  its cut-off, and loses it there at once.
- A limit that drops most observations in reach leaves a neighbourhood far smaller than σ.
- Inflation of observed points alone ends where the last observation goes out of reach.
"""

from dataclasses import replace

import numpy as np

from letkf.kernels.neighbours import weighted_sums
from letkf.kernels.reach import Index
from letkf.records import changed
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.blocks import Block
from letkf.solver.local_transform import LocalTransform
from letkf.solver.localization import Localization, Reach, only_sources

_MOST_SPREAD_PER_ERROR = 8
_MOST_IN_REACH_PER_LIMIT = 2  # then those dropped have under 4% of the full weight, on a surface
_THINNING = 32


class AbruptPoints:
    """Finds them by the observations in `widening` cut-offs, so the ranks do not show in it."""

    def __init__(self, exact: LocalTransform, widening: float) -> None:
        self._problem = problem = exact.problem
        self._departures = departures = changed(exact.departures, deviations=None)
        _, squared_perturbations = exact.squares.T
        variance = squared_perturbations / (problem.members - 1) * departures.taper
        self._accurate = self._index(
            variance > _MOST_SPREAD_PER_ERROR**2 * departures.variance, widening
        )
        self._limited = [
            (reach.limit, self._index(departures.source == source))
            for source, reach in enumerate(problem.localization.reaches)
            if reach.limit
        ]
        self._observed = []
        if not problem.inflate_unobserved:
            # A few observations settle most points, and the other points have few in reach.
            rows = np.arange(len(departures))
            self._observed = [self._index(rows % step == 0) for step in (_THINNING, 1)]

    def among(self, block: Block) -> np.ndarray:
        """A mask (levels, columns) of those of a block's points."""
        active = np.broadcast_to(block.active, block.shape)
        abrupt = self._count(self._accurate, block, active) > 0
        for limit, index in self._limited:
            abrupt |= self._count(index, block, active & ~abrupt) > _MOST_IN_REACH_PER_LIMIT * limit
        if self._observed:
            unobserved = active & ~abrupt & (block.inflation != 1)
            for index in self._observed:
                unobserved &= self._count(index, block, unobserved) == 0
            abrupt |= unobserved
        return abrupt

    def _index(self, chosen: np.ndarray, widening: float = 1.0) -> Index:
        """Of some observations, each with the weight 1 up to its cut-off."""
        localization = self._problem.localization
        boxcars = [
            Reach(
                r.horizontal and widening * r.horizontal,
                r.vertical and widening * r.vertical,
                "boxcar",
            )
            for r in localization.reaches
        ]
        some = self._departures.take(chosen)
        return Localization(localization.geometry, boxcars).index(
            changed(some, taper=np.ones(len(some)))
        )

    def _count(self, index: Index, block: Block, wanted: np.ndarray) -> np.ndarray:
        """The observations that reach the `wanted` points, and 0 at the others."""
        counts, ones = np.zeros(block.shape, np.int32), np.ones((len(index.source), 1))
        index = only_sources(index, block.sources)

        def count(batch: Batch) -> None:
            if batch.inflation.any():
                sums = weighted_sums(index, ones, batch.positions, batch.vertical, batch.inflation)
                counts[:, batch.columns] = sums[0, :, : batch.count]

        if len(ones):
            for_each_batch(replace(block, active=wanted), count, self._problem.threads)
        return counts
