"""Whether a lattice pays, and which sources go through its convolution.

Only whole numbers are summed over the ranks, so every rank count comes to the same choice.
"""

import math
from dataclasses import dataclass

import numpy as np

from letkf.config.groups.localization import CUTOFF_PER_SIGMA
from letkf.kernels.rings import PER_RING
from letkf.parallel.exchange import Exchange
from letkf.solver.balance import exact_costs
from letkf.solver.lattice.layout import Lattice
from letkf.solver.lattice.sample import Sample
from letkf.solver.localization import Reach
from letkf.solver.problem import Problem

FINER = "it would be finer than the grid"
SLOWER = "it would be slower"
ABRUPT = (
    "most of the work is at points that have very accurate observations in reach, or far more than"
    " a source's limit"
)
_LEAST_ERROR = 1e-4  # of the spread or the departure
_LEAST_COST = 2e7  # multiply-adds in the time that laying out a lattice takes


@dataclass(frozen=True)
class Costs:
    """Estimates for one lattice. The costs are multiply-adds in double precision."""

    points: int
    nodes: float
    exact: float
    lattice: float
    abrupt: float  # the part of both that is for points which the lattice cannot take
    convolved: np.ndarray  # a mask of the sources


def unfit(problem: Problem, lattices: list[Lattice]) -> str | None:
    """A reason against any lattice that shows before observations are routed. It communicates."""
    departures, m = problem.departures, problem.members
    perturbations, others = departures.perturbations, departures.deviations[:, m:]
    largest = np.einsum("ij,ij->i", perturbations, perturbations) / (m - 1)
    largest = np.maximum(largest, np.square(others).max(axis=1, initial=0))
    too_accurate = np.count_nonzero(_LEAST_ERROR**2 * largest > departures.variance)
    places = [departures.positions, *(block.positions for block in problem.blocks)]
    extent = max(*(abs(p).max(initial=0) for p in places), *problem.localization.period)
    heights = max(np.nanmax(abs(block.vertical), initial=0) for block in problem.blocks)
    countless = any(
        8 * extent > PER_RING * (lattice.rings.spacing or math.inf)
        or 8 * heights > PER_RING * (lattice.levels.spacing or math.inf)
        for lattice in lattices
    )
    points = sum(math.prod(block.shape) for block in problem.blocks if block.on_grid)
    own = [too_accurate, countless, len(departures), points]
    too_accurate, countless, observations, points = problem.comm.sum(np.array(own)).tolist()
    if too_accurate:
        return "some errors are under a ten-thousandth of the spread or the departure"
    if countless:
        return FINER
    return SLOWER if points * (observations + m) * m * m < _LEAST_COST else None


