"""Each key that is declared changes a run's outputs, or the run says that it does not."""

import itertools
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
import xarray as xr

import letkf
from letkf.config.base import mentions
from letkf.config.loading import settings_from
from letkf.config.parts import schemas_of
from letkf.config.settings import CYCLE_SCHEMAS
from tests.support import cases, region
from tests.support.region import LAT, LON, REGION, warned
from tests.support.runs import LORENZ, output, results, run

SETTINGS = settings_from({})
KEYS = {
    f"{schema.group}.{key}": entry
    for schema in (*CYCLE_SCHEMAS, *schemas_of(*SETTINGS.classes.values()))
    for key, entry in schema.model_fields.items()
    if not SETTINGS.free_to_change(schema, key)  # those are declared to change no analysis
}
# Where a value must name something, or be large or small enough to act.
TRIALS = {
    "cycle.start": "2020-01-01",
    "cycle.window": "12h",
    "ensemble.time": "2020-01-01",
    "grid.file": "grid.nc",
    "grid.mask": "sea",
    "grid.terrain": "z",
    "localization.time_sigma": "1h",
    "observations.interval": "3h",
    "observations.blacklist_file": "stations.txt",
    "observations.blacklist": "s1",
    "observations.valid_min": "280.5",
    "observations.valid_max": "0.5",
    "observations.missing_value": "42",
    "observations.drop_duplicates": "T",
    "observations.gross_error": "1",
    "analysis.gross_error": "1",
    "observations.huber": "0.1",
    "observations.units": "degF",
    "observations.pressure_units": "hPa",
    "observations.time_format": "%d.%m.%Y",
    "observations.encoding": "utf-16",
    "observations.decimal": ",",
    "observations.buddy_radius": "300",
    "observations.thin_distance": "300",
    "observations.superob_distance": "300",
    "observations.limit": "1",
    "observations.error_correlation_length": "100",
    "observations.updates": "t",
    "observations.network": "even",
    "observations.function": "boxcar",
    "inflation.rtpp": "0.5",
    "variable.minimum": "280.5",
    "variable.maximum": "0.5",
}
# In the cycled case every point is observed, and well. The other has one variable to update.
IDLE_BY_DATA = {
    "cycled": {"inflation.unobserved", "observations.buddy_radius"},
    "files": {"observations.updates"},
}


def trial(key):
    entry = KEYS[key]
    kinds = [a for a in (entry.annotation, *get_args(entry.annotation)) if get_origin(a) is Literal]
    if key in TRIALS:
        return TRIALS[key]
    if kinds:
        return next(choice for choice in get_args(kinds[0]) if choice != entry.default)
    if entry.annotation is bool:
        return not entry.default
    if mentions(entry.annotation, str, Path):
        return "other"
    return 3 if entry.default == 2 else 2


def outcome(text, *keys):
    try:
        summary = run(text, *keys)
    except (letkf.InputError, letkf.RunError):
        return None
    described = {name: values.attrs for name, values in output("mean.nc").items()}
    files = sorted([*Path("out/analysis").rglob("*"), *Path("out").glob("bias.json")])
    return results(summary), described, files, summary["warnings"]


def save_a_case():
    ensemble = region.ensemble().assign(z=(("lat", "lon"), np.full((8, 10), 100.0)))
    table = region.stations(40).assign(station=[f"s{k}" for k in range(40)], elevation=400.0)
    table.loc[5, "value"] = ensemble.t.sel(lon=table.lon[5], lat=table.lat[5]).mean().item() + 4.8
    table.loc[5, "error_std"] = 0.3
    cases.save(ensemble.assign(sea=ensemble.z * (ensemble.lon < 7)), table.iloc[[*range(40), 0]])
    xr.Dataset(coords={"lat": LAT, "lon": LON}).to_netcdf("grid.nc")
    Path("stations.txt").write_text("s1")


BASES = {
    "files": REGION + "&variable name = 't' /",
    "cycled": LORENZ.replace("12, spinup_cycles = 2", "3") + "&variable name = 'x' /",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("base", "group"), itertools.product(BASES, sorted({k.split(".")[0] for k in KEYS}))
)
def test_no_key_is_silent(base, group):
    save_a_case()
    plain = outcome(BASES[base])
    assert plain and not plain[-1]
    keys = [key for key in KEYS if key.startswith(f"{group}.")]
    silent = {key for key in keys if outcome(BASES[base], f"{key}={trial(key)}") == plain}
    assert silent == IDLE_BY_DATA[base] & set(keys)


METHODS = {
    **dict.fromkeys(("etkf", "enkf", "ensrf"), ()),
    **dict.fromkeys(
        ("oi", "3dvar"), ("analysis.background_std=1", "analysis.correlation_length=200")
    ),
    "scm": ("analysis.background_std=1", "analysis.scm_radii=300"),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_no_key_is_silent_with_another_method(method):
    save_a_case()
    base = (BASES["files"], f"analysis.method={method}", *METHODS[method])
    plain = outcome(*base)
    silent = {key for key in KEYS if outcome(*base, f"{key}={trial(key)}") == plain}
    assert plain and silent <= IDLE_BY_DATA["files"]


@pytest.mark.slow
def test_no_key_of_a_monitored_source_changes_the_analysis():
    save_a_case()
    text = REGION.replace("'obs.csv'", "'obs.csv', error_correlation_length = 900")
    wanted = region.analysed(text=text)
    text += "&observations files = 'obs.csv', use = 'monitor' /"
    for key in (
        key for key in KEYS if key.startswith("observations.") and key != "observations.use"
    ):
        if outcome(text, f"{key.replace('.', '[2].')}={trial(key)}"):
            assert abs(cases.analysis(8).t - wanted).max() < 1e-10, key


@pytest.mark.parametrize(
    ("key", "advice"),
    [
        ("inflation.multiplicative=0.05", "For 5% more, give 1.05"),
        ("inflation.multiplicative=110", "give 1.1"),
        ("localization.horizontal_cutoff=0.05", "as in DART, 318.6"),
        ("localization.horizontal_sigma=150000", "meant in metres, give 150"),
        ("localization.vertical_sigma=200", "is in ln(pressure)"),
        ("localization.surface_position=1000", "give 100000"),
        ("observations.lapse_rate=6.5", "give 0.0065"),
        ("analysis.gross_error=0.5", "counts standard deviations"),
    ],
)
def test_a_slip_draws_a_warning_that_says_what_was_meant(key, advice):
    cases.save(*cases.globe())
    assert advice in warned(key, text=cases.GLOBE)


def test_observations_that_reach_no_point_are_warned_of():
    far = region.stations().assign(lon=100, **{f"hx_{k + 1}": 279.5 + k / 8 for k in range(8)})
    cases.save(region.ensemble(), far)
    assert "No observation is within the cut-off" in warned(ranks=2)


def test_a_blacklist_keeps_leading_zeros():
    cases.save(region.ensemble(), region.stations(3).assign(station=["01001", "72232", "2002"]))
    summary = run(REGION.replace("'obs.csv'", "'obs.csv', blacklist = 01001, 72232, 02002"))
    assert summary["observations"]["rejected"] == {"blacklisted": 2}
    assert "The station 2002 is used" in summary["warnings"][0]
