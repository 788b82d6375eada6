"""New values in a GRIB field, packed for their own range."""

import contextlib
import math
from typing import Any

import numpy as np

from letkf.io.ensembles.grib.messages import Handle, decoding

_SINGLE_BITS = 24  # more would say nothing of values in single precision


def repacked(codes: Any, message: bytes, values: np.ndarray) -> bytes | None:
    """A field's message with other values in the stored order; None if they cannot be packed.

    ecCodes reads more packings than it writes faultlessly. So the result is decoded again, and if
    it is not right, simple packing is used.
    """
    with decoding(codes, message) as handle:
        bits = _bits(handle, values)
    for simple in (False, True):
        with contextlib.suppress(codes.CodesInternalError):
            with decoding(codes, message) as handle:
                _pack(handle, values, bits, simple)
                new = handle.message()
            with decoding(codes, new) as handle:
                if _holds(handle, values, bits):
                    return new
    return None


def _spread(values: np.ndarray) -> float:
    present = values[~np.isnan(values)].astype(np.float64)
    return float(np.ptp(present)) if present.size else 0.0


def _bits(handle: Handle, values: np.ndarray) -> int:
    """No fewer than before, and more where a wider range would make the steps coarser."""
    before, old_spread = handle.get("bitsPerValue", 0), _spread(handle.values())
    if not old_spread or handle.get("packingType") == "grid_ieee":
        return max(before, _SINGLE_BITS)
    step = 2.0 ** handle.get("binaryScaleFactor", 0) / 10.0 ** handle.get("decimalScaleFactor", 0)
    binary_step = 2.0 ** math.floor(math.log2(step))
    # In complex packing, the key counts only the bits of each group's minimum.
    needed = math.log2(max(_spread(values) / binary_step, round(old_spread / step)) + 1)
    return max(before, min(math.ceil(needed), _SINGLE_BITS))


def _pack(handle: Handle, values: np.ndarray, bits: int, simple: bool) -> None:
    if simple:
        handle.set("packingType", "grid_simple")
    if np.isnan(values).any() and not handle.get("missingValueManagementUsed", 0):
        handle.set("bitmapPresent", 1)
    if handle.get("packingType") != "grid_ieee":
        handle.set("decimalScaleFactor", 0)  # or ecCodes keeps that, and chooses the bits itself
        handle.set("bitsPerValue", bits)
    handle.set_values(values.astype(np.float64))


def _holds(handle: Handle, values: np.ndarray, bits: int) -> bool:
    """To a step of the packing, whose range starts at a minimum that is itself rounded."""
    stored = handle.values()
    rounding = 2e-6 * float(np.fmax.reduce(abs(values), initial=0))
    step = 2 * (_spread(values) + rounding) / (2**bits - 1)
    return stored.shape == values.shape and np.allclose(
        stored, values, rtol=0, atol=step + rounding, equal_nan=True
    )