def _columns_of_nodes(problem: Problem, lattice: Lattice) -> int:
    comm, found = problem.comm, [np.empty(0, np.int64)]
    for block in (block for block in lattice.blocks if block.on_grid):
        active = np.broadcast_to(block.active, block.shape).any(axis=0)
        found.append(np.unique(lattice.rings.corners(block.positions[active])[0]))
    columns = np.unique(np.concatenate(found))
    owner = (columns // PER_RING + columns % PER_RING) % comm.size
    distinct = np.unique(Exchange(comm, owner).forward(columns))
    return int(comm.sum(np.array([len(distinct)]))[0])


def _nodes_per_column(problem: Problem, lattice: Lattice, samples: dict[int, Sample]) -> float:
    """Blocks with the same inflation share nodes, and the deepest of them counts."""
    by_inflation: dict[float | None, float] = {}
    for number, block in enumerate(lattice.blocks):
        if block.on_grid:
            columns = np.unique(samples[id(block)].column)
            level, _ = lattice.place(number, columns)
            ends = [np.broadcast_to(end, (len(end), len(columns))) for end in level[:2]]
            steps = np.diff(np.sort(np.vstack(ends), axis=0), axis=0)
            own = [np.count_nonzero(steps > 0) + len(columns), len(columns)]
            levels, counted = problem.comm.sum(np.array(own)).tolist()
            varies = lattice.inflation_varies[number]
            key = None if varies else block.inflation.item()
            nodes = levels / max(counted, 1) * (2 if varies else 1)
            by_inflation[key] = max(by_inflation.get(key, 0), nodes)
    return sum(by_inflation.values())


def _convolved_terms(reach: Reach, lattice: Lattice, spacing: float, dimensions: int) -> float:
    """The deposits that are added for one node, where none is empty."""
    radius = CUTOFF_PER_SIGMA / min(spacing, 1.0)  # in steps
    across = (math.pi * radius**2 if dimensions == 2 else 2 * radius) if reach.horizontal else 1
    if not reach.vertical:
        return across
    # Levels that lie far apart each need layers of their own.
    gaps = np.diff(lattice.levels.fixed) * radius / reach.vertical
    layers = float(np.minimum(gaps, 2 * radius).mean()) if len(gaps) else 1.0
    return across * layers + 2 * radius


def estimate(
    problem: Problem, lattice: Lattice, samples: dict[int, Sample], spacing: float, dimensions: int
) -> Costs:
    """From the observations in reach of the sampled points. It communicates."""
    comm, m, reaches = problem.comm, problem.members, problem.localization.reaches
    limits = np.array([reach.limit or np.inf for reach in reaches])[:, None]
    points, totals, used = 0, np.zeros(5), np.zeros(len(reaches))
    for block in (block for block in lattice.blocks if block.on_grid):
        sample, variables = samples[id(block)], len(block.values) or len(block.names)
        kept = np.minimum(sample.in_reach, limits)
        exact = exact_costs(kept.sum(axis=0), sample.in_reach.sum(axis=0), m, variables)
        exact, smooth = exact.astype(np.int64), sample.reached & ~sample.abrupt
        blended = np.count_nonzero(smooth)
        blending = blended * (8 + variables) * m * m // 2 + len(exact) * 30 * variables * m
        own = [len(exact), blended, exact.sum(), exact[sample.abrupt].sum(), blending]
        points += sample.block_points
        totals += comm.sum(np.array(own)) / sample.share
        used += comm.sum(kept[:, smooth].sum(axis=1).astype(np.int64)) / sample.share
    sampled, reached, exact_cost, abrupt_cost, applying = totals.tolist()
    in_reach = used / max(reached, 1)
    nodes = _columns_of_nodes(problem, lattice) * _nodes_per_column(problem, lattice, samples)
    convolved, terms = np.zeros(len(reaches), dtype=bool), 0.0
    for reach in dict.fromkeys(reaches):
        alike = lattice.sources & [other == reach for other in reaches]
        plain = alike & ~np.array(problem.correlations.by_source)
        # In single precision, and with empty deposits left out.
        count = float(in_reach[plain].sum())
        deposits = _convolved_terms(reach, lattice, spacing, dimensions) / 2
        if not reach.limit and reach.function != "boxcar" and deposits < 1.5 * count:
            convolved |= plain
            terms += deposits
    terms += float(in_reach[~convolved].sum())
    per_node = 0.65 * terms * m * m + 1.4 * m**3 + 25 * m * m
    cost = nodes * reached / max(sampled, 1) * per_node + applying + abrupt_cost
    return Costs(points, nodes, exact_cost, cost, abrupt_cost, convolved)


def against(costs: list[Costs]) -> str | None:
    """The reason, if the exact solver is the better choice."""
    if sum(part.nodes for part in costs) >= sum(part.points for part in costs):
        return FINER
    if sum(part.abrupt for part in costs) > sum(part.exact for part in costs) / 2:
        return ABRUPT
    slower = sum(part.lattice for part in costs) + _LEAST_COST > sum(part.exact for part in costs)
    return SLOWER if slower else None
