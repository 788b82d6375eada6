"""The sums of the LETKF on a lattice: deposits of the observations, convolved along a layer.

An observation gives the terms s sᵀ and s d, with s (m,) its perturbations and d its departures,
both times sqrt(taper / ((m − 1)·r)). Here the lanes of a vector are neighbouring terms. The
symmetric s sᵀ is held as its wrapped diagonals, which fill vectors as rows of a triangle would
not: term k·m + i is s[i]·s[(i + k) mod m] for k ≤ m / 2. Each kind of departure follows with m
terms, and then the `TOTALS`.

Every sum runs in the order of the observations or of the columns, and what has no weight adds
nothing. So a node's bits do not depend on which other nodes are computed with it.
"""

from typing import Any, NamedTuple

import numpy as np

from letkf.kernels.jit import allocating, inner, kernel
from letkf.kernels.reach import FUNCTION, Index, make_near, search, taper_at
from letkf.kernels.simd import (
    fill,
    fma,
    lane_count,
    lane_of,
    load,
    load_at,
    peek,
    poke,
    prefetch,
    scaled_as,
    store,
    store_at,
    vectors,
    where_le,
)

TOTALS = 3  # Σ taper, Σ |d|² and Σ |s|², for adaptive inflation
BANDS = 32  # of equal area within the cut-off, by which observations in reach are counted
ONE_OBSERVATION = 1 << 16  # counts are whole numbers of this, so that their sums are exact
GROUP = 4  # columns of nodes that are convolved together
_CHUNK = 32  # observations at a time, so that their rows stay in the first-level cache
_AHEAD = 6  # observations whose rows are on their way from memory
_STRIP = 12  # vectors of terms at a time, so that a layer's stay in the second-level cache


class Deposits(NamedTuple):
    """What each of the lattice's columns receives, layer by layer, of n observations."""

    starts: np.ndarray  # (columns + 1,) of each column's entries, whose layers rise
    row: np.ndarray  # (entries,) the observation
    layer: np.ndarray  # (entries,) the one below it
    weights: np.ndarray  # (entries, 2) on that layer and the next


class Rows(NamedTuple):
    """The n observations."""

    deviations: np.ndarray  # (n, m + sides)
    numbers: np.ndarray  # (n, 1 + TOTALS): the factor from deviations to s and d, and the totals
    m: int


class Reaching(NamedTuple):
    """For each group of columns of nodes, the columns of deposits within the cut-off."""

    starts: np.ndarray  # (groups + 1,)
    column: np.ndarray  # (entries,)
    weights: np.ndarray  # (entries, GROUP)
    bands: np.ndarray  # (entries, GROUP); BANDS where out of reach


@kernel
def sort_by_column(
    rows: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    layer: np.ndarray,
    share: np.ndarray,
    columns: int,
) -> Deposits:
    """From k rows in the order of their layers, their corners (k, 4) and the next layer's share."""
    starts = np.zeros(columns + 2, np.int64)
    for i in range(len(rows)):
        for c in range(4):
            starts[corners[i, c] + 2] += weights[i, c] > 0
    for column in range(columns):
        starts[column + 2] += starts[column + 1]
    size = starts[-1]
    row, below = np.empty(size, np.int32), np.empty(size, np.int32)
    split = np.empty((size, 2), np.float32)
    for i in range(len(rows)):
        for c in range(4):
            if weights[i, c] > 0:
                at = starts[corners[i, c] + 1]
                row[at], below[at] = rows[i], layer[i]
                split[at, 0], split[at, 1] = (
                    weights[i, c] * (1 - share[i]),
                    weights[i, c] * share[i],
                )
                starts[corners[i, c] + 1] += 1
    return Deposits(starts[:-1], row, below, split)


