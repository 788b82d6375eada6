"""`letkf perturb`: the members' statistics, what it keeps, and what it refuses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from letkf.__main__ import main
from letkf.commands.perturbation import command
from tests.support.runs import feedback, run

LEVELS_HPA = np.array([900.0, 700.0, 400.0])


def plane(size=48, **fields):
    """state.nc, with points 1 km apart. A field is its values, units and standard name."""
    axis = np.arange(float(size))
    axes = {name: (name, axis, {"units": "km"}) for name in "xy"}
    state = xr.Dataset(coords=axes | {"level": ("level", LEVELS_HPA, {"units": "hPa"})})
    for name, (values, units, quantity) in fields.items():
        attrs = {"units": units} | ({"standard_name": quantity} if quantity else {})
        state[name] = ("level", "y", "x"), np.broadcast_to(values, (3, size, size)).copy(), attrs
    state.to_netcdf("state.nc")
    return state


def perturb(*words, members=4, output="ens"):
    return main(["perturb", *map(str, words), "--members", str(members), "--output", output])


def stacked(pattern="ens/mem*/state.nc"):
    parts = [xr.load_dataset(path, decode_times=False) for path in sorted(Path().glob(pattern))]
    return xr.concat(parts, "member", data_vars="all", coords="minimal", compat="override")


def spread(values):
    return float(np.sqrt(np.nanmean(np.var(np.asarray(values, "f8"), axis=0, ddof=1))))


def test_the_members_have_the_size_and_the_scales_that_are_asked_for():
    plane(t=(280.0, "K", "air_temperature"))
    options = "--std", "t=1.5", "--scale", 2, "--vertical-scale", 0.4
    assert perturb("state.nc", *options, members=30) == 0
    noise = (stacked().t.to_numpy() - 280) / 1.5
    np.testing.assert_allclose(noise.mean(axis=0), 0, atol=1e-5)
    # Some 10,000 independent values, so that 0.04 is 4 standard errors.
    assert spread(noise) == pytest.approx(1, abs=0.03)
    variance = np.mean(noise**2)
    for km in (1, 2, 4):
        along = np.mean(noise[..., km:] * noise[..., :-km]) / variance
        assert along == pytest.approx(np.exp(-0.5 * (km / 2) ** 2), abs=0.04)
    between = np.mean(noise[:, 0] * noise[:, 1]) / variance
    assert between == pytest.approx(np.exp(-0.5 * (np.log(900 / 700) / 0.4) ** 2), abs=0.04)


def test_default_sizes_go_by_quantity_and_units():
    ramp = np.linspace(-30, 30, 48)
    state = plane(
        u=(5.0, "km/h", "eastward_wind"),
        q=(4.0, "g/kg", "specific_humidity"),
        rain=(1e-3, "1", "mass_fraction_of_rain_in_air"),
        other=(ramp, "1", "made_up_name"),
    )
    assert perturb("state.nc", "--scale", 1, members=12) == 0
    members = stacked()
    for name, expected in {"u": 7.2, "q": 0.4, "other": ramp.std() / 10}.items():
        assert spread(members[name]) == pytest.approx(expected, rel=0.05)
    assert (members.rain == state.rain).all()


def test_masks_and_bounds_are_kept():
    ice = np.full((12, 12), 0.3)
    ice[:3], ice[-1] = np.nan, -1
    plane(12, a=(ice, "1", "sea_ice_area_fraction"), q=(0.01, "1", "specific_humidity"))
    keys = "grid.mask_value=-1", "variable.name=a", "variable.maximum_sum=1"
    more = "variable[2].name=q", "variable[2].minimum=0.005", "variable[2].maximum=0.02"
    assert perturb("state.nc", "--std", "a=0.4", "q=200%", "--set", *keys, *more) == 0
    members = stacked()
    assert members.a[:, :, :3].isnull().all() and (members.a[:, :, -1] == -1).all()
    sea = members.a[:, :, 3:-1]
    assert sea.min() == 0 and 0.999 < sea.sum("level").max() <= 1
    assert (members.q.min(), members.q.max()) == (0.005, 0.02)


def test_the_seed_decides():
    plane(8, t=(280.0, "K", "air_temperature"))
    for output, seed in {"a": 1, "b": 1, "c": 2}.items():
        assert perturb("state.nc", "--seed", seed, output=output) == 0
    a, b, c = (stacked(f"{output}/*/state.nc").t for output in "abc")
    assert a.equals(b) and (a != c).all()


def test_a_wind_along_a_turned_grid_is_the_same_vector():
    row, column = np.mgrid[:6, :6] * 0.01
    turn = np.radians(30)
    lon, lat = (
        column * np.cos(turn) - row * np.sin(turn),
        column * np.sin(turn) + row * np.cos(turn),
    )
    names = "eastward_wind", "northward_wind", "x_wind", "y_wind"
    fields = {n: (("j", "i"), 0 * lon, {"units": "m/s", "standard_name": n}) for n in names}
    xr.Dataset(fields, {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}).to_netcdf("state.nc")
    assert perturb("state.nc") == 0
    east, north, x, y = (stacked()[name] for name in names)
    assert spread(x) > 1
    np.testing.assert_allclose(x, east * np.cos(turn) + north * np.sin(turn), atol=1e-4)
    np.testing.assert_allclose(y, north * np.cos(turn) - east * np.sin(turn), atol=1e-4)


@pytest.mark.parametrize(
    "words, cause",
    [
        ("--std t", "expected a variable and a size"),
        ("--std t=-1", "expected a variable and a size"),
        ("--std t=nan", "expected a variable and a size"),
        ("--std t=1 t=2", "has a size already"),
        ("--std T=1", "Did you mean 't'?"),
        ("--std t=0", "none of t would be perturbed"),
        ("--scale 0", "above 0"),
        ("--scale 0.01", "are 1 apart"),
        ("--vertical-scale 500", "ln(pressure)"),
        ("--seed -1", "from 0 on"),
        ("--members 1", "from 2 to"),
        ("--set cycle.seed=1", "only keys of"),
        ("--set variable.name=q", "'q' is not analysed"),
        ("--output .", "holds the state"),
        ("--output state.nc", "this is a file"),
        ("--output taken", "holds mem007 already"),
    ],
)
def test_refusals_write_nothing(words, cause, capsys):
    plane(8, t=(280.0, "K", "air_temperature"))
    Path("taken/mem007").mkdir(parents=True)
    before = set(Path().rglob("*"))
    assert main(f"perturb state.nc --members 3 --output ens {words}".split()) == 2
    assert cause in capsys.readouterr().err and set(Path().rglob("*")) == before


def test_two_states_are_refused(capsys):
    plane(8, t=(280.0, "K", "air_temperature")).to_netcdf("second.nc")
    assert perturb("*.nc") == 2 and "There are 2 states" in capsys.readouterr().err


def test_a_failure_leaves_no_member(monkeypatch):
    plane(8, t=(280.0, "K", "air_temperature"))
    write = command.write_member

    def until_full(files, state, fields, folder):
        if folder.name == "mem003":
            raise OSError("No space left on device")
        return write(files, state, fields, folder)

    monkeypatch.setattr(command, "write_member", until_full)
    assert perturb("state.nc", output="new/ens") == 1
    assert list(Path().iterdir()) == [Path("state.nc")]


def test_crossing_levels_draw_a_warning(shared_data, capsys):
    assert perturb(shared_data / "models/cam/caminput.nc", "--std", "PS=60000", members=2) == 0
    assert "cross in" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    "patterns",
    [
        pytest.param("wrf/ci_test_file.nc", marks=pytest.mark.slow),
        pytest.param("fv3/*res* fv3/derived/*", marks=pytest.mark.slow),
        "cam/caminput.nc",
        "icon/lfff*",
        "roms/forcing.nc",
        pytest.param("nemo/GYRE*", marks=pytest.mark.slow),
        "mom6/*",
        "grib/alternate-scanning.grib",
    ],
)
def test_real_states_become_ensembles_that_take_observations(patterns, shared_data, capsys):
    folder = shared_data / "models"
    paths = [path for pattern in patterns.split() for path in folder.glob(pattern)]
    names = [str(path.relative_to(folder)) for path in paths]
    rows = pd.read_csv(folder / "right_values.csv")
    rows = rows[rows.file.isin(names) & (rows.time_index == 0)].head(3)
    table = rows.rename(columns={"quantity": "variable"}).dropna(axis=1, how="all")
    table = table.assign(value=rows.value + 2 * rows.tolerance, error_std=rows.tolerance)
    table.drop(columns=["file", "time_index", "tolerance"]).to_csv("obs.csv", index=False)
    assert perturb(*paths) == 0
    printed = capsys.readouterr().out
    summary = run(printed[printed.index("&ensemble") :] + "&observations files = 'obs.csv' /")
    assert summary["observations"]["assimilated"] == len(rows) > 0
    scaled = feedback()[["background_departure", "analysis_departure"]].div(
        feedback().error_std, axis=0
    )
    assert (scaled.analysis_departure**2).sum() < (scaled.background_departure**2).sum() / 2
    if paths[0].suffix == ".grib":
        assert Path("ens/mem001", paths[0].name).read_bytes().startswith(b"GRIB")


def test_a_users_convention_gives_sizes_through_its_formulas():
    plane(tenths=(-200.0, "1", ""), water=(0.01, "1", ""))
    Path("mine.toml").write_text(
        'analyse = ["tenths", "water"]\n'
        'quantities = { air_temperature = "300 + tenths / 10" }\n'
        'variables.water = { quantity = "specific_humidity", maximum = 0.011 }\n'
    )
    assert perturb("state.nc", "--scale", 1, "--set", "ensemble.convention=mine.toml") == 0
    assert spread(stacked().tenths) == pytest.approx(10, rel=0.05)
    assert stacked().water.max() == 0.011


def test_fv3_keeps_its_edges_and_its_layers(shared_data):
    folder = shared_data / "models/fv3"
    assert perturb(folder / "*res*", folder / "derived/*", members=3) == 0
    assert Path("ens/mem003/coupler.res").read_bytes() == (folder / "coupler.res").read_bytes()
    old, new = (
        [xr.load_dataset(place / f"fv_core.res.tile{n}.nc").isel(Time=0) for n in (1, 2)]
        for place in (folder, Path("ens/mem001"))
    )
    # The first tile's east edge is the second's west edge.
    first, second = ((b.v - a.v).to_numpy() for a, b in zip(old, new, strict=True))
    np.testing.assert_allclose(first[..., -1], second[..., 0], atol=1e-4)
    assert first[..., -1].std() == pytest.approx(first[..., 5].std(), rel=0.25)
    factor = (new[0].delp / old[0].delp).to_numpy()
    assert np.ptp(factor, axis=0).max() < 1e-6 < 1e-4 < factor.std()
    assert new[0].DZ.equals(old[0].DZ)


def _humid(**encoding):
    attrs = {"standard_name": "specific_humidity", "units": "kg kg-1"}
    values = np.linspace(1e-4, 1e-2, 30).reshape(5, 6)
    data = xr.Dataset(
        {"q": (("lat", "lon"), values, attrs)}, {"lat": np.arange(5.0), "lon": np.arange(6.0)}
    )
    data.to_netcdf("humid.nc", encoding={"q": encoding})
    return ["perturb", "humid.nc", "--members", "4", "--output", "made"]


def test_one_given_bound_leaves_the_other():
    assert (
        main([*_humid(), "--std", "q=0.01", "--set", "variable.name=q", "variable.maximum=0.011"])
        == 0
    )
    values = np.array([xr.load_dataset(path).q for path in Path("made").glob("*/humid.nc")])
    assert (values.min(), values.max()) == (0, 0.011)


def test_a_spread_that_would_not_be_stored_is_refused(capsys):
    packed = _humid(dtype="i2", scale_factor=1e-4, _FillValue=-32767)
    assert main([*packed, "--std", "q=1e-6"]) == 2
    assert "its packing stores no change" in capsys.readouterr().err
    assert main([*_humid(), "--set", "variable.name=q", "variable.minimum=1"]) == 2
    assert "outside its bounds" in capsys.readouterr().err
