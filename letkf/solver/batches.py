"""A block cut into pieces that fit the cache and fill whole vectors, solved by threads."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from letkf.kernels.columns import put_columns, take_columns
from letkf.kernels.simd import VECTOR_BYTES
from letkf.solver.blocks import Block, Diagnostic

_POINTS = 1000
_SCRATCH_BATCH_BYTES = 30_000_000
_LARGE = 1_000_000  # values
_Item = TypeVar("_Item")


@dataclass
class Batch:
    """Some columns of a block, padded to whole vectors by inactive copies of the last."""

    block: Block
    columns: slice | np.ndarray
    dtype: Any

    def __post_init__(self) -> None:
        positions = self.block.positions[self.columns]
        if self.block.left_out is not None:
            positions = np.column_stack([positions, self.block.left_out[self.columns]])
        self.count = len(positions)
        lanes = VECTOR_BYTES // np.dtype(self.dtype).itemsize
        self.width = -(-self.count // lanes) * lanes
        self.positions = np.empty((positions.shape[1], self.width), self.dtype)
        self.positions[:, : self.count] = positions.T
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
            if target.itemsize < array.itemsize:
                part = array[..., self.columns]
                target[..., : self.count] = part - part[0]
            elif self._by_kernel(array):
                self._copy(take_columns, array, target)
            else:
                target[..., : self.count] = array[..., self.columns]
        return packed

    def put_values(self, packed: np.ndarray) -> None:
        """Store the analysis. In lower precision only the increments are rounded."""
        for whole, array in zip(packed, self.block.values, strict=True):
            source = whole[..., : self.count]
            if source.itemsize < array.itemsize:
                old = array[..., self.columns]
                array[..., self.columns] = old + (source - (old - old[0]).astype(source.dtype))
            elif self._by_kernel(array):
                self._copy(put_columns, array, whole)
            else:
                array[..., self.columns] = source

    def _by_kernel(self, array: np.ndarray) -> bool:
        """NumPy waits for each row of a large field."""
        return array.size > _LARGE and array.flags.c_contiguous

    def _copy(self, copy: Callable[..., None], field: np.ndarray, part: np.ndarray) -> None:
        columns, scratch = self.columns, self.block.scratch
        numbers = np.arange(columns.start, columns.stop) if isinstance(columns, slice) else columns
        field, part = field.reshape(-1, field.shape[-1]), part.reshape(-1, part.shape[-1])
        # To touch a page of a scratch file may bring in megabytes around it.
        step = max(_SCRATCH_BATCH_BYTES // field[0].nbytes, 1) if scratch else len(field)
        for first in range(0, len(field), step):
            copy(field[first : first + step], numbers, part[first : first + step])
            if scratch:
                scratch.let_go()

    def report(self, which: Diagnostic, array: np.ndarray) -> None:
        """Store (levels, width) in a diagnostic of the block."""
        self.block.diagnostics[which][:, self.columns] = array[:, : self.count]


def columns_per_batch(block: Block) -> int:
    """An odd multiple of 16, so that the rows of a batch do not share cache sets."""
    columns = _POINTS // block.shape[0]
    if block.scratch:
        column_bytes = 8 * sum(math.prod(array.shape[:2]) for array in block.values)
        columns = max(columns, _SCRATCH_BATCH_BYTES // column_bytes)
    return 16 * (max(columns // 16, 3) | 1)


def for_each(items: Sequence[_Item], work: Callable[[_Item], None], threads: int) -> None:
    """Call `work` on every item, in any order."""
    if threads > 1 and len(items) > 1:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, items))
    else:
        for item in items:
            work(item)


def for_each_stretch(count: int, work: Callable[[slice], None], threads: int) -> None:
    """Call `work` on slices that together cover so many items."""
    step = max(-(-count // (1 if threads == 1 else 4 * threads)), 1)
    for_each([slice(first, first + step) for first in range(0, count, step)], work, threads)


def for_each_batch(
    block: Block,
    solve: Callable[[Batch], None],
    threads: int = 1,
    dtype: Any = np.float64,
    columns_at_a_time: int | None = None,
) -> None:
    """Call `solve` on batches that together cover the block."""
    columns, step = block.shape[1], columns_at_a_time or columns_per_batch(block)

    def run(first: int) -> None:
        solve(Batch(block, slice(first, min(first + step, columns)), dtype))

    for_each(range(0, columns, step), run, threads)
