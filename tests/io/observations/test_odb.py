import gzip
import sys
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from letkf.errors import InputError
from letkf.observations.platforms import Platform
from tests.support.formats.odb import STATUS_BITS, frame, write_many
from tests.support.reading import assert_same_in_parts, assert_survives_damage, convert, read

pyodc = pytest.importorskip("pyodc")
NAN = np.nan


def made(*frames):
    Path("made.odb").write_bytes(b"".join(frames))
    return Path("made.odb")


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-6)


def names(contents):
    return [contents.meanings[kind].standard_name for kind in contents.table.kind.tolist()]


@pytest.fixture
def sondes(shared_data):
    return shared_data / "field/odb/odb_sonde_16019.odb"


def test_the_met_offices_sondes(sondes):
    contents = read(sondes)
    table, counts = contents.table, pd.Series(names(contents)).value_counts()
    assert counts.air_temperature == counts.dew_point_temperature == 81
    assert counts.eastward_wind == counts.northward_wind == counts.wind_speed == 93
    assert set(table.station) == {b"", b"5QPW8XG"}
    first = table.take(table.kind == b"t").take(slice(1))
    assert_close(
        [first.x, first.y, first.pressure, first.value], [[3.2], [56.5], [100800], [278.3]]
    )
    assert first.time[0] == pd.Timestamp("2018-04-15 00:12Z").timestamp()
    assert set(contents.platform) == {Platform.SONDE}
    assert np.isnan(table.elevation).all()  # the file's missing real is not the decoder's
    assert_close(table.value[table.kind == b"rh"][0], 0.9329974)
    assert table.value[table.kind == b"height"][0] == 132
    assert not contents.left_out


@pytest.mark.slow
def test_the_sondes_agree_with_the_decoder_written_in_python(sondes):
    with sondes.open("rb") as stream:
        rows = pyodc.read_odb(stream, single=True)
    assert len(rows) == 3204
    rows, contents = rows[rows["obsvalue@body"] < 1e9], read(sondes)
    per_cent = np.where(rows["varno@body"] == 29, 100, 1)
    assert_close(contents.table.value * per_cent, rows["obsvalue@body"])
    assert_close(contents.table.pressure, rows["vertco_reference_1@body"])
    assert list(contents.qc > contents.qc_limit) == list(rows["datum_status@body"] != 1)


def test_convert_takes_a_compressed_file():
    Path("a.odb.gz").write_bytes(gzip.compress(frame(obsvalue=[270.5, 271.5])))
    assert list(convert("a.odb.gz").value) == [270.5, 271.5]


def test_frames_differ_in_their_columns_and_in_naming_tables():
    bare = frame(lat=10.0, lon=350.0, varno=3, obsvalue=4.5, time=500, statid="  06610 ")
    table = read(made(frame(**{"obs_error@errstat": 0.5, "lat@sat": 1.0, "lat@hdr": 2.0}), bare))
    table = table.table
    assert list(table.kind) == [b"t", b"u"]
    assert list(table.station) == [b"", b"06610"]
    assert_close([table.x, table.y, table.error_std], [[8.25, -10], [2, 10], [0.5, NAN]])
    assert table.time[1] - table.time[0] == 300


@pytest.mark.parametrize(
    ("centre", "values", "level", "kinds"),
    [
        ({"obstype": 5}, [980.665, 0.5], 9806.65, ["geopotential", "relative_humidity"]),
        ({"ops_obsgroup": 5}, [980.665, 50], 1000.0, ["geopotential_height", "relative_humidity"]),
    ],
)
def test_each_centre_has_its_own_units(centre, values, level, kinds):
    rows = {"varno": [1, 29], "vertco_type": [1, 2], "vertco_reference_1": [99000, level]}
    contents = read(made(frame(obsvalue=values, obs_error=[1, values[1] / 5], **rows, **centre)))
    assert names(contents) == kinds
    assert_close(contents.table.value, [980.665, 0.5])
    assert_close(contents.table.error_std, [1, 0.1])
    assert_close(contents.table.height, [NAN, 1000])


