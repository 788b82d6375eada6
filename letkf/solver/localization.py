"""The scales of each source, and the spatial index over observations that the kernels search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from letkf.config.groups.localization import LocalizationSettings
from letkf.config.groups.source_localization import SourceLocalization
from letkf.errors import InputError
from letkf.grid.fields import Grid
from letkf.grid.geometry import EARTH_RADIUS_KM, Geometry
from letkf.kernels import reach as codes
from letkf.kernels.reach import Index
from letkf.kernels.tree import build_boxes, morton_codes
from letkf.solver.departures import Departures

_FUNCTIONS = {
    "gaussian": codes.GAUSSIAN,
    "gaspari_cohn": codes.GASPARI_COHN,
    "boxcar": codes.BOXCAR,
    "cressman": codes.CRESSMAN,
}
_EVERYWHERE = 1e18  # finite in float32 when squared
_CELLS_PER_CUTOFF = 16
_NO_STATIONS = np.empty(0)


@dataclass(frozen=True)
class Reach:
    """How one source reaches out. A cut-off of None is no localization in that direction."""

    horizontal: float | None
    vertical: float | None = None
    function: str = "gaussian"
    limit: int = 0
    by_accuracy: bool = False


def source_reaches(
    default: LocalizationSettings | None, sources: Sequence[SourceLocalization]
) -> list[Reach]:
    """Each source's own keys over those of &localization, which is None for a global method."""
    if default is None:
        return [Reach(None, limit=source.limit, by_accuracy=True) for source in sources]
    return [
        Reach(
            source.cutoff("horizontal") or default.cutoff("horizontal"),
            source.cutoff("vertical") or default.cutoff("vertical"),
            source.function or default.function,
            source.limit,
            source.limit_by == "accuracy",
        )
        for source in sources
    ]


def check_levels_placed(grid: Grid) -> None:
    """Refuse a vertical scale for levels that have no position."""
    for field in grid.analysed:
        if field.levels.count > 1 and not field.levels.placed:
            raise InputError(
                f"A vertical scale is set, but the levels of {field.name} have no known pressure or"
                " height. Set grid.vertical (and grid.vertical_units)."
            )


class Localization:
    """Turns departures into an index whose order does not depend on where they came from."""

    def __init__(self, geometry: Geometry, reaches: Sequence[Reach]) -> None:
        self.geometry, self.reaches = geometry, reaches
        self._radius = EARTH_RADIUS_KM if geometry.sphere else 0.0
        self.period = np.array([*geometry.period, 0.0])
        self._scales = np.array([self._scales_of(reach) for reach in reaches]).reshape(-1, 8)
        self.chords = np.sqrt(self._scales[:, codes.CHORD2])
        self._step = float(self.chords.min(initial=_EVERYWHERE)) / _CELLS_PER_CUTOFF

    def _scales_of(self, reach: Reach) -> list[float]:
        chord, halvings = reach.horizontal or _EVERYWHERE, 0
        if self._radius:
            angle = min(chord / (2 * self._radius), math.pi / 2)
            if reach.horizontal:
                chord = 2 * self._radius * math.sin(angle)
            halvings = max(0, math.ceil(math.log2(angle / 0.1)))
        return [
            chord**2 * (1 + 1e-5),
            (reach.horizontal or math.inf) ** -2,
            (reach.vertical or math.inf) ** -2,
            _FUNCTIONS[reach.function],
            halvings,
            reach.limit,
            reach.by_accuracy,
            1.0,
        ]

    def limits(self, widening: float = 1.0) -> np.ndarray:
        """Of each source (sources, 3): the chord, and 1 / cut-off² horizontally and vertically."""
        inverses = self._scales[:, [codes.HORIZONTAL, codes.VERTICAL]]
        return np.column_stack([widening * self.chords, inverses * (widening == 1)])

    def order(self, departures: Departures, *ties: np.ndarray) -> np.ndarray:
        """The canonical order: by source, along a curve, by any `ties`, and by content."""
        curve = morton_codes(departures.places, self._step)
        return np.lexsort((departures.key, *ties, curve, departures.source))

    def rough_order(self, departures: Departures) -> np.ndarray:
        """By source and along the curve, with ties in any order."""
        order = np.argsort(morton_codes(departures.places, self._step))
        return order[np.argsort(departures.source[order], kind="stable")]

    def coarse_cells(self, departures: Departures) -> np.ndarray:
        """A number for each observation's cube, a quarter of the shortest cut-off wide."""
        return morton_codes(departures.places, self._step * _CELLS_PER_CUTOFF / 4)

    def index(self, departures: Departures) -> Index:
        """The index over departures that are in canonical order."""
        return Index(
            departures.places,
            departures.source,
            departures.taper,
            1 / departures.variance,
            build_boxes(departures.places, self.chords[departures.source]),
            self._scales,
            self.period,
            self._radius,
            _NO_STATIONS if departures.station is None else departures.station,
        )


def only_sources(index: Index, allowed: Sequence[bool]) -> Index:
    """The index in which the other sources have no weight."""
    if all(allowed):
        return index
    scales = index.scales.copy()
    scales[:, codes.FACTOR] = allowed
    return index._replace(scales=scales)
