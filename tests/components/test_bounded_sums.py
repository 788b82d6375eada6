"""A bound on the sum over categories."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from tests.support import cases
from tests.support.runs import results, run

ICE = """&ensemble files = 'member*.nc', variables = 'area', 'volume', 'sst' /
&observations files = 'obs.csv' /
&localization horizontal_cutoff = 6.0 /
&variable name = 'area', minimum = 0 /
"""
BOUND = "variable.maximum_sum=1", "variable.scaled_with=volume"


def save(dtype):
    line, table = cases.line()
    area = np.random.default_rng(1).uniform(-0.1, 0.5, (8, 5, 20))
    area[:, 2, 4] = np.nan
    dims = ("member", "category", "x")
    ensemble = xr.Dataset({"area": (dims, area), "volume": (dims, 3 * area + 1), "sst": line.a})
    cases.save(ensemble.astype(dtype), table.assign(variable="sst"))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_only_columns_above_the_bound_are_scaled_to_it(dtype):
    save(dtype)
    run(ICE, "cycle.output=free")
    summary = run(ICE, *BOUND)
    free, ours = cases.analysis(8, "free").astype(float), cases.analysis(8)
    total = free.area.sum("category")
    assert 20 < (total > 1).sum() < 140
    for name in ("area", "volume"):
        assert_allclose(ours[name], free[name] / total.clip(1), rtol=10 * np.finfo(dtype).eps)
        assert_array_equal(ours[name].where(total <= 1), free[name].where(total <= 1))
    assert_array_equal(ours.sst, free.sst)
    categories = ours.area.fillna(0).transpose("category", ...).values
    for order in itertools.permutations(categories):
        assert sum(order).max() <= 1 and np.sum(order, axis=0, dtype=float).max() <= 1
    assert pd.read_csv("out/history.csv")["scaled/area"].tolist() == [(total > 1).sum()]
    assert results(summary) == results(run(ICE, *BOUND, ranks=3))


@pytest.mark.parametrize(
    ("name", "cause"), [("volme", "Did you mean 'volume'"), ("area", "this variable itself")]
)
def test_what_cannot_be_scaled_with_it_is_refused(name, cause):
    save(np.float64)
    with pytest.raises(letkf.InputError, match=cause):
        run(ICE, "variable.maximum_sum=1", f"variable.scaled_with={name}")
