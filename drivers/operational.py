"""Make an operational-size case in a folder: members, observations, and run.nml.

By default: global 1°, 30 levels, 5 variables, 40 members in float32, and a million observations,
90% of them in clusters that cover 5% of the globe. The truth is one more member.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, map_coordinates

from letkf.io.observations.native import write_native

MEANS = {"u": 10.0, "v": 0.0, "t": 250.0, "q": 5.0, "z": 5000.0}
# Longitudes and latitudes, which equal slabs would put nearly all on one of two ranks.
CLUSTERS = [(-90, 40), (10, 52), (120, 52), (-50, 55), (-55, -20)]


def smooth_field(rng: np.random.Generator, shape: tuple[int, int, int]) -> np.ndarray:
    """Random, of about unit variance, and correlated over 4° and 2 levels."""
    noise = rng.standard_normal(shape, dtype=np.float32)
    field = gaussian_filter(
        noise,
        (1.5, shape[1] / 60, shape[2] / 120),
        mode=("reflect", "reflect", "wrap"),
        truncate=2.5,
    )
    return field / field.std()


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
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    shape = (levels, rows, 2 * rows)
    step = 180 / rows
    pressure = np.geomspace(100_000, 1000, levels)
    coordinates = {
        "level": ("level", pressure, {"units": "Pa"}),
        "lat": ("lat", (np.arange(rows) + 0.5) * step - 90, {"units": "degrees_north"}),
        "lon": ("lon", np.arange(2 * rows) * step, {"units": "degrees_east"}),
    }
    for member in range(1, members + 1):
        fields = {
            name: (tuple(coordinates), mean + smooth_field(rng, shape))
            for name, mean in MEANS.items()
        }
        xr.Dataset(fields, coordinates).to_netcdf(folder / f"member{member}.nc")
    (lon, lat) = stations(rng, observations, clustered)
    level = rng.uniform(0, levels - 1, observations)
    which = rng.integers(len(MEANS), size=observations)
    value = rng.standard_normal(observations)
    for k, mean in enumerate(MEANS.values()):
        at = [position[which == k] for position in (level, (lat + 90) / step - 0.5, lon / step)]
        value[which == k] += mean + map_coordinates(
            smooth_field(rng, shape), at, order=1, mode="nearest"
        )
    columns = {
        "variable": np.array(list(MEANS), "S")[which],
        "value": value,
        "error_std": np.ones(observations),
    }
    columns |= {
        "lon": lon,
        "lat": lat,
        "pressure": np.exp(np.interp(level, np.arange(levels), np.log(pressure))),
    }
    write_native(folder / "observations.nc", columns, {})
    (folder / "run.nml").write_text(
        f"&ensemble     files = 'member*.nc', variables = {', '.join(map(repr, MEANS))} /\n"
        "&observations files = 'observations.nc' /\n"
        f"&localization horizontal_sigma = {sigma_km}, vertical_sigma = 0.3 /\n"
    )
    return folder / "run.nml"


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
