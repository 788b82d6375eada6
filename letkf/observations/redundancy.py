"""Reports say one thing in several ways, of which only one is to be assimilated."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from letkf.grid.fields import Grid
from letkf.observations.boxes import outranked
from letkf.observations.fates import Fate
from letkf.observations.table import Observations, distinct_rows
from letkf.parallel.communicator import Communicator
from letkf.quantities.table import ALIASES

_TEMPERATURES = ("air_temperature", "virtual_temperature", "air_potential_temperature")
_HEIGHTS = ("geopotential_height", "geopotential", "altitude")
# Each subject's ways, the preferred first. Those in one text are used together.
_SUBJECTS = (
    ("eastward_wind northward_wind", "wind_speed"),
    (
        *("specific_humidity", "humidity_mixing_ratio", "relative_humidity"),
        *("dew_point_temperature", "water_vapor_partial_pressure_in_air"),
    ),
    _TEMPERATURES,
    _HEIGHTS,
    ("surface_air_pressure", "air_pressure_at_mean_sea_level"),
    (
        *("sea_water_temperature", "sea_water_potential_temperature"),
        "sea_water_conservative_temperature",
    ),
    ("sea_water_practical_salinity", "sea_water_absolute_salinity"),
    ("eastward_sea_water_velocity northward_sea_water_velocity", "sea_water_speed"),
)


class Way(NamedTuple):
    """One of a file's kinds, as a way to speak of a subject."""

    subject: int
    preference: int
    quantity: str
    kind: bytes


_PLACES = {
    name: (subject, preference)
    for subject, ways in enumerate(_SUBJECTS)
    for preference, names in enumerate(ways)
    for name in names.split()
}


def offered_ways(table: Observations, grid: Grid) -> Iterator[tuple[Way, np.ndarray]]:
    """With a mask of the offered rows, for each kind that others may repeat."""
    for kind, rows in distinct_rows(table.kind) if table.offered.any() else ():
        rows = rows & table.offered
        name = table.variable[rows.argmax()].decode("utf-8", "replace")
        if name in grid.fields:
            name = grid.quantity_of(name) or name
        if rows.any() and (quantity := ALIASES.get(name, name)) in _PLACES:
            yield Way(*_PLACES[quantity], quantity, kind), rows


def drop_redundant(
    comm: Communicator, table: Observations, found: Sequence[tuple[Way, np.ndarray]]
) -> None:
    """Among the rows `found`, keep each report's preferred quantity, and one kind of that."""
    mine = [way for way, rows in found if rows.any()]
    ways = sorted({way for part in comm.allgather(mine) for way in part})
    quantities = [way.quantity for way in ways]
    if set(quantities) & set(_TEMPERATURES):
        # A sonde's heights are summed from its temperatures, also at levels that have none.
        for rows in (rows for way, rows in found if way.quantity in _HEIGHTS):
            table.reject(rows, Fate.REDUNDANT)
    by_quantity = {way: (way.subject, way.preference) for way in ways}
    by_kind = {way: (quantities.index(way.quantity), k) for k, way in enumerate(ways)}
    for places in (by_quantity, by_kind):
        rivals = Counter(subject for subject, _ in set(places.values()))
        contested = {way: place for way, place in places.items() if rivals[place[0]] > 1}
        if not contested:
            continue
        subject, preference = np.full((2, len(table)), -1, np.int32)
        for way, rows in found:
            if way in contested:
                subject[rows], preference[rows] = contested[way]
        rows = np.flatnonzero((subject >= 0) & table.usable)
        redundant = outranked(comm, table.take(rows), subject[rows], preference[rows])
        table.fate[rows[redundant]] = Fate.REDUNDANT
