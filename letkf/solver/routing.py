"""Sending each observation to the ranks that have a point within its reach."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from letkf.context.scratch import Scratch
from letkf.kernels.gram import OVERRUN
from letkf.kernels.tree import build_boxes, mark_reaching
from letkf.parallel.communicator import Communicator
from letkf.parallel.exchange import Exchange
from letkf.records import changed
from letkf.solver.blocks import Block
from letkf.solver.departures import Departures
from letkf.solver.localization import Localization

_BOXES_IN_ALL = 100_000  # what a rank may receive of the others' boxes, whatever their number


def region_boxes(position_sets: Sequence[np.ndarray], ranks: int) -> np.ndarray:
    """Boxes (k, 6), as centres and half-widths, around runs of a rank's points."""
    distinct = list({id(positions): positions for positions in position_sets}.values())
    distinct = [positions for positions in distinct if len(positions)]
    boxes = [np.empty((0, 6))]
    for positions in distinct:
        runs = max(2, min(256, _BOXES_IN_ALL // ranks // len(distinct)))
        starts = np.arange(0, len(positions), max(8, -(-len(positions) // runs)))
        low = np.minimum.reduceat(positions, starts)
        high = np.maximum.reduceat(positions, starts)
        boxes.append(
            np.hstack([(low + high) / 2, (high - low) / 2 + 2e-6 * (abs(low) + abs(high))])
        )
    return np.concatenate(boxes)


def rows_for_regions(
    departures: Departures,
    localization: Localization,
    regions: Sequence[np.ndarray],
    widening: float = 1.0,
) -> list[np.ndarray]:
    """For each rank's boxes, the rows of the departures that may reach them.

    The cut-offs are taken `widening` times as long.
    """
    order = localization.rough_order(departures)
    places = departures.places.take(order, 0)
    chords = widening * localization.chords[departures.source[order]]
    tree = build_boxes(places, chords)
    return [
        order[mark_reaching(places, chords, tree, localization.period, boxes)] for boxes in regions
    ]


def positions_of(blocks: Sequence[Block]) -> list[np.ndarray]:
    """The points of some blocks, as a `Route` takes them."""
    return [block.positions for block in blocks]


def with_overrun(
    empty: Callable[..., np.ndarray], shape: tuple[int, ...], dtype: Any
) -> np.ndarray:
    """An array from `empty`, beyond whose last row the kernels may read a little."""
    size = math.prod(shape)
    room = empty((size + OVERRUN,), dtype)
    room[size:] = 0
    return room[:size].reshape(shape)


class Route:
    """The observations that reach this rank's points, in canonical order, with their index."""

    def __init__(
        self,
        comm: Communicator,
        departures: Departures,
        localization: Localization,
        position_sets: Sequence[np.ndarray],
        widening: float = 1.0,
        scratch: Scratch | None = None,
    ) -> None:
        self._exchange, empty = None, scratch.empty if scratch else np.empty
        narrow, width = changed(departures, deviations=None), departures.deviations.shape[1]
        if comm.size == 1:
            self._order = localization.order(departures)
            deviations = with_overrun(empty, (len(departures), width), np.float64)
            departures.deviations.take(self._order, 0, deviations, "clip")
        else:
            regions = comm.allgather(region_boxes(position_sets, comm.size))
            rows = rows_for_regions(departures, localization, regions, widening)
            destinations = np.repeat(np.arange(comm.size), list(map(len, rows)))
            self._exchange = Exchange(comm, destinations, np.concatenate(rows))
            narrow = narrow.map(self._exchange.forward)
            self._order = localization.order(narrow)
            deviations = with_overrun(empty, (len(narrow), width), np.float64)
            places = np.empty_like(self._order)
            places[self._order] = np.arange(len(places))
            self._exchange.forward_into(departures.deviations, deviations, places)
        self.departures = changed(narrow.take(self._order), deviations=deviations)
        self.index = localization.index(self.departures)

    def send(self, column: np.ndarray) -> np.ndarray:
        """Move another column the way that the departures went."""
        return (self._exchange.forward(column) if self._exchange else column)[self._order]


def gather_everywhere(comm: Communicator, departures: Departures) -> Departures:
    """All departures on every rank, in no particular order."""
    if comm.size == 1:
        return departures
    rows = np.tile(np.arange(len(departures)), comm.size)
    return departures.map(
        Exchange(comm, np.repeat(np.arange(comm.size), len(departures)), rows).forward
    )
