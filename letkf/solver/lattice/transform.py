"""The analysis by a lattice: lay it out, see whether it pays, solve, and check the result."""

from dataclasses import dataclass, field

import numpy as np

from letkf.config.groups.localization import CUTOFF_PER_SIGMA
from letkf.solver.lattice.choice import against, estimate, unfit
from letkf.solver.lattice.layout import Lattice, lay_out
from letkf.solver.lattice.nodes import NodeSolver
from letkf.solver.lattice.patches import Patches
from letkf.solver.lattice.sample import Check, draw_samples
from letkf.solver.lattice.sums import Convolution, OneByOne, Summing
from letkf.solver.local_transform import LocalTransform, make_room_for_report
from letkf.solver.localization import only_sources
from letkf.solver.problem import Problem


@dataclass(frozen=True)
class Outcome:
    """Either why the blocks were left as they are, or how far the analysis is from the exact."""

    declined: str | None = None
    differences: dict[str, float] = field(default_factory=dict)


def transform_on_lattice(problem: Problem, spacing: float) -> Outcome:
    """Analyse all blocks, unless the exact solver would do better. `spacing` is a share of σ."""
    lattices = lay_out(problem, spacing)
    if reason := unfit(problem, lattices):
        return Outcome(reason)
    # A corner is within two steps of its point, and so is a deposit of its observation.
    exact = LocalTransform(problem, problem.blocks, "f8", 1 + 4 * spacing / CUTOFF_PER_SIGMA)
    on_a_line = not problem.comm.any(bool(problem.departures.positions[:, 1:].any()))
    dimensions = 1 if on_a_line else 2
    samples = draw_samples(exact)
    costs = [estimate(problem, lattice, samples, spacing, dimensions) for lattice in lattices]
    if reason := against(costs):
        return Outcome(reason)
    check = Check(exact, samples)
    make_room_for_report(problem)
    for lattice, own in zip(lattices, costs, strict=True):
        summings = _summings(exact, lattice, own.convolved, spacing, dimensions)
        sides = problem.departures.deviations.shape[1] - problem.members
        Patches(problem, lattice, NodeSolver(summings, problem.members, sides)).analyse()
    return Outcome(differences=check.differences())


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
