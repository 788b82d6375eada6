"""Cutting the work by estimated cost.

Ranks store slabs of equal size, which keeps memory even. For the analysis, a rank with more than
its share of the cost has its dearest points solved by ranks with less. They move in vectors:
as many neighbouring columns, at one level, as the processor takes at once.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from letkf.kernels.letkf import OBSERVATION_SPACE_BELOW
from letkf.kernels.neighbours import weighted_sums
from letkf.kernels.reach import BOXCAR, FUNCTION, LIMIT, Index
from letkf.kernels.simd import VECTOR_BYTES
from letkf.parallel.assignment import Total, assign
from letkf.parallel.communicator import Communicator
from letkf.parallel.exchange import Exchange
from letkf.solver.batches import Batch
from letkf.solver.blocks import Block, Followers
from letkf.solver.departures import Departures
from letkf.solver.localization import Localization
from letkf.solver.problem import Problem
from letkf.solver.routing import Route

_TOLERATED_IMBALANCE = 1.02
_KEPT_PER_CELL = 16
LANES = VECTOR_BYTES // 8


def worth_balancing(points: int, members: int, rank_costs: Callable[[], np.ndarray]) -> bool:
    """Whether work is moved between ranks. A run and `letkf plan` both decide by this.

    `rank_costs` estimates the cost (ranks,) of each rank's own slabs. It is not called for a small
    problem, which is solved in milliseconds.
    """
    if points * members**3 < 1e8:
        return False
    totals = rank_costs()
    return bool(totals.max() > _TOLERATED_IMBALANCE * totals.mean())


def density_sample(
    departures: Departures, localization: Localization, holder: np.ndarray
) -> Departures:
    """A few observations from each small cell, whose `taper` is how many each stands for.

    Counting these costs as little in a dense network as in a sparse one. `holder` keeps the cells
    of different ranks apart.
    """
    places = departures.places
    cell = localization.coarse_cells(departures)
    order = np.lexsort((places[:, 0], departures.vertical, cell, departures.source, holder))
    changes = [np.diff(key[order], prepend=-1) != 0 for key in (cell, departures.source, holder)]
    starts = np.flatnonzero(np.any(changes, axis=0))
    sizes = np.diff(starts, append=len(order))
    kept = sizes.clip(max=_KEPT_PER_CELL)
    within = np.arange(kept.sum()) - (kept.cumsum() - kept).repeat(kept)
    # Evenly through the cell's depth, from a start that differs between cells.
    stride = (sizes / kept).repeat(kept)
    phase = (cell[order[starts]] % 17 / 17).repeat(kept)
    rows = order[starts.repeat(kept) + ((within + phase) * stride).astype(np.int64)]
    ones, no_members = np.ones(len(rows)), np.empty((len(rows), 0))
    return Departures(places[rows], departures.source[rows], rows, ones, no_members, stride)


def counts_in_reach(block: Block, index: Index, every: int = 1) -> np.ndarray:
    """The observations (levels, columns) that reach the points, from every so many columns."""
    columns = block.shape[1]
    vertical = np.broadcast_to(block.vertical, block.shape)[:, ::every]
    sample = Batch(
        Block.of_points(block.positions[::every], vertical), slice(0, vertical.shape[1]), "f8"
    )
    scales = index.scales.copy()
    scales[:, FUNCTION], scales[:, LIMIT] = BOXCAR, 0
    points = (sample.positions, sample.vertical, sample.inflation)
    ones = np.ones((len(index.places), 1))
    counts = weighted_sums(index._replace(scales=scales), ones, *points)[0]
    return counts.repeat(every, 1)[:, :columns]


def point_costs(block: Block, index: Index, members: int, every: int = 1) -> np.ndarray:
    """Estimated multiply-adds (levels, columns), from the counts in reach."""
    in_reach, limits = counts_in_reach(block, index, every), index.scales[:, LIMIT]
    p = in_reach.clip(max=limits.sum()) if limits.all() else in_reach
    return exact_costs(p, in_reach, members, len(block.values) or len(block.names)) * block.active


def exact_costs(p: np.ndarray, in_reach: np.ndarray, m: int, variables: int) -> np.ndarray:
    """Multiply-adds at points that use p of the observations in their reach, for m members."""
    few = p < OBSERVATION_SPACE_BELOW * m
    order = np.where(few, p, m)
    products = np.where(few, (p + 4 * variables + 12) * p * m, 0.65 * p * m * m)
    solving = products + 1.2 * order**3 + variables * order * (5 * order + 120)
    return solving + 100 * in_reach + 30 * variables * m


def by_vector(costs: np.ndarray) -> np.ndarray:
    """The sums (vectors, levels) of costs (levels, columns)."""
    return np.add.reduceat(costs, np.arange(0, costs.shape[1], LANES), axis=1).T


def vector_costs(block: Block, index: Index, members: int) -> np.ndarray:
    """Estimates (vectors, levels) from the index of a `density_sample`."""
    return by_vector(point_costs(block, index, members, every=2))


def assign_vectors(
    costs: Sequence[np.ndarray], owners: Sequence[np.ndarray], ranks: int, total: Total
) -> list[np.ndarray]:
    """The rank that solves each entry of some `vector_costs`. `owners` (vectors,) store them."""
    flat = np.concatenate([cost.ravel() for cost in costs])
    owner = np.concatenate([o.repeat(c.shape[1]) for o, c in zip(owners, costs, strict=True)])
    # A vector's levels go in turn, so that a rank that takes them needs few places' observations.
    dearness = np.concatenate([np.repeat(cost.mean(axis=1), cost.shape[1]) for cost in costs])
    order = np.lexsort((-np.rint(2 * np.log2(dearness + 1)), owner))
    solver = np.empty(len(flat), dtype=np.int64)
    solver[order] = assign(flat[order], owner[order], ranks, total)
    parts = np.split(solver, np.cumsum([cost.size for cost in costs])[:-1])
    return [part.reshape(cost.shape) for part, cost in zip(parts, costs, strict=True)]


class MovedPoints(NamedTuple):
    """The points of a block that another rank solves; each array is (points,)."""

    level: np.ndarray
    column: np.ndarray
    solver: np.ndarray


def moved_points(solver: np.ndarray, owner: np.ndarray, columns: int) -> MovedPoints:
    """The points that leave their `owner` (vectors,), from one array of `assign_vectors`.

    A vector's levels follow each other, so that they share one search.
    """
    vectors, levels = np.nonzero(solver != owner[:, None])
    column = (vectors[:, None] * LANES + np.arange(LANES)).ravel()
    real = column < columns
    return MovedPoints(
        levels.repeat(LANES)[real], column[real], solver[vectors, levels].repeat(LANES)[real]
    )


@contextmanager
def balanced(problem: Problem) -> Iterator[list[Block]]:
    """The blocks to solve here. On leaving, results return to the ranks that store them."""
    comm, blocks, localization = problem.comm, problem.blocks, problem.localization

    @cache
    def costs() -> list[np.ndarray]:
        sample = density_sample(problem.departures, localization, 0 * problem.departures.source)
        index = Route(comm, sample, localization, [block.positions for block in blocks]).index
        return [vector_costs(block, index, problem.members) for block in blocks]

    @cache
    def rank_costs() -> np.ndarray:
        return comm.concatenate(np.array([sum(float(cost.sum()) for cost in costs())]))

    points = int(comm.sum(np.array([sum(math.prod(block.shape) for block in blocks)]))[0])
    if not worth_balancing(points, problem.members, rank_costs):
        yield blocks
        return
    owners = [np.full(len(cost), comm.rank) for cost in costs()]
    solvers = assign_vectors(costs(), owners, comm.size, comm.sum)
    moves = [_Move(comm, block, solver) for block, solver in zip(blocks, solvers, strict=True)]
    yield [block for move in moves for block in (move.kept, move.received)]
    for move in moves:
        move.send_back()


class _Move:
    def __init__(self, comm: Communicator, block: Block, solver: np.ndarray) -> None:
        level, column, destination = moved_points(
            solver, np.full(len(solver), comm.rank), block.shape[1]
        )
        self._points = (level, column)
        self._exchange = Exchange(comm, destination)
        self.received = block.moved(self._send, self._exchange.forward(block.positions[column]))
        active = np.broadcast_to(block.active, block.shape).copy()
        active[self._points] = False
        self.kept = replace(block, active=active)
        if block.followers:
            self._move_followers(comm, block.followers, destination)

    def _move_followers(self, comm: Communicator, own: Followers, destination: np.ndarray) -> None:
        moved = np.full(self.kept.shape, -1)
        moved[self._points] = np.arange(len(destination))
        point = moved[own.level, own.column]
        # In the order of their points, so that they arrive in that of the received block's columns.
        self._rows = np.flatnonzero(point >= 0)
        self._rows = self._rows[np.argsort(point[self._rows], kind="stable")]
        point = point[self._rows]
        self._following = Exchange(comm, destination[point], self._rows)
        counts = self._exchange.forward(np.bincount(point, minlength=len(destination)))
        column = np.repeat(np.arange(len(counts)), counts)
        followers = Followers(0 * column, column, self._following.forward(own.values))
        self.received = replace(self.received, followers=followers)

    def _send(self, array: np.ndarray) -> np.ndarray:
        return self._exchange.forward(array[..., *self._points].T).T[..., None, :]

    def send_back(self) -> None:
        homes = [*self.kept.values, *self.kept.diagnostics.values()]
        results = [*self.received.values, *self.received.diagnostics.values()]
        for home, result in zip(homes, results, strict=True):
            home[..., *self._points] = self._exchange.backward(result[..., 0, :].T).T
        if self.kept.followers and self.received.followers:
            returned = self._following.backward(self.received.followers.values)
            self.kept.followers.values[self._rows] = returned
