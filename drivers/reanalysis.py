"""Score runs of namelists/reanalysis.nml in hPa, from the files in their `series/`.

    python drivers/reanalysis.py OUT [OUT ...] [--withheld]

It takes the reports after the spin-up that lie within 3 h of 07 or 19 UTC, whatever their fate.
Without --withheld it shows only the assimilated stations, by which settings may be chosen.
`analysis` is the feedback's. `field` and `smoothed` are the stored fields at the nearest analysis
time, which is all that a user of those files has. `expected` is the forecast's spread together with
the reports' errors.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from letkf.diagnostics.terminal import format_table

_HOURLY_STATION = "FORTWILLIAM"  # which would otherwise count six times


def _rms_hpa(values_pa: object) -> str:
    return f"{np.sqrt(np.mean(np.square(np.asarray(values_pa)))) / 100:.2f}"


def _field_departures(path: Path, reports: pd.DataFrame) -> np.ndarray:
    """Interpolated in space, at the time of each report's cycle."""
    slp = xr.load_dataset(path).slp
    slp = xr.concat([slp, slp.isel(lon=0).assign_coords(lon=360.0)], "lon")
    at = slp.sel(time=xr.DataArray(reports.analysis_time.to_numpy())).interp(
        lon=xr.DataArray(reports.lon.to_numpy() % 360), lat=xr.DataArray(reports.lat.to_numpy())
    )
    return reports.value.to_numpy() - at.to_numpy()


def scores(folder: Path, withheld: bool) -> tuple[object, ...]:
    """One row of the table."""
    spinup = json.loads((folder / "statistics.json").read_text())["spinup_cycles"]
    table = pd.read_csv(folder / "series/feedback.csv", parse_dates=["time", "analysis_time"])
    hour = table.time.dt.hour + table.time.dt.minute / 60
    reports = table[
        (table.cycle > spinup)
        & (table.source.str.endswith("(withheld)") == withheld)
        & (abs((hour - 1) % 12 - 6) <= 3)
        & (table.station != _HOURLY_STATION)
        & table.background_departure.notna()
    ]
    fields = (folder / f"series/{name}.nc" for name in ("analysis", "smoothed"))
    return (
        folder.name,
        len(reports),
        _rms_hpa(reports.background_departure),
        _rms_hpa(np.hypot(reports.background_spread, reports.error_std)),
        _rms_hpa(reports.analysis_departure.dropna()),
        _rms_hpa(np.hypot(reports.analysis_spread, reports.error_std).dropna()),
        *(_rms_hpa(_field_departures(path, reports)) if path.exists() else "" for path in fields),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", type=Path, nargs="+", metavar="OUT")
    parser.add_argument("--withheld", action="store_true")
    arguments = parser.parse_args()
    heading = (
        "run",
        "reports",
        "forecast",
        "expected",
        "analysis",
        "expected",
        "field",
        "smoothed",
    )
    print(format_table([heading, *(scores(f, arguments.withheld) for f in arguments.folders)]))
