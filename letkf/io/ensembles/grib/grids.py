"""Where the points of a GRIB field lie, in whatever order they were scanned."""

from dataclasses import dataclass, field

import numpy as np

from letkf.io.dataset import Variable
from letkf.io.ensembles.grib.messages import Handle, decoding

# The flags of `scanningMode`.
_WESTWARDS, _NORTHWARDS, _BY_COLUMNS, _ALTERNATING, _OFFSET = 128, 64, 32, 16, 14
# ecCodes places these as if they were scanned eastwards and northwards, whatever the flags say.
_SPACINGS = {
    "lambert": ("DxInMetres", "DyInMetres"),
    "polar_stereographic": ("DxInMetres", "DyInMetres"),
    "mercator": ("DiInMetres", "DjInMetres"),
}


class UnplacedError(Exception):
    """Why a field has no points that we know, in words that follow its name, and a remedy."""


@dataclass(frozen=True)
class Grid:
    """`variables` are its coordinates, of which fields declare those in `coordinates`."""

    sizes: dict[str, int]
    coordinates: str = ""
    variables: list[Variable] = field(default_factory=list)
    alternating_rows: np.ndarray | None = None  # their lengths, if every second runs backwards
    uuid: str = ""

    def turned(self, values: np.ndarray) -> np.ndarray:
        """Stored values with all rows in the direction of the first, and the reverse."""
        if self.alternating_rows is None:
            return values
        rows = np.split(values, np.cumsum(self.alternating_rows)[:-1])
        return np.concatenate([row[::-1] if k % 2 else row for k, row in enumerate(rows)])


def read_grid(handle: Handle, suffix: str) -> Grid:
    """`suffix` tells its names from those of the file's other grids."""
    if handle.get("gridType") == "unstructured_grid":
        sizes = {f"values{suffix}": handle.get("numberOfDataPoints")}
        return Grid(sizes, uuid=handle.get("uuidOfHGrid", ""))
    scanning = handle.get("scanningMode", 0)
    if handle.get("edition") == 1:  # its other flags are reserved
        scanning &= _WESTWARDS | _NORTHWARDS | _BY_COLUMNS
    lon, lat = _points(handle, scanning)
    columns, rows = handle.get("Ni", 0), handle.get("Nj", 0)
    if columns * rows != len(lon):
        row_lengths = handle.array("pl") if scanning & _ALTERNATING else None
        return _grid({f"values{suffix}": len(lon)}, lon, lat, suffix, row_lengths)
    x, y = f"x{suffix}", f"y{suffix}"
    sizes = {y: rows, x: columns}
    lon, lat = lon.reshape(rows, columns), lat.reshape(rows, columns)
    if scanning & _BY_COLUMNS:
        sizes, lon, lat = {x: columns, y: rows}, lon.T, lat.T
    row_lengths = np.full(*lon.shape) if scanning & _ALTERNATING else None
    grid = _grid(sizes, lon, lat, suffix, row_lengths)
    if scanning & _WESTWARDS and x in grid.sizes:
        falling = np.arange(columns, dtype=np.int32)[::-1]
        grid.variables.append(Variable.of(x, (x,), falling, long_name="index along the x axis"))
    return grid


def _grid(
    sizes: dict[str, int],
    lon: np.ndarray,
    lat: np.ndarray,
    suffix: str,
    alternating_rows: np.ndarray | None,
) -> Grid:
    lon_name, lat_name = f"longitude{suffix}", f"latitude{suffix}"
    lon_dims = lat_dims = tuple(sizes)
    if lon.ndim == 2 and (lon == lon[0]).all() and (lat[:, 0] == lat.T).all():
        lon, lat, lon_dims, lat_dims = lon[0], lat[:, 0], (lon_name,), (lat_name,)
        sizes = {lat_name: len(lat), lon_name: len(lon)}
    variables = [
        Variable.of(lon_name, lon_dims, lon, units="degrees_east"),
        Variable.of(lat_name, lat_dims, lat, units="degrees_north"),
    ]
    return Grid(sizes, f"{lon_name} {lat_name}", variables, alternating_rows)


def _points(handle: Handle, scanning: int) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes row by row, each row in the direction of the first."""
    kind = handle.get("gridType", "unknown")
    if kind.endswith("sh") or "_bf" in kind:
        raise UnplacedError("is spectral. Put it on a grid first, as `cdo sp2gp` does")
    if scanning & _OFFSET:
        raise UnplacedError("has rows that are offset by half a step. Put it on a plain grid first")
    across = "latitude" if scanning & _BY_COLUMNS else "longitude"
    first, last = (handle.get(f"{across}Of{end}GridPoint") for end in ("First", "Last"))
    if scanning & _ALTERNATING and first is not None and first == last:
        raise UnplacedError(f"has rows that start and end at one {across}. Correct its last point")
    directions = scanning & (_WESTWARDS | _NORTHWARDS)
    try:
        if kind in _SPACINGS and directions != _NORTHWARDS:
            return _projected_points(handle, scanning)
        with decoding(handle.codes, handle.message()) as plain:
            if scanning != directions:
                plain.set("scanningMode", directions)
            return plain.array("longitudes"), plain.array("latitudes")
    except handle.codes.CodesInternalError as error:
        raise UnplacedError(
            f"is on a grid ({kind}) whose points ecCodes cannot place ({error}). Put it on another"
        ) from None


def _projected_points(handle: Handle, scanning: int) -> tuple[np.ndarray, np.ndarray]:
    import pyproj

    projection = pyproj.Proj(handle.get("projString"))
    first_x, first_y = projection(
        *(handle.get(f"{axis}OfFirstGridPointInDegrees") for axis in ("longitude", "latitude"))
    )
    step_x, step_y = (abs(handle.get(key)) for key in _SPACINGS[handle.get("gridType")])
    x = first_x + np.arange(handle.get("Ni")) * (-step_x if scanning & _WESTWARDS else step_x)
    y = first_y + np.arange(handle.get("Nj")) * (step_y if scanning & _NORTHWARDS else -step_y)
    x, y = np.meshgrid(x, y)
    lon, lat = projection(x, y, inverse=True)
    return lon.ravel() % 360, lat.ravel()
