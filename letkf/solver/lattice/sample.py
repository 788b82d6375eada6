"""A sample of points that are solved exactly, to tell what a lattice would cost and how it errs."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from letkf.kernels.neighbours import weighted_sums
from letkf.kernels.reach import BOXCAR, FUNCTION, LIMIT
from letkf.observations.identity import hash_columns
from letkf.parallel.sums import exact_sums
from letkf.solver.batches import Batch
from letkf.solver.blocks import Block
from letkf.solver.local_transform import LocalTransform
from letkf.solver.moments import member_moments
from letkf.solver.problem import Problem

_LEAST_POINTS, _MOST_POINTS = 100, 1200
_SHARE = 1 / 400
_RUN = 4  # neighbouring levels of a column, which the exact solver takes for the cost of one
_MOST_ENLARGEMENT = 100


@dataclass(frozen=True)
class Sample:
    """Some points of a block, with a copy of their values as a block of one level."""

    level: np.ndarray
    column: np.ndarray
    points: Block
    share: float  # the chance of each point to be among them
    in_reach: np.ndarray  # (sources, points), before any limit

    @classmethod
    def of(cls, exact: LocalTransform, block: Block, share: float) -> Self:
        """By a hash of each column's position and the cycle, so the ranks do not show in it."""
        levels, columns = block.shape
        runs = -(-levels // _RUN)
        keys = hash_columns(block.positions, np.full(columns, exact.problem.cycle))
        per_column = math.ceil(share * runs)
        # A column takes the runs whose numbers lie 1 / share apart, from a start of its own.
        start = (keys >> np.uint64(11)) / 2.0**53
        run = np.floor((start[:, None] + np.arange(per_column)) / share).astype(np.int64)
        level = (_RUN * run[..., None] + np.arange(_RUN)).reshape(columns, per_column * _RUN)
        column, which = np.nonzero(level < levels)
        level = level[column, which]
        active = np.broadcast_to(block.active, block.shape)[level, column]
        level, column = level[active], column[active]
        points = block.moved(lambda a: a[..., level, column][..., None, :], block.positions[column])
        points = replace(points, diagnostics={})
        return cls(level, column, points, share, _count_in_reach(exact, points))


def _count_in_reach(exact: LocalTransform, points: Block) -> np.ndarray:
    index = exact.index_for(points)
    scales, count = index.scales.copy(), points.shape[1]
    scales[:, FUNCTION], scales[:, LIMIT] = BOXCAR, 0
    boxcars = index._replace(scales=scales, taper=np.ones(len(index.source)))
    batch = Batch(points, slice(0, count), "f8")
    of_source = (index.source[:, None] == np.arange(len(scales))).astype(np.float64)
    sums = weighted_sums(boxcars, of_source, batch.positions, batch.vertical, batch.inflation)
    return sums[:, 0, :count]


def draw_samples(exact: LocalTransform) -> dict[int, Sample]:
    """A sample of each block on the grid, by the block's `id`. It communicates.

    Where observations cover little of the grid, it is enlarged until enough points are in reach.
    """
    comm, blocks = exact.problem.comm, [b for b in exact.problem.blocks if b.on_grid]
    own = sum(np.count_nonzero(np.broadcast_to(block.active, block.shape)) for block in blocks)
    total = max(int(comm.sum(np.array([own]))[0]), 1)
    wanted = min(max(total * _SHARE, _LEAST_POINTS), _MOST_POINTS)
    share = min(wanted / total, 1.0)
    samples = {id(block): Sample.of(exact, block, share) for block in blocks}
    own = sum(np.count_nonzero(sample.in_reach.any(axis=0)) for sample in samples.values())
    reached = int(comm.sum(np.array([own]))[0])
    if reached < wanted / 2 and share < 1:
        share = min(share * min(wanted / max(reached, 1), _MOST_ENLARGEMENT), 1.0)
        samples = {id(block): Sample.of(exact, block, share) for block in blocks}
    return samples


class Check:
    """Solves the samples exactly, before the lattice has changed the blocks."""

    def __init__(self, exact: LocalTransform, samples: dict[int, Sample]) -> None:
        self._problem: Problem = exact.problem
        self._samples, m = samples, exact.problem.members
        self._background = {
            key: [member_moments(values[:m, 0]) for values in sample.points.values]
            for key, sample in samples.items()
        }
        for sample in samples.values():
            exact.update(sample.points)

    def differences(self) -> dict[str, float]:
        """From the exact analysis, once the lattice has made its own. It communicates.

        The RMS difference of the mean is given as a share of the exact increment's RMS, and
        that of the spread as a share of the exact spread's. All variables count, in units
        of each point's background spread.
        """
        problem, m, terms = self._problem, self._problem.members, []
        for block in (block for block in problem.blocks if block.on_grid):
            sample = self._samples[id(block)]
            parts = zip(
                block.values, sample.points.values, self._background[id(block)], strict=True
            )
            for values, solved, before in parts:
                ours = member_moments(values[:m, sample.level, sample.column])
                exact = member_moments(solved[:m, 0])
                spread = np.sqrt(exact.variance)
                own = [ours.mean - exact.mean, exact.mean - before.mean]
                own += [np.sqrt(ours.variance) - spread, spread]
                counted = sample.in_reach.any(axis=0) & (before.variance > 0)
                terms.append(np.array(own)[:, counted] ** 2 / before.variance[counted])
        error, increment, spread_error, spread2 = exact_sums(problem.comm, np.hstack(terms))
        reached = sum(np.count_nonzero(s.in_reach.any(axis=0)) for s in self._samples.values())
        return {
            "points": float(problem.comm.sum(np.array([reached]))[0]),
            "mean_difference": math.sqrt(error / increment) if increment else 0.0,
            "spread_difference": math.sqrt(spread_error / spread2) if spread2 else 0.0,
        }
