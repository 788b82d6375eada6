"""The binary and structured observation formats: the public samples, and made-up files."""

import struct
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import letkf
from letkf.__main__ import main
from tests.support import cases
from tests.support.cases import GLOBE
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


def test_dart_values_flags_and_binary_twin(shared_data):
    folder = shared_data / "observations/dart"
    assert convert(folder / "obs_seq.final.1000").qc.value_counts().to_dict() == {
        0: 729,
        6: 245,
        7: 26,
    }
    pd.testing.assert_frame_equal(
        convert(folder / "obs_seq.final.ascii.small"),
        convert(folder / "obs_seq.final.binary.small"),
    )
    first = convert(folder / "obs_seq.out.GSI.small").iloc[0]
    assert (first.error_std**2, first.hx_60, first.pressure) == pytest.approx(
        (11151.907444, 100323.53125, 100680)
    )
    assert (first.time, round(first.lon, 2)) == ("2020-07-04T06:00:00", 105.76)


@pytest.mark.slow
def test_dart_priors_are_used_as_given(shared_data):
    cases.save(cases.globe(members=80, rows=4)[0])
    path = shared_data / "observations/dart/obs_seq.final.1000"
    summary = run(GLOBE, f"observations.files={path}", ranks=2)
    assert summary["observations"]["rejected"]["incoming_qc"] == 271
    assert feedback().value[0] - feedback().background_departure[0] == pytest.approx(
        231.310652489197
    )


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


def records(order, *payloads):
    return b"".join(
        struct.pack(f"{order}i", len(p)) + p + struct.pack(f"{order}i", len(p)) for p in payloads
    )


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("extra", [(), (1,), (1, 600), (251.5, 1), (1, 600, 0, 1, 1, 1)])
def test_miyoshi_and_scale(order, extra):
    rows = [(3073, 140, 35, 500, 251, 0.5, *extra), (14593, 141, 36, 12, 1001, 1.5, *extra)]
    Path("obs.dat").write_bytes(
        records(order, *(np.array(row, f"{order}f4").tobytes() for row in rows))
    )
    cases.save(cases.globe()[0])
    assert (
        run(GLOBE, "observations.files=obs.dat", "cycle.start=2020-01-01")["observations"][
            "assimilated"
        ]
        == 2
    )
    rows = feedback()
    assert_allclose(
        rows[["value", "error_std", "pressure", "elevation"]],
        [[251, 0.5, 50000, np.nan], [100100, 150, np.nan, 12]],
    )
    assert list(rows.get("time", [])) == ["2020-01-01T00:10:00"] * 2 * (600 in extra)


def test_scale_radar():
    header = [np.float32(value).tobytes() for value in (135, 35, 100)]
    Path("radar.dat").write_bytes(
        records("<", *header, np.array([4002, 135.5, 35, 3000, -7, 3, 22], "f4").tobytes())
    )
    assert convert("radar.dat").iloc[0][["variable", "height", "value", "error_std"]].tolist() == [
        "radial_velocity",
        3000,
        -7,
        3,
    ]


DART = """ obs_sequence
obs_kind_definitions
 1
 5 RADIOSONDE_TEMPERATURE
 num_copies: 1 num_qc: 1
 num_obs: 1 max_num_obs: 1
NCEP BUFR observation
Data QC
 first: 1 last: 1
 OBS 1
 2.505D+002
 0.0
 -1 -1 -1
obdef
loc3d
 3.141592653589793 0.5235987755982988 50000.0 2
kind
 5
 43200 153402
 6.25
"""


def test_dart_stores_the_variance_and_radians():
    Path("obs_seq").write_text(DART, newline="\r\n")
    row = convert("obs_seq", "variable=t", "types=*_TEMPERATURE").iloc[0]
    assert (row.variable, row.time) == ("t", "2021-01-01T12:00:00")
    assert (row.value, row.error_std, row.lon, row.lat) == pytest.approx((250.5, 2.5, 180, 30))


def test_ioda_channels_members_and_parallel_reading():
    with netCDF4.Dataset("ioda.nc", "w") as file:
        file.createDimension("Location", 5)
        file.createVariable("Channel", "i4", file.createDimension("Channel", 2))[:] = [7, 9]
        for name in ("latitude", "longitude", "dateTime"):
            file.createVariable(f"MetaData/{name}", "i8", "Location")[:] = np.arange(5) * 10
        file["MetaData/dateTime"].units = "seconds since 2019-03-01T06:00:00Z"
        values = {"ObsValue": 200 + np.arange(10.0).reshape(5, 2), "ObsError": 3.0, "PreQC": [0, 9]}
        for group, value in (values | {f"hofx0_{k}": 200.0 + k for k in range(1, 7)}).items():
            file.createVariable(f"{group}/brightnessTemperature", "f4", ("Location", "Channel"))[
                :
            ] = value
    cases.save(cases.globe()[0])
    assert run(GLOBE, "observations.files=ioda.nc", ranks=3)["observations"]["rejected"] == {
        "incoming_qc": 5
    }
    rows = feedback()
    assert_allclose(rows.background_departure, np.arange(10) - 3.5)
    assert (list(rows.channel[:2]), rows.time[2], rows.error_std[0]) == (
        [7, 9],
        "2019-03-01T06:00:10",
        3,
    )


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
        (DART[:-30].encode(), "not a whole DART"),
        (DART.replace("num_obs: 1", "num_obs: 2").encode(), "1 observations of the 2"),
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
