"""Increment files, a user's function, partial layers, and cycling a state of several files."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from letkf.errors import InputError, RunError
from tests.support import column
from tests.support.models import fv3, mom6, nemo, roms, wrf
from tests.support.models.experiment import prepare
from tests.support.models.nature import between, member_amplitudes
from tests.support.runs import feedback, output, run

ANALYSIS = Path("out/analysis")


def experiment(model, *keys, members=4, **options):
    """The second member before and after."""
    prepare(model, member_amplitudes()[:members])
    run(model.namelist(), *keys, **options)
    return model.read(".", "002"), model.read(ANALYSIS, "002")


def test_nemos_increment_file_has_its_names_and_date():
    keys = ("ensemble.increments=true", "cycle.start=2024-01-31T12:00")
    before, after = experiment(nemo.Nemo(), *keys, ranks=2)
    found = output("analysis/increments/mem002/increment.nc")
    for name, own in {"bckint": "tn", "bckinu": "un", "bckineta": "sshn"}.items():
        assert found[name].values.any()
        assert_allclose(found[name], after[own] - before[own], atol=1e-12)
    assert float(found.z_inc_dateb) == 20240131.5


def test_fv3s_increment_files_have_east_and_north_winds_on_each_tile():
    before, after = experiment(fv3.Fv3(), "ensemble.increments=true")
    found = output("analysis/increments/mem002/increment.tile1.nc")
    assert_allclose(found.T_inc[0], np.squeeze(after["T"] - before["T"])[0], atol=1e-12)
    # Along the equator of the first tile, x is east.
    along_x = between(np.squeeze(after["u"] - before["u"])[0], axis=1)
    middle = along_x.shape[1] // 2
    assert_allclose(found.u_inc[0, :, middle, middle], along_x[:, middle, middle], atol=0.03)
    assert abs(along_x[:, middle, middle]).max() > 0.3


def test_other_files_get_each_variables_increment():
    column.write()
    column.observe({"variable": "air_temperature", "pressure": 6e4, "value": 280.0})
    run(column.NAMELIST, "ensemble.increments=true")
    wanted = output("analysis/air1.nc").ta - output("air1.nc", ".").ta
    assert_allclose(output("analysis/increments/air1.nc").ta, wanted)


def test_a_users_function_comes_before_the_conventions_mends():
    Path("top_level.py").write_text(
        "def mend(analysis, background):\n"
        "    analysis['T'][-1] = background['T'][-1] + 1\n"
        "    return {'LANDMASK': 0 * analysis['LANDMASK'] + 1}\n"
    )
    before, after = experiment(wrf.Wrf(), "ensemble.mend=top_level:mend", ranks=2)
    assert_array_equal(after["T"][0, -1], before["T"][0, -1] + 1)
    assert (after["LANDMASK"] == 1).all()
    moist = (after["T"] + 300) * (1 + wrf.VAPOUR_FACTOR * after["QVAPOR"]) - 300
    assert_allclose(after["THM"], moist, atol=1e-4)


@pytest.mark.parametrize(
    "line, message",
    [("a['tas'] = float('nan')", "made tas not finite"), ("a['nothing']", "KeyError")],
)
def test_a_faulty_function_leaves_no_analysis(line, message):
    column.write()
    column.observe({"variable": "air_temperature", "pressure": 6e4, "value": 280.0})
    Path(f"faulty{len(line)}.py").write_text(f"def mend(a, b):\n    {line}\n")
    with pytest.raises(RunError, match=message):
        run(column.NAMELIST, f"ensemble.mend=faulty{len(line)}:mend")
    assert not ANALYSIS.exists()


def test_a_function_that_is_not_there_is_refused_before_any_work():
    column.write()
    column.observe({"variable": "air_temperature", "pressure": 6e4, "value": 280.0})
    with pytest.raises(InputError, match=r"ensemble\.mend"):
        run(column.NAMELIST, "ensemble.mend=nowhere:mend")
    assert not Path("out").exists()


def test_the_function_analyze_mends_too():
    experiment(model := wrf.Wrf(), "ensemble.variables=T", "localization.vertical_sigma=1")
    members = [xr.load_dataset(path) for path in sorted(Path().glob("wrfinput*"))]
    kept = {"data_vars": "different", "coords": "minimal", "compat": "equals"}
    result = letkf.analyze(
        xr.concat(members, "member", **kept),
        pd.read_csv("obs.csv", float_precision="round_trip"),
        variables="T",
        localization={"horizontal_sigma": 150, "vertical_sigma": 1},
    )
    assert_array_equal(result.ensemble.THM[1], model.read(ANALYSIS, "002")["THM"])


@pytest.mark.parametrize("by_formula", [True, False])
def test_a_level_that_some_members_lack_is_left_and_counted(by_formula):
    def thinned(data):
        data["there"] = data.ua.dims, np.ones(data.ua.shape)
        data.there[0, 2, : int(data.tas.max() - 271) // 5] = 0  # in 0, 1, 2 and 3 columns
        return data if by_formula else data.assign(ua=data.ua.where(data.there > 0))

    column.write(thinned)
    column.observe({"variable": "air_temperature", "pressure": 6e4, "value": 280.0})
    declared = "&variable name = 'ua', present_where = 'there > 0' /\n" * by_formula
    assert run(column.NAMELIST + declared, ranks=2)["left"] == {"ua": 3}
    for k in range(4):
        before, after = (output(f"air{k}.nc", folder).ua.values for folder in (".", ANALYSIS))
        assert_array_equal(after[0, 2, :3], before[0, 2, :3])
        assert np.count_nonzero(abs(after - before) > 0) == before.size - 3


def test_every_time_level_of_a_perfect_restart_gets_the_increment():
    prepare(model := roms.Roms(), member_amplitudes()[:4])
    run(model.namelist(), "cycle.output=plain")
    plain = model.read("plain/analysis", "002")["temp"]
    for path in (path for k in "1234" for path in model.paths(".", f"00{k}")):
        data = xr.load_dataset(path, decode_cf=False)
        data["temp"] = xr.concat([data.temp + 1, data.temp], "two").transpose("ocean_time", ...)
        data.assign(nnew=("ocean_time", [2, 1])).to_netcdf(path)
    run(model.namelist())
    after = model.read(ANALYSIS, "002")["temp"]
    assert_array_equal(after[:, 1], plain)
    assert_allclose(after[:, 0], plain + 1, atol=1e-5)


PERSISTENCE = """import datetime, pathlib, shutil, sys
given, result, end = sys.argv[1:]
shutil.copytree(given, result, dirs_exist_ok=True)
clock = pathlib.Path(result, "coupler.res")
now = "%d %d %d %d %d %d" % datetime.datetime.fromisoformat(end).timetuple()[:6]
clock.write_text("\\n".join([*clock.read_text().splitlines()[:2], now]))
"""


@pytest.mark.slow
def test_an_external_model_of_several_files_is_cycled_and_resumed():
    prepare(model := fv3.Fv3(), member_amplitudes()[:3])
    run(model.namelist(), "cycle.output=once")
    Path("model.py").write_text(PERSISTENCE)
    command = f"'{sys.executable}', '{{folder}}/model.py', '{{input}}', '{{output}}', '{{end}}'"
    text = model.namelist() + f"&model name = 'external', command = {command} /\n"
    run(text)
    for name, values in model.read("once/analysis", "002").items():
        assert_array_equal(model.read(ANALYSIS, "002")[name], values, name)
    run(text, "cycle.cycles=2", ranks=2, fresh=False)
    run(text, "cycle.cycles=2", "cycle.output=whole")
    assert_array_equal(*(model.read(f"{f}/analysis", "002")["u"] for f in ("out", "whole")))
    assert (
        abs(feedback().background_departure).mean()
        < abs(feedback("once").background_departure).mean()
    )
    assert (ANALYSIS / "mem002/coupler.res").read_text() != Path("mem002/coupler.res").read_text()


@pytest.mark.parametrize("model, name", [(mom6.Mom6(), "Temp"), (nemo.Nemo(), "sshn")])
def test_an_ocean_is_recentred_on_a_state_with_land_and_vanished_layers(model, name):
    model.write(Path("given"), "000", model.state())
    centre = Path("given", model.member_files.format(member="000"))
    experiment(model, f"analysis.recentre_on={centre}")
    before, after = ([model.read(f, f"00{k}")[name] for k in "1234"] for f in (".", ANALYSIS))
    changed = np.not_equal(before, after).any(axis=0)
    assert changed.mean() > 0.3
    assert_allclose(
        np.mean(after, 0)[changed], model.read("given", "000")[name][changed], 1e-9, 1e-9
    )


def test_a_users_function_has_the_last_word_on_what_it_changes():
    Path("euler.py").write_text("def mend(a, b):\n    a['tb'] = a['tn']\n")
    _, after = experiment(nemo.Nemo(), "ensemble.mend=euler:mend")
    assert_array_equal(after["tb"], after["tn"])


@pytest.mark.slow
def test_a_resumed_run_still_knows_which_layers_may_be_absent():
    def thinned(data):
        data.ua[0, 2, : int(data.tas.max() - 271) // 5] = np.nan
        return data

    column.write(thinned)
    column.observe({"variable": "air_temperature", "pressure": 6e4, "value": 280.0})
    text = column.NAMELIST + "&model name = 'external', command = 'cp {input} {output}' /\n"
    run(text)
    assert run(text, "cycle.cycles=2", fresh=False)["left"] == {"ua": 6}
