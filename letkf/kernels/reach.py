"""Which observations reach a vector of points, and with what localization weight.

With h and v the horizontal and vertical distances in units of their cut-offs, r² = h² + v², and
the weight is taper(r) for r ≤ 1. The lanes share one list, with weight 0 where out of reach.
"""

from typing import Any, NamedTuple

import numpy as np

from letkf.kernels.jit import allocating, inner
from letkf.kernels.simd import (
    any_le,
    fma,
    fms,
    lane_count,
    load,
    peek,
    poke,
    rint,
    sqrt,
    store,
    vectors,
    where_le,
)
from letkf.kernels.tree import LEAF, next_leaf

# The columns of `Index.scales`.
CHORD2, HORIZONTAL, VERTICAL, FUNCTION, HALVINGS, LIMIT, BY_ACCURACY, FACTOR = range(8)
GAUSSIAN, GASPARI_COHN, BOXCAR, CRESSMAN = range(4)
_EDGE = 1 + 1e-12  # a point exactly on the cut-off is inside, whatever the rounding
_EXP_SERIES = tuple(1 / np.prod(np.arange(1.0, k + 1)) for k in range(13, -1, -1))
_ARC_SERIES = (256 / 6435, 1024 / 21021, 128 / 2079, 128 / 1575, 4 / 35, 8 / 45, 1 / 3, 1.0)


class Index(NamedTuple):
    """n observations, sorted by source and then along a curve."""

    places: np.ndarray  # (n, 4): the embedded position and the vertical one (NaN: none)
    source: np.ndarray  # (n,) the row of `scales`
    taper: np.ndarray  # (n,) a further factor on the weight
    precision: np.ndarray  # (n,) 1 / error variance
    boxes: np.ndarray
    scales: np.ndarray  # (sources, 8); HORIZONTAL and VERTICAL are 1 / cut-off²
    period: np.ndarray  # (3,), 0 where an axis does not wrap
    radius: float  # of the sphere; 0 on a plane
    station: np.ndarray  # (n,) a number for each one's station, if points leave one out; else (0,)


class Near(NamedTuple):
    """Work space: the lists for one vector of columns, and for one level of it."""

    query: np.ndarray
    candidates: np.ndarray
    horizontal: np.ndarray  # h² of each candidate
    chosen: np.ndarray
    weights: np.ndarray  # of each chosen observation
    scores: np.ndarray


@allocating
def make_near(index: Index, like: np.ndarray) -> Near:
    """Room for every observation; pages that are never touched cost nothing."""
    n = len(index.places) + 1
    return Near(
        np.empty(6),
        np.empty(n, np.int64),
        vectors(n, like),
        np.empty(n, np.int64),
        vectors(n, like),
        np.empty(2 * n),
    )


@inner
def search(index: Index, positions: np.ndarray, group: int, near: Near) -> int:
    """List the observations horizontally in reach of vector `group` of positions (3, columns).

    A fourth row of positions gives each point a station, whose observations it does not use.
    """
    lanes, groups = lane_count(positions), positions.shape[1] // lane_count(positions)
    for axis in range(3):
        low = high = np.float64(positions[axis, group * lanes])
        for lane in range(1, lanes):
            low = min(low, positions[axis, group * lanes + lane])
            high = max(high, positions[axis, group * lanes + lane])
        near.query[axis] = 0.5 * (low + high)
        near.query[axis + 3] = 0.5 * (high - low) + 1e-6 * index.period[axis]
    x, y = load(positions, group), load(positions, groups + group)
    z = load(positions, 2 * groups + group)
    period_x, period_y = index.period[0], index.period[1]
    per_x, per_y = 1 / period_x if period_x else 0.0, 1 / period_y if period_y else 0.0
    found = 0
    leaf = next_leaf(index.boxes, index.period, near.query, -1)
    while leaf >= 0:
        for j in range(leaf * LEAF, min(leaf * LEAF + LEAF, len(index.places))):
            dx, dy = x - peek(index.places, 4 * j), y - peek(index.places, 4 * j + 1)
            dz = z - peek(index.places, 4 * j + 2)
            dx, dy = fms(rint(dx * per_x), period_x, dx), fms(rint(dy * per_y), period_y, dy)
            chord2 = fma(dx, dx, fma(dy, dy, dz * dz))
            poke(near.candidates, found, j)
            store(near.horizontal, found, chord2)
            found += any_le(chord2, peek(index.scales, 8 * peek(index.source, j) + CHORD2))
        leaf = next_leaf(index.boxes, index.period, near.query, leaf)
    for i in range(found):
        scales = 8 * peek(index.source, peek(near.candidates, i))
        distance2 = chord2 = load(near.horizontal, i)
        if index.radius > 0:
            halvings = int(peek(index.scales, scales + HALVINGS))
            distance2 = _arc_squared(chord2, index.radius, halvings)
        h2 = distance2 * peek(index.scales, scales + HORIZONTAL)
        store(near.horizontal, i, where_le(chord2, peek(index.scales, scales + CHORD2), h2, 2.0))
    for i in range(found if len(positions) > 3 else 0):
        apart = load(positions, 3 * groups + group) - peek(index.station, peek(near.candidates, i))
        store(near.horizontal, i, where_le(apart * apart, 0.0, 2.0, load(near.horizontal, i)))
    return found


@inner
def repeats_columns(positions: np.ndarray, group: int) -> bool:
    """Whether a vector has the positions of the one before it, as borrowed levels do."""
    lanes = lane_count(positions)
    for axis in range(len(positions)):
        for column in range(group * lanes, (group + 1) * lanes):
            if group == 0 or positions[axis, column] != positions[axis, column - lanes]:
                return False
    return True


