"""Time and memory from an observation file to its departures, by format, at two sizes.

Each file is made, and then `letkf check` reads it, computes H(x) for 10 members on a global grid
of 2°, and makes the checks. Run it from the repository's root, whose tests have the writers.
"""

import argparse
import importlib
import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

MEMBERS = 10
LON, LAT = np.arange(0, 360, 2.0), np.arange(-90, 91, 2.0)


class Format(NamedTuple):
    realm: str
    module: str  # in tests.support.formats
    options: Mapping[str, bool] = {}  # of its `write_many`


FORMATS = {
    "bufr": Format("air", "bufr"),
    "prepbufr": Format("air", "prepbufr"),
    "odb": Format("air", "odb"),
    "dart": Format("air", "dart"),
    "dart_binary": Format("air", "dart", {"binary": True}),
    "ioda": Format("air", "ioda"),
    "cf": Format("air", "cf"),
    "argo": Format("sea", "argo"),
    "ghrsst": Format("sea", "ghrsst"),
}
# The standard name, units, mean and spread of each variable.
VARIABLES = {
    "air": {
        "t": ("air_temperature", "K", 270, 10),
        "u": ("eastward_wind", "m s-1", 0, 10),
        "v": ("northward_wind", "m s-1", 0, 10),
        "q": ("specific_humidity", "1", 0.003, 0.0005),
    },
    "sea": {
        "thetao": ("sea_water_potential_temperature", "K", 288, 5),
        "so": ("sea_water_practical_salinity", "1", 35, 0.2),
    },
}
LEVELS = {
    "air": (np.linspace(105000, 15000, 10), {"standard_name": "air_pressure", "units": "Pa"}),
    "sea": (np.linspace(0, 1100, 10), {"standard_name": "depth", "units": "m", "positive": "down"}),
}


class Measured(NamedTuple):
    read: int
    assimilated: int
    seconds: float
    peak_gb: float  # of the largest rank


def write_ensemble(path: Path, realm: str) -> None:
    random, (levels, about) = np.random.default_rng(0), LEVELS[realm]
    shape = (MEMBERS, len(levels), len(LAT), len(LON))
    fields = {
        name: (
            ("member", "level", "lat", "lon"),
            np.float32(mean + spread * random.uniform(-1.7, 1.7, shape)),
            {"standard_name": quantity, "units": units},
        )
        for name, (quantity, units, mean, spread) in VARIABLES[realm].items()
    }
    xr.Dataset(fields, {"level": ("level", levels, about), "lat": LAT, "lon": LON}).to_netcdf(path)


def write_observations(path: Path, form: Format, count: int) -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
    module = importlib.import_module(f"tests.support.formats.{form.module}")
    module.write_many(path, count, **form.options)


def measure(namelist: Path, ranks: int) -> Measured:
    launcher = ["mpirun", "-n", str(ranks)] * (ranks > 1)
    start = time.perf_counter()
    with subprocess.Popen(
        [*launcher, sys.executable, "-m", "letkf", "check", namelist],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    ) as process:
        said = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit(said)
    fates = [
        (int(count.replace(",", "")), fate)
        for line in said.splitlines()
        if line.startswith("observed ")
        for count, fate in re.findall(r"([\d,]+) ([a-z_]+)(?:,|$)", line)
    ]
    assimilated = sum(count for count, fate in fates if fate == "assimilated")
    return Measured(sum(count for count, _ in fates), assimilated, seconds, usage.ru_maxrss / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=list(FORMATS))
    parser.add_argument("--counts", nargs="+", type=int, default=[1_000, 1_000_000, 10_000_000])
    parser.add_argument("--ranks", nargs="+", type=int, default=[1])
    arguments = parser.parse_args()
    folder = arguments.folder
    folder.mkdir(parents=True, exist_ok=True)
    for realm in VARIABLES:
        write_ensemble(folder / f"{realm}.nc", realm)
    print("format        read  assimilated  ranks  file MB  seconds  peak GB")
    for name in arguments.formats:
        path, namelist = folder / "observations", folder / "run.nml"
        namelist.write_text(
            f"&ensemble files = '{FORMATS[name].realm}.nc' /\n"
            "&observations files = 'observations', name = 'observed' /\n"
        )
        for count in arguments.counts:
            # In another process, since a child's peak memory starts at its parent's.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write_observations, path, FORMATS[name], count).result()
            for ranks in arguments.ranks:
                found = measure(namelist, ranks)
                print(
                    f"{name:12}{found.read:>10,}{found.assimilated:>12,}{ranks:>5}"
                    f"{path.stat().st_size / 1e6:>9.0f}{found.seconds:>9.1f}{found.peak_gb:>9.2f}",
                    flush=True,
                )
            path.unlink()


if __name__ == "__main__":
    main()
