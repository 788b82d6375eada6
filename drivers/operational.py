"""Make an operational-size case in a folder: members, observations, and run.nml.

By default: global 1°, 30 levels, 5 variables, 40 members in float32, and a million observations,
90% of them in clusters that cover 5% of the globe. The truth, in truth.nc, is one more member.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, map_coordinates

from letkf.io.observations.native import write_native

MEANS = {"u": 10.0, "v": 0.0, "t": 250.0, "q": 5.0, "z": 5000.0}
# Longitudes and latitudes, which equal slabs would put nearly all on one of two ranks.
CLUSTERS = [(-90, 40), (10, 52), (120, 52), (-50, 55), (-55, -20)]


def smooth_field(
    rng: np.random.Generator, shape: tuple[int, int, int], cells: float | None = None
) -> np.ndarray:
    """Random, of about unit variance, and correlated over 2 levels and 4°, or so many `cells`."""
    noise = rng.standard_normal(shape, dtype=np.float32)
    widths = (1.5, cells or shape[1] / 60, cells or shape[2] / 120)
    field = gaussian_filter(noise, widths, mode=("reflect", "reflect", "wrap"), truncate=2.5)
    return field / field.std()


def write_members(
    folder: Path, coordinates: dict, members: int, draw: Callable[[], np.ndarray]
) -> None:
    """A file for each member, whose fields are the means plus what `draw` gives."""
    folder.mkdir(parents=True, exist_ok=True)
    for member in range(1, members + 1):
        fields = {name: (tuple(coordinates), mean + draw()) for name, mean in MEANS.items()}
        xr.Dataset(fields, coordinates).to_netcdf(folder / f"member{member}.nc")


def observe_truth(
    folder: Path,
    coordinates: dict,
    draw: Callable[[], np.ndarray],
    rng: np.random.Generator,
    indices: tuple[np.ndarray, ...],
) -> dict[str, np.ndarray]:
    """Write a truth, and return observations of it at some fractional indices along each axis."""
    count, truth = len(indices[0]), {}
    which, value = rng.integers(len(MEANS), size=count), rng.standard_normal(count)
    for k, (name, mean) in enumerate(MEANS.items()):
        field, at = draw(), [index[which == k] for index in indices]
        value[which == k] += mean + map_coordinates(field, at, order=1, mode="nearest")
        truth[name] = tuple(coordinates), mean + field
    xr.Dataset(truth, coordinates).to_netcdf(folder / "truth.nc")
    variable = np.array(list(MEANS), "S")[which]
    return {"variable": variable, "value": value, "error_std": np.ones(count)}


def write_namelist(folder: Path, horizontal_sigma: float, vertical_sigma: float) -> Path:
    """For the files of a case."""
    (folder / "run.nml").write_text(
        f"&ensemble     files = 'member*.nc', variables = {', '.join(map(repr, MEANS))} /\n"
        "&observations files = 'observations.nc' /\n"
        f"&localization {horizontal_sigma = }, {vertical_sigma = } /\n"
    )
    return folder / "run.nml"


def stations(
    rng: np.random.Generator, count: int, clustered: float
) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes. Each cluster is a cap of 1% of the sphere."""
    lon = rng.uniform(0, 2 * np.pi, count)
    lat = np.arcsin(rng.uniform(-1, 1, count))
    rows = slice(round(clustered * count))
    centre_lon, centre_lat = np.radians(CLUSTERS)[rng.integers(len(CLUSTERS), size=rows.stop)].T
    away = np.arccos(rng.uniform(0.98, 1, rows.stop))
    bearing = lon[rows].copy()
    lat[rows] = np.arcsin(
        np.sin(centre_lat) * np.cos(away) + np.cos(centre_lat) * np.sin(away) * np.cos(bearing)
    )
    lon[rows] = centre_lon + np.arctan2(
        np.sin(bearing) * np.sin(away) * np.cos(centre_lat),
        np.cos(away) - np.sin(centre_lat) * np.sin(lat[rows]),
    )
    return np.degrees(lon) % 360, np.degrees(lat)


def make_case(
    folder: Path,
    rows: int,
    levels: int,
    members: int,
    observations: int,
    clustered: float = 0.9,
    sigma_km: float = 300,
) -> Path:
    """Returns the namelist. The grid has `rows` × 2·`rows` columns."""
    rng = np.random.default_rng(0)
    draw = partial(smooth_field, rng, (levels, rows, 2 * rows))
    step = 180 / rows
    pressure = np.geomspace(100_000, 1000, levels)
    coordinates = {
        "level": ("level", pressure, {"units": "Pa"}),
        "lat": ("lat", (np.arange(rows) + 0.5) * step - 90, {"units": "degrees_north"}),
        "lon": ("lon", np.arange(2 * rows) * step, {"units": "degrees_east"}),
    }
    write_members(folder, coordinates, members, draw)
    (lon, lat) = stations(rng, observations, clustered)
    level = rng.uniform(0, levels - 1, observations)
    indices = level, (lat + 90) / step - 0.5, lon / step
    columns = observe_truth(folder, coordinates, draw, rng, indices) | {
        "lon": lon,
        "lat": lat,
        "pressure": np.exp(np.interp(level, np.arange(levels), np.log(pressure))),
    }
    write_native(folder / "observations.nc", columns, {})
    return write_namelist(folder, sigma_km, 0.3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    for option, default in {
        "rows": 180,
        "levels": 30,
        "members": 40,
        "observations": 1_000_000,
        "clustered": 0.9,
    }.items():
        parser.add_argument(f"--{option}", type=type(default), default=default)
    print(make_case(**vars(parser.parse_args())))
