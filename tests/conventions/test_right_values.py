"""H(x) of real models' files, through the command line, against values worked out elsewhere."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import pandas as pd
import pytest

from letkf.__main__ import main
from tests.support.runs import feedback


@dataclass(frozen=True)
class Case:
    file: str  # the table's rows are those whose file matches this
    time_index: int | None = None  # counted from 0, as in the table; None where there is one time
    grid: str | None = None
    member: str | None = None  # the pattern for a member's files, where it has several
    beside: tuple = ()  # what else lies in a member's folder

    def __str__(self):
        return self.file + ("" if self.time_index is None else f"-{self.time_index}")

    def rows(self, table):
        named = table.file.map(lambda file: Path(file).match(self.file))
        return table[named & (table.time_index == (self.time_index or 0))]


FV3 = {
    "grid": "fv3/derived/grid_spec.tile?.nc",
    "member": "fv_*.tile?.nc",
    "beside": ("fv_core.res.nc", "coupler.res"),
}
GYRE = "GYRE_1y_00010101_00011230_grid_{}.nc"
CASES = [
    *(Case("wrf/ci_test_file.nc", index) for index in (0, 3)),
    Case("wrf/test_wrf_2014-10-01_00_00_00"),
    *(Case(f"fv3/fv_core.res.tile{tile}.nc", **FV3) for tile in (1, 3, 5)),
    Case("geos/test-c12.native.nc4"),
    Case("mpas/MPAS.nc"),
    Case("cam/caminput.nc"),
    Case("cam/hybrid_subset.nc", grid="cam/grid_subset.nc"),
    Case("icon/icon_atm_3d.nc"),
    Case("icon/lfff00010000_lon_0.152-0.154_lat_0.8745-0.8755_cell.nc"),
    Case("ifs/forecast_ml.grib"),
    Case("grib/nam.t00z.awp21100.tm00.grib2"),
    Case("grib/alternate-scanning.grib"),
    Case("era5/era5_tl31_19590102T00.nc"),
    Case("um/hybrid_height.nc"),
    *(Case("roms/forcing.nc", index) for index in range(3)),
    *(Case(f"nemo/{GYRE.format(grid)}") for grid in "TUV"),
    Case(f"nemo/{GYRE.format('?')}", grid="nemo/mesh_mask.nc", member=GYRE.format("?")),
    Case("mom6/test_mom6.nc"),
]


@pytest.fixture(scope="module")
def table(shared_data):
    return pd.read_csv(shared_data / "models" / "right_values.csv")


def write_run(case, samples, rows):
    """Two identical members, the rows as observations to monitor, and run.nml."""
    source, name = (samples / case.file).parent, Path(case.file).name
    for member in (Path("mem1"), Path("mem2")):
        member.mkdir()
        for pattern in (case.member or name, *case.beside):
            for path in source.glob(pattern):
                shutil.copyfile(path, member / path.name)
    columns = ["quantity", "lon", "lat", "pressure", "height", "depth", "value"]
    observations = rows[columns].rename(columns={"quantity": "variable"}).dropna(axis=1, how="all")
    observations.assign(error_std=rows.tolerance).to_csv("obs.csv", index=False)
    files = f"mem{{member}}/{case.member}" if case.member else f"mem?/{name}"
    time = "" if case.time_index is None else f", time_index = {case.time_index + 1}"
    groups = [
        "&cycle report = .false. /",
        f"&ensemble files = '{files}'{time} /",
        f"&grid file = '{samples / case.grid}' /" if case.grid else "",
        "&observations files = 'obs.csv', use = 'monitor' /",
    ]
    Path("run.nml").write_text("\n".join(groups) + "\n")


@pytest.mark.parametrize(
    "case",
    [pytest.param(c, marks=[pytest.mark.slow] * (".grib" in c.file)) for c in CASES],
    ids=str,
)
def test_each_right_value_is_met(case, shared_data, table):
    if ".grib" in case.file:
        pytest.importorskip("eccodes")
    rows = case.rows(table).reset_index(drop=True)
    write_run(case, shared_data.resolve() / "models", rows)
    assert main(["run", "run.nml"]) == 0
    found = feedback().sort_values("row", ignore_index=True)
    assert list(found.fate) == ["monitored"] * len(rows)
    rows["found"] = found.value - found.background_departure
    missed = rows[~((rows.found - rows.value).abs() <= rows.tolerance)]
    assert missed.empty, missed[["quantity", "value", "found", "tolerance", "how"]].to_string()


def test_no_right_value_is_left_out(table):
    tried = [set(case.rows(table).index) for case in CASES]
    assert all(tried)
    assert set().union(*tried) == set(table.index)


def test_the_mesh_places_what_has_no_coordinates_over_land(shared_data, table):
    case = next(case for case in CASES if case.grid == "nemo/mesh_mask.nc")
    rows = case.rows(table).reset_index(drop=True)
    write_run(case, shared_data.resolve() / "models", rows)
    for path in Path().glob("mem?/*.nc"):
        with netCDF4.Dataset(path, "r+") as file:
            file["nav_lon"][:4, 12:16] = file["nav_lat"][:4, 12:16] = -1
    assert main(["run", "run.nml"]) == 0
    assert (feedback().background_departure.abs() <= rows.tolerance).all()
