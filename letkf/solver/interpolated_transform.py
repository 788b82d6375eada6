"""The LETKF's transform, solved at coarse points and interpolated (Yang and others 2009)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from letkf.context.domain import Domain
from letkf.grid.coarse import coarse_corners
from letkf.kernels.members import apply_transforms
from letkf.kernels.reach import Index
from letkf.parallel.slabs import Halo
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.blocks import Block
from letkf.solver.local_transform import ALWAYS_REPORTED, LocalTransform
from letkf.solver.problem import Problem
from letkf.solver.relaxation import store_relaxed

_COLUMNS_AT_A_TIME = 4096


@dataclass(frozen=True)
class _Coarse:
    """The points at which transforms are solved, and how a block's columns lie between them."""

    points: Block
    corners: np.ndarray  # (columns, 4)
    weights: np.ndarray  # (columns, 4)


def _coarse(domain: Domain, block: Block, stride: int) -> _Coarse:
    """Every `stride`-th column around a block's own. ρ must be the same in all columns."""
    field = domain.grid.fields[block.names[0]]
    mesh, slab, vertical = field.mesh, domain.slabs[field.mesh], block.vertical
    corners, weights = coarse_corners(domain.grid.geometry, mesh, slab.columns, stride)

    def vertical_at(columns: np.ndarray) -> np.ndarray:
        halo = Halo(domain.comm, slab, columns)
        return halo.columns_of(block.vertical, halo.fetch(block.vertical), columns)

    if field.levels.field:
        # A corner on land has no levels to localize at, so the columns by it are solved exactly.
        distinct, which = np.unique(corners, return_inverse=True)
        unplaced = np.isnan(vertical_at(distinct))
        alone = np.zeros(len(corners), dtype=bool)
        for corner, weight in zip(which.T, weights.T, strict=True) if unplaced.any() else ():
            alone |= (weight > 0) & (unplaced[:, corner] & block.active).any(axis=0)
        corners[alone], weights[alone] = slab.columns[alone, None], (1, 0, 0, 0)
    places, corners = np.unique(slab.place[corners], return_inverse=True)
    columns = slab.order[places]
    if field.levels.field:
        vertical = vertical_at(columns)
    positions = domain.grid.geometry.embed(mesh.x[columns], mesh.y[columns])
    shape = (field.levels.count, len(columns))
    vertical, inflation = (np.broadcast_to(a, shape) for a in (vertical, block.inflation))
    return _Coarse(
        replace(Block.of_points(positions, vertical), inflation=inflation), corners, weights
    )


def _solve(transform: LocalTransform, index: Index, coarse: _Coarse, batch: Batch) -> None:
    """The transforms are the analysis of the identity at the coarse points."""
    problem, points, m = transform.problem, coarse.points, transform.problem.members
    needed, corners = np.unique(coarse.corners[batch.columns], return_inverse=True)
    weights, values = coarse.weights[batch.columns], batch.take_values()
    for level in range(batch.block.shape[0]):
        at_level = replace(
            Block.of_points(points.positions[needed], points.vertical[None, level, needed]),
            inflation=points.inflation[None, level, needed],
        )
        few = Batch(at_level, slice(0, len(needed)), transform.dtype)
        identity = np.zeros((m, values.shape[1], 1, few.width), transform.dtype)
        identity[range(m), range(m)] = 1
        report = transform.apply(index, few, identity)[: len(ALWAYS_REPORTED), 0]
        transforms = np.ascontiguousarray(identity[:, :, 0].transpose(2, 0, 1), dtype="f8")
        count, dfs = np.sum([report[:, corners[:, c]] * weights[:, c] for c in range(4)], axis=0)
        rho = batch.inflation[level, : batch.count]
        wanted = (rho > 0) & ((count > 0) | ((rho != 1) & problem.inflate_unobserved))
        part = np.ascontiguousarray(values[:, :, level])
        apply_transforms(transforms, np.where(wanted[:, None], corners, -1), weights, part, m)
        values[:, :, level] = part
        for which, array in zip(ALWAYS_REPORTED, (count, dfs), strict=True):
            batch.block.diagnostics[which][level, batch.columns] = array
    store_relaxed(batch, values, problem)


def transform_coarsely(problem: Problem, domain: Domain, stride: int, dtype: str) -> None:
    """Analyse all blocks. Observations that are analysed as points are each solved exactly."""
    coarse = [_coarse(domain, block, stride) if block.on_grid else None for block in problem.blocks]
    pairs = list(zip(problem.blocks, coarse, strict=True))
    transform = LocalTransform(problem, [c.points if c else block for block, c in pairs], dtype)
    for block, points in pairs:
        block.make_room(*ALWAYS_REPORTED)
        if points:
            solve = partial(_solve, transform, transform.index_for(block), points)
            for_each_batch(block, solve, problem.threads, "f8", _COLUMNS_AT_A_TIME)
        else:
            transform.update(block)
