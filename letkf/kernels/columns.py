"""Copying chosen columns between a field and a batch."""

import numpy as np

from letkf.kernels.jit import kernel
from letkf.kernels.simd import peek, poke, prefetch

_AHEAD = 8  # rows, which lie too far apart for the processor to foresee
_LINE = 8  # columns, of which one is fetched for all


@kernel
def take_columns(field: np.ndarray, columns: np.ndarray, batch: np.ndarray) -> None:
    """batch[:, k] = field[:, columns[k]] for contiguous arrays (rows, ·)."""
    for row in range(len(field)):
        source, target = row * field.shape[1], row * batch.shape[1]
        for k in range(0, len(columns), _LINE):
            prefetch(field, source + _AHEAD * field.shape[1] + peek(columns, k))
        for k in range(len(columns)):
            poke(batch, target + k, peek(field, source + peek(columns, k)))


@kernel
def put_columns(field: np.ndarray, columns: np.ndarray, batch: np.ndarray) -> None:
    """The reverse."""
    for row in range(len(field)):
        target, source = row * field.shape[1], row * batch.shape[1]
        for k in range(len(columns)):
            poke(field, target + peek(columns, k), peek(batch, source + k))
