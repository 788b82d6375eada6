import gzip
from pathlib import Path

import numpy as np
import pytest

from letkf.config.loading import settings_from
from letkf.errors import InputError
from letkf.io.observations.detection import read_file
from letkf.io.observations.keys import source_readers
from letkf.observations.platforms import Platform
from tests.support.formats.ndbc import HEADER, write_many
from tests.support.reading import assert_survives_damage, convert, read

REPORT = "2020 01 01 00 10  90  5.0  6.0   1.5     8   5.5  99  999.0  10.0  12.0   5.0  1.0 +0.3  2.00\n"  # noqa: E501


def made(text, name="41001.txt"):
    Path(name).write_text(text)
    return Path(name)


def values(contents):
    return dict(zip(contents.table.kind.astype(str), contents.table.value, strict=True))


def test_real_time_file(shared_data):
    contents = read(shared_data / "field/ndbc/46097.txt")
    table = contents.table
    counts = {"ATMP": 6490, "WTMP": 6490, "PRES": 6490, "WSPD": 6490, "WDIR": 6470, "WVHT": 2164}
    for kind, count in (counts | {"DEWP": 0}).items():
        assert np.count_nonzero(table.kind == kind.encode()) == count
    air, pressure = (table.take(table.kind == kind) for kind in (b"ATMP", b"PRES"))
    assert (air.value[0], pressure.value[0]) == pytest.approx((283.85, 100770))
    assert air.time[0].astype("M8[s]") == np.datetime64("2019-04-02T13:50")
    assert set(table.station) == {b"46097"} and np.isnan(table.x).all()
    assert "position" in contents.inferences[0]


def test_every_column_comes_in_si_units():
    contents = read(made(HEADER + REPORT))
    assert values(contents) == pytest.approx(
        {"WDIR": 90, "WSPD": 5, "GST": 6, "WVHT": 1.5, "DPD": 8, "APD": 5.5, "MWD": 99}
        | {"PRES": 99900, "ATMP": 283.15, "WTMP": 285.15, "DEWP": 278.15, "VIS": 1852}
        | {"PTDY": 30, "TIDE": 0.6096, "eastward_wind": -5, "northward_wind": 0}
    )
    assert contents.meanings[b"PRES"].standard_name == "air_pressure_at_mean_sea_level"
    assert contents.meanings[b"WTMP"].standard_name == "sea_surface_temperature"
    assert (contents.platform == Platform.BUOY).all()


@pytest.mark.parametrize(
    ("names", "date", "time"),
    [
        ("YY MM DD hh", "86 02 21 03", "1986-02-21T03"),
        ("YYYY MM DD hh", "1999 02 21 03", "1999-02-21T03"),
        ("YYYY MM DD hh mm", "2005 02 21 03 50", "2005-02-21T03:50"),
    ],
)
def test_archives_with_older_headers(names, date, time):
    text = (
        f"{names} WD   WSPD GST  WVHT  DPD   APD  MWD  BAR    ATMP  WTMP  DEWP  VIS\n"
        f"{date} 999 03.1 99.0 99.00 99.00 99.00 999 9999.0  -5.0 999.0 999.0 99.0\n"
    )
    Path("smkf1h1986.txt.gz").write_bytes(gzip.compress(text.encode()))
    contents = read("smkf1h1986.txt.gz")
    assert values(contents) == pytest.approx({"WSPD": 3.1, "ATMP": 268.15})
    assert contents.table.time[0].astype("M8[s]") == np.datetime64(time)
    assert contents.table.station[0] == b"SMKF1"


def test_calm_needs_no_direction():
    found = values(read(made("YYYY MM DD hh WD WSPD\n2000 01 01 00 999 0.0\n")))
    assert found == {"WSPD": 0, "eastward_wind": 0, "northward_wind": 0}


def test_tide_may_begin_part_of_the_way_through():
    text = "YYYY MM DD hh ATMP TIDE\n2000 01 01 00 1.0\n2000 08 01 00 2.0 1.00\n"
    assert read(made(text)).table.kind.tolist() == [b"ATMP", b"ATMP", b"TIDE"]


def test_joined_files():
    assert len(read(made((HEADER + REPORT) * 2)).table) == 32


def test_position():
    path = made(HEADER + REPORT)
    assert convert(path).lon.isna().all()
    table = convert(path, "position=272.5,45.3,176")
    assert table[["lon", "lat", "elevation"]].drop_duplicates().values.tolist() == [
        [-87.5, 45.3, 176]
    ]
    with pytest.raises(InputError, match=r"41001.txt.*position = "):
        read_file(path, source_readers(settings_from({"observations": {}}), 0), sphere=True)
    for wrong in ([1.0], [45.0, -124.0]):
        with pytest.raises(InputError, match="a longitude, a latitude"):
            read(path, position=wrong)


def test_one_position_is_not_for_two_stations():
    readers = source_readers(settings_from({"observations": {"position": [1, 2]}}), 0)
    for name in ("41001h2019.txt", "41001h2020.txt"):
        read_file(made(HEADER + REPORT, name), readers)
    with pytest.raises(InputError, match="41001, 41002"):
        read_file(made(HEADER + REPORT, "41002h2020.txt"), readers)


def test_a_table_with_positions_is_left_to_its_reader():
    contents = read(made("YYYY MM DD hh lon lat ATMP\n2020 01 01 00 5 50 10.0\n"))
    assert (contents.table.x[0], contents.table.value[contents.table.kind == b"ATMP"]) == (5, 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#YY  MM DD hh mm .0200 .0325\n", "wave spectra"),
        ("#YY  MM DD hh mm DEP01 DIR01 SPD01\n", "ADCP"),
        ("#YY  MM DD hh mm WDIR WSPD GDR GST GTIME\n", "continuous winds"),
        (HEADER + REPORT + REPORT[:-3], "line 4 is cut short"),
        (HEADER + REPORT[:40] + "\n" + REPORT, "line 3 has 9 columns"),
        (HEADER + REPORT + REPORT.replace(" 5.5", ""), "line 4 has 18"),
        (HEADER + REPORT.replace("5.5", "5x5"), "line 3 has something that is no number"),
        (HEADER + REPORT.replace("01 01", "02 30"), "line 3 has no valid date"),
        (HEADER.replace("degC", "m") + REPORT, "ATMP is in 'm'"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=rf"41001.txt: .*{message}"):
        read(made(text))


def test_many():
    assert len(read(write_many("41001.txt", 7000)).table) == 7000


@pytest.mark.slow
def test_damage():
    assert_survives_damage(write_many("41001.txt", 200))
