"""Gridded inputs are matched by their coordinates, and members must be plausible."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases, region
from tests.support.region import LAT, LON, OFFSETS, REGION, analysed, hx_at, warned
from tests.support.runs import output, run


def test_a_member_in_another_order_and_units_gets_its_analysis_back_in_those():
    ensemble = region.ensemble()
    cases.save(ensemble, region.stations())
    wanted = analysed()

    def another_way(member):
        celsius = (member.t - 273.15).assign_attrs(units="degC")
        return (
            member.assign(t=celsius)
            .isel(lat=slice(None, None, -1))
            .roll(lon=3, roll_coords=True)
            .transpose()
        )

    another_way(ensemble.isel(member=4)).to_netcdf("member5.nc")
    assert not warned(ranks=2)
    xr.testing.assert_allclose(
        output("analysis/member5.nc"), another_way(region.of(wanted).isel(member=4)), atol=1e-10
    )
    assert_allclose(output("analysis/member2.nc").t, wanted[1], atol=1e-10)


def test_a_mask_from_a_wider_grid_is_cut_to_the_members():
    ensemble = region.ensemble()
    cases.save(ensemble, region.stations(40))
    lat, lon = np.arange(60, 20.0, -1), np.arange(360.0)
    sea = xr.DataArray((lat > 42)[:, None] * (lon < 7), {"y": lat, "x": lon}).astype("i1")
    sea.rename(y="latitude", x="longitude").to_dataset(name="sea").to_netcdf("grid.nc")
    moved = (analysed("grid.file=grid.nc", "grid.mask=sea") != ensemble.t.values).any(axis=0)
    assert_array_equal(moved, (LAT > 42)[:, None] * (LON < 7))


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("sea", ("grid.file=other.nc", "grid.mask=sea")),
        ("t", ("inflation.adaptive=T", "inflation.file=other.nc")),
    ],
)
def test_a_file_of_another_place_is_refused(name, keys):
    cases.save(region.ensemble(), region.stations())
    other = xr.Dataset({name: (("lat", "lon"), np.ones((8, 10)))}, {"lat": LAT + 0.5, "lon": LON})
    other.to_netcdf("other.nc")
    with pytest.raises(letkf.InputError, match=r"other\.nc: the coordinate lat has other values"):
        run(REGION, *keys)


@pytest.mark.parametrize(("dims", "doubt"), [(("ny", "nx"), False), (("a", "b"), True)])
def test_a_square_grid_file_is_not_transposed(dims, doubt):
    cases.save(xr.Dataset({"t": (("member", *dims), OFFSETS + LAT[:, None] + np.zeros(8))}))
    xr.Dataset(coords={"lon": LON[:8], "lat": LAT}).to_netcdf("grid.nc")
    assert hx_at(2, 46, "grid.file=grid.nc") == pytest.approx(46)
    assert ("equal length" in warned("grid.file=grid.nc")) == doubt


@pytest.mark.parametrize(
    ("land", "attrs", "noticed"),
    [
        (-5.0, {"valid_range": [0.0, 100.0]}, False),
        (101.0, {"valid_max": 100.0}, False),
        (-7.0, {"missing_value": "-7"}, False),
        (-999.0, {}, True),
        (1e20, {}, True),
    ],
)
def test_every_mark_of_a_missing_value_masks(land, attrs, noticed):
    cases.save(region.of(np.where(LON > 4, land, OFFSETS + LAT[:, None])))
    for k in range(8):
        with netCDF4.Dataset(f"member{k + 1}.nc", "a") as file:
            file["t"].setncatts(attrs)
    assert hx_at(4.5, 46) == pytest.approx(46)
    assert ("taken for a fill value" in warned()) == noticed
    with netCDF4.Dataset("out/analysis/member1.nc") as file:
        file.set_auto_mask(False)
        assert_array_equal(file["t"][:, 5:], land)


def test_a_packed_valid_range_holds_in_files_and_in_memory():
    ensemble = region.of(
        np.where(LON > 4, 0, OFFSETS + LAT[:, None]), valid_range=np.int16([10, 9000])
    )
    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}
    ensemble.to_netcdf("member.nc", encoding={"t": packing})
    assert hx_at(4.5, 46) == pytest.approx(46, abs=0.01)
    found = letkf.analyze(
        xr.load_dataset("member.nc"), region.stations(1).assign(lon=4.5, lat=46, value=46)
    )
    assert found.feedback.background_departure[0] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("mean", "name"), [(280, ""), (1, "sea_water_temperature")])
def test_zero_on_land_is_warned_of(mean, name):
    ensemble = region.ensemble(mean=mean).where(lambda e: e.lon < 7, 0)
    ensemble.t.attrs["standard_name"] = name
    cases.save(ensemble, region.stations(mean=mean).query("lon < 7"))
    assert "set grid.mask_value = 0" in warned(ranks=2)
    assert not warned("grid.mask_value=0")


def spoilt(change):
    values = region.ensemble().t.values
    change(values[2])
    cases.save(region.of(values, units="K"), region.stations())


@pytest.mark.parametrize(
    "change",
    [
        lambda v: v[:2, :2].fill(1e20),
        lambda v: v[3, 4:5].fill(7654),
        lambda v: v.fill(0),
        lambda v: v.__imul__(1e3),
    ],
)
def test_a_broken_member_is_named(change):
    spoilt(change)
    with pytest.raises(letkf.InputError, match=r"member3\.nc: t (differs|is missing)"):
        run(REGION, ranks=3)


def test_a_suspect_member_and_a_copy_are_warned_of():
    spoilt(lambda values: values.__iadd__(40))
    assert "member3.nc: t differs from the other members" in warned()
    spoilt(lambda values: values.__setitem__(..., region.ensemble().t.values[0]))
    assert "member3.nc has the very values of" in warned(ranks=2)


def test_rain_in_one_member_alone_is_plausible():
    rain = np.zeros((8, 8, 10))
    rain[:, 0, 0], rain[5, 3, 3] = np.arange(8) * 1e-6, 50
    cases.save(region.of(rain), region.stations(mean=0))
    assert not warned()


@pytest.mark.parametrize("by_name", [True, False])
def test_tiles_are_not_taken_for_members(by_name):
    for k, member in enumerate(region.ensemble().drop_vars(["lat", "lon"]).t):
        name = f"member{k // 2}.tile{k % 2 + 1}.nc" if by_name else f"member{k}.nc"
        member.to_dataset().assign_attrs({} if by_name else {"DOMAIN_number": k % 2}).to_netcdf(
            name
        )
    xr.Dataset(coords={"lat": LAT, "lon": LON}).to_netcdf("grid.nc")
    region.stations().to_csv("obs.csv")
    with pytest.raises(letkf.InputError, match="are tiles of one grid"):
        run(REGION, "grid.file=grid.nc")


def test_attributes_of_the_old_values_do_not_go_onto_the_new():
    ensemble = region.ensemble()
    ensemble.t.attrs |= {"checksum": "0123456789ABCDEF", "actual_range": [270.0, 290.0]}
    cases.save(ensemble, region.stations())
    run(REGION)
    assert output("analysis/member1.nc").t.attrs == {"units": "K"}
    assert letkf.analyze(ensemble, region.stations()).ensemble.t.attrs == {"units": "K"}
    assert "checksum" in ensemble.t.attrs and "checksum" in output("member1.nc", Path()).t.attrs


@pytest.mark.parametrize(
    ("minimum", "real"), [(0, np.float64), (0, np.float32), (0.1234, np.float64)]
)
def test_packing_keeps_to_a_bound(minimum, real):
    values = region.ensemble(mean=0.3).t.values.clip(0)
    values[0, 0, 0], scale = 7.3, 7.3 / 65533
    packing = {"dtype": "i2", "scale_factor": real(scale), "add_offset": real(32766 * scale)}
    table = region.stations(20, spread=0.3).assign(value=0.0)
    table.loc[0, ["lon", "lat", "value", "error_std"]] = [0, 40, 9, 0.1]
    cases.save(region.of(values), table, encoding={"t": packing | {"_FillValue": -32767}})
    stored = analysed("variable.name=t", f"variable.minimum={minimum}")
    assert stored.max() > 7.3 and minimum <= stored.min() < minimum + 2 * scale
    assert minimum or stored.min() == 0


def test_an_analysis_stays_within_the_valid_range():
    ensemble = region.ensemble(mean=98).clip(max=100)
    ensemble.t.attrs = {"valid_range": [0.0, 100.0]}
    cases.save(ensemble, region.stations(mean=101))
    assert "leaves its valid_range" in warned() and cases.analysis(8).t.max() == 100


def on_levels():
    ensemble = cases.globe()[0][["t"]]
    return ensemble, ensemble.isel(member=2, level=slice(None, None, -1))


@pytest.mark.parametrize(
    "rewritten",
    [
        lambda m: (
            m.rename(level="k")
            .assign_coords(plev=("k", m.level.values, {"units": "hPa"}))
            .drop_vars("k")
        ),
        lambda m: m.rename(level="p").assign_coords(p=100 * m.level.values),
    ],
)
def test_levels_are_matched_by_any_coordinate_that_tells_them(rewritten):
    ensemble, turned = on_levels()
    cases.save(ensemble, cases.globe()[1].query("variable == 't'"))
    wanted = analysed(members=2)
    rewritten(turned).to_netcdf("member3.nc")
    assert_array_equal(analysed(members=2), wanted)
    turned.rename(level="z").assign_coords(z=[3.0, 30, 50, 80]).to_netcdf("member3.nc")
    assert "the values of z are not those of level" in warned()


def test_a_member_that_is_off_everywhere_is_named_in_a_field_that_starts_at_zero():
    humidity = region.ensemble(mean=1, spread=0.05).t.values * np.geomspace(3e-6, 0.012, 10)
    humidity[2] *= 1000
    cases.save(region.of(humidity), region.stations(mean=0.005, spread=0.001))
    with pytest.raises(letkf.InputError, match=r"member3\.nc: t differs"):
        run(REGION, ranks=2)


def test_true_values_are_not_taken_for_missing_ones():
    visibility = region.ensemble(mean=7000, spread=1000).clip(max=8000)
    visibility = visibility.where(visibility.t < 8000, 9999)
    visibility.t.attrs["valid_range"] = np.int16([-32765, 5000])  # of a packing that was undone
    cases.save(visibility, region.stations(mean=8000, spread=1000))
    assert not warned() and output("mean.nc").t.notnull().all()


def test_files_of_inflation_are_judged_by_their_size_and_units():
    cases.save(region.ensemble(), region.stations())
    with pytest.raises(letkf.InputError, match="t is in 'K', which cannot be converted to '1'"):
        run(REGION, "inflation.adaptive=T", "inflation.file=member1.nc")
    region.ensemble(spread=1000).where(lambda e: e.lon < 5).to_netcdf("library.nc")
    warnings = warned("inflation.additive=1", "inflation.additive_files=library.nc")
    assert "over 30 times the spread" in warnings and "nothing is added there" in warnings


def test_a_member_at_another_screen_height_is_refused():
    cases.save(region.ensemble().assign_coords(height=2.0), region.stations())
    region.ensemble().isel(member=3).assign_coords(height=100.0).to_netcdf("member4.nc")
    with pytest.raises(letkf.InputError, match=r"member4\.nc: t is at 100 m, but at 2 m"):
        run(REGION)
