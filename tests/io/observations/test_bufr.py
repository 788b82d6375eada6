"""WMO BUFR: real files, and files as wholes."""

import gzip
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from letkf.errors import InputError
from letkf.io.observations.bufr import reader
from letkf.io.observations.bufr_messages import find_messages
from letkf.observations.platforms import Platform
from letkf.plugins import import_eccodes
from tests.support.formats.bufr import CLOCK, message, write_many
from tests.support.reading import assert_same_in_parts, assert_survives_damage, convert, read

approx = pytest.approx


@pytest.fixture
def field(shared_data):
    return lambda name, **keys: read(shared_data / f"field/bufr/{name}.bufr", **keys)


def counts(contents):
    return Counter(contents.table.kind.astype(str).tolist())


def rows(contents, kind):
    return contents.table.take(contents.table.kind == kind.encode())


def assert_row(table, at, when, **columns):
    assert table.time[at] == pd.Timestamp(when, tz="UTC").timestamp()
    found = {name: getattr(table, name)[at] for name in columns}
    assert found == approx(columns, abs=5e-4, nan_ok=True)


def handles(path):
    codes = import_eccodes(path, "bufr")
    with path.open("rb") as stream:
        while handle := codes.codes_bufr_new_from_file(stream):
            codes.codes_set(handle, "unpack", 1)
            yield codes, handle
            codes.codes_release(handle)


@pytest.mark.parametrize(
    ("name", "count", "when", "x", "y", "pressure", "u", "v"),
    [
        ("ncep.352", 1000, "2023-08-17 10:45", 21.44, -25.09, 27140, 55.069, -10.704),
        ("amv2_87", 128, "2012-11-02 00:30", -55.0457, 23.72102, 28930, 10.9, -3.967),
    ],
)
def test_satellite_winds(field, name, count, when, x, y, pressure, u, v):
    found = field(name, variable="t", types="airTemperature")
    winds = ("windDirection", "windSpeed", "windEastward", "windNorthward")
    assert counts(found) == dict.fromkeys(winds, count)
    assert_row(rows(found, "windEastward"), 0, when, x=x, y=y, pressure=pressure, value=u)
    assert_row(rows(found, "windNorthward"), 0, when, value=v)
    assert set(found.platform) == {Platform.SATELLITE_WIND}


def test_a_satellite_winds_confidence_agrees_with_eccodes(field, shared_data):
    found = field("amv2_87")
    for codes, handle in handles(shared_data / "field/bufr/amv2_87.bufr"):
        percent = codes.codes_get_array(handle, "#1#windSpeed->percentConfidence")
    assert_array_equal(found.qc[found.table.kind == b"windEastward"], 100 - percent)
    assert found.qc_limit == 50


def test_pilot(field):
    found = field("pilo_91")
    u, v = rows(found, "windEastward"), rows(found, "windNorthward")
    assert len(u) == len(v) == 775 and "nonCoordinateGeopotential" not in counts(found)
    assert_row(u, 0, "2012-10-31", x=-81.75, y=24.55, value=2.294)
    assert_row(v, 0, "2012-10-31", value=-3.277)
    assert u.height[:2] == approx([5.1, 299.8], abs=0.05)


def test_profiler(field):
    found = field("b002_95")
    assert counts(found) == {"windEastward": 22, "windNorthward": 22}
    assert_row(found.table, 0, "2012-10-31", x=-104.73, y=40.18, height=2024, value=-0.6)
    assert_row(found.table, 1, "2012-10-31", height=2024, value=0.1)
    assert set(found.platform) == {Platform.PROFILER}
    assert counts(field("b002_95", variable="u", types="u"))["u"] == 22


def test_hdob(field):
    found = field("hdob")
    assert [counts(found)[k] for k in ("dewpointTemperature", "windEastward")] == [20, 20]
    t = rows(found, "airTemperature")
    assert_row(t, 0, "2022-05-29 16:00:30", x=-88.91667, y=30.4, height=np.nan, value=309.05)
    assert len(t) == 20 and t.pressure[[0, -1]] == approx([101229, 84546], abs=0.5)


