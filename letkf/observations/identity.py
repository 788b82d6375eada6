"""A key for each observation from its content, which gives all ranks one canonical order."""

import numpy as np

from letkf.kernels.hashing import absorb
from letkf.observations.table import Observations

_NAN_BITS = np.uint64(np.array(np.nan).view(np.uint64))


def hash_columns(*columns: np.ndarray) -> np.ndarray:
    """A uint64 per row. Padding, of text or by NaN, and the sign of zero make no difference."""
    count = len(columns[0])
    keys = np.zeros(count, dtype=np.uint64)
    for column in columns if count else ():
        if column.dtype.kind == "S":
            words = column.astype(f"S{-(-column.itemsize // 8) * 8}")
            absent = np.uint64(0)
        else:
            words = np.add(column, 0.0, dtype=np.float64, order="C")
            absent = _NAN_BITS
            words[np.isnan(words)] = np.nan
        absorb(keys, words.view(np.uint64).reshape(count, words.nbytes // (8 * count)), absent)
    return keys


def hash_numbers(*columns: np.ndarray) -> np.ndarray:
    """The same for computed, contiguous 64-bit numbers, whose bits are taken as they are."""
    keys = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns if len(keys) else ():
        absorb(keys, column.view(np.uint64).reshape(len(keys), -1), _NAN_BITS)
    return keys


def refined(keys: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The keys with `columns` (n, k) mixed in. A row that has only NaN there keeps its key."""
    rows = np.flatnonzero(~np.isnan(columns).all(axis=1)) if columns.size else ()
    if len(rows):
        keys = keys.copy()
        keys[rows] = hash_columns(keys[rows].view(np.uint32).reshape(-1, 2), columns[rows])
    return keys


def by_use(keys: np.ndarray, table: Observations) -> np.ndarray:
    """The keys, changed in the rows that are only evaluated."""
    if not table.evaluate_only.any():
        return keys
    return refined(keys, np.where(table.evaluate_only, 1.0, np.nan)[:, None])


def content_keys(table: Observations) -> np.ndarray:
    """A uint64 per row from all but its `row` and `fate`: equal keys mean interchangeable rows."""
    keys = hash_columns(
        *(table.source, table.variable, table.kind, table.station, table.channel),
        *(table.x, table.y, table.pressure, table.height, table.elevation, table.time),
        *(table.value, table.error_std, table.hx),
    )
    return by_use(refined(keys, table.beam), table)
