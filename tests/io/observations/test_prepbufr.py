import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from letkf.errors import InputError
from letkf.observations.platforms import Platform
from tests.support.formats.prepbufr import messages, tables, write_many
from tests.support.reading import assert_same_in_parts, assert_survives_damage, convert, read

pytest.importorskip("earth2bufr")
NAN = np.nan
WIND = {"UOB": 3.0, "VOB": -4.0, "WQM": 2}


def made(*lists):
    Path("made.bufr").write_bytes(b"".join(message for some in lists for message in some))
    return Path("made.bufr")


def reports(message_type, *given, **keys):
    return read(made(tables(), messages(message_type, *given, **keys)))


def sonde(*levels, **header):
    usual = {"CAT": 1, "POB": 850, "PQM": 2}
    return {"TYP": 120, "ELV": 490, "PROFILE": [usual | level for level in levels]} | header


def values(contents):
    return dict(zip(contents.table.kind.astype(str), contents.table.value, strict=True))


def stack(*events):
    return {"T_EVENT": [dict(zip(("TOB", "TQM", "TPC", "TRC"), e, strict=False)) for e in events]}


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-9)


def seconds(text):
    return pd.Timestamp(text, tz="UTC").timestamp()


@pytest.fixture
def sondes(shared_data):
    return shared_data / "field/prepbufr/adpupa_cut.prepbufr"


def test_nceps_sondes(sondes):
    import earth2bufr

    assert sum(m.subsets for m in earth2bufr.get_metadata(sondes).data_messages) == 73
    contents = read(sondes)
    table = contents.table
    counts = pd.Series(table.kind.astype(str)).value_counts()
    assert (counts.TOB, counts.TOB_virtual, counts.QOB) == (1959, 994, 1876)
    assert counts.UOB == counts.VOB == 1696
    for kind, name, value in [
        (b"TOB", "air_temperature", 284.55),
        (b"TOB_virtual", "virtual_temperature", 285.75),
        (b"QOB", "specific_humidity", 0.00664),
    ]:
        k = np.argmax(table.kind == kind)
        assert contents.meanings[kind].standard_name == name
        assert table.value[k] == pytest.approx(value, abs=5e-6)
        assert (table.x[k], table.y[k]) == pytest.approx((-83.82, 39.42), abs=1e-4)
        assert (table.pressure[k], table.time[k]) == (97500, seconds("2020-11-01 11:03"))
    assert set(contents.platform) == {Platform.SONDE}
    assert min(assert_same_in_parts(sondes)) > 0