def test_units_are_not_guessed_without_a_centre():
    contents = read(made(frame(varno=[1, 29, 999, 2], vertco_type=[1, 1, 1, 2])))
    assert list(contents.table.kind) == [b"varno_1", b"varno_29", b"varno_999"]
    assert names(contents) == [""] * 3
    assert contents.left_out == {"values whose vertco_type is absent or not understood": 1}
    assert "obstype" in contents.inferences[0]


def test_the_met_offices_sondes_drift():
    drift = {"lat": [2147483647.0, -0.25, 40.5], "lon": [NAN, 0.5, 40], "time": [NAN, 900, 40]}
    drift = {f"initial_level_{name}@body": values for name, values in drift.items()}
    table = read(made(frame(ops_obsgroup=[5, 5, 18], lon=179.75, **drift))).table
    assert_close([table.x, table.y], [[179.75, -179.75, 179.75], [47.5, 47.25, 47.5]])
    assert list(table.time - pd.Timestamp("2020-01-01 00:00Z").timestamp()) == [0, 900, 0]


def test_values_before_the_met_offices_processing_are_read():
    rows = {"initial_obsvalue": [1.5, 2.5], "initial_vertco_reference": 700.5}
    table = read(made(frame(obsvalue=[NAN, 3.5], vertco_reference_1=None, **rows))).table
    assert_close([table.value, table.pressure], [[1.5, 3.5], [700.5] * 2])


def test_vertical_coordinates():
    rows = {"varno": [3, 119, 12, 225, 2, 162, 2, 2], "vertco_type": [11, 3, 10, 10, 10, 6, 5, 1]}
    levels = [30000, 7, 20, 50, 50, 6350837.5, 12, NAN]
    contents = read(made(frame(**rows, vertco_reference_1=levels)))
    assert_close(contents.table.pressure, [30000] + [NAN] * 5)
    assert_close(contents.table.height, [NAN, NAN, -20, -50, -50, NAN])
    assert list(contents.table.channel) == [-1, 7, -1, -1, -1, -1]
    assert names(contents)[2:5] == ["sea_water_temperature", "sea_water_potential_temperature", ""]
    assert contents.extras["impact_parameter"][5] == 6350837.5
    assert list(contents.left_out.values()) == [1, 1]


def test_a_stations_values_are_at_the_surface():
    contents = read(made(frame(obstype=1, stalt=146.0, varno=[39, 41, 7, 112, 1])))
    assert_close(contents.table.pressure, [NAN] * 4 + [50000])
    assert_close(contents.table.elevation, [146] * 5)


@pytest.mark.parametrize("ppcode", [[1, 0, 5], None])
def test_varno_110_may_be_at_sea_level(ppcode):
    levels = 9.80665 * np.array([146, 0, 1000])
    rows = {"varno": 110, "obstype": 1, "stalt": 146.0, "vertco_type": 2, "ppcode": ppcode}
    contents = read(made(frame(**rows, vertco_reference_1=levels)))
    assert list(contents.table.kind) == [b"ps", b"pmsl", b"varno_110" if ppcode else b"ps"]
    assert_close(contents.table.elevation, [146, 146, 146 if ppcode else 1000])
    assert np.isnan([contents.table.height, contents.table.pressure]).all()


@pytest.mark.parametrize("name", ["datum_status@body", "report_status", "status@hdr"])
@pytest.mark.parametrize("as_bitfield", [True, False])
def test_statuses(name, as_bitfield):
    bitfields = {name: STATUS_BITS} if as_bitfield else None
    contents = read(made(frame(bitfields, **{name: [1, 2, 4, 9, 12, 0]})))
    assert list(contents.qc) == [0, 0, 1, 2, 2, 0]
    assert list(contents.evaluate_only) == [False, True, False, False, False, False]


