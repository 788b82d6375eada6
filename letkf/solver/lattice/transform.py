"""The analysis by a lattice: lay it out, see whether it pays, solve, and check the result."""

from dataclasses import dataclass, field, replace

import numpy as np

from letkf.config.groups.localization import CUTOFF_PER_SIGMA
from letkf.records import changed
from letkf.solver.blocks import Block
from letkf.solver.lattice.abrupt import AbruptPoints
from letkf.solver.lattice.choice import against, estimate, unfit
from letkf.solver.lattice.layout import Lattice, lay_out
from letkf.solver.lattice.nodes import NodeSolver
from letkf.solver.lattice.patches import Patches
from letkf.solver.lattice.sample import Check, Difference, draw_samples
from letkf.solver.lattice.sums import Convolution, OneByOne, Summing
from letkf.solver.local_transform import LocalTransform, make_room_for_report, transform_locally
from letkf.solver.localization import only_sources
from letkf.solver.problem import Problem


@dataclass(frozen=True)
class Outcome:
    """Either why the blocks were left as they are, or how far the analysis is from the exact."""

    declined: str | None = None
    differences: dict[str, Difference] = field(default_factory=dict)
    sampled_points: int = 0
    exact_points: int = 0  # of the grid, which the lattice left to the exact solver


def transform_on_lattice(problem: Problem, spacing: float) -> Outcome:
    """Analyse all blocks, unless the exact solver would do better. `spacing` is a share of σ."""
    lattices = lay_out(problem, spacing)
    if reason := unfit(problem, lattices):
        return Outcome(reason)
    # A corner is within two steps of its point, and so is a deposit of its observation.
    widening = 1 + 4 * spacing / CUTOFF_PER_SIGMA
    exact = LocalTransform(problem, problem.blocks, "f8", widening)
    abrupt = AbruptPoints(exact, widening)
    on_a_line = not problem.comm.any(bool(problem.departures.positions[:, 1:].any()))
    dimensions = 1 if on_a_line else 2
    samples = draw_samples(exact, abrupt)
    costs = [estimate(problem, lattice, samples, spacing, dimensions) for lattice in lattices]
    if reason := against(costs):
        return Outcome(reason)
    check = Check(exact, samples)
    make_room_for_report(problem)
    left = {id(block): abrupt.among(block) for block in problem.blocks}
    for lattice, own in zip(lattices, costs, strict=True):
        summings = _summings(exact, lattice, own.convolved, spacing, dimensions)
        sides = problem.departures.deviations.shape[1] - problem.members
        blocks = [replace(b, active=b.active & ~left[id(b)]) for b in lattice.blocks]
        solver = NodeSolver(summings, problem.members, sides)
        Patches(problem, replace(lattice, blocks=blocks), solver).analyse()
    del exact, abrupt, summings, solver  # before observations are routed again
    exact_points = _solve_exactly(problem, [left[id(block)] for block in problem.blocks])
    return Outcome(None, check.differences(), check.reached_points(), exact_points)


def _solve_exactly(problem: Problem, masks: list[np.ndarray]) -> int:
    """Analyse some points of each block, and count those on the grid. It communicates."""
    counts = problem.comm.sum(np.array([np.count_nonzero(mask) for mask in masks]))
    pairs: list[tuple[Block, Block]] = [
        (block, replace(block, active=mask, diagnostics={}))
        for block, mask, count in zip(problem.blocks, masks, counts, strict=True)
        if count
    ]
    if pairs:
        rest = changed(problem, blocks=[part for _, part in pairs])
        make_room_for_report(rest)
        transform_locally(rest, "f8")
    for block, part in pairs:
        for which, array in part.diagnostics.items():
            np.copyto(block.diagnostics[which], array, where=part.active)
    return int(counts[[block.on_grid for block in problem.blocks]].sum())


def _summings(
    exact: LocalTransform, lattice: Lattice, convolved: np.ndarray, spacing: float, dimensions: int
) -> list[Summing]:
    reaches = exact.problem.localization.reaches
    summings: list[Summing] = []
    for reach in dict.fromkeys(reaches):
        if (alike := convolved & [other == reach for other in reaches]).any():
            summings.append(Convolution(exact, alike, reach, spacing, dimensions))
    if (others := lattice.sources & ~convolved).any():
        index = only_sources(exact.index_for(lattice.blocks[0]), others)
        summings.append(OneByOne(exact, index))
    return summings