@kernel
def columns_in_reach(index: Index, positions: np.ndarray, narrowing: float) -> Reaching:
    """For nodes at positions (3, whole vectors), with the taper taken at narrowing·distance²."""
    lanes, near = lane_count(positions), make_near(index, positions)
    size = 0
    for vector in range(positions.shape[1] // lanes):
        size += search(index, positions, vector, near) * (lanes // GROUP)
    starts, column = np.zeros(positions.shape[1] // GROUP + 1, np.int64), np.empty(size, np.int64)
    weights, bands = np.empty((size, GROUP)), np.empty((size, GROUP), np.int8)
    found = at = 0
    for group in range(len(starts) - 1):
        first = group * GROUP % lanes
        if first == 0:
            found = search(index, positions, group * GROUP // lanes, near)
        for i in range(found):
            h2 = load(near.horizontal, i)
            narrowed = h2 * narrowing
            weight = taper_at(where_le(narrowed, 1.0, narrowed, 1.0), index.scales[0, FUNCTION])
            weight = where_le(narrowed, 1.0, weight, 0.0)
            column[at], reached = near.candidates[i], False
            for k in range(GROUP):
                weights[at, k] = lane_of(weight, first + k)
                bands[at, k] = int(min(lane_of(h2, first + k), 1.0) * BANDS)
                reached |= bands[at, k] < BANDS
            at += reached
        starts[group + 1] = at
    return Reaching(starts, column[:at], weights[:at], bands[:at])


class _Scratch(NamedTuple):
    """`gathered` has for each observation w·s, then s twice over, then each departure m times."""

    width: int  # m, rounded up to whole vectors
    offsets: np.ndarray  # in a row of `gathered`, of the second factor of each m terms
    diagonals: int  # how many of those count
    gathered: np.ndarray
    products: np.ndarray


@allocating
def _make_scratch(m: int, sides: int, like: np.ndarray) -> _Scratch:
    width = -(-m // lane_count(like)) * lane_count(like)
    diagonals = m // 2 + 1 + sides
    offsets = np.zeros(-(-diagonals // 8) * 8, np.int64)
    for k in range(diagonals):
        offsets[k] = width + k if k <= m // 2 else (k - m // 2 + 2) * width
    gathered = vectors(_CHUNK * (3 + sides) * width // lane_count(like), like)
    gathered[:] = 0
    products = vectors(len(offsets) * width // lane_count(like), like)
    return _Scratch(width, offsets, diagonals, gathered, products)


@inner
def _gather(rows: Rows, row: int, weight: float, scratch: _Scratch, k: int) -> None:
    m, width, gathered = rows.m, scratch.width, scratch.gathered
    first, at = row * rows.deviations.shape[1], k * (len(gathered) // _CHUNK)
    scale, lanes = peek(rows.numbers, (1 + TOTALS) * row), lane_count(gathered)
    if m < lanes:
        for i in range(m):
            value = peek(rows.deviations, first + i) * scale
            poke(gathered, at + i, value * weight)
            poke(gathered, at + width + i, value)
            poke(gathered, at + width + m + i, value)
    for start in range(0, m if m >= lanes else 0, lanes):
        i = min(start, m - lanes)
        values = scaled_as(gathered, rows.deviations, first + i, scale)
        store_at(gathered, at + i, values * weight)
        store_at(gathered, at + width + i, values)
        store_at(gathered, at + width + m + i, values)
    for side in range(rows.deviations.shape[1] - m):
        departure = fill(gathered, peek(rows.deviations, first + m + side) * scale)
        for i in range(0, width, lane_count(gathered)):
            store_at(gathered, at + (3 + side) * width + i, departure)


@inner
def _take_four(array: np.ndarray, at: int, step: int, fresh: bool) -> Any:
    if fresh:
        zero = fill(array, 0.0)
        return zero, zero, zero, zero
    a, b = load_at(array, at), load_at(array, at + step)
    return a, b, load_at(array, at + 2 * step), load_at(array, at + 3 * step)


@inner
def _put_four(array: np.ndarray, at: int, step: int, four: Any) -> None:
    store_at(array, at, four[0])
    store_at(array, at + step, four[1])
    store_at(array, at + 2 * step, four[2])
    store_at(array, at + 3 * step, four[3])


@inner
def _add_four(factor: Any, array: np.ndarray, at: int, offsets: Any, four: Any) -> Any:
    return (
        fma(factor, load_at(array, at + offsets[0]), four[0]),
        fma(factor, load_at(array, at + offsets[1]), four[1]),
        fma(factor, load_at(array, at + offsets[2]), four[2]),
        fma(factor, load_at(array, at + offsets[3]), four[3]),
    )


@inner
def _add_products(scratch: _Scratch, count: int, fresh: bool) -> None:
    width, gathered, products, o = (
        scratch.width,
        scratch.gathered,
        scratch.products,
        scratch.offsets,
    )
    step = len(gathered) // _CHUNK
    for k in range(0, len(o), 8):
        early = peek(o, k), peek(o, k + 1), peek(o, k + 2), peek(o, k + 3)
        late = peek(o, k + 4), peek(o, k + 5), peek(o, k + 6), peek(o, k + 7)
        for i in range(0, width, lane_count(gathered)):
            a = _take_four(products, k * width + i, width, fresh)
            b = _take_four(products, (k + 4) * width + i, width, fresh)
            for j in range(count):
                at = j * step + i
                factor = load_at(gathered, at)
                a = _add_four(factor, gathered, at, early, a)
                b = _add_four(factor, gathered, at, late, b)
            _put_four(products, k * width + i, width, a)
            _put_four(products, (k + 4) * width + i, width, b)


@inner
def _deposit(
    deposits: Deposits, first: int, last: int, layer: int, rows: Rows, scratch: _Scratch, out: Any
) -> int:
    """out = the terms that the entries from `first` to `last` give a layer. Returns their count."""
    count = waiting = 0
    fresh = True
    taper = departure2 = spread2 = 0.0
    for entry in range(first, last):
        row = peek(deposits.row, entry)
        ahead = peek(deposits.row, min(entry + _AHEAD, len(deposits.row) - 1))
        prefetch(rows.numbers, (1 + TOTALS) * ahead)
        for i in range(0, rows.deviations.shape[1] + 7, 8):
            prefetch(rows.deviations, ahead * rows.deviations.shape[1] + i)
        weight = np.float64(peek(deposits.weights, 2 * entry + layer - peek(deposits.layer, entry)))
        if weight > 0:
            _gather(rows, row, weight, scratch, waiting)
            waiting += 1
            count += int(weight * ONE_OBSERVATION) + 1
            numbers = (1 + TOTALS) * row
            taper += weight * peek(rows.numbers, numbers + 1)
            departure2 += weight * peek(rows.numbers, numbers + 2)
            spread2 += weight * peek(rows.numbers, numbers + 3)
        if waiting == _CHUNK or (waiting and entry == last - 1):
            _add_products(scratch, waiting, fresh)
            waiting, fresh = 0, False
    if count:
        for k in range(scratch.diagonals):
            for i in range(0, scratch.width, lane_count(out)):
                store_at(out, k * rows.m + i, load_at(scratch.products, k * scratch.width + i))
        at = scratch.diagonals * rows.m
        out[at], out[at + 1], out[at + 2] = taper, departure2, spread2
    return count


@inner
def _add_three(weight: Any, terms: Any, total: Any) -> Any:
    return (
        fma(weight, terms[0], total[0]),
        fma(weight, terms[1], total[1]),
        fma(weight, terms[2], total[2]),
    )


@inner
def _put_three(array: np.ndarray, at: int, three: Any) -> None:
    store(array, at, three[0])
    store(array, at + 1, three[1])
    store(array, at + 2, three[2])


@inner
def _convolve(
    terms: Any, sources: Any, weights: Any, first: int, last: int, at: int, out: Any, to: Any
) -> None:
    """Three vectors of terms, from `at` on, for the four nodes whose sums begin at `to`."""
    zero = fill(out, 0.0)
    a = b = c = d = (zero, zero, zero)
    for i in range(first, last):
        source = peek(sources, i) + at
        three = load(terms, source), load(terms, source + 1), load(terms, source + 2)
        a = _add_three(fill(out, peek(weights, GROUP * i)), three, a)
        b = _add_three(fill(out, peek(weights, GROUP * i + 1)), three, b)
        c = _add_three(fill(out, peek(weights, GROUP * i + 2)), three, c)
        d = _add_three(fill(out, peek(weights, GROUP * i + 3)), three, d)
    _put_three(out, to[0] + at, a)
    _put_three(out, to[1] + at, b)
    _put_three(out, to[2] + at, c)
    _put_three(out, to[3] + at, d)


@kernel
def convolve_layers(
    deposits: Deposits,
    rows: Rows,
    columns: np.ndarray,
    reaching: Reaching,
    layers: np.ndarray,
    first_layer: int,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Deposit on some rising `layers` of some `columns`, and convolve along each.

    `reaching.column` counts among those columns. The results go to sums (nodes, all layers, terms)
    and are added to counts (nodes, all layers, BANDS + 1), from `first_layer` on. Sums that count
    no observation may be left unset. The terms fill a multiple of three vectors.
    """
    size, groups = sums.shape[2] // lane_count(sums), len(reaching.starts) - 1
    scratch = _make_scratch(rows.m, rows.deviations.shape[1] - rows.m, sums)
    terms = vectors(len(columns) * size, sums)
    terms[:] = 0
    cursor, count, place = np.empty((3, len(columns)), np.int64)
    for k, column in enumerate(columns):
        cursor[k] = deposits.starts[column]
    starts, sources = np.zeros(groups + 1, np.int64), np.empty(len(reaching.column) + 1, np.int64)
    weights = np.empty((len(sources), GROUP), sums.dtype)
    for number, layer in enumerate(layers):
        filled = 0
        for k, column in enumerate(columns):
            first, end = cursor[k], deposits.starts[column + 1]
            while first < end and peek(deposits.layer, first) < layer - 1:
                first += 1
            cursor[k] = last = first
            while last < end and peek(deposits.layer, last) <= layer:
                last += 1
            out = terms[filled * sums.shape[2] :]
            count[k], place[k] = _deposit(deposits, first, last, layer, rows, scratch, out), filled
            filled += count[k] > 0
        at, step = 0, counts.shape[1] * (BANDS + 1)
        for group in range(groups):
            bands = group * GROUP * step + (first_layer + number) * (BANDS + 1)
            for i in range(reaching.starts[group], reaching.starts[group + 1]):
                k = peek(reaching.column, i)
                for node in range(GROUP):
                    band = bands + node * step + peek(reaching.bands, GROUP * i + node)
                    poke(counts, band, peek(counts, band) + peek(count, k))
                    poke(weights, GROUP * at + node, peek(reaching.weights, GROUP * i + node))
                poke(sources, at, peek(place, k) * size)
                at += peek(count, k) > 0
            starts[group + 1] = at
        step = sums.shape[1] * size
        for strip in range(0, size, _STRIP):
            for group in range(groups):
                first, last = starts[group], starts[group + 1]
                begin = group * GROUP * step + (first_layer + number) * size
                to = (begin, begin + step, begin + 2 * step, begin + 3 * step)
                for at in range(strip, min(strip + _STRIP, size) if last > first else 0, 3):
                    _convolve(terms, sources, weights, first, last, at, sums, to)
