"""The decomposition and routing of a run on any number of ranks, worked out by one process."""

import math

import numpy as np

from letkf.context.memory import PROCESS_BYTES, observation_bytes, state_bytes
from letkf.forecast.cycled import ModelEnsemble
from letkf.grid.tiles import TILE, slab_bounds
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.kernels.reach import Index
from letkf.runner.loop import Experiment
from letkf.solver.balance import (
    assign_tiles,
    density_sample,
    moved_points,
    point_costs,
    tile_costs,
    worth_balancing,
)
from letkf.solver.blocks import Block
from letkf.solver.departures import Departures
from letkf.solver.routing import region_boxes, rows_for_regions


def _blocks(experiment: Experiment, files: EnsembleFiles | None) -> list[Block]:
    """With the masks and levels of the first member."""
    domain = experiment.domain
    ensemble = experiment.ensemble
    if isinstance(ensemble, ModelEnsemble):
        ensemble.start(files)
        state = ensemble.in_slabs()
    else:
        assert files is not None
        first = Member(files.states[0])
        state = {
            name: files.read(first, name)[None][..., domain.slab(name).columns]
            for name in domain.grid.held
        }
    return experiment.analyser.blocks.of_state(state)


def _share_out(
    blocks: list[Block], counted: Index, index: Index, members: int, ranks: int, balances: bool
) -> tuple[dict[str, np.ndarray], list[np.ndarray]]:
    """Each rank's cost and moved values, and the boxes around the points that it solves."""
    bounds = [slab_bounds(block.shape[1], ranks) for block in blocks]
    estimates = [
        np.split(tile_costs(b, counted, members), -(-ends[1:-1] // TILE))
        for b, ends in zip(blocks, bounds, strict=True)
    ]
    # The cut goes by a sample, as in a run; its cost is found from every point's exact count.
    actual = [point_costs(block, index, members).T for block in blocks]
    totals = np.array(
        [sum(float(parts[rank].sum()) for parts in estimates) for rank in range(ranks)]
    )
    points = sum(math.prod(block.shape) for block in blocks)
    moves = balances and worth_balancing(points, members, lambda: totals)
    cost, unbalanced, moved = np.zeros((3, ranks))
    received: list[list[list[np.ndarray]]] = [[[] for _ in blocks] for _ in range(ranks)]
    for rank in range(ranks):
        own = [parts[rank] for parts in estimates]
        solvers = (
            assign_tiles(own, totals, rank) if moves else [np.full(p.shape, rank) for p in own]
        )
        for k, (block, solver) in enumerate(zip(blocks, solvers, strict=True)):
            first, last = bounds[k][rank : rank + 2]
            level, column, taker = moved_points(solver, rank, last - first)
            given = actual[k][first + column, level]
            unbalanced[rank] += actual[k][first:last].sum()
            cost += np.bincount(taker, given, ranks)
            cost[rank] += actual[k][first:last].sum() - given.sum()
            moved += np.bincount(taker, minlength=ranks) * sum(
                members * v.itemsize for v in block.values
            )
            for other in np.unique(taker):
                received[other][k].append(block.positions[first + column[taker == other]])
    regions = []
    for rank in range(ranks):
        slabs = {
            id(b.positions): b.positions[ends[rank] : ends[rank + 1]]
            for b, ends in zip(blocks, bounds, strict=True)
        }
        regions.append(
            region_boxes(
                [*slabs.values(), *(np.concatenate(p) for p in received[rank] if p)], ranks
            )
        )
    return {"cost": cost, "cost with equal slabs": unbalanced, "bytes borrowed": moved}, regions


def plan(experiment: Experiment, files: EnsembleFiles | None, ranks: int) -> dict[str, np.ndarray]:
    """Figures per rank for the first LETKF analysis, before the checks against the background."""
    domain = experiment.domain
    comparison = experiment.window(1).open()
    table = comparison.table
    rows = np.flatnonzero(table.usable & ~comparison.monitored)
    ones = np.ones(len(rows))
    departures = Departures(comparison.places(rows), table.source[rows], rows, ones, ones, ones)
    localization = experiment.analyser.localization
    holders = comparison.located.holders(domain.slabs, ranks)
    counted, index = (
        localization.index(part.take(localization.order(part)))
        for part in (density_sample(departures, localization, holders[rows]), departures)
    )
    figures, regions = _share_out(
        _blocks(experiment, files),
        counted,
        index,
        domain.members,
        ranks,
        "load_balance" in experiment.analyser.method.honours,
    )
    routed = np.array([len(part) for part in rows_for_regions(departures, localization, regions)])
    held = np.bincount(holders, minlength=ranks)
    states = len(domain.trajectories)
    slab = sum(
        np.diff(slab_bounds(f.mesh.size, ranks)) * f.levels.count * f.dtype.itemsize * states
        for f in domain.grid.held.values()
    )
    memory = (
        PROCESS_BYTES
        + state_bytes(domain.grid, states, ranks, bool(domain.coupling))
        + figures["bytes borrowed"]
    )
    return figures | {
        "observations held": held,
        "observations routed": routed,
        "bytes in the slab": np.asarray(slab),
        "bytes routed": routed * (8 * domain.updated + 66),
        "bytes of memory": memory
        + [observation_bytes(*pair, states) for pair in zip(held, routed, strict=True)],
    }
