"""A covariance that is more than the members': the LETKF on a wider ensemble.

With X the m members' perturbations and Z some further ones,

    B = α X Xᵀ / (m − 1) + Z Zᵀ.

The transform of the wide ensemble [√α X, Z] gives the mean that belongs to B. Its first m columns
come out as (I − K̃H) √α X, with K̃ the reduced gain of B, so they are the analysis perturbations of
the gain form (Bishop, Whitaker and Lei 2017), and no solver needs to know of any of this.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from letkf.limits import check_memory
from letkf.observations.identity import refined
from letkf.records import changed
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.blocks import OBSERVATION_COUNT, Block
from letkf.solver.departures import Departures
from letkf.solver.moments import member_moments
from letkf.solver.problem import Problem, Relaxation
from letkf.solver.relaxation import store_relaxed


class Widening:
    """`wide` is the problem with the further members as members. Making it communicates."""

    def __init__(self, problem: Problem) -> None:
        assert problem.further
        self._problem, self._further, m = problem, problem.further, problem.members
        self._own = m if self._further.own_share else 0
        self._size = self._own + self._further.count
        self._own_factor = math.sqrt(self._further.own_share * (self._size - 1) / max(m - 1, 1))
        values = sum(len(block.values) * math.prod(block.shape) for block in problem.blocks)
        with problem.comm.together():
            check_memory(
                0 if problem.scratch else 8 * values * self._size,
                f"A rank's share of an ensemble of {self._size} members",
                "Use more machines, or fewer further members.",
            )
        blocks = [self._widened(block) for block in problem.blocks]
        self._wide_values = [block.values for block in blocks]
        self.wide = changed(
            problem,
            blocks=self._by_column(blocks),
            departures=self._departures(problem.departures),
            relaxation=Relaxation(),
            further=None,
        )

    def _departures(self, departures: Departures) -> Departures:
        assert departures.further is not None
        columns = [
            self._own_factor * departures.perturbations[:, : self._own],
            math.sqrt(self._size - 1) * departures.further,
            departures.deviations[:, departures.members :],
        ]
        return replace(
            departures,
            deviations=np.hstack(columns),
            key=refined(departures.key, departures.further),
            members=self._size,
            further=None,
        )

    def _widened(self, block: Block) -> Block:
        """Its values are perturbations alone, so a large mean costs them no digits."""
        m, own, scratch, values = self._problem.members, self._own, self._problem.scratch, []
        for number, array in enumerate(block.values):
            shape = (self._size + len(array) - m, *block.shape)
            wide = (scratch.empty if scratch else np.empty)(shape, np.float64)
            wide[:own] = self._own_factor * (array[:own] - member_moments(array[:m]).mean)
            self._further.fill(block, number, wide[own : self._size])
            wide[own : self._size] *= math.sqrt(self._size - 1)
            wide[own : self._size, np.isnan(array[0])] = np.nan
            wide[self._size :] = 0  # a control's increment
            values.append(wide)
        names = tuple(block.name_of(number) for number in range(len(values)))
        return replace(block, names=names, values=values, taper=None, diagnostics={})

    def _by_column(self, blocks: list[Block]) -> list[Block]:
        """Where all levels have the same transform, they become variables of one solve."""
        problem = self._problem
        if any(reach.vertical for reach in problem.localization.reaches):
            return blocks
        own = [(block.inflation != block.inflation[:1]).any() for block in blocks]
        differs = problem.comm.sum(np.array(own, np.int64))
        pairs = zip(blocks, differs, strict=True)
        return [b if apart or b.shape[0] == 1 else _folded(b) for b, apart in pairs]

    def narrow(self) -> None:
        """Give the problem's own blocks the analysis of the wide ones."""
        problem = self._problem
        parts = zip(problem.blocks, self.wide.blocks, self._wide_values, strict=True)
        for block, solved, values in parts:
            for which, array in solved.diagnostics.items():
                block.diagnostics[which] = array * np.broadcast_to(block.active, block.shape)
            for_each_batch(block, partial(self._store, values), problem.threads)

    def _store(self, wide_values: list[np.ndarray], batch: Batch) -> None:
        problem, m, analysis = self._problem, self._problem.members, batch.take_values()
        for padded, array in zip(analysis, wide_values, strict=True):
            values, wide = padded[..., : batch.count], array[..., batch.columns]
            shift = member_moments(wide[: self._size]).mean
            if self._own:
                mean = member_moments(values[:m]).mean
                moved = (wide[:m] != self._own_factor * (values[:m] - mean)).any(axis=0)
                new = mean + shift + (wide[:m] - shift) / self._own_factor
                values[:m] = np.where(moved, new, values[:m])
                values[m:] += wide[self._size :]
            else:
                counts = batch.block.diagnostics.get(OBSERVATION_COUNT)
                values += shift if counts is None else shift * (counts[:, batch.columns] > 0)
        store_relaxed(batch, analysis, problem)


def _folded(block: Block) -> Block:
    levels, _ = block.shape
    return replace(
        block,
        names=tuple(name for name in block.names for _ in range(levels)),
        values=[array[:, k : k + 1] for array in block.values for k in range(levels)],
        vertical=np.full((1, 1), np.nan),
        active=np.atleast_2d(block.active.any(axis=0)),
        inflation=block.inflation[:1],
    )


@contextmanager
def with_further_members(problem: Problem) -> Iterator[Problem]:
    """The problem to solve. On leaving, its result goes to the given one's blocks."""
    if not problem.further:
        yield problem
        return
    widening = Widening(problem)
    yield widening.wide
    widening.narrow()
