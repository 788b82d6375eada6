"""The values of a field that are none: outside CF's valid range, or a fill that is not declared."""

import numpy as np

from letkf.io.dataset import Variable

_USUAL_FILLS = (
    *(-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999, -888888, -999999),
    *(999, 999.9, 9999, 9999.9, 99999, 999999, -32768, -32767, 32767, 65535, -2147483647),
)
_HUGE = 1e15


def valid_range(variable: Variable) -> tuple[float, float]:
    """The least and the greatest valid value, unpacked; infinite where there is no limit."""
    attrs = variable.attrs
    given = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    if isinstance(given, str) or len(np.ravel(np.array(given, object))) != 2:
        return -np.inf, np.inf
    kinds = [np.asarray(limit).dtype for limit in given if limit is not None]
    if variable.dtype.kind == "f" and any(k.kind in "iu" and k.itemsize <= 2 for k in kinds):
        return -np.inf, np.inf  # left over from a packing that some tool has undone
    limits = []
    for limit, absent in zip(given, (-np.inf, np.inf), strict=True):
        number = np.asarray(np.nan if limit is None or isinstance(limit, str) else limit).ravel()[0]
        if number.dtype == variable.dtype or variable.dtype.kind == "f":
            with np.errstate(over="ignore"):
                number = number.astype(variable.stored_dtype)
        # CF wants the limits packed. Real ones beside packed integers are not.
        is_packed = number.dtype.kind != "f" or variable.dtype.kind == "f"
        value = variable.unpacked(float(number)) if is_packed else float(number)
        slack = 0.0 if is_packed or not variable.packed else abs(variable.scale) / 2
        value += slack * np.sign(absent)
        limits.append(
            absent * (np.sign(variable.scale) if is_packed else 1) if np.isnan(value) else value
        )
    lowest, highest = limits if variable.scale > 0 else sorted(limits)
    # Some writers leave 1e20 and −1e20, from which they meant to find the actual range.
    return (lowest, highest) if lowest < highest else (-np.inf, np.inf)


def within_valid_range(variable: Variable, values: np.ndarray) -> np.ndarray:
    """With NaN outside it."""
    lowest, highest = valid_range(variable)
    if (lowest, highest) == (-np.inf, np.inf):
        return values
    return np.where((values < lowest) | (values > highest), np.nan, values)


def _rest(values: np.ndarray, without: list[float]) -> tuple[float, float]:
    """The range of the other values; NaN if there are none."""
    rest = values[~np.isin(values, without)]
    return tuple(float(f.reduce(rest, initial=np.nan)) for f in (np.fmin, np.fmax))  # type: ignore[return-value]


def _extremes(values: np.ndarray) -> list[float]:
    return [float(f.reduce(values, None, initial=np.nan)) for f in (np.fmin, np.fmax)]


def undeclared_fills(variable: Variable, values: np.ndarray) -> list[float]:
    """The extremes that are a number commonly used as a fill, and far from every other value."""
    fills = []
    if variable.packed and "_FillValue" in variable.attrs:
        return []  # its true extremes lie at the ends of the integers
    for extreme in dict.fromkeys(_extremes(values)):
        stored = variable.stored(extreme)
        is_usual = any(abs(stored - fill) <= 1e-6 * abs(fill) for fill in _USUAL_FILLS)
        if is_usual and (stored > 0 or variable.packed):  # once, it may be a true value
            is_usual = bool(np.count_nonzero(values == extreme) > 1)
        is_usual = is_usual and abs(extreme) > abs(variable.scale)  # a packed zero is no fill
        if is_usual or _HUGE <= abs(stored) < np.inf:
            gap = min(abs(stored - variable.stored(end)) for end in _rest(values, [extreme]))
            # A positive one may be a cap, as 9999 m is for visibility.
            if gap > (0.999 if not is_usual else 0.9 if stored > 0 else 0.1) * abs(stored):
                fills.append(extreme)
    return fills
