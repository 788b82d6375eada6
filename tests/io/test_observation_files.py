"""The binary and structured observation formats: the public samples, and made-up files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import letkf
from letkf.__main__ import main
from tests.support import cases
from tests.support.cases import GLOBE
from tests.support.formats.scale import records
from tests.support.reading import convert
from tests.support.runs import feedback, results, run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "variable", "count", "members"),
    [
        ("dart/obs_seq.final.1000", "", 1000, 80),
        ("dart/obs_seq.final.ascii.medium", "GPSRO_REFRACTIVITY", 503, 0),
        ("dart/obs_seq.final.ascii.medium", "", 1001, 0),
        ("dart/obs_seq.final.ascii.small", "", 10, 80),
        ("dart/obs_seq.final.binary.small", "", 10, 80),
        ("dart/obs_seq.out.GSI.small", "", 3, 60),
        ("ioda/sondes_q_hofx_2020121500_m.nc4", "specific_humidity", 102, 0),
        ("ioda/sfc_tv_obs_2018041500.nc4", "virtualTemperature", 39, 0),
        ("ioda/gdas.t12z.adpupa_bufr.tm00.nc", "airTemperature", 158, 0),
        ("bufr/temp.bufr", "airTemperature", 18742, 0),
        ("bufr/aircraft_small.bufr", "airTemperature", 10, 0),
        ("2020100106_metars.csv", "Temp", 8361, 0),
    ],
)
def test_public_samples(shared_data, name, variable, count, members):
    table = convert(shared_data / "observations" / name)
    assert table.variable.str.fullmatch(variable or ".*").sum() == count
    assert len(table.filter(regex="^hx_").columns) == members
    assert table.lat.abs().max() <= 90 and table.time.str.match(r"20[012]\d-").all()


def test_metars_in_celsius_and_knots(shared_data):
    ensemble = cases.globe()[0]
    cases.save(
        ensemble.assign(
            t=ensemble.t[:, 0].drop_vars("level"),
            u=ensemble.ps.assign_attrs(units="m s-1"),
            v=ensemble.ps,
        )
    )
    source = f"observations.files={shared_data}/observations/2020100106_metars.csv"
    keys = (
        source,
        "observations.error_std=2",
        "observations.drop_duplicates=T",
        "analysis.gross_error=0",
    )
    run(
        GLOBE,
        *keys,
        "observations.variable=t,u",
        "observations.types=Temp,Wspd",
        "observations.units=degC,kt",
        "ensemble.variables=t,u",
    )
    rows = feedback()
    assert_allclose(
        rows[rows.station == "CYGW"].groupby("variable").value.first(), [277.15, 12 * 1852 / 3600]
    )
    assert rows.time[0] == "2020-10-01T05:31:00" and len(rows) == 2 * 8361


def test_our_netcdf_format_holds_all_of_a_table():
    ensemble, table = cases.globe()
    table = table.assign(station=["=1+1", "00123", "Tromsø"] * 50, time="2020-01-01T00:00:00.250")
    cases.save(
        ensemble,
        table.assign(
            **{
                f"hx_{k}": np.where(table.index % 2, table.value + k - 3, np.nan)
                for k in range(1, 7)
            }
        ),
    )
    assert main(["convert", "obs.csv", "obs.nc"]) == 0
    assert xr.load_dataset("obs.nc").letkf_observations_version == 1
    pd.testing.assert_frame_equal(convert("obs.nc"), convert("obs.csv"))
    from_table = results(run(GLOBE, "observations.name=all"))
    assert (
        results(run(GLOBE, "observations.name=all", "observations.files=obs.nc", ranks=3))
        == from_table
    )
    assert list(feedback().station[:3]) == ["'=1+1", "'00123", "Tromsø"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (records("<", np.zeros(6, "f4").tobytes()) * 2 + b"\x18\0", "cut short"),
        (b"BUFR\0\1\0\4" + bytes(30), "message 1 .* is cut short"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(128)), "binary file of a format that letkf does not know"),
        (b"\xff\xffODA\1" + bytes(300), "binary file|ODB"),
    ],
)
def test_damaged_files_are_refused(content, message):
    cases.save(cases.globe()[0])
    Path("obs.csv").write_bytes(content)
    with pytest.raises(letkf.InputError, match=rf"obs\.csv.*{message}"):
        run(GLOBE, ranks=2)
