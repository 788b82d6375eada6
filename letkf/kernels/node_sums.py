"""The sums at the nodes of a lattice, taken observation by observation as the exact solver does."""

import numpy as np

from letkf.kernels.convolution import BANDS
from letkf.kernels.correlated import Correlation, fill_correlations, whiten
from letkf.kernels.deposits import ONE_OBSERVATION
from letkf.kernels.gram import add_own_products, add_shared_products, clear_triangle
from letkf.kernels.jit import kernel
from letkf.kernels.letkf import (
    COUNT,
    DEPARTURE_SUM,
    REPORT_FIELDS,
    SPREAD_SUM,
    WEIGHT_SUM,
    gather_own,
    room_for,
    sum_weights,
)
from letkf.kernels.node_transforms import place_terms
from letkf.kernels.points import make_work
from letkf.kernels.reach import Index, make_near, own_lists, search, weigh
from letkf.kernels.simd import fill, lane_count, load, peek, poke, vectors


@kernel
def sum_at_nodes(
    index: Index,
    errors: Correlation,
    rows: np.ndarray,
    squares: np.ndarray,
    m: int,
    positions: np.ndarray,
    levels: np.ndarray,
    wanted: np.ndarray,
    first_layer: int,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill a layer of sums and counts for each of `levels`, as `convolve_layers` does.

    positions is (3, whole vectors of columns), and wanted (levels, columns) is 1 or 0. The other
    arguments are those of `transform_points`.
    """
    lanes, width = lane_count(positions), rows.shape[1]
    groups = positions.shape[1] // lanes
    near, work = make_near(index, positions), make_work(m, np.int64(0), rows, positions)
    own, first = np.empty((len(rows) + 1) * lanes, np.int64), np.empty(len(rows), np.int64)
    s, lower = vectors(np.int64(0), positions), vectors(np.int64(0), positions)
    report, targets = np.empty((REPORT_FIELDS, 1, lanes)), np.empty(sums.shape[2], np.int64)
    clear_triangle(work.matrix, work.starts, width)
    totals, scale = place_terms(work.starts, m, width - m, targets), fill(positions, 1 / (m - 1))
    for group in range(groups):
        found = search(index, positions, group, near)
        for level in range(len(levels)):
            active = load(wanted, level * groups + group)
            count = weigh(index, near, found, fill(positions, levels[level]), active)
            if count == 0:
                continue
            sum_weights(index, near, count, squares, scale, report, np.int64(0))
            matrix, starts = work.matrix, work.starts
            clear_triangle(matrix, starts, width)
            if len(errors.family):
                p = own_lists(near, count, active, own)
                s, lower = room_for(s, (p + 4) * width), room_for(lower, p * (p + 3) // 2)
                gather_own(rows, near, own, p, s)
                fill_correlations(index, errors, near.chosen, own, p, lower, first)
                whiten(lower, first, p, s, width)
                add_own_products(s, width, np.int64(1), p, width, matrix, starts)
            else:
                add_shared_products(work.shared, near, count, m, matrix, starts)
            for lane in range(lanes):
                layer = (group * lanes + lane) * sums.shape[1] + first_layer + level
                poke(counts, layer * (BANDS + 1), report[COUNT, 0, lane] * ONE_OBSERVATION)
                at = layer * sums.shape[2]
                for term in range(totals):
                    poke(sums, at + term, peek(matrix, peek(targets, term) * lanes + lane))
                poke(sums, at + totals, report[WEIGHT_SUM, 0, lane])
                poke(sums, at + totals + 1, report[DEPARTURE_SUM, 0, lane] / (m - 1))
                poke(sums, at + totals + 2, report[SPREAD_SUM, 0, lane] / (m - 1))
