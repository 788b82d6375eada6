"""The same physical problem, with every input file written another way, has the same analysis."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.support.rewriting import NOON, STEP, by_position, rewritten, rewritten_table
from tests.support.runs import run

EXAMPLES = int(os.environ.get("LETKF_TEST_EXAMPLES", "3"))
hunting = settings(
    max_examples=EXAMPLES, suppress_health_check=list(HealthCheck), phases=[Phase.generate]
)
MEMBERS = 4
TEXT = """&cycle window = '6h' /
&ensemble files = 'member*.nc', variables = 't', 't2' /
&grid file = 'grid.nc', mask = 'sea', terrain = 'z' /
&observations files = 'sondes.csv' /
&observations files = 'stations.csv', operator = 'surface_temperature', inputs = 't2' /
&localization horizontal_sigma = 200, vertical_sigma = 0.4, surface_position = 1e5 /
"""
CONTROL = "ensemble.control_file=control.nc"
ADDITIVE = ("inflation.additive=0.3", "inflation.additive_files=library.nc")
STATIC = ("analysis.background_std=1", "analysis.correlation_length=150")
WAYS = {
    "letkf": (CONTROL, *ADDITIVE, "inflation.adaptive=T", "inflation.file=inflation.nc"),
    "single": ("analysis.precision=single", "inflation.rtps=0.5"),
    "stride": ("analysis.weight_stride=2", "analysis.edge_taper=150", "analysis.top_taper=0.5"),
    "superob": ("observations[1].superob_distance=250", "observations[2].thin_distance=250"),
    "correlated": ("observations[1].error_correlation_length=200", "observations[2].limit=4"),
    "etkf": ("analysis.method=etkf", CONTROL),
    "ensrf": ("analysis.method=ensrf", *ADDITIVE),
    "enkf": ("analysis.method=enkf",),
    "oi": ("analysis.method=oi", *STATIC, "analysis.correlation_depth=0.5"),
    "3dvar": ("analysis.method=3dvar", *STATIC, "analysis.gradient_reduction=1e-12"),
    "scm": ("analysis.method=scm", "analysis.background_std=1", "analysis.scm_radii=400,200"),
}


def coordinates(kind):
    lat, lon = np.arange(40, 46.0), np.arange(-3, 3.0)  # square, and across the meridian
    if kind == "regular":
        return {"lat": ("lat", lat), "lon": ("lon", lon)}, ("lat", "lon")
    lon, lat = lon + 0.15 * (lat[:, None] - 42), lat[:, None] + 0.03 * lon**2 + 0.1 * lon
    if kind == "curved":
        return {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}, ("j", "i")
    return {"lat": ("node", lat.ravel()), "lon": ("node", lon.ravel())}, ("node",)


def problem(kind):
    """The gridded files and the tables, by name."""
    rng, (coords, dims) = np.random.default_rng(0), coordinates(kind)
    sizes = xr.Dataset(coords=coords).sizes

    def field(mean, spread, *more, **attrs):
        shape = [{"level": 3, "member": 6, **sizes}[dim] for dim in (*more, *dims)]
        return (*more, *dims), np.rint(rng.normal(mean, spread, shape) / STEP) * STEP, attrs

    level = {"level": ("level", [9e4, 7e4, 4e4], {"units": "Pa"})}
    ground = xr.Dataset({"z": field(300, 50, units="m"), "sea": field(1.5, 1)}, coords)
    ground["sea"] = (ground.sea > 0.4).astype(float)

    def state(*more):
        fields = {
            "t": field(270, 1, *more, "level", units="K"),
            "t2": field(280, 1, *more, units="K"),
        }
        whole = xr.Dataset(fields, coords | level)
        return whole.assign(t=whole.t.where((whole.level < 8e4) | (ground.z < 350)))

    grids = {f"member{k + 1}": state() for k in range(MEMBERS)}
    grids |= {"control": state(), "library": state("member"), "grid": ground}
    grids["inflation"] = xr.Dataset(
        {"t": field(1.5, 0.1, "level"), "t2": field(1.5, 0.1)}, coords | level
    )

    def table(name, mean, **columns):
        places = {"lon": rng.uniform(-2.4, 1.4, 25), "lat": rng.uniform(40.6, 44.6, 25)}
        times = NOON + pd.to_timedelta(rng.choice([0, 0, 0, 2, 6, 6, 12], 25), "h")
        numbers = {"value": rng.normal(mean, 1, 25), "error_std": rng.uniform(0.5, 1, 25)}
        return pd.DataFrame(
            {"variable": name, "units": "K", "time": times} | places | numbers | columns
        )

    return grids, {
        "sondes": table("t", 270, pressure=rng.choice([8e4, 7e4, 5e4], 25)),
        "stations": table("t2", 280, pressure=np.nan, elevation=rng.uniform(100, 500, 25)),
    }


def save(kind, draw, **options):
    grids, tables = problem(kind)
    for name, dataset in grids.items():
        own = {"grid": {"hours": None}, "inflation": {"hours": -6}, "library": {"hours": -240}}
        # Keys such as background_std are in the first member's units.
        own["member1"] = {"units": ("K", "degrees Celsius")}
        rewritten(dataset, draw, **own.get(name, {}), **options).to_netcdf(f"{name}.nc")
    for name, table in tables.items():
        rewritten_table(table, draw).to_csv(f"{name}.csv", index=False)


def first(choices):
    return choices[0]


def drawing(random):
    return lambda choices: choices[random.randrange(len(choices))]


def assert_same(files, tolerance=1e-8):
    for path in files:
        for name in ("t", "t2"):
            found, wanted = (by_position(f"{folder}/{path}", name) for folder in ("out", "plain"))
            packed = xr.load_dataset(f"out/{path}", decode_times=False)[name].encoding.get(
                "scale_factor"
            )
            assert_allclose(
                found, wanted, rtol=0, atol=STEP / 1.99 if packed else tolerance, err_msg=path
            )
            assert np.isfinite(wanted).sum() > 20


def counts(summary):
    assert summary["observations"]["assimilated"] > 5
    return summary["observations"]


CASES = [
    (k, way)
    for k in ("regular", "curved", "points")
    for way in WAYS
    if (k, way) != ("points", "stride")
]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "way"),
    [pytest.param(*case, marks=[pytest.mark.slow] * (case[1] != "letkf")) for case in CASES],
)
@hunting
@given(random=st.randoms(use_true_random=True))
def test_files_written_another_way(kind, way, random):
    save(kind, first)
    wanted = counts(run(TEXT, *WAYS[way], "cycle.output=plain"))
    save(kind, drawing(random))
    assert counts(run(TEXT, *WAYS[way], ranks=random.choice([1, 2]))) == wanted
    # Perturbed observations are drawn by their content, so rounding leaves only the mean.
    members = [f"analysis/member{k + 1}.nc" for k in range(MEMBERS) if way != "enkf"]
    members += ["analysis/control.nc"] * (CONTROL in WAYS[way])
    assert_same(["mean.nc", *members], 1e-4 if way == "single" else 1e-8)


STILL = """
import numpy as np
from tests.test_same_problem import coordinates