def test_sondes_drift_in_place_and_time(field):
    found = field("IUSD40_OKLI")
    t = rows(found, "airTemperature")
    assert [len(t), counts(found)["dewpointTemperature"]] == [275, 275]
    assert counts(found)["windEastward"] == 272
    first = {"x": 14.45806, "y": 50.01833, "pressure": 98230, "height": 304, "value": 275.2}
    assert_row(t, 0, "2007-11-20 17:30", **first)
    high = {"x": 14.70806, "y": 49.98833, "height": 16035, "value": 209.3}
    assert_row(t, np.argmax(t.pressure == 10000), "2007-11-20 18:08:43", **high)
    assert np.isnan(rows(found, "nonCoordinateGeopotentialHeight").height).all()


def test_synop(field):
    found = field("ISMD01_OKPR")
    t = rows(found, "airTemperature")
    assert_row(t, 0, "2007-11-21 12:00", x=12.67778, y=49.66944, value=270.85, height=np.nan)
    periods = {"1Hour": 28, "6Hours": 14, "12Hours": 14, "24Hours": 7}
    assert {p: counts(found)[f"totalPrecipitationPast{p}"] for p in periods} == periods
    speed, u = rows(found, "windSpeed"), rows(found, "windEastward")
    assert (len(t), len(speed), len(u), counts(found)["windNorthward"]) == (28, 28, 26, 26)
    variable = set(zip(speed.station, speed.time, strict=True))
    variable -= set(zip(u.station, u.time, strict=True))
    evening = pd.Timestamp("2007-11-21 18:00", tz="UTC").timestamp()
    assert variable == {(b"11423", evening), (b"11487", evening)}
    assert found.table.value[np.strings.startswith(found.table.kind, b"totalP")].min() == 0


def test_occultation(field):
    found = field("rado_250")
    assert counts(found) == {"bendingAngle": 149}
    assert_row(found.table, 0, "2012-10-31 00:18:55", x=161.629, y=16.902)
    assert (found.table.value[0], found.extras["impact_parameter"][0]) == (0.01353259, 6350837.5)


def test_aircraft_reports(shared_data):
    table = convert(shared_data / "observations/bufr/aircraft_small.bufr")
    assert (table.variable == "airTemperature").sum() == 10 and table.pressure.notna().all()


@pytest.mark.slow
def test_old_sondes_and_their_confidence_agree_with_eccodes(shared_data):
    path = shared_data / "observations/bufr/temp.bufr"
    found, wanted = read(path), []
    for codes, handle in handles(path):
        pressures = codes.codes_get_array(handle, "pressure")
        for k, value in enumerate(codes.codes_get_array(handle, "airTemperature")):
            if value > 0:
                percent = codes.codes_get(handle, f"#{k + 1}#airTemperature->percentConfidence")
                wanted.append((value, pressures[k], 100 - percent))
    value, pressure, qc = np.transpose(wanted)
    t = rows(found, "airTemperature")
    assert len(t) == 18742 and not found.left_out
    assert_allclose([t.value, t.pressure], [value, pressure])
    ours = found.qc[found.table.kind == b"airTemperature"]
    # A doubt about the level's pressure or the station's position can only add.
    assert (ours >= qc).all() and (ours == qc).mean() > 0.98
    # Some 3,000 heights have a substitute, and nearly all of those a confidence of 70 or more.
    assert (found.qc[found.table.kind == b"nonCoordinateGeopotential"] > 50).sum() < 300


@pytest.mark.slow
def test_synop_agrees_with_eccodes_subset_by_subset(shared_data):
    path = shared_data / "observations/bufr/dwd_synop_2021051612.bufr"
    ours, wanted = convert(path, "variable=t", "types=airTemperature"), []
    for codes, handle in handles(path):
        for subset in range(1, codes.codes_get(handle, "numberOfSubsets") + 1):
            keys = (f"/subsetNumber={subset}/{key}" for key in ("latitude", "airTemperature"))
            try:
                wanted.append([codes.codes_get_array(handle, key)[0] for key in keys])
            except codes.KeyValueNotFoundError:
                continue
    assert_allclose(ours[["lat", "value"]], [pair for pair in wanted if pair[1] > 0])
    assert len(ours) > 100 and "pressure" not in ours


def station(number, edition=4):
    values = {"blockNumber": 1, "stationNumber": number, "latitude": 1.0, "longitude": 2.0}
    descriptors = [301001, 301011, 301012, 301021, 12101]
    return message(0, descriptors, values | CLOCK | {"airTemperature": 280.0}, edition=edition)


