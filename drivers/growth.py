"""Time and memory on a million-point ensemble (MOGREPS-UK) as the observations grow tenfold."""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from letkf.io.observations.native import write_native

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ensemble", type=Path, help="a NetCDF ensemble of wind_speed over Britain")
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    folder, rng = arguments.folder, np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "run.nml").write_text(
        f"&ensemble files = '{arguments.ensemble.absolute()}', variables = 'wind_speed' /\n"
        "&observations files = 'observations.nc', variable = 'wind_speed', error_std = 5.0 /\n"
        "&localization horizontal_cutoff = 20.0 /\n"
    )
    for count in (100_000, 100_000, 1_000_000):  # the first run may have to compile
        columns = {
            "lon": rng.uniform(-14, 6, count),
            "lat": rng.uniform(47, 61, count),
            "value": rng.uniform(0, 15, count),
        }
        write_native(folder / "observations.nc", columns, {})
        subprocess.run(
            [sys.executable, "-m", "letkf.cycle", folder / "run.nml", "--fresh"],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        summary = json.loads((folder / "out/summary.json").read_text())
        megabytes = summary["by_rank"]["peak_memory_bytes"][0] / 1e6
        print(
            f"{summary['observations']['assimilated']:,} observations:"
            f" {summary['seconds']['total']:.1f} s, {megabytes:.0f} MB"
        )
