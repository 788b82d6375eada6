"""The functions of `import letkf`."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import letkf
from tests.support import cases, oracle
from tests.support.cases import GLOBE
from tests.support.runs import LORENZ, command, run


def test_the_command_and_both_functions_give_the_same_bits():
    ensemble, table = cases.line(count=60)
    hx = ensemble.a.values @ oracle.interpolation_matrix(ensemble.x, table.x).T
    table = table.assign(**{f"hx_{k}": row for k, row in enumerate(hx, 1)})
    cases.save(ensemble, table)
    run(GLOBE, "ensemble.variables=a,b", "localization.horizontal_cutoff=9")
    keys = {"localization": {"horizontal_cutoff": 9.0}, "inflation": {"multiplicative": 1.1}}
    before = ensemble.copy(deep=True)
    assert_array_equal(letkf.analyze(ensemble, table, **keys).ensemble.b, cases.analysis(8).b)
    columns = {name: table[name] for name in ("x", "value", "error_std")}
    assert_array_equal(
        letkf.analyze_arrays(ensemble.b.values, hx, {"x": ensemble.x}, columns, **keys).ensemble,
        cases.analysis(8).b,
    )
    xr.testing.assert_identical(ensemble, before)


def test_adaptive_inflation_is_carried_between_calls():
    ensemble, table = cases.line()
    keys = {"localization": {"horizontal_cutoff": 9.0}}
    previous = xr.full_like(ensemble.isel(member=0), 1.5)
    carried = letkf.analyze(
        ensemble, table, inflation={"adaptive": True}, previous_inflation=previous, **keys
    )
    assert_array_equal(
        carried.ensemble.a,
        letkf.analyze(ensemble, table, inflation={"multiplicative": 1.5}, **keys).ensemble.a,
    )


def test_mistakes_in_python_are_exceptions():
    ensemble, table = cases.line()
    with pytest.raises(letkf.InputError, match="Did you mean 'horizontal_sigma'"):
        letkf.analyze(ensemble, table, localization={"horizontal_sigmas": 1})
    with pytest.raises(letkf.InputError, match="member 3: a is missing"):
        letkf.analyze(ensemble.where(ensemble.member != 2), table)
    with pytest.raises(letkf.InputError, match="lacks 'error_std'"):
        letkf.analyze_arrays(np.eye(2), np.eye(2), {"x": [0, 1]}, {"x": [0, 1], "value": 1})


def test_importing_and_analysing_change_nothing_global():
    script = """
import os, signal, sys, warnings
def snapshot():
    return dict(os.environ), list(sys.path), signal.getsignal(signal.SIGTERM), sys.excepthook
before = snapshot(), list(warnings.filters)
import letkf
assert (snapshot(), warnings.filters) == before and "numpy" not in sys.modules
import netCDF4, scipy.linalg, threadpoolctl  # the libraries set variables of their own
def threads():
    return {i["filepath"]: i["num_threads"] for i in threadpoolctl.threadpool_info()}.items()
before, blas = snapshot(), threads()
letkf.run("run.nml")
assert snapshot() == before and "mpi4py" not in sys.modules
assert blas <= threads()
assert all(getattr(letkf, name) for name in letkf.__all__) and callable(letkf.run)
"""
    Path("run.nml").write_text(LORENZ)
    done = command("-c", script)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
