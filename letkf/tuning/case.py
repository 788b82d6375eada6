"""One background in observation space, with the observations at which a setting is scored."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from letkf.analysis.analyser import Analyser
from letkf.analysis.cycle import Cycle
from letkf.analysis.further_states import FurtherStates
from letkf.departures.comparison import Comparison
from letkf.observations.identity import hash_columns
from letkf.parallel.sums import exact_group_sums
from letkf.solver.blocks import Block
from letkf.solver.further_members import Widening
from letkf.solver.problem import Problem
from letkf.tuning.stations import station_keys

_WILD_IN_RMS = 6
_TURNS = 3


@dataclass(frozen=True)
class Targets:
    """n observations, each to be predicted from the other stations.

    The grid holds an analysis only at its own points. So a block has the four around each
    observation, and their results are interpolated.
    """

    variable: str
    weights: np.ndarray  # (n, 4)
    source: np.ndarray
    value: np.ndarray
    error_variance: np.ndarray
    background: np.ndarray  # the mean of H(x)

    def interpolated(self, values: np.ndarray) -> np.ndarray:
        """From the block's points (..., 4n) to the observations (..., n)."""
        return sum((values[..., k::4] * self.weights[:, k] for k in range(4)), np.zeros(1))


@dataclass(frozen=True)
class Case:
    """`problem` has a block for each of `targets`, and no inflation but that of `&variable`."""

    problem: Problem
    targets: list[Targets]
    background_variance: np.ndarray  # at each of the problem's departures
    widened: bool  # whether the blocks hold a wider ensemble, as perturbations

    @classmethod
    def of(cls, analyser: Analyser, cycle: Cycle, most_per_source: int) -> Self:
        """Before the cycle is analysed. All ranks call it together."""
        comparison, table = cycle.comparison, cycle.comparison.table
        used, keys = table.usable, np.zeros(len(table), np.uint64)
        keys[used] = station_keys(comparison.domain, table.take(used))
        station = (keys >> np.uint64(11)).astype(np.float64)
        wanted = _tame(comparison) & _sampled(comparison, station, most_per_source)
        columns = (table.source, table.value, table.error_std**2, comparison.background.mean)
        blocks, targets = [], []
        for block in analyser.blocks.of_observations(comparison, wanted):
            corners, weights = _at_corners(comparison, block)
            blocks.append(replace(corners, left_out=station[corners.observation_rows]))
            own = (column[block.observation_rows] for column in columns)
            targets.append(Targets(block.names[0], weights, *own))
        problem = analyser.problem_on(cycle, blocks)
        problem = replace(problem, departures=replace(problem.departures, station=station[used]))
        for part in analyser.parts:
            if part is analyser.method or isinstance(part, FurtherStates):  # which say what B is
                problem = part.before_analysis(cycle, problem)
        return cls(
            Widening(problem).wide if problem.further else problem,
            targets,
            comparison.background.variance[used],
            bool(problem.further),
        )


def _at_corners(comparison: Comparison, block: Block) -> tuple[Block, np.ndarray]:
    """A block of observations with each at four grid columns, and their weights (n, 4).

    One that came with its own H(x) has not been interpolated, and stays at its own place.
    """
    domain, table, rows = comparison.domain, comparison.table, block.observation_rows
    assert rows is not None
    mesh = domain.grid.fields.get(block.names[0], domain.grid.analysed[0]).mesh
    columns, weights = domain.locators[mesh].locate(table.x[rows], table.y[rows])
    stays = comparison.located.given[rows] | np.isnan(weights).any(axis=1)
    columns[stays], weights[stays] = 0, (1, 0, 0, 0)
    positions = domain.grid.geometry.embed(mesh.x[columns.ravel()], mesh.y[columns.ravel()])
    positions[stays.repeat(4)] = block.positions[stays].repeat(4, axis=0)
    corners = replace(
        block,
        values=[block.values[0].repeat(4, axis=-1)],
        positions=positions,
        vertical=block.vertical.repeat(4, axis=-1),
        active=(weights != 0).reshape(1, weights.size),
        observation_rows=rows.repeat(4),
    )
    return corners, weights


def _tame(comparison: Comparison) -> np.ndarray:
    """A mask of the usable rows without the wild ones, which would decide a mean square alone.

    It must not depend on the settings, as the gross check does.
    """
    table, located, tame = comparison.table, comparison.located, comparison.table.usable
    squared = (table.value - comparison.background.mean) ** 2
    for _ in range(_TURNS):
        terms, kind = np.stack([squared, np.ones(len(table))]), np.where(tame, located.kind, -1)
        total, count = exact_group_sums(comparison.domain.comm, terms, kind, len(located.kinds)).T
        tame = tame & (squared <= _WILD_IN_RMS**2 * (total / count.clip(min=1))[located.kind])
    return tame


def _sampled(comparison: Comparison, station: np.ndarray, most: int) -> np.ndarray:
    """A mask of whole stations, with about `most` rows of a source that has more."""
    domain, table = comparison.domain, comparison.table
    counts = domain.comm.sum(np.bincount(table.source[table.usable], minlength=len(domain.sources)))
    chance = hash_columns(station, np.full(len(table), comparison.cycle)) / 2.0**64
    return chance * counts[table.source] <= most
