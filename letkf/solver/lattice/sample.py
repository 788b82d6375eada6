"""A sample of points that are solved exactly, to tell what a lattice would cost and how it errs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from letkf.kernels.neighbours import weighted_sums
from letkf.kernels.reach import BOXCAR, FUNCTION, LIMIT, Index
from letkf.observations.identity import hash_columns
from letkf.parallel.sums import exact_sums
from letkf.solver.batches import Batch
from letkf.solver.blocks import Block
from letkf.solver.local_transform import LocalTransform
from letkf.solver.localization import only_sources
from letkf.solver.moments import member_moments
from letkf.solver.problem import Problem

_LEAST_POINTS, _MOST_POINTS = 100, 1200
_SHARE = 1 / 400
_RUN = 4  # neighbouring levels of a column, which the exact solver takes for the cost of one
_MOST_ENLARGEMENT = 100
_LEAST_INCREMENT = 0.01  # in spreads: a variable that moves less is compared with this much


@dataclass(frozen=True)
class Sample:
    """Some points of a block, with a copy of their values as a block of one level."""

    level: np.ndarray
    column: np.ndarray
    points: Block
    block_points: int  # the active ones, on all ranks
    share: float  # the chance of each point to be among them
    in_reach: np.ndarray  # (sources, points), before any limit
    abrupt: np.ndarray  # a mask of the points that the lattice leaves to the exact solver

    @classmethod
    def of(cls, block: Block, abrupt: np.ndarray, cycle: int, size: int, share: float) -> Self:
        """By a hash of each column's position and the cycle, so the ranks do not show in it."""
        levels, columns = block.shape
        runs = -(-levels // _RUN)
        keys = hash_columns(block.positions, np.full(columns, cycle))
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
        return cls(level, column, points, size, share, np.empty(0), abrupt[level, column])

    @property
    def reached(self) -> np.ndarray:
        """A mask of the points that have an observation in reach."""
        return self.in_reach.sum(axis=0) > 0


def _count_in_reach(index: Index, points: Block) -> np.ndarray:
    index = only_sources(index, points.sources)
    scales, count = index.scales.copy(), points.shape[1]
    scales[:, FUNCTION], scales[:, LIMIT] = BOXCAR, 0
    boxcars = index._replace(scales=scales, taper=np.ones(len(index.source)))
    batch = Batch(points, slice(0, count), "f8")
    of_source = (index.source[:, None] == np.arange(len(scales))).astype(np.float64)
    sums = weighted_sums(boxcars, of_source, batch.positions, batch.vertical, batch.inflation)
    return sums[:, 0, :count]


def draw_samples(
    problem: Problem, abrupt: Sequence[np.ndarray], reaching: Callable[[list[Block]], Index]
) -> dict[int, Sample]:
    """A sample of each block on the grid, by the block's `id`. It communicates.

    `abrupt` has a mask for each block, and `reaching` gives the observations around some points.
    Where observations cover little of a block, it is enlarged until enough points are in reach.
    """
    comm = problem.comm
    pairs = [pair for pair in zip(problem.blocks, abrupt, strict=True) if pair[0].on_grid]
    own = [np.count_nonzero(np.broadcast_to(block.active, block.shape)) for block, _ in pairs]
    sizes = comm.sum(np.array(own))

    def drawn(shares: np.ndarray) -> list[Sample]:
        samples = [
            Sample.of(*pair, problem.cycle, size, share)
            for pair, size, share in zip(pairs, sizes.tolist(), shares.tolist(), strict=True)
        ]
        index = reaching([sample.points for sample in samples])
        return [replace(s, in_reach=_count_in_reach(index, s.points)) for s in samples]

    share = min(_SHARE, _MOST_POINTS / int(sizes.clip(min=1).sum()))
    wanted = np.maximum(sizes * share, _LEAST_POINTS)
    shares = np.minimum(wanted / sizes.clip(min=1), 1.0)
    samples = drawn(shares)
    reached = comm.sum(np.array([np.count_nonzero(sample.reached) for sample in samples]))
    if (few := (reached < wanted / 2) & (shares < 1)).any():
        enlargement = np.minimum(wanted / reached.clip(min=1), _MOST_ENLARGEMENT)
        samples = drawn(np.where(few, np.minimum(shares * enlargement, 1.0), shares))
    return {id(block): sample for (block, _), sample in zip(pairs, samples, strict=True)}


@dataclass(frozen=True)
class Difference:
    """Of a variable from its exact analysis, with each point in units of its background spread."""

    mean: float  # RMS, as a share of the exact increment's
    spread: float  # RMS, as a share of the exact spread's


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

    def reached_points(self) -> int:
        """How many sampled points have an observation in reach. It communicates."""
        own = sum(np.count_nonzero(sample.reached) for sample in self._samples.values())
        return int(self._problem.comm.sum(np.array([own]))[0])

    def differences(self) -> dict[str, Difference]:
        """By variable, once the lattice has made its analysis. It communicates."""
        problem, m, differences = self._problem, self._problem.members, {}
        for block in (block for block in problem.blocks if block.on_grid):
            sample, background = self._samples[id(block)], self._background[id(block)]
            # Any passengers are left out, and a name repeats where its levels are variables.
            parts = zip(block.names, block.values, sample.points.values, background, strict=False)
            sums = dict.fromkeys(block.names, np.zeros(5))
            for name, values, solved, before in parts:
                ours = member_moments(values[:m, sample.level, sample.column])
                exact = member_moments(solved[:m, 0])
                spread = np.sqrt(exact.variance)
                # A change beyond the cut-off counts as an error, but its point adds no scale.
                own = [ours.mean - exact.mean, np.sqrt(ours.variance) - spread]
                own += [exact.mean - before.mean, spread * sample.reached]
                own.append(_LEAST_INCREMENT * np.sqrt(before.variance) * sample.reached)
                counted = before.variance > 0
                terms = np.array(own)[:, counted] ** 2 / before.variance[counted]
                sums[name] = sums[name] + exact_sums(problem.comm, terms)
            for name, (error2, spread_error2, increment2, spread2, least2) in sums.items():
                differences[name] = Difference(
                    math.sqrt(error2 / max(increment2, least2)) if least2 else 0.0,
                    math.sqrt(spread_error2 / spread2) if spread2 else 0.0,
                )
        return differences
