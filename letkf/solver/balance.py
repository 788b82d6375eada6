"""Cutting the work by estimated cost.

Ranks store slabs of equal size, which keeps memory even. For the analysis, a rank with more than
its share of the cost has its dearest tiles, level by level, solved by ranks with less.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from letkf.grid.tiles import TILE
from letkf.kernels.letkf import OBSERVATION_SPACE_BELOW
from letkf.kernels.neighbours import weighted_sums
from letkf.kernels.reach import BOXCAR, FUNCTION, LIMIT, Index
from letkf.kernels.simd import VECTOR_BYTES
from letkf.parallel.communicator import Communicator
from letkf.parallel.exchange import Exchange
from letkf.solver.batches import Batch
from letkf.solver.blocks import Block, Followers
from letkf.solver.departures import Departures
from letkf.solver.localization import Localization
from letkf.solver.problem import Problem
from letkf.solver.routing import Route

_TOLERATED_IMBALANCE = 1.02
_KEPT_PER_CELL = 8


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


def point_costs(block: Block, index: Index, members: int, every: int = 1) -> np.ndarray:
    """Estimated multiply-adds (levels, columns), from the counts in reach of every so many
    columns."""
    columns = block.shape[1]
    vertical = np.broadcast_to(block.vertical, block.shape)[:, ::every]
    sample = Batch(
        Block.of_points(block.positions[::every], vertical), slice(0, vertical.shape[1]), "f8"
    )
    scales, limits = index.scales.copy(), index.scales[:, LIMIT]
    scales[:, FUNCTION], scales[:, LIMIT] = BOXCAR, 0
    points = (sample.positions, sample.vertical, sample.inflation)
    ones = np.ones((len(index.places), 1))
    in_reach = weighted_sums(index._replace(scales=scales), ones, *points)[0].repeat(every, 1)[
        :, :columns
    ]
    p = in_reach.clip(max=limits.sum()) if limits.all() else in_reach
    return exact_costs(p, in_reach, members, len(block.names)) * block.active


def exact_costs(p: np.ndarray, in_reach: np.ndarray, m: int, variables: int) -> np.ndarray:
    """Multiply-adds at points that use p of the observations in their reach, for m members."""
    few = p < OBSERVATION_SPACE_BELOW * m
    order = np.where(few, p, m)
    products = np.where(few, (p + 4 * variables + 12) * p * m, 0.65 * p * m * m)
    solving = products + 1.2 * order**3 + variables * order * (5 * order + 120)
    return solving + 100 * in_reach + 30 * variables * m


def tile_costs(block: Block, index: Index, members: int) -> np.ndarray:
    """The same by (tiles, levels), from the index of a `density_sample`."""
    starts = np.arange(0, block.shape[1], TILE)
    return np.add.reduceat(point_costs(block, index, members, every=2), starts, axis=1).T


def assign_tiles(costs: Sequence[np.ndarray], totals: np.ndarray, rank: int) -> list[np.ndarray]:
    """For each of a rank's `tile_costs`, the rank (tiles, levels) that solves each entry.

    `totals` (ranks,) is the cost of each rank's own slabs.
    """
    surplus = np.maximum(totals - totals.mean(), 0)
    room = np.cumsum(np.maximum(totals.mean() - totals, 0))
    flat = np.concatenate([cost.ravel() for cost in costs])
    # Whole tiles go in turn, so that a rank that takes them needs the observations of few places.
    dearness = np.concatenate([np.repeat(cost.mean(axis=1), cost.shape[1]) for cost in costs])
    order = np.argsort(-np.rint(2 * np.log2(dearness + 1)), kind="stable")
    middles = np.cumsum(flat[order]) - flat[order] / 2
    takers = np.searchsorted(room, surplus[:rank].sum() + middles).clip(max=len(totals) - 1)
    solver = np.empty(len(flat), dtype=np.int64)
    solver[order] = np.where((middles < surplus[rank]) & (flat[order] > 0), takers, rank)
    parts = np.split(solver, np.cumsum([cost.size for cost in costs])[:-1])
    return [part.reshape(cost.shape) for part, cost in zip(parts, costs, strict=True)]


class MovedPoints(NamedTuple):
    """The points of a block that another rank solves; each array is (points,)."""

    level: np.ndarray
    column: np.ndarray
    solver: np.ndarray


def moved_points(solver: np.ndarray, rank: int, columns: int) -> MovedPoints:
    """The points that leave a rank, from one array of `assign_tiles`.

    A vector's levels follow each other, so that they share one search.
    """
    lanes = VECTOR_BYTES // 8
    by_vector = solver.repeat(TILE // lanes, axis=0)
    vectors, levels = np.nonzero(by_vector != rank)
    column = (vectors[:, None] * lanes + np.arange(lanes)).ravel()
    real = column < columns
    return MovedPoints(
        levels.repeat(lanes)[real], column[real], by_vector[vectors, levels].repeat(lanes)[real]
    )


@contextmanager
def balanced(problem: Problem) -> Iterator[list[Block]]:
    """The blocks to solve here. On leaving, results return to the ranks that store them."""
    comm, blocks, localization = problem.comm, problem.blocks, problem.localization

    @cache
    def costs() -> list[np.ndarray]:
        sample = density_sample(problem.departures, localization, 0 * problem.departures.source)
        index = Route(comm, sample, localization, [block.positions for block in blocks]).index
        return [tile_costs(block, index, problem.members) for block in blocks]

    @cache
    def rank_costs() -> np.ndarray:
        return np.array(comm.allgather(sum(float(cost.sum()) for cost in costs())))

    points = int(comm.sum(np.array([sum(math.prod(block.shape) for block in blocks)]))[0])
    if not worth_balancing(points, problem.members, rank_costs):
        yield blocks
        return
    solvers = assign_tiles(costs(), rank_costs(), comm.rank)
    moves = [_Move(comm, block, solver) for block, solver in zip(blocks, solvers, strict=True)]
    yield [block for move in moves for block in (move.kept, move.received)]
    for move in moves:
        move.send_back()


class _Move:
    def __init__(self, comm: Communicator, block: Block, solver: np.ndarray) -> None:
        level, column, destination = moved_points(solver, comm.rank, block.shape[1])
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