def test_convert_takes_a_compressed_file():
    path = made(tables(), messages("ADPUPA", sonde({"TOB": 1.5})))
    Path("a.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert list(convert("a.gz").value) == [274.65]


@pytest.mark.parametrize(
    ("events", "kelvin", "marks"),
    [
        ([(10, 1, 6), (11, 2, 1)], {"TOB": 283.15}, [1]),
        ([(12, 8, 8), (10, 2, 6), (11, 2, 1)], {"TOB": 283.15, "TOB_virtual": 285.15}, [2, 8]),
        ([(12, 6, 10), (12, 2, 8), (10, 2, 1)], {"TOB": 283.15, "TOB_virtual": 285.15}, [6, 6]),
        ([(13, 2, 8), (12, 2, 8), (10, 2, 1)], {"TOB": 283.15, "TOB_virtual": 286.15}, [2, 2]),
        ([(9, 2, 17), (12, 2, 8), (10, 2, 1)], {"TOB": 283.15, "TOB_virtual": 285.15}, [2, 2]),
        ([(12, 2, 8)], {"TOB_virtual": 285.15}, [2]),
        ([(12, 2, 8, 3), (12, 2, 1)], {"TOB_virtual": 285.15}, [2]),
    ],
)
def test_a_stack_of_temperatures(events, kelvin, marks):
    contents = reports("ADPUPA", sonde(stack(*events), stack((0, 2, 1)) | {"POB": 700}))
    assert list(contents.table.kind[:-1].astype(str)) == list(kelvin)
    assert_close(contents.table.value, [*kelvin.values(), 273.15])
    assert list(contents.qc) == [*marks, 2]


def test_rass_measures_virtual_temperature_at_a_height():
    contents = reports("RASSDA", sonde(stack((12, 2, 1)) | {"ZOB": 1500}, TYP=126))
    assert values(contents) == {"TOB_virtual": 285.15}
    assert_close([contents.table.height, contents.table.pressure], [[1500], [NAN]])


def test_errors_come_in_the_values_units():
    level = {"CAT": 0, "POB": 1000, "POE": 1.1, "TOB": 20, "TOE": 0.8, "QOB": 9000, "QOE": 2}
    table = reports("ADPUPA", sonde(level, {"QOB": 9000, "QOE": 2})).table
    assert list(table.kind) == [b"POB", b"TOB", b"QOB", b"QOB"]
    # Saturated air at 20 °C and 1000 hPa holds 14.67 g/kg.
    np.testing.assert_allclose(table.error_std, [110, 0.8, 0.2 * 0.01467, NAN], rtol=1e-3)


def test_marks_of_the_pressure_and_components_hold_for_what_depends_on_them():
    wind = WIND | {"DDO": 323, "FFO": 10, "DFQ": 2}
    contents = reports("ADPUPA", sonde(wind | {"WQM": 13}, wind | {"PQM": 14}, wind | {"PQM": 3}))
    assert list(contents.qc) == [13] * 4 + [14] * 4 + [2] * 4
    assert contents.qc_limit == 3
    assert values(contents) == pytest.approx({"UOB": 3, "VOB": -4, "DDO": 323, "FFO": 5.144444})


def test_a_level_has_its_own_place_and_time():
    drifted = WIND | {"XDR": 359.5, "YDR": 48, "HRDR": -0.25}
    table = reports("ADPUPA", sonde(WIND, drifted, DHR=-1, TYP=220)).table.take(slice(0, 4, 2))
    assert_close([table.x, table.y], [[8.25, -0.5], [47.5, 48]])
    assert list(table.time) == [seconds("2019-12-31 23:00"), seconds("2019-12-31 23:45")]


@pytest.mark.parametrize("year", [1948, 1999, 2000, 2055])
def test_the_cycle_has_its_century_and_minute(year):
    table = reports("ADPUPA", sonde({"TOB": 1}), cycle=(year, 3, 4, 6, 15)).table
    assert table.time[0] == seconds(f"{year}-03-04 06:15")


def test_a_sonde_gives_its_station_pressure_and_heights():
    table = reports("ADPUPA", sonde({"CAT": 0, "POB": 960, "ZOB": 490}, {"ZOB": 1450})).table
    assert list(table.kind) == [b"POB", b"ZOB"]
    assert_close([table.value, table.pressure], [[96000, 1450], [NAN, 85000]])
    assert_close([table.height, table.elevation], [[NAN, NAN], [490, 490]])


@pytest.mark.parametrize(
    ("message_type", "report_type", "category", "platform", "place"),
    [
        ("ADPUPA", 220, 4, Platform.SONDE, (85000, 1400, 490)),
        ("ADPUPA", 221, 4, Platform.SONDE, (NAN, 1400, 490)),
        ("ADPUPA", 221, 3, Platform.SONDE, (85000, NAN, 490)),
        ("ADPUPA", 232, 1, Platform.SONDE, (85000, 1400, NAN)),
        ("PROFLR", 227, 4, Platform.PROFILER, (NAN, 1400, 490)),
        ("VADWND", 224, 4, Platform.PROFILER, (NAN, 1400, 490)),
        ("AIRCFT", 431, 2, Platform.AIRCRAFT, (85000, NAN, NAN)),
        ("AIRCAR", 233, 6, Platform.AIRCRAFT, (85000, NAN, NAN)),
        ("SATWND", 245, 6, Platform.SATELLITE_WIND, (85000, NAN, NAN)),
        ("ASCATW", 290, 6, Platform.SCATTEROMETER, (NAN, NAN, NAN)),
        ("ADPSFC", 281, 6, Platform.LAND_STATION, (NAN, NAN, 490)),
        ("MSONET", 288, 6, Platform.LAND_STATION, (NAN, NAN, 490)),
        ("SFCSHP", 280, 6, Platform.SHIP, (NAN, NAN, 490)),
    ],
)
def test_a_wind_lies_where_it_was_measured(message_type, report_type, category, platform, place):
    level = WIND | {"CAT": category, "POB": 850, "ZOB": 1400}
    contents = reports(message_type, sonde(level, TYP=report_type) | level)
    table = contents.table
    assert values(contents) == {"UOB": 3, "VOB": -4}
    assert_close([table.pressure[0], table.height[0], table.elevation[0]], place)
    assert set(contents.platform) == {platform}


def test_a_buoys_report():
    report = {"TYP": 180, "T29": 561, "CAT": 0, "POB": 1002.5, "PMO": 1003, "SST1": 290.25}
    report |= {"TOB": 10, "TDO": 5, "ALSE": 100400, "TP06": -0.1, "PRWE": 61, "RSRD": 256}
    contents = reports("SFCSHP", report)
    assert values(contents) == {
        "POB": 100250,
        "TOB": 283.15,
        "TDO": 278.15,
        "PMO": 100300,
        "ALSE": 100400,
        "SST1": 290.25,
        "TP06": 0,
    }
    assert contents.meanings[b"POB"].standard_name == "surface_air_pressure"
    assert not contents.meanings[b"ALSE"].standard_name
    assert contents.meanings[b"TP06"].period_s == 6 * 3600
    assert set(contents.platform) == {Platform.BUOY}
    assert list(contents.left_out.values()) == [1]
    assert "restricts" in contents.inferences[0]


def test_estimated_pressures_are_no_observations():
    given = [{"TYP": 183}, {"TYP": 192}, {"TYP": 188, "SID": "AB12   x"}, {"TYP": 187, "PMO": 1010}]
    contents = reports("ADPSFC", *(report | {"CAT": 0, "POB": 950, "PMIN": 1} for report in given))
    assert list(contents.table.value) == [95000]
    assert contents.left_out == {"pressures that NCEP estimated": 4}
    assert not contents.inferences


def test_retrievals_give_only_what_they_measure():
    water = reports("GPSIPW", {"TYP": 153, "PWO": 21.5, "PWQ": 2, "PWE": 1.5})
    assert (values(water), water.table.error_std[0]) == ({"PWO": 21.5}, 1.5)
    assert values(reports("SPSSMI", WIND | {"TYP": 283})) == {"SOB": 5}
    assert values(reports("SATWND", {"TYP": 145, "POB": 300, "TOB": -40})) == {}


def test_what_is_not_read_is_counted_by_every_rank():
    report = sonde({"TOB": 1})
    faulty = sonde({"TOB": 1}, {"TOB": 1, "POB": None}), report | {"YOB": None}
    path = made(
        *(tables(), messages("SYNDAT", report, report), messages("ADPUPA", *faulty)),
        *(tables(), messages("GOESND", report), messages("AIRCFT", report)),
    )
    assert read(path).left_out == {
        "synthetic reports of the message type SYNDAT": 2,
        "reports of the message type GOESND": 1,
        "values without a position or a time": 1,
        "values without a vertical position": 1,
    }
    assert sum(assert_same_in_parts(path, ranks=5)) == 2


@pytest.mark.parametrize(("size", "order"), [(4, "big"), (4, "little"), (8, "little")])
def test_fortrans_record_marks(size, order):
    blocks = []
    for message in tables() + messages("ADPUPA", sonde({"TOB": 1.5})):
        padded = message + b"\0" * (-len(message) % 8)
        blocks += [mark := len(padded).to_bytes(size, order), padded, mark]
    assert values(read(made(blocks))) == {"TOB": 274.65}


def test_a_stray_character_in_a_stations_name():
    assert len(reports("ADPUPA", sonde({"TOB": 1}, SID=b"A\x01\xe9")).table) == 1


def test_a_stray_character_does_not_excuse_damage():
    stray = messages("ADPUPA", sonde({"TOB": 1}, SID=b"A\x01"))
    (whole,) = messages("ADPUPA", sonde({"TOB": 1}))
    more_subsets_than_it_has = whole[:31] + b"\x09" + whole[32:]
    with pytest.raises(InputError, match="cannot be decoded"):
        read(made(tables(), stray, [more_subsets_than_it_has]))


def test_tables_alone_hold_no_observations():
    assert not len(read(made(tables())).table)


def test_many_for_the_benchmark():
    write_many(Path("many.bufr"), 12_000)
    assert sum(assert_same_in_parts("many.bufr")) == 12_000


def test_other_files_of_ncep_are_refused_by_name():
    dump = [m.replace(b"ADPUPA  ", b"NC002001").replace(b"TYP ", b"TYX ") for m in tables()]
    with pytest.raises(InputError, match=r"made\.bufr.*dump files.*NC002001"):
        read(made(dump))
    with pytest.raises(InputError, match="without the tables"):
        read(made(messages("ADPUPA", sonde())))


def test_damage_is_refused_with_its_place():
    start, (whole,) = len(b"".join(tables())), messages("ADPUPA", sonde({"TOB": 1}))
    for damaged, cause in [
        (whole[:-9], "cut short"),
        (whole[:31] + b"\x09" + whole[32:], "cannot be decoded"),  # more subsets than it has
        (whole[:21] + b"\x0d" + whole[22:], "date is not valid"),
    ]:
        with pytest.raises(InputError, match=rf"message 3 \(at byte {start}\).*{cause}"):
            read(made(tables(), [damaged]))
    with pytest.raises(InputError, match=r"element is missing.*TPC"):
        read(made([m.replace(b"TPC ", b"TPX ") for m in tables()], [whole]))


def test_a_missing_decoder_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "earth2bufr", None)
    with pytest.raises(InputError, match=r"letkf\[prepbufr\]"):
        read(made(tables()))


@pytest.mark.slow
def test_damaged_sondes(sondes):
    assert_survives_damage(sondes)


@pytest.mark.slow
def test_damaged_tables():
    write_many(Path("many.bufr"), 600)
    assert_survives_damage("many.bufr")
