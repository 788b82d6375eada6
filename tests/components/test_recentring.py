"""Recentring on a given analysis."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases
from tests.support.line import LINE, expected, weights
from tests.support.runs import LORENZ, output, results, run

KEY = "analysis.recentre_on=centre.nc"
NOON = np.datetime64("2020-01-01T12", "ns")


def centre():
    return cases.line(seed=5)[0].isel(member=0)


def test_the_mean_is_the_given_state_and_the_perturbations_stay():
    ensemble, table = cases.line()
    cases.save(ensemble, table)
    centre().isel(x=slice(None, None, -1)).to_netcdf("centre.nc")
    summary = run(LINE, KEY)
    for name in "ab":
        free = expected(ensemble, table, weights(ensemble, table), name)
        wanted = free - free.mean(axis=0) + centre()[name].values
        assert_allclose(cases.analysis(8)[name], wanted, atol=1e-11)
    assert not summary["warnings"]
    assert results(summary) == results(run(LINE, KEY, ranks=3))


def test_a_control_is_not_shifted_and_bounds_come_last():
    cases.save(*cases.line())
    centre().to_netcdf("centre.nc")
    cases.line(seed=6)[0].isel(member=0).to_netcdf("control.nc")
    keys = "ensemble.control_file=control.nc", "variable.name=b", "variable.minimum=0"
    run(LINE, *keys, "cycle.output=free")
    run(LINE, *keys, KEY)
    xr.testing.assert_equal(output("analysis/control.nc"), output("analysis/control.nc", "free"))
    assert_allclose(cases.analysis(8).a.mean("member"), centre().a, atol=1e-12)
    assert cases.analysis(8).b.min() == 0


def test_each_cycle_has_its_own_file():
    for cycle in (1, 2):
        time = NOON + np.timedelta64(6 * cycle, "h")
        state = {"x": ("x_position", cycle + np.sin(np.arange(40.0)))}
        given = xr.Dataset(state, {"x_position": range(40), "time": time})
        given.to_netcdf(f"centre_{cycle:02}_{str(time)[11:13]}.nc")
    keys = "cycle.cycles=2", "cycle.spinup_cycles=0", "cycle.start=2020-01-01T12:00"
    run(LORENZ, *keys, "analysis.recentre_on='centre_{cycle:02d}_{time:%H}.nc'")
    assert_allclose(output("analysis/ensemble.nc").x.mean("member"), given.x, atol=1e-12)
    with pytest.raises(letkf.InputError, match="but the analysis at 2020-01-02T00"):
        run(LORENZ, *keys, "analysis.recentre_on=centre_01_18.nc")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda own: own.assign_coords(time=NOON + np.timedelta64(1, "h")), "is valid at 2020"),
        (lambda own: own.expand_dims(member=2), "holds 2 states"),
        (lambda own: own.drop_vars("b"), "there is no variable b"),
        (lambda own: own.where(own.x != 3), "no value at 1 points"),
        (lambda own: own.fillna(1), "has one at 2 where they are masked"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(change, cause):
    ensemble, table = cases.line()
    cases.save(ensemble.where(ensemble.x < 18).assign_coords(time=NOON), table)
    change(centre().where(ensemble.x < 18).assign_coords(time=NOON)).to_netcdf("centre.nc")
    with pytest.raises(letkf.InputError, match=cause):
        run(LINE, KEY, ranks=2)


def test_land_may_be_marked_as_in_the_members():
    ensemble, table = cases.line()
    cases.save(ensemble.where(ensemble.x < 18, 0), table)
    (given := centre().where(ensemble.x < 18, 0)).to_netcdf("centre.nc")
    run(LINE, KEY, "grid.mask_value=0")
    assert_allclose(cases.analysis(8).a.mean("member"), given.a, atol=1e-12)
    assert_array_equal(cases.analysis(8).a[:, 18:], 0)


def test_a_doubtful_state_is_warned_of():
    ensemble, table = cases.line()
    cases.save(ensemble.assign_coords(time=NOON), table)
    centre().assign(b=centre().b + 273.15).to_netcdf("centre.nc")
    warnings = " ".join(run(LINE, KEY)["warnings"])
    assert "may not be of the analysis's time" in warnings and "recentre_on: b in" in warnings


def test_a_method_without_members_refuses_it():
    cases.save(*cases.line())
    centre().to_netcdf("centre.nc")
    with pytest.raises(letkf.InputError, match="recentre_on"):
        run(LINE, KEY, "analysis.method=scm", "analysis.background_std=1", "analysis.scm_radii=3")
