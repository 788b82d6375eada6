"""Whether each member is plausible beside the others.

A member's distance is its largest difference from the median of five members. It is set against
that of an ordinary member, and against the range of the field itself.
"""

from collections.abc import Sequence

import numpy as np

from letkf.context.domain import Domain
from letkf.parallel.slabs import State

_SUSPECT, _BROKEN = 10.0, 100.0  # in distances of an ordinary member
_BROKEN_IF_FEW = 1e4  # among under six members, two may be close by chance
BLOWN_UP = 1e10


def _median_of_five(members: np.ndarray) -> np.ndarray:
    a, b, c, d, e = members[np.linspace(0, len(members) - 1, 5).round().astype(int)]
    low = np.maximum(np.minimum(a, b), np.minimum(d, e))
    high = np.minimum(np.maximum(a, b), np.maximum(d, e))
    if len(members) < 5:
        low, high, c = members[:3]
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), c))


def _measure(
    domain: Domain, array: np.ndarray, median: np.ndarray
) -> tuple[np.ndarray, float, float]:
    """Each trajectory's distance, and the least and greatest value of the median."""
    with np.errstate(over="ignore", invalid="ignore"):
        own = [np.fmax.reduce(abs(values - median), None, initial=0) for values in array]
    own += [np.fmax.reduce(sign * median, None, initial=-np.inf) for sign in (-1, 1)]
    *distances, below, above = np.max(domain.comm.allgather(np.array(own, np.float64)), axis=0)
    return np.array(distances), -below, above


def _widely_off(domain: Domain, values: np.ndarray, others: np.ndarray, median: np.ndarray) -> bool:
    """Whether at most points it is several times as far from the median as the others are."""
    off = abs(values - median) > _SUSPECT / 2 * abs(others - median).max(axis=0)
    count, valid = domain.comm.sum(np.array([off.sum(), np.isfinite(median).sum()]))
    return bool(count > valid / 2)


def implausible_members(domain: Domain, state: State, labels: Sequence[object]) -> dict[int, str]:
    """What is wrong with each trajectory that is surely broken. A suspect one is warned of."""
    m, flaws = domain.members, dict[int, str]()
    for name in (f.name for f in domain.grid.analysed if f.name in state and m >= 3):
        array = state[name]
        median = _median_of_five(array[:m])
        distances, lowest, highest = _measure(domain, array, median)
        ordinary, extent = np.sort(distances[:m])[-1 - max(1, m // 4)], highest - lowest
        # Rain may fall in one member alone, so such a field must be off at most points.
        intermittent = min(abs(lowest), abs(highest)) <= 1e-3 * extent
        for k, distance in enumerate(distances):
            ratio = distance / ordinary if ordinary else 0.0
            if intermittent and ratio > 2:
                others = [j for j in np.argsort(distances[:m])[: m - max(1, m // 4)] if j != k]
                widely = _widely_off(domain, array[k], array[others[-3:]], median)
                ratio = max(ratio, 1.01 * _SUSPECT) if widely else 0.0
            text = (
                f"{name} differs from the other members by up to {distance:.3g}, where they differ"
                f" by {ordinary:.3g}"
            )
            blown_up = distance > max(BLOWN_UP, 1e6 * ordinary, 1e6 * extent)
            if blown_up or (
                k < domain.updated
                and ratio > (_BROKEN if m >= 6 else _BROKEN_IF_FEW)
                and distance > 2 * extent
            ):
                flaws.setdefault(k, text)
            elif (ratio > _SUSPECT and distance > 0.9 * extent) or (ratio > _BROKEN and k < m):
                domain.warnings.add(
                    f"{labels[k]}: {text}. Check its units, its grid and its time.", f"suspect {k}"
                )
    return flaws


def warn_of_copies(domain: Domain, state: State, labels: Sequence[object]) -> None:
    """A member that is there twice makes the spread too small."""
    arrays = [state[field.name] for field in domain.grid.analysed]
    # Sums of the bits, which tell members apart at the speed of memory.
    own = [
        tuple(int(array[k].view(f"u{array.itemsize}").sum(dtype=np.uint64)) for array in arrays)
        for k in range(domain.members)
    ]
    marks = list(zip(*domain.comm.allgather(own), strict=True))
    for k, mark in enumerate(marks) if len(set(marks)) > 1 else ():
        twin = marks.index(mark)
        if twin < k and not domain.comm.any(
            any(not np.array_equal(array[k], array[twin], equal_nan=True) for array in arrays)
        ):
            domain.warnings.add(
                f"{labels[k]} has the very values of {labels[twin]}. Remove the copy.", "copies"
            )