@inner
def _arc_squared(chord2: Any, radius: float, halvings: int) -> Any:
    """(2R·asin(c / 2R))², by its series in s = (c / 2R)² after halving the angle until s < 0.01."""
    scale = 4 * radius * radius
    s = chord2 * (1 / scale)
    for _ in range(halvings):
        s = s / fma(sqrt(where_le(s, 1.0, 1.0 - s, 0.0)), 2.0, 2.0)
        scale *= 4
    series = s * 0.0
    for coefficient in _ARC_SERIES:
        series = fma(series, s, coefficient)
    return series * s * scale


@inner
def taper_at(r2: Any, function: float) -> Any:
    """The weight at the squared distance r2 ≤ 1, in cut-offs."""
    if function == GAUSSIAN:
        # exp(−r²·20/3) as the 16th power of a short series.
        t = r2 * (-20 / 3 / 16)
        w = t * 0.0
        for coefficient in _EXP_SERIES:
            w = fma(w, t, coefficient)
        for _ in range(4):
            w = w * w
        return w
    if function == GASPARI_COHN:
        z = sqrt(r2) * 2.0
        inside = fma(fma(fma(fma(z, -0.25, 0.5), z, 0.625), z, -5 / 3), z * z, 1.0)
        # The outer branch in factors, which stays positive up to the cut-off.
        rest2 = (2.0 - z) * (2.0 - z)
        outside = rest2 * rest2 * fma(fma(z, 2.0, 4.0), z, -1.0) / (z * 24.0)
        return where_le(z, 1.0, inside, outside)
    if function == CRESSMAN:
        return where_le(r2, 1.0, (1.0 - r2) / (r2 + 1.0), 0.0)
    return fma(r2, 0.0, 1.0)


@inner
def weigh(index: Index, near: Near, found: int, vertical: Any, active: Any) -> int:
    """Fill `chosen` and `weights` for one level, in the lanes with active > 0; return how many."""
    beyond = where_le(active, 0.0, 2.0, 0.0)
    count = 0
    for i in range(found):
        j = peek(near.candidates, i)
        scales = 8 * peek(index.source, j)
        dv = vertical - peek(index.places, 4 * j + 3)
        v2 = dv * dv * peek(index.scales, scales + VERTICAL)
        r2 = load(near.horizontal, i) + where_le(0.0, v2, v2, 0.0) + beyond
        poke(near.chosen, count, j)
        store(near.weights, count, r2)
        count += any_le(r2, _EDGE) & (peek(index.scales, scales + FACTOR) > 0)
    first = 0
    limited = False
    while first < count:
        source = index.source[near.chosen[first]]
        last = first
        while last < count and peek(index.source, peek(near.chosen, last)) == source:
            last += 1
        if 0 < index.scales[source, LIMIT] < last - first:
            _limit(index, near, first, last, source)
            limited = True
        function, factor = index.scales[source, FUNCTION], index.scales[source, FACTOR]
        for i in range(first, last):
            r2 = load(near.weights, i)
            weight = taper_at(where_le(r2, 1.0, r2, 1.0), function)
            weight *= factor * peek(index.taper, peek(near.chosen, i))
            store(near.weights, i, where_le(r2, _EDGE, weight, 0.0))
        first = last
    if not limited:
        return count
    kept = 0
    for i in range(count):
        weight = load(near.weights, i)
        near.chosen[kept] = near.chosen[i]
        store(near.weights, kept, weight)
        kept += any_le(1.0, where_le(weight, 0.0, 0.0, 1.0))
    return kept


@inner
def _limit(index: Index, near: Near, first: int, last: int, source: int) -> None:
    """Put all but the best observations of a source out of reach. Earlier ones win ties.

    `weights` holds r² here. Accuracy is the error variance divided by the Gaussian weight.
    """
    lanes, size = lane_count(near.weights), last - first
    limit = int(index.scales[source, LIMIT])
    for lane in range(lanes):
        for i in range(size):
            score = float(near.weights[(first + i) * lanes + lane])
            if score > _EDGE:
                score = np.inf
            elif index.scales[source, BY_ACCURACY]:
                score = score * (20 / 3) - np.log(index.precision[near.chosen[first + i]])
            near.scores[i] = near.scores[size + i] = score
        threshold = _smallest(near.scores, size, limit - 1)
        ties = limit
        for i in range(size):
            ties -= near.scores[size + i] < threshold
        for i in range(size):
            score = near.scores[size + i]
            ties -= score == threshold
            if score > threshold or (score == threshold and ties < 0):
                near.weights[(first + i) * lanes + lane] = 2.0


@inner
def _smallest(a: np.ndarray, size: int, k: int) -> float:
    """The k-th smallest (from 0) of a[:size], which is reordered."""
    low, high = 0, size - 1
    while low < high:
        pivot, i, j = a[k], low, high
        while i <= j:
            while a[i] < pivot:
                i += 1
            while pivot < a[j]:
                j -= 1
            if i <= j:
                a[i], a[j] = a[j], a[i]
                i, j = i + 1, j - 1
        low, high = (i if j < k else low), (j if k < i else high)
    return a[k]


@inner
def own_lists(near: Near, count: int, wanted: Any, own: np.ndarray) -> int:
    """Per lane with wanted > 0, the entries of positive weight, padded by −1. Returns the longest.

    Entry i of a lane is own[i·lanes + lane].
    """
    lanes = lane_count(near.weights)
    store(near.weights, count, wanted)
    longest = 0
    for i in range((count + 1) * lanes):
        poke(own, i, -1)
    for lane in range(lanes):
        if peek(near.weights, count * lanes + lane) > 0:
            length = 0
            for i in range(count):
                poke(own, length * lanes + lane, i)
                length += peek(near.weights, i * lanes + lane) > 0
            poke(own, length * lanes + lane, -1)
            longest = max(longest, length)
    return longest
