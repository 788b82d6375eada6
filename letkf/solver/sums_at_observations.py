"""Localization the other way round: sums over the grid points that an observation reaches."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from letkf.kernels.neighbours import weighted_sums
from letkf.kernels.tree import morton_codes
from letkf.observations.identity import hash_numbers
from letkf.solver.batches import Batch, for_each_batch
from letkf.solver.blocks import Block
from letkf.solver.departures import Departures
from letkf.solver.localization import Localization, Reach
from letkf.solver.problem import Problem
from letkf.solver.routing import Route


def sums_at_observations(
    problem: Problem,
    fields: Sequence[tuple[Block, np.ndarray]],
    places: np.ndarray,
    source: np.ndarray,
    widening: float,
) -> np.ndarray:
    """Σ weight · field (n, k) for observations at places (n, 4). It communicates.

    Each field is (k, levels, columns) on its block's points, and counts for the sources that may
    change that block. The horizontal scales are `widening` times the analysis's.
    """
    alike: dict[tuple[Reach, tuple[bool, ...]], list[int]] = {}
    for number, reach in enumerate(problem.localization.reaches):
        allowed = tuple(not block.sources or block.sources[number] for block, _ in fields)
        alike.setdefault((reach, allowed), []).append(number)
    sums = np.zeros((len(places), len(fields[0][1])))
    for (reach, allowed), numbers in alike.items():
        rows = np.flatnonzero(np.isin(source, numbers))
        if problem.comm.any(len(rows) > 0):
            points = _as_departures([pair for pair, on in zip(fields, allowed, strict=True) if on])
            extent = np.ptp(places[rows, :3]) if len(rows) else 0
            rows = rows[np.argsort(morton_codes(places[rows], max(extent, 1e-9) / 4096))]
            wider = replace(reach, horizontal=reach.horizontal and widening * reach.horizontal)
            sums[rows] = _summed(problem, wider, points, places[rows])
    return sums


def _as_departures(fields: Sequence[tuple[Block, np.ndarray]]) -> Departures:
    """The active points, so that they are routed and indexed as observations are."""
    places, terms = [], []
    for block, field in fields:
        level, column = np.nonzero(np.broadcast_to(block.active, block.shape))
        vertical = np.broadcast_to(block.vertical, block.shape)[level, column]
        places.append(np.column_stack([block.positions[column], vertical]))
        terms.append(field[:, level, column].T)
    at, values = (np.ascontiguousarray(np.concatenate(parts)) for parts in (places, terms))
    ones, source = np.ones(len(at)), np.zeros(len(at), np.int16)
    return Departures(at, source, hash_numbers(at, values), ones, values, ones)


def _summed(problem: Problem, reach: Reach, points: Departures, places: np.ndarray) -> np.ndarray:
    block = Block.of_points(places[:, :3], places[None, :, 3])
    localization = Localization(problem.localization.geometry, [reach])
    route = Route(problem.comm, points, localization, [block.positions])
    sums = np.empty((len(places), points.deviations.shape[1]))

    def add_up(batch: Batch) -> None:
        at = (batch.positions, batch.vertical, batch.inflation)
        found = weighted_sums(route.index, route.departures.deviations, *at)
        sums[batch.columns] = found[:, 0, : batch.count].T

    for_each_batch(block, add_up, problem.threads)
    return sums
