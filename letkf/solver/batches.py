"""A block cut into pieces that fit the cache and fill whole vectors, solved by threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from letkf.kernels.simd import VECTOR_BYTES
from letkf.solver.blocks import Block, Diagnostic

_POINTS = 1000


@dataclass
class Batch:
    """Some columns of a block, padded to whole vectors by inactive copies of the last."""

    block: Block
    columns: slice
    dtype: Any

    def __post_init__(self) -> None:
        self.count = self.columns.stop - self.columns.start
        lanes = VECTOR_BYTES // np.dtype(self.dtype).itemsize
        self.width = -(-self.count // lanes) * lanes
        self.positions = np.empty((3, self.width), self.dtype)
        self.positions[:, : self.count] = self.block.positions[self.columns].T
        self.positions[:, self.count :] = self.positions[:, self.count - 1 : self.count]
        self.vertical = self.part(self.block.vertical)
        # ρ, and 0 at the points that the kernels are to skip.
        self.inflation = self.part(self.block.inflation)
        self.inflation[:, : self.count] *= self._own_columns(self.block.active)

    def part(self, array: np.ndarray) -> np.ndarray:
        """The batch's part (levels, width) of an array on the block's points."""
        result = np.zeros((self.block.shape[0], self.width), self.dtype)
        result[:, : self.count] = self._own_columns(array)
        return result

    def _own_columns(self, array: np.ndarray) -> np.ndarray:
        return array if array.shape[1] == 1 else array[:, self.columns]

    def take_values(self) -> np.ndarray:
        """A copy of the values, (variables, members, levels, width).

        In lower precision they are taken from the first member's, or a large mean would swamp them.
        """
        values = self.block.values
        packed = np.empty((len(values), *values[0].shape[:2], self.width), self.dtype)
        packed[..., self.count :] = 0
        for target, array in zip(packed, values, strict=True):
            part = array[..., self.columns]
            target[..., : self.count] = part - part[0] if target.itemsize < part.itemsize else part
        return packed

    def put_values(self, packed: np.ndarray) -> None:
        """Store the analysis. In lower precision only the increments are rounded."""
        for source, array in zip(packed[..., : self.count], self.block.values, strict=True):
            target = array[..., self.columns]
            if source.itemsize < array.itemsize:
                target += source - (target - target[0]).astype(source.dtype)
            else:
                target[...] = source

    def report(self, which: Diagnostic, array: np.ndarray) -> None:
        """Store (levels, width) in a diagnostic of the block."""
        self.block.diagnostics[which][:, self.columns] = array[:, : self.count]


def for_each_batch(
    block: Block,
    solve: Callable[[Batch], None],
    threads: int = 1,
    dtype: Any = np.float64,
    columns_at_a_time: int | None = None,
) -> None:
    """Call `solve` on batches that together cover the block."""
    levels, columns = block.shape
    # An odd multiple of 16, so that the rows of a batch do not share cache sets.
    step = columns_at_a_time or 16 * (max(_POINTS // levels // 16, 3) | 1)

    def run(first: int) -> None:
        solve(Batch(block, slice(first, min(first + step, columns)), dtype))

    starts = range(0, columns, step)
    if threads > 1 and len(starts) > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(run, starts))
    else:
        for first in starts:
            run(first)
