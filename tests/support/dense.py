"""Smooth ensembles under many observations, for which a lattice pays."""

import numpy as np
import pandas as pd
import xarray as xr

from tests.support import cases
from tests.support.runs import run

MEMBERS = 10
PRESSURES = np.geomspace(1e5, 5e4, 12)


def waves(rng, positions, length, count):
    """Smooth fields (count, ...) of about unit variance, at positions (..., 3)."""
    numbers = rng.standard_normal((3, 30)) / length
    basis = np.cos(positions @ numbers + rng.uniform(0, 7, 30))
    return np.tensordot(rng.standard_normal((count, 30)), basis, (1, -1)) / 4


def _on_sphere(lon, lat):
    lon, lat = np.radians(np.broadcast_arrays(lon, lat))
    return 6371 * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def _table(rng, count, **columns):
    value, std = rng.standard_normal(count) + 0.5, rng.uniform(1.5, 3, count)
    return pd.DataFrame({"variable": "a", "value": value, "error_std": std} | columns)


def plane(members=MEMBERS, count=3000, side=60, seed=0):
    """`a` and `b` on a square of unit cells."""
    rng, axis = np.random.default_rng(seed), np.arange(float(side))
    positions = np.stack(np.broadcast_arrays(axis, axis[:, None], 0), -1)
    fields = {name: (("member", "y", "x"), waves(rng, positions, 6, members)) for name in "ab"}
    x, y = rng.uniform(0, side - 1, (2, count))
    return xr.Dataset(fields, {"x": axis, "y": axis}), _table(rng, count, x=x, y=y)


def globe(count=4000, seed=0):
    """The same on the whole sphere, poles included."""
    rng, lon, lat = np.random.default_rng(seed), np.arange(-180, 180, 3.0), np.arange(-90, 91, 3.0)
    positions = _on_sphere(lon, lat[:, None])
    fields = {n: (("member", "lat", "lon"), waves(rng, positions, 2000, MEMBERS)) for n in "ab"}
    places = {
        "lon": rng.uniform(0, 360, count),
        "lat": np.degrees(np.arcsin(rng.uniform(-1, 1, count))),
    }
    return xr.Dataset(fields, {"lon": lon, "lat": lat}), _table(rng, count, **places)


def unstructured():
    """That globe as a list of points in no order."""
    ensemble, table = globe()
    points = ensemble.isel(lat=slice(1, -1)).stack(cell=("lat", "lon")).reset_index("cell")
    return points.isel(cell=np.random.default_rng(0).permutation(points.sizes["cell"])), table


def terrain(count=6000, seed=0):
    """Across the date line: `a` on levels that follow a mountain, and is masked in one corner; `b`
    on staggered columns and fixed levels; and `c` without levels."""
    rng, lon, lat = np.random.default_rng(seed), np.linspace(174, 186, 37), np.linspace(35, 45, 31)
    east = lon[:-1] + 1 / 6
    mountain = 1 - 0.15 * np.exp(-((lon - 180) ** 2 + (lat[:, None] - 40) ** 2) / 8)

    def smooth(x, levels):
        positions = _on_sphere(x, lat[:, None]) + 1500 * np.log(levels)[:, None, None, None]
        return waves(rng, positions, 300, MEMBERS)

    a = smooth(lon, PRESSURES)
    a[..., :5, :5] = np.nan
    pressure = np.broadcast_to(PRESSURES[:, None, None] * mountain, a.shape)
    on_terrain = ("member", "k", "lat", "lon")
    ensemble = xr.Dataset(
        {
            "a": (on_terrain, a, {"coordinates": "p"}),
            "p": (on_terrain, pressure, {"units": "Pa", "standard_name": "air_pressure"}),
            "b": (("member", "level", "lat", "east"), smooth(east, PRESSURES[::2])),
            "c": (("member", "lat", "lon"), smooth(lon, PRESSURES[:1])[:, 0]),
        },
        {
            "lon": lon,
            "lat": lat,
            "east": ("east", east, {"units": "degrees_east"}),
            "level": ("level", PRESSURES[::2], {"units": "Pa"}),
        },
    )
    places = {"lon": rng.uniform(174, 186, count), "lat": rng.uniform(35, 45, count)}
    table = _table(rng, count, pressure=rng.uniform(5.2e4, 8.5e4, count), **places)
    table.loc[: count // 20, ["variable", "pressure"]] = "c", np.nan
    return ensemble, table


def namelist(scales, variables="'a', 'b'", source=""):
    return f"""&ensemble files = 'member*.nc', variables = {variables} /
&observations files = 'obs.csv' {source} /
&analysis gross_error = 0 /
&localization {scales} /
"""


PLANE = namelist("horizontal_sigma = 7")
GLOBE = namelist("horizontal_sigma = 1500")
TERRAIN = namelist("horizontal_sigma = 200, vertical_sigma = 0.25", "'a', 'b', 'c'")
LATTICE = "analysis.lattice=0.5"


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def both_ways(text, *keys, members=MEMBERS, spacing=LATTICE):
    """The exact analysis and the lattice's, of the files here, and the latter's summary."""
    run(text, *keys, "cycle.output=exact")
    summary = run(text, *keys, spacing)
    return cases.analysis(members, "exact"), cases.analysis(members), summary


def differences(background, exact, ours, name):
    """Of the mean, as a share of the increment; and of the perturbations, as a share of theirs."""
    mean, wanted = (ensemble[name].mean("member") for ensemble in (ours, exact))
    perturbations = exact[name] - wanted
    return (
        rms(mean - wanted) / rms(wanted - background[name].mean("member")),
        rms(ours[name] - mean - perturbations) / rms(perturbations),
    )
