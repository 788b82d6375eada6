"""The plane on which a mesh is drawn, and the mesh's column at each of its pixels."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from letkf.grid.fields import Grid, Mesh
from letkf.grid.geometry import EARTH_RADIUS_KM, REGIONAL_GAP_DEG, Geometry, western_edge
from letkf.grid.locators import Locators
from letkf.grid.rows import lies_in_rows

MOST_PIXELS = 60_000
_MOST_PIXELS_OF_A_LINE = 2000
_PIXELS_PER_CELL = 8  # of an unstructured mesh, so that its cells keep their shapes
_FARTHEST_COSINE = -0.5  # of a regional grid's points, from its middle
_SPHERE = Geometry(sphere=True)


def east_of(longitude_deg: np.ndarray, west_deg: float) -> np.ndarray:
    """The same longitudes, within 360° east of another."""
    with np.errstate(invalid="ignore"):
        return longitude_deg - 360 * np.floor((longitude_deg - west_deg + 1e-6) / 360)


@dataclass(frozen=True)
class Projection:
    """Pixels lie at each `x` and `y`, which rise.

    These are the model's own on a `plane`, and longitude and latitude in `degrees`. On `rows` they
    count a grid's points. That is the grid's own projection, whichever it is and whether or not its
    file names it; `places_deg` (2, y, x) then has the pixels' longitudes and latitudes.
    """

    kind: Literal["plane", "degrees", "rows"]
    x: np.ndarray
    y: np.ndarray
    places_deg: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def shape(self) -> tuple[int, int]:
        """Of a raster."""
        return len(self.y), len(self.x)

    @property
    def has_geography(self) -> bool:
        """Whether it is a map of a part of the Earth."""
        return self.kind != "plane" and min(self.shape) > 1

    @property
    def is_global(self) -> bool:
        """Whether it goes round the Earth."""
        return self.kind == "degrees" and western_edge(self.x)[1] <= REGIONAL_GAP_DEG

    def pixels(self) -> tuple[np.ndarray, np.ndarray]:
        """Where they are in the model's coordinates, row after row."""
        x, y = self.places_deg if self.kind == "rows" else np.meshgrid(self.x, self.y)
        return x.ravel(), y.ravel()

    @cached_property
    def locator(self) -> Any:
        """What finds a place among the pixels."""
        return Locators(Grid(_SPHERE, {}))[Mesh(*self.pixels(), self.shape)]

    def place(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Positions (2, n) on the map, of those in the model's coordinates; NaN if it has none."""
        if self.kind == "plane":
            return np.array([x, y])
        if self.kind == "degrees":
            return np.array([east_of(x, (self.x[0] + self.x[-1]) / 2 - 180), y])
        placed, known = np.full((2, len(x)), np.nan), np.isfinite(x) & (abs(y) <= 90)
        corners, weights = self.locator.locate(x[known], y[known])
        row, column = np.divmod(corners, len(self.x))
        placed[:, known] = (self.x[column] * weights).sum(1), (self.y[row] * weights).sum(1)
        return placed

    def step_ratio(self) -> float:
        """On `rows`: the length of a step in y, in steps in x."""
        points = _SPHERE.embed(*self.pixels()).reshape(*self.shape, 3)
        along_y, along_x = (
            np.median(np.linalg.norm(np.diff(points, axis=k), axis=2)) / (axis[1] - axis[0])
            for k, axis in enumerate((self.y, self.x))
        )
        return float(along_y / along_x)


def projection_of(mesh: Mesh, sphere: bool) -> tuple[Projection, np.ndarray | None]:
    """With the column at each pixel (y, x), if the pixels are points of the mesh."""
    kind: Literal["plane", "degrees"] = "degrees" if sphere else "plane"
    x, is_global = mesh.x, False
    if sphere:
        west, gap = western_edge(x)
        is_global = gap <= REGIONAL_GAP_DEG
        x = east_of(x, -180 if is_global else west - 360 * (west >= 180))
    if not np.ptp(x) or not np.ptp(mesh.y):
        order = np.lexsort((x, mesh.y))[:: math.ceil(mesh.size / _MOST_PIXELS_OF_A_LINE)]
        line = order[:, None] if np.ptp(mesh.y) else order[None]
        return Projection(kind, x[line[0]], mesh.y[line[:, 0]]), line
    if len(mesh.shape) == 2 and min(mesh.shape) > 1:
        rows, along = (np.arange(0, count, _stride(mesh, count)) for count in mesh.shape)
        columns = rows[:, None] * mesh.shape[1] + along
        if lies_in_rows(mesh):
            straight = columns if np.ptp(x[columns[0]]) else columns.T
            xs, x_order = np.unique(x[straight[0]], return_index=True)
            ys, y_order = np.unique(mesh.y[straight[:, 0]], return_index=True)
            if not sphere or is_global or not _is_mercator(ys):
                return Projection(kind, xs, ys), straight[np.ix_(y_order, x_order)]
        if sphere and (own := _along_rows(mesh, columns, along, rows)):
            return own
    west, east = (-180, 180) if is_global else (x.min(), x.max())
    narrowing = math.cos(math.radians(np.median(mesh.y))) if sphere and not is_global else 1
    ratio = np.clip(np.ptp(mesh.y) / ((east - west) * narrowing), 0.1, 10)
    width = math.sqrt(np.clip(_PIXELS_PER_CELL * mesh.size, 10_000, MOST_PIXELS) / ratio)
    xs = np.linspace(west, east, int(width), endpoint=not is_global)
    return Projection(kind, xs, np.linspace(mesh.y.min(), mesh.y.max(), int(width * ratio))), None


def _stride(mesh: Mesh, count: int) -> int:
    return min(math.ceil(math.sqrt(mesh.size / MOST_PIXELS)), count - 1)


def _is_mercator(latitudes_deg: np.ndarray) -> bool:
    stretched = np.arcsinh(np.tan(np.radians(latitudes_deg)))
    plain, mercator = (np.ptp(np.diff(y)) / np.ptp(y) for y in (latitudes_deg, stretched))
    return bool(mercator < plain / 10)


def _along_rows(
    mesh: Mesh, columns: np.ndarray, x: np.ndarray, y: np.ndarray
) -> tuple[Projection, np.ndarray] | None:
    """Unmirrored, and with the north as far up as it goes. None for a global or a torn grid."""
    points = _SPHERE.embed(mesh.x[columns.ravel()], mesh.y[columns.ravel()])
    inward = points.mean(axis=0)
    if (points @ inward).min() <= _FARTHEST_COSINE * EARTH_RADIUS_KM * np.linalg.norm(inward):
        return None
    row, column = ((count - 1) // 2 for count in columns.shape)
    middle = columns[[row, row, row + 1], [column, column + 1, column]]
    centre, *beside = _SPHERE.embed(mesh.x[middle], mesh.y[middle])
    east_and_north = _SPHERE.axes(mesh.x[middle], mesh.y[middle])[0]
    along_x, along_y = (np.array(beside) - centre) @ east_and_north.T
    if np.linalg.det([along_x, along_y]) < 0:
        columns, along_y = columns[::-1], -along_y
    # Around a pole every way is south, and the grid's own is the customary one.
    if along_y[1] < -0.5 * np.linalg.norm(along_y) and abs(mesh.y[columns]).max() < 85:
        columns = columns[::-1, ::-1]
    projection = Projection("rows", 1.0 * x, 1.0 * y, np.array([mesh.x[columns], mesh.y[columns]]))
    is_whole = projection.locator.has_rows and not projection.locator.wraps
    return (projection, columns) if is_whole else None


def nearest_columns(projection: Projection, locator: Any) -> np.ndarray:
    """A mesh's column at each pixel (y, x), by that mesh's locator; −1 outside it."""
    corners, weights = locator.locate(*projection.pixels())
    nearest = corners[np.arange(len(corners)), weights.argmax(axis=1)]
    return np.where(np.isnan(weights).any(axis=1), -1, nearest).reshape(projection.shape)