def radiance():
    return message(3, [1007, 301021, 12163], {"brightnessTemperature": 250.0})


def local():
    return station(1).replace(bytes([12, 101]), bytes([63, 250]), 1)


def mixed():
    write_many("sondes.bufr", 1400)
    parts = [station(1), radiance(), Path("sondes.bufr").read_bytes(), local(), station(2, 3)]
    heading = b"\r\r\n\x03\x01\r\r\n777\r\r\nISMD01 OKPR 217777\r\r\n"
    Path("mixed.bufr").write_bytes(heading + heading.join([*parts, radiance(), station(3)]))
    return "mixed.bufr"


def test_mixed_kinds_keep_their_order_and_strangers_are_named():
    found = read(mixed(), variable="tb", types="brightnessTemperature")
    names = list(dict.fromkeys(found.table.station.tolist()))
    assert names == [b"01001", b"01000", b"01002", b"01003"] and len(found.table) == 1403
    assert found.left_out == {
        "messages of a kind that letkf does not know"
        " (category 3, subcategory 0, descriptors 001007 301021 012163)": 2,
        "messages that need tables which ecCodes lacks (centre 98, category 0, subcategory 0,"
        " descriptors 301001 301011 301012 301021 063250)": 1,
    }


@pytest.mark.parametrize("ranks", [2, 9])
def test_in_parts(ranks):
    assert max(assert_same_in_parts(mixed(), ranks)) < 1403


def test_batches_change_nothing(monkeypatch):
    whole = convert(mixed())
    monkeypatch.setattr(reader, "_WAITING_VALUES", 1)
    pd.testing.assert_frame_equal(convert("mixed.bufr"), whole)


def test_edition_2_and_gzip():
    data = bytearray(station(7, 3))
    data[7] = 2
    Path("old.gz").write_bytes(gzip.compress(data))
    assert read("old.gz").table.station.tolist() == [b"01007"]


def test_many_sondes():
    write_many("many.bufr", 7000)
    found = read("many.bufr")
    t = rows(found, "airTemperature")
    assert (len(found.table), len(t)) == (7000, 1000)
    assert 250 < t.value.min() < t.value.max() < 290 and np.abs(t.time - 1577836800).max() <= 3600
    assert (t.pressure.min(), t.pressure.max(), t.height.min()) == (21000, 99000, 100)


def test_messages_are_found_among_headings():
    one, other = station(1), radiance()
    Path("two").write_bytes(b"BUFR follows\n" + one + bytes(5) + other)
    assert [tuple(m) for m in find_messages(Path("two"), Path("two"))] == [
        (1, 13, len(one), 4, 0),
        (2, 18 + len(one), len(other), 4, 3),
    ]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: m + m[:-9], r"message 2 \(at byte \d+\) is cut short"),
        (lambda m: m + m[:6], "message 2 .* is cut short"),
        (lambda m: m + m[:-1] + b"8", "message 2 .* do not end in 7777"),
        (lambda m: m + b"b" + m[1:] + m, r"bytes \d+ to \d+ end like a BUFR message"),
        (lambda m: m + m[:7] + b"\1" + m[8:], "message 2 .* edition 1"),
        (lambda m: m[:8] + b"\1" + m[9:], "message 1 .* section 1 claims"),
        (lambda m: m[:35] + b"\x09" + m[36:], "message 1 .* cannot be decoded"),
        (lambda m: m[:18] + b"\x0b" + m[19:] + m, "needs its own tables"),
        (lambda m: local() * 2, "needs tables that ecCodes lacks.*063250.*DEFINITION_PATH"),
    ],
)
def test_refusals(change, words):
    Path("bad.bufr").write_bytes(change(station(1)))
    with pytest.raises(InputError, match=f"bad.bufr: .*{words}"):
        read("bad.bufr")


@pytest.mark.slow
def test_damage():
    assert_survives_damage(mixed())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ISMD01_OKPR", "amv2_87", "hdob", "rado_250", "pilo_91"])
def test_damage_to_real_files(shared_data, name):
    assert_survives_damage(shared_data / f"field/bufr/{name}.bufr")