class Still:
    units = {"t": "K", "t2": "K"}
    def __init__(self, kind):
        self.coordinates = {name: values for name, (_, values) in coordinates(kind)[0].items()}
        self.coordinates["pressure"] = [9e4, 7e4, 4e4]
    def initial_state(self, rng):
        return {"t": np.zeros((3, 6, 6)), "t2": np.zeros((6, 6))}
    def forecast(self, state, start_s, duration_s):
        return state
"""


@pytest.mark.parametrize("kind", ["regular", "curved"])
@hunting
@given(random=st.randoms(use_true_random=True))
def test_a_python_models_start_and_nature_written_another_way(kind, random):
    Path("still.py").write_text(STILL)
    text = TEXT + "&observations network = 'even', count = 20, variable = 't', error_std = 1 /"
    keys = ("model.name=still:Still", f"model.kind={kind}", "nature.file=control.nc", *ADDITIVE)
    save(kind, first)
    wanted = counts(run(text, *keys, "cycle.output=plain"))
    save(kind, drawing(random), calendars=slice(3))
    assert counts(run(text, *keys)) == wanted
    assert_same(["mean.nc", "spread.nc"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["regular", "curved", "points"])
@hunting
@given(random=st.randoms(use_true_random=True))
def test_an_external_models_results_written_another_way(kind, random):
    found = []
    for folder, draw in (("plain", first), ("out", drawing(random))):
        keys = ("model.name=external", f"cycle.output={folder}")
        shutil.rmtree(folder, ignore_errors=True)
        save(kind, draw, calendars=slice(3))
        run(TEXT, *keys, stage="prepare")
        for k in range(MEMBERS):
            later = problem(kind)[0][f"member{MEMBERS - k}"]
            later = rewritten(later, draw, hours=6, calendars=slice(3))
            later.to_netcdf(f"{folder}/work/member00{k + 1}/output.nc")
        found.append(counts(run(TEXT, *keys, stage="analysis", fresh=False)))
    assert found[0] == found[1]
    assert_same(["mean.nc", *(f"analysis/member{k + 1}.nc" for k in range(MEMBERS))])
