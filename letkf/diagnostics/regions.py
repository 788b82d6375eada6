"""The parts of a map that a reader can choose, each with its coastlines and lines of latitude."""

import math
from dataclasses import dataclass

import numpy as np

from letkf.diagnostics.coastlines import coastlines
from letkf.diagnostics.projection import Projection, east_of
from letkf.grid.geometry import western_edge

_LARGEST_SHARE = 0.25  # of the map's area, for the observed region to be worth showing alone
_FEWEST_PIXELS = 12  # across that region
_COAST_STEPS = 500  # across a map
_GRATICULE_STEPS_DEG = (0.001, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30)


@dataclass(frozen=True)
class Region:
    """Its edges on the map, and the length of a unit of y in units of x."""

    name: str
    x: tuple[float, float]
    y: tuple[float, float]
    stretch: float


def _region(name: str, projection: Projection, x: np.ndarray, y: np.ndarray) -> Region:
    stretch, width, height = 1.0, float(np.ptp(x)), float(np.ptp(y))
    if projection.kind == "rows":
        stretch = projection.step_ratio()
    elif projection.kind == "degrees" and width < 300:
        stretch = 1 / max(math.cos(math.radians((y[0] + y[-1]) / 2)), 0.2)
    if width and height:  # a thin strip is widened, so that something can be seen in it
        stretch = float(np.clip(stretch * height / width, 0.2, 2.5)) * width / height
    return Region(name, (float(x[0]), float(x[-1])), (float(y[0]), float(y[-1])), stretch)


def regions(projection: Projection, observed: np.ndarray) -> list[Region]:
    """The whole grid, after the region of the `observed` places (2, n) if that is far smaller."""
    axes = (projection.x, projection.y)
    whole = _region("whole grid", projection, *axes)
    if observed.shape[1] < 3 or min(projection.shape) < 2:
        return [whole]
    edges = []
    for places, axis in zip(observed, axes, strict=True):
        low, high = np.percentile(places, [0.5, 99.5])
        # Weather comes from beyond the stations, so there is a margin.
        reach = max(0.8 * (high - low), _FEWEST_PIXELS / 2 * np.ptp(axis) / len(axis))
        edges.append(np.clip((low + high) / 2 + np.array([-reach, reach]), axis[0], axis[-1]))
    share = math.prod(np.ptp(own) / np.ptp(axis) for own, axis in zip(edges, axes, strict=True))
    return [_region("observed region", projection, *edges)] * int(0 < share < _LARGEST_SHARE) + [
        whole
    ]


def middle_longitude_deg(longitudes_deg: np.ndarray) -> float:
    """For a global map: 0, unless the observations lie together near the date line."""
    if not len(longitudes_deg):
        return 0.0
    west, gap = western_edge(longitudes_deg)
    return 180.0 * bool(gap > 180 and abs((west + (360 - gap) / 2) % 360 - 180) < 90)


def _box_deg(projection: Projection, region: Region) -> tuple[float, float, float, float]:
    if projection.kind == "degrees":
        return (*region.x, *region.y)
    (left, right), (bottom, top) = (
        np.searchsorted(axis, edges)
        for axis, edges in ((projection.x, region.x), (projection.y, region.y))
    )
    longitude, latitude = projection.places_deg[:, bottom : top + 1, left : right + 1]
    west, gap = western_edge(longitude)
    south, north = latitude.min(), latitude.max()
    if gap < 90:  # it holds a pole
        return (-180, 180, south, 90) if south + north > 0 else (-180, 180, -90, north)
    return west, west + 360 - gap, south, north


def _placed(projection: Projection, lines_deg: np.ndarray) -> np.ndarray:
    """Broken where they leave the map, or jump from one side of it to the other."""
    placed = projection.place(*lines_deg)
    jumps = abs(np.diff(placed[0])) > np.ptp(projection.x) / 2
    placed = np.insert(placed, np.flatnonzero(jumps) + 1, np.nan, axis=1)
    known = np.isfinite(placed[0])
    return placed[:, known | np.roll(known, 1)]


def coast(projection: Projection, region: Region) -> np.ndarray:
    """Lines (2, n) on the map, with NaN between them."""
    west, east, south, north = box = _box_deg(projection, region)
    span_deg = max(north - south, (east - west) * math.cos(math.radians((south + north) / 2)))
    return _placed(projection, coastlines(span_deg / _COAST_STEPS, box))


def graticule(projection: Projection) -> tuple[np.ndarray, list[dict[float, float]]]:
    """For a map on `rows`: lines (2, n), and the degrees of those that meet its x and y axes."""
    axes = (projection.x, projection.y)
    box = np.reshape(_box_deg(projection, _region("", projection, *axes)), (2, 2))
    lines, ticks = [np.empty((2, 0))], [dict[float, float](), dict[float, float]()]
    for k, ((low, high), across) in enumerate(zip(box, box[::-1], strict=True)):
        step = next((s for s in _GRATICULE_STEPS_DEG if s > (high - low) / 7), 30)
        rounds = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        for degrees in rounds:
            one = np.array([np.full(200, degrees), np.linspace(across[0], across[1], 200)])
            lines += [one[::-1] if k else one, np.full((2, 1), np.nan)]
        edge = projection.places_deg[1, :, 0] if k else east_of(projection.places_deg[0, 0], low)
        for degrees in rounds:
            offset = edge - degrees
            crossed = (offset[:-1] * offset[1:] <= 0) & (abs(abs(np.diff(edge)) - 45) < 45)
            for i in np.flatnonzero(crossed):
                share = offset[i] / (offset[i] - offset[i + 1])
                ticks[k][float(axes[k][i] + share * (axes[k][i + 1] - axes[k][i]))] = float(degrees)
    return _placed(projection, np.hstack(lines)), ticks
