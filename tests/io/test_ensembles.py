"""Ensemble files in the forms in which they come, on made-up data."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases, oracle
from tests.support.cases import GLOBE
from tests.support.runs import feedback, output, results, run

DIMS = ("member", "level", "lat", "lon")


def plain():
    ensemble, table = cases.globe()
    keys = {
        "localization": {"horizontal_cutoff": 3000.0, "vertical_cutoff": 1.0},
        "inflation": {"multiplicative": 1.1},
    }
    return ensemble, table, letkf.analyze(ensemble, table, **keys).ensemble


def test_files_give_the_oracles_analysis_and_keep_all_else():
    ensemble, table, from_python = plain()
    cases.save(ensemble, table, format="NETCDF3_64BIT")
    before = Path("member2.nc").read_bytes()
    run(GLOBE)
    closed = xr.concat(
        [ensemble, ensemble.isel(lon=[0]).assign_coords(lon=[360.0])], "lon", data_vars="minimal"
    )
    at = {"lon": xr.DataArray(table.lon.values % 360), "lat": xr.DataArray(table.lat.values)}
    upper = closed.t.assign_coords(level=np.log(100 * closed.level)).interp(
        level=xr.DataArray(np.log(table.pressure.values)), **at
    )
    hx = np.where(table.variable == "t", upper, closed.ps.interp(at))
    level, lat, lon = (
        axis.ravel()[:, None]
        for axis in np.meshgrid(cases.LEVELS_PA, ensemble.lat, ensemble.lon, indexing="ij")
    )
    horizontal = oracle.great_circle_km(lon, lat, table.lon.values, table.lat.values) / 3000
    weights = oracle.taper(
        np.hypot(horizontal, np.nan_to_num(np.log(level / table.pressure.values)))
    )
    observed, ours = (hx, table.value.values, table.error_std.values), cases.analysis(6)
    assert_allclose(
        ours.t.values.reshape(6, -1),
        oracle.letkf(ensemble.t.values.reshape(6, -1), *observed, weights, 1.1),
        atol=1e-9,
        rtol=0,
    )
    surface = oracle.letkf(
        ensemble.ps.values.reshape(6, -1), *observed, oracle.taper(horizontal[:200]), 1.1
    )
    assert_allclose(ours.ps.values.reshape(6, -1), surface, atol=1e-8, rtol=0)
    assert_array_equal(ours.t, from_python.t)
    assert_array_equal(ours.land[0], ensemble.land)
    assert ours.attrs == ensemble.attrs and Path("member2.nc").read_bytes() == before
    assert Path("out/analysis/member2.nc").read_bytes()[:4] == b"CDF\x02"
    assert_allclose(output("increment.nc").t, (ours.t - ensemble.t).mean("member"), atol=1e-12)
    assert_allclose(output("spread.nc").ps, ours.ps.std("member", ddof=1), rtol=1e-9)


FORMS = {
    "dimension order": lambda e: e.transpose("lon", "member", "lat", "level"),
    "descending axes": lambda e: e.isel(lat=slice(None, None, -1), level=slice(None, None, -1)),
    "signed longitudes": lambda e: e.assign_coords(lon=(e.lon + 180) % 360 - 180).sortby("lon"),
    "unsorted longitudes": lambda e: e.assign_coords(lon=(e.lon + 180) % 360 - 180),
    "other names": lambda e: e.rename(
        member="realization", lat="latitude", lon="longitude", level="plev"
    ),
    "time dimension": lambda e: e.expand_dims(time=[np.datetime64("2020-01-01")]),
}


@pytest.mark.parametrize("form", FORMS)
def test_one_file_in_any_layout_gives_the_same_analysis(form):
    ensemble, table, wanted = plain()
    FORMS[form](ensemble).to_netcdf("members.nc")
    table.to_csv("obs.csv")
    run(GLOBE, ranks=3)
    xr.testing.assert_allclose(
        xr.load_dataset("out/analysis/members.nc"), FORMS[form](wanted), rtol=1e-13
    )


def test_one_of_several_times_is_chosen_and_only_that_changes():
    ensemble, table, wanted = plain()
    times = pd.date_range("2020-01-01", periods=3, freq="6h")
    cases.save(
        xr.concat([ensemble + 5, ensemble, ensemble - 5], pd.Index(times, name="time")), table
    )
    with pytest.raises(
        letkf.InputError, match=r"3 times \(2020-01-01T00:00:00 to 2020-01-01T12:00:00\)"
    ):
        run(GLOBE)
    for choice in ("ensemble.time=2020-01-01T06:00", "ensemble.time_index=2"):
        run(GLOBE, choice)
        assert_array_equal(cases.analysis(6).t[:, 1], wanted.t)
        assert_array_equal(cases.analysis(6).t[:, 2], ensemble.t - 5)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3, 7, 40])
def test_same_bits_on_any_ranks_and_in_any_row_order(ranks):
    ensemble, table = cases.globe(members=45, count=900, rows=14)
    table.loc[100:, ["lon", "lat"]] = (
        table[["lon", "lat"]] / 8 + 30
    )  # crowded, so that points are lent
    ensemble = ensemble.astype("f4").where(ensemble.land == 1)
    ensemble.to_netcdf("members.nc")
    table.to_csv("obs.csv")
    keys = (
        "inflation.adaptive=T",
        "inflation.rtps=0.5",
        "observations.buddy_radius=500",
        "observations.thin_distance=100",
        "observations.superob_distance=50",
        "observations.box_depth=0.3",
    )
    alone = results(run(GLOBE, *keys))
    table.sample(frac=1, random_state=ranks).to_csv("obs.csv")
    assert results(run(GLOBE, *keys, ranks=ranks)) == alone
    assert_array_equal(output("analysis/members.nc").t.isnull(), ensemble.t.isnull())


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        ["analysis.weight_stride=3"],
        ["analysis.precision=single"],
        ["analysis.method=etkf"],
        ["analysis.method=ensrf"],
    ],
)
def test_same_bits_with_the_accelerations_and_other_filters(keys):
    cases.save(*cases.globe(count=5000))
    assert results(run(GLOBE, *keys, ranks=3)) == results(run(GLOBE, *keys))


def test_packing_is_widened_rather_than_wrapped():
    ensemble, table, _ = plain()
    packing = {
        "dtype": "int16",
        "scale_factor": 2 * float(abs(ensemble.t - 250).max()) / 65530,
        "add_offset": 250.0,
        "_FillValue": -32767,
    }
    ensemble.to_netcdf("members.nc", encoding={"t": packing})
    table.to_csv("obs.csv")
    summary = run(GLOBE, "inflation.multiplicative=9")
    wanted = letkf.analyze(
        xr.load_dataset("members.nc"),
        table,
        localization={"horizontal_cutoff": 3000.0, "vertical_cutoff": 1.0},
        inflation={"multiplicative": 9},
    )
    ours = output("analysis/members.nc").t
    assert (
        ours.encoding["dtype"] == "int16" and "does not fit the packing" in summary["warnings"][-1]
    )
    assert_allclose(ours, wanted.ensemble.t, atol=ours.encoding["scale_factor"] / 1.99, rtol=0)


def test_integers_that_cannot_hold_the_analysis_are_refused():
    ensemble, table = cases.line()
    cases.save((abs(ensemble) * 10).astype("u1").assign_coords(x=ensemble.x), table)
    with pytest.raises(letkf.InputError, match="stored as uint8, which cannot hold"):
        run(
            GLOBE,
            "ensemble.variables=a",
            "inflation.multiplicative=1e4",
            "localization.horizontal_cutoff=0.5",
            ranks=2,
        )
    assert not Path("out/analysis").exists()


@pytest.mark.parametrize("how", ["sigma", "hybrid", "keys", "field"])
def test_levels_that_follow_the_surface_pressure(how):
    ensemble, table = cases.globe()
    b = np.array([0.95, 0.7, 0.4, 0.1])
    a = 0 * b if how == "sigma" else np.array([0, 2000.0, 8000, 12000])
    pressure = (
        xr.DataArray(a, dims="level") + xr.DataArray(b, dims="level") * ensemble.ps
    ).transpose(*DIMS)
    ensemble = ensemble.assign(
        t=30 * np.log(pressure),
        ap=("level", a / 100, {"units": "hPa"}),
        b=("level", b),
        p=pressure.assign_attrs(units="Pa"),
    )
    formulas = {
        "sigma": ("sigma", "sigma: level ps: ps"),
        "hybrid": ("hybrid_sigma_pressure", "ap: ap b: b ps: ps"),
    }
    attrs = (
        {
            "standard_name": f"atmosphere_{formulas[how][0]}_coordinate",
            "formula_terms": formulas[how][1],
        }
        if how in formulas
        else {}
    )
    cases.save(ensemble.assign_coords(level=("level", b, attrs)), table[table.variable == "t"])
    keys = {
        "keys": ["grid.surface_pressure=ps", "grid.hybrid_a=0,2000,8000,12000"],
        "field": ["grid.vertical=p"],
    }
    run(GLOBE, *keys.get(how, []), "analysis.gross_error=0", ranks=2)
    rows = feedback()
    assert_allclose(rows.value - rows.background_departure, 30 * np.log(rows.pressure), atol=1e-9)


def test_a_list_of_points_with_a_pressure_each():
    ensemble, table = cases.globe()
    points = ensemble.t.assign_coords(level=100 * ensemble.level.values).rename(level="pressure")
    points = points.stack(point=["pressure", "lat", "lon"]).reset_index("point").to_dataset()
    given = table[:20].assign(
        **{f"hx_{k + 1}": table.value[:20] + np.sin(k + np.arange(20)) for k in range(6)}
    )
    keys = {"localization": {"horizontal_cutoff": 3000.0, "vertical_cutoff": 1.0}}
    wanted = letkf.analyze(ensemble, given, **keys).ensemble.t.values.reshape(6, -1)
    assert_allclose(letkf.analyze(points, given, **keys).ensemble.t, wanted, rtol=1e-14)


def test_an_empty_source_identical_members_and_an_idle_error_are_warned_of():
    ensemble, table = cases.globe()
    cases.save(ensemble.assign(ps=0 * ensemble.ps + 1e5), table)
    Path("empty.csv").touch()
    warnings = " ".join(
        run(GLOBE + "&observations files = 'empty.csv' /", "observations[1].error_std=1")[
            "warnings"
        ]
    )
    assert all(
        part in warnings for part in ("'empty.csv' has no", "same ps", "error_std has no effect")
    )


def test_a_vertical_scale_on_levels_without_position_is_refused():
    ensemble, table = cases.globe()
    cases.save(ensemble.assign(p=ensemble.t).drop_vars("level"), table)
    with pytest.raises(letkf.InputError, match="levels of t have no known pressure or height"):
        run(GLOBE)


@pytest.mark.parametrize("kind", ["curvilinear", "scattered", "periodic"])
def test_interpolation_is_exact_for_a_plane_on_any_mesh(kind):
    rng = np.random.default_rng(0)
    j, i = np.mgrid[:12, :15].astype(float)
    x, y, dims = i + 0.3 * j + 0.01 * i * j, j + 0.02 * i**2, ("j", "i")
    if kind == "scattered":
        x, y, dims = (
            (x + 0.2 * rng.random(x.shape)).ravel(),
            (y + 0.2 * rng.random(x.shape)).ravel(),
            ("node",),
        )
    table = pd.DataFrame(
        {
            "variable": "a",
            "x": [*rng.uniform(5, 12, 30), 90],
            "y": rng.uniform(5, 10, 31),
            "value": 0.0,
            "error_std": 99.0,
        }
    )
    wanted, grid = 2 * table.x - table.y, {}
    if kind == "periodic":
        x, y, grid = i, j, {"period": (15, 12)}
        table.loc[30, ["x", "y"]], wanted[30] = (14.5, -0.25), 2 * 7 - 11 / 4
    ensemble = xr.Dataset(
        {"a": (("member", *dims), [2 * x - y + 1, 2 * x - y - 1])}, {"x": (dims, x), "y": (dims, y)}
    )
    rows = letkf.analyze(ensemble, table, grid=grid).feedback
    assert rows.fate[30] == ("assimilated" if grid else "outside_grid")
    assert_allclose(
        -rows.background_departure[: 30 + bool(grid)], wanted[: 30 + bool(grid)], atol=1e-10
    )


def test_a_gaussian_grid_is_interpolated_across_the_pole():
    lat, lon = np.arange(-87.5, 90, 5), np.arange(0, 360.0, 5)
    field = np.cos(np.radians(lat))[:, None] * np.cos(np.radians(lon))
    ensemble = xr.Dataset(
        {"a": (("member", "lat", "lon"), [field + 1, field - 1])}, {"lat": lat, "lon": lon}
    )
    table = pd.DataFrame(
        {
            "variable": "a",
            "lon": [33, 0, 200, -1],
            "lat": [90, 89, -88.5, 0],
            "value": 0.0,
            "error_std": 1.0,
        }
    )
    rows = letkf.analyze(ensemble, table).feedback
    assert_allclose(
        -rows.background_departure,
        np.cos(np.radians(table.lat)) * np.cos(np.radians(table.lon)),
        atol=2e-3,
    )


def test_rotated_pole_and_separate_mask():
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": -170.0,
    }
    axes = {
        f"r{n}": (
            f"r{n}",
            np.arange(-3.0, 4),
            {"standard_name": f"grid_{full}", "units": "degrees"},
        )
        for n, full in (("lat", "latitude"), ("lon", "longitude"))
    }
    field = np.arange(49.0).reshape(7, 7)
    ensemble = xr.Dataset(
        {
            "a": (("member", "rlat", "rlon"), [field - 1, field + 1], {"grid_mapping": "pole"}),
            "pole": ((), b"p", pole),
        },
        axes,
    )
    xr.Dataset({"sea": (("t", "y", "x"), [field != 31])}).to_netcdf("mask.nc")
    table = pd.DataFrame(
        {"variable": "a", "lon": 10.0, "lat": [50.0, 50.5, 51.0], "value": 25.0, "error_std": 1.0}
    )
    ours = letkf.analyze(ensemble, table, grid={"file": "mask.nc", "mask": "sea"})
    assert_allclose(ours.feedback.background_departure[:2], 1, atol=1e-6)
    assert ours.feedback.fate[2] == "masked"
    assert ((ours.ensemble.a == ensemble.a).all("member") == (field == 31)).all()
    cases.save(ensemble, table)
    run(GLOBE, "ensemble.variables=a")
    assert output("mean.nc").a.grid_mapping == "pole" and output("mean.nc").pole.attrs == pole


def truncate(path):
    path.write_bytes(path.read_bytes()[:-9])


def change(**changes):
    def apply(path):
        dataset = xr.load_dataset(path)
        dataset.assign({name: how(dataset) for name, how in changes.items()}).to_netcdf(path)

    return apply


def break_one_value(path):
    with netCDF4.Dataset(path, "r+") as file:
        file["t"][1, 2, 3] = np.nan


@pytest.mark.parametrize(
    ("harm", "kind", "message"),
    [
        (truncate, "NETCDF3_CLASSIC", "truncated"),
        (truncate, "NETCDF4", "truncated"),
        (change(lon=lambda d: d.lon + 0.01), "NETCDF4", "coordinate lon has other values"),
        (change(ps=lambda d: d.ps.assign_attrs(units="hPa")), "NETCDF4", "ps is in 'hPa'"),
        (change(ps=lambda d: d.ps.isel(lon=0)), "NETCDF4", "ps has the dimensions"),
        (change(time=lambda d: np.datetime64("2021-01-01")), "NETCDF4", "the time is 2021-01-01"),
        (
            lambda path: xr.load_dataset(path).drop_vars("ps").to_netcdf(path),
            "NETCDF4",
            "no variable ps",
        ),
        (break_one_value, "NETCDF4", "t is missing or not finite at 1 points"),
    ],
)
def test_a_member_that_disagrees_is_named(harm, kind, message):
    ensemble, table = cases.globe()
    cases.save(ensemble.assign_coords(time=np.datetime64("2020-01-01")), table, format=kind)
    harm(Path("member5.nc"))
    with pytest.raises(letkf.InputError, match=rf"member5\.nc: .*{message}"):
        run(GLOBE, ranks=2)


def test_members_with_one_name_in_several_folders():
    ensemble, table, wanted = plain()
    for k in range(6):
        Path(f"run{k + 5}").mkdir()
        ensemble.isel(member=k).to_netcdf(f"run{k + 5}/state.nc")
    table.to_csv("obs.csv")
    run(GLOBE, "ensemble.files=run*/state.nc")
    assert_array_equal(output("analysis/run10/state.nc").t, wanted.t[5])


def test_an_ensemble_beyond_the_memory_is_refused_before_it_is_read():
    with netCDF4.Dataset("members.nc", "w") as file:
        for name, size in {"member": 2000, "level": 500, "y": 1000, "x": 1000}.items():
            file.createDimension(name, size)
            file.createVariable(name, "f8", name)[:] = np.arange(size)
        file.createVariable("t", "f8", ("member", "level", "y", "x"), chunksizes=(1, 1, 1000, 1000))
    with pytest.raises(letkf.InputError, match=r"needs about \d{4,}\.\d GB"):
        run(GLOBE, "ensemble.variables=t")
