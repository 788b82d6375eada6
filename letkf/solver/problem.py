"""One analysis, as a method gets it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from letkf.context.scratch import Scratch
from letkf.parallel.communicator import Communicator
from letkf.parallel.sums import exact_sums
from letkf.records import changed
from letkf.solver.blocks import Block
from letkf.solver.departures import Departures
from letkf.solver.error_correlation import ErrorCorrelations
from letkf.solver.localization import Localization
from letkf.solver.routing import gather_everywhere


@dataclass(frozen=True)
class Relaxation:
    """The weights of RTPP and RTPS, and whether their target is the inflated background."""

    rtpp: float = 0.0
    rtps: float = 0.0
    to_inflated: bool = False


_NO_RELAXATION = Relaxation()


@dataclass(frozen=True)
class FurtherMembers:
    """Perturbations Z that sum to zero, for the covariance own_share · (the members') + Z Zᵀ.

    `fill(block, number, out)` writes those (count, levels, columns) of a block's `values[number]`.
    Their H(x) is the departures' `further`.
    """

    own_share: float
    count: int
    fill: Callable[[Block, int, np.ndarray], None]


@dataclass
class Notes:
    """What a method has to say of one analysis."""

    log: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    routed: int = 0  # the observations that the LETKF brought to this rank


@dataclass(frozen=True)
class Problem:
    """One analysis. Every rank has the same list of blocks, each with its own points."""

    comm: Communicator
    blocks: list[Block]
    departures: Departures  # of the observations that this rank holds
    cycle: int
    localization: Localization
    correlations: ErrorCorrelations
    threads: int = 1
    occasion: int = 0  # keys random streams: the analysis time where files tell it, else the cycle
    inflate_unobserved: bool = True
    relaxation: Relaxation = _NO_RELAXATION
    wants_innovation_sums: bool = False
    further: FurtherMembers | None = None
    notes: Notes = field(default_factory=Notes)
    scratch: Scratch | None = None  # for large arrays, under a memory limit

    @property
    def members(self) -> int:
        """The size of the ensemble, without a control."""
        return self.departures.members

    def all_departures(self) -> Departures:
        """Those of all ranks, in an order that no rank count changes. It communicates."""
        self.comm.check_in("all_departures()")
        everywhere = gather_everywhere(self.comm, self.departures)
        return everywhere.take(np.lexsort((everywhere.key, everywhere.source)))

    def inflated(self, factor: float | Callable[[Block], np.ndarray | float]) -> Self:
        """With each block's ρ multiplied by a number, or by `factor(block)` (levels, columns)."""
        blocks = [
            block.inflated(factor(block) if callable(factor) else factor) for block in self.blocks
        ]
        return changed(self, blocks=blocks)

    def with_passengers(self, fields: Mapping[str, np.ndarray]) -> Self:
        """With arrays (members, levels, columns) by field, which take that field's transforms."""
        blocks = [
            changed(b, values=type(b.values)([*b.values, *(fields[name] for name in b.names)]))
            if b.on_grid
            else b
            for b in self.blocks
        ]
        return changed(self, blocks=blocks)

    def mean_inflation(self) -> dict[str, float]:
        """ρ by field, averaged over the points of all ranks. It communicates."""
        comm, means = self.comm, dict[str, float]()
        on_grid = [block for block in self.blocks if block.on_grid]
        varies = comm.any(any(block.inflation.size != 1 for block in on_grid))
        for block in on_grid:
            if varies:
                rho = np.broadcast_to(block.inflation, block.shape).ravel()
                total, count = exact_sums(comm, np.stack([rho, np.ones_like(rho)]))
            means |= dict.fromkeys(block.names, total / count if varies else block.inflation.item())
        return means