def test_bits_are_found_by_name():
    reordered = frame({"datum_status": ["rejected", "active"]}, datum_status=[1, 2])
    selected = frame(**{"datum_status.rejected@body": [0, 1]})
    assert list(read(made(reordered, selected)).qc) == [1, 0, 0, 1]


def test_platforms():
    coded = frame(obstype=[1, 1, 2, 4, 6, 6, 7], codetype=[11, 24, 144, 165, 32, 134, 210])
    platforms = read(made(coded, frame(reportype=[16008, 16022]))).platform
    assert [Platform(number).label for number in platforms] == [
        *("land_station", "ship", "aircraft", "buoy", "sonde", "profiler", "", "ship", "sonde")
    ]


def test_rows_without_a_place_or_time_are_counted():
    rows = {"lat": [1, 91, 1, 1, 1.5], "date": [20200229, 20200229, 20210229, 20200229, 20200229]}
    contents = read(made(frame(**rows, time=[235959, 0, 0, 6000, 0], obsvalue=[1.5] * 4 + [NAN])))
    assert list(contents.table.time) == [pd.Timestamp("2020-02-29 23:59:59Z").timestamp()]
    assert list(contents.left_out.values()) == [1, 2]


def test_radians_where_the_file_says_so():
    table = read(made(frame(latlon_rad=1, lat=np.pi / 4, lon=-np.pi / 2))).table
    assert_close([table.x, table.y], [[-90], [45]])


def test_a_big_endian_file():
    rows = pd.DataFrame({"lat": [1.5, 2.5], "lon": 3.5, "varno": 39, "obsvalue": 280.5})
    pyodc.encode_odb(rows, stream := BytesIO(), bigendian=True)
    contents = read(made(stream.getvalue()))
    assert list(contents.table.y) == [1.5, 2.5]
    assert not contents.timed


def test_ranks_share_the_frames():
    frames = [frame(lat=[k, 95.5, k + 0.5], varno=k) for k in range(2, 8)]
    assert assert_same_in_parts(made(*frames)) == [4, 4, 4]
    assert sum(assert_same_in_parts(made(frames[0]))) == 2


@pytest.mark.slow
def test_many_for_the_benchmark():
    write_many(Path("many.odb"), 66_000)
    assert sum(assert_same_in_parts("many.odb", ranks=2)) == 66_000


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"varno": None}, "frame 1 .* no column varno"),
        ({"time": None}, "only one of the columns date and time"),
        ({"lat@sat": 1.5, "lat@gnssro": 2.5}, "lat could be lat@"),
        ({"varno": "t"}, "varno holds text"),
    ],
)
def test_unusable_columns_are_refused(columns, message):
    with pytest.raises(InputError, match=f"made.odb.*{message}"):
        read(made(frame(**columns)))


def test_damage_is_refused_with_its_place():
    whole = frame(obsvalue=[1.5, 2.5])
    for second, cause in [
        (whole[:-1], "cut short by 1 bytes"),
        (whole[:30], "cut short"),
        (b"x" + whole, "does not begin like a frame"),
        (whole.replace(b"varno", b"varnO"), "checksum"),
        (whole[:-10] + b"\x7f" + whole[-9:], "rows go wrong"),
    ]:
        with pytest.raises(InputError, match=rf"frame 2 \(at byte {len(whole)}\).*{cause}"):
            read(made(whole, second))


def test_a_missing_decoder_is_named(monkeypatch):
    path = made(frame())
    monkeypatch.setitem(sys.modules, "codc", None)
    with pytest.raises(InputError, match=r"letkf\[odb\]"):
        read(path)


@pytest.mark.slow
def test_damaged_sondes(sondes):
    assert_survives_damage(sondes)


@pytest.mark.slow
def test_damaged_frames():
    write_many(Path("many.odb"), 600)
    assert_survives_damage(made(Path("many.odb").read_bytes(), frame(statid=["a", "b"])))
