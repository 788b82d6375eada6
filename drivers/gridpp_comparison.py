"""Time optimal interpolation beside gridpp's (pip install gridpp) on the ifs_synop example.

Both get the same stations in memory, both errors 1.5 K, a Gaussian of 100 km, at most 50 stations
a point, and one thread. Every fifth station is withheld. Each time covers its spatial index, H(x)
and the analysis; ours also has quality control and the error variance.
"""

import argparse
import time
from pathlib import Path

import gridpp
import numpy as np
import pandas as pd
import xarray as xr

import letkf
from letkf.config.loading import settings_from
from letkf.io.ensembles.grib import open_grib
from letkf.io.observations.detection import read_file
from letkf.io.observations.keys import source_readers


def ours(background: xr.Dataset, used: pd.DataFrame) -> np.ndarray:
    """The analysis."""
    keys = {"method": "oi", "background_std": 1.5, "correlation_length": 100.0, "gross_error": 0}
    return letkf.analyze(background, used, analysis=keys).ensemble.t2m.values


def theirs(background: xr.Dataset, used: pd.DataFrame) -> np.ndarray:
    """The analysis. gridpp takes the nearest point of a grid without rows."""
    grid = gridpp.Points(background.lat.values, background.lon.values)
    stations = gridpp.Points(used.lat.values, used.lon.values)
    field = background.t2m.values
    there = gridpp.nearest(grid, stations, field)
    structure = gridpp.BarnesStructure(100e3)
    return gridpp.optimal_interpolation(
        grid, field, stations, used.value.values, np.ones(len(used)), there, structure, 50
    )


def main() -> None:
    """Print each program's best time and its RMSE at the withheld stations."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with t2m_grib.grib and obs_3day.bufr")
    folder = parser.parse_args().folder
    with open_grib(folder / "t2m_grib.grib") as grib:
        t2m, lon, lat = (
            ("point", grib.variables[name].read().ravel())
            for name in ("t2m", "longitude", "latitude")
        )
    background = xr.Dataset({"t2m": t2m}, {"lon": lon, "lat": lat})
    table = read_file(
        folder / "obs_3day.bufr", source_readers(settings_from({"observations": {}}), 0)
    ).table
    table = table.take(table.kind == b"airTemperature")
    stations = pd.DataFrame(
        {"variable": "t2m", "lon": table.x, "lat": table.y, "value": table.value, "error_std": 1.5}
    )
    used, withheld = stations.drop(stations.index[::5]), stations[::5]
    gridpp.set_omp_threads(1)
    fields = {"background": background.t2m.values}
    seconds = {"letkf": np.inf, "gridpp": np.inf}
    for name, program in [("letkf", ours), ("gridpp", theirs)] * 6:
        began = time.perf_counter()
        fields[name] = program(background, used)
        seconds[name] = min(seconds[name], time.perf_counter() - began)
    for name, field in fields.items():
        keys = {"analysis": {"method": "scm", "scm_radii": 1.0}, "sources": {"use": "monitor"}}
        scores = letkf.analyze(background.assign(t2m=("point", field)), withheld, **keys).summary[
            "monitored"
        ]
        print(f"{name:10}  RMSE {scores['background']['t2m']:.3f} K  {seconds.get(name, 0):.3f} s")


if __name__ == "__main__":
    main()
