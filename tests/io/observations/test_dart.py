"""DART's observation sequences."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from letkf import InputError
from letkf.io.observations.dart import text
from letkf.observations.platforms import Platform
from tests.support import cases
from tests.support.cases import GLOBE
from tests.support.formats.dart import Label, Obs, write, write_many
from tests.support.reading import assert_same_in_parts, assert_survives_damage, convert, read
from tests.support.runs import feedback, run
from tests.support.threads import on_ranks

every_form = pytest.mark.parametrize("form", ["text", "<f8", ">f8", "<f4", ">f4"])
both_forms = pytest.mark.parametrize("form", ["text", "<f8"])

MICROWAVE = (("mw   ",), (138.0, 40.0), (1, 19, 3, 12), (0.0, 0.0), (0.0,) * 5, (1,))
INFRARED = (("visir",), (138.0, 40.0, 10.0, 20.0), (9, 2, 11, 1579), (0.0,), (2,))
RADAR = (Label("platform"), Label("loc3d"), (1.0, 0.49, 300.0, 3), Label("dir3d"))
RADAR += ((-(0.75**0.5), 0.0, 0.5), (30.0,), (1,))


def occultation(form):
    return Obs("GPSRO_REFRACTIVITY", additions=((7,), (*(0.0,) * 6, form)))


MIXED = [
    Obs("NOAA_19_AMSUA_TB", additions=MICROWAVE),
    Obs("EOS_2_AIRS_RADIANCE", additions=INFRARED),
    Obs("DOPPLER_RADIAL_VELOCITY", additions=RADAR),
    occultation("GPSREF"),
    occultation("GPSEXC"),
    Obs(-5),
    Obs(),
    Obs("NOAA_19_AMSUA_TB", additions=MICROWAVE, forward=(1.0, 2.0, 3.0)),
]


def test_radiances(shared_data):
    table = convert(shared_data / "field/dart/obs_seq.amsua.out.ref")
    assert table.channel.value_counts().to_dict() == dict.fromkeys([1, 2, 3, 12, 13, 14, 15], 10)
    first = table.iloc[0]
    assert (first.time, first.channel, first.units) == ("2018-04-14T22:11:25", 1, "K")
    assert (first.lon, first.lat, first.pressure, first.value) == pytest.approx(
        (37.4523, -70.2940, 35000, 228.08), abs=1e-4
    )


def test_identity_observations_on_a_plane(shared_data):
    table = convert(shared_data / "field/dart/obs_seq.identity.out")
    first = table.iloc[0]
    assert (list(table.variable), first.time) == (["identity"] * 2, "2014-06-01T13:00:00")
    assert (first.x, first.y, first.height, first.value) == pytest.approx(
        (500, 500, 40, -0.160187), abs=1e-6
    )


def test_evaluated_and_rejected(shared_data):
    contents = read(shared_data / "observations/dart/obs_seq.final.ascii.medium")
    rejected = contents.qc > contents.qc_limit
    good = ~rejected & ~contents.evaluate_only
    assert (good.sum(), contents.evaluate_only.sum(), rejected.sum()) == (689, 37, 275)


def test_values_flags_and_binary_twin(shared_data):
    folder = shared_data / "observations/dart"
    flags = pd.Series(read(folder / "obs_seq.final.1000").qc)
    assert flags.value_counts().to_dict() == {0: 729, 6: 245, 7: 26}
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
def test_priors_are_used_as_given(shared_data):
    cases.save(cases.globe(members=80, rows=4)[0])
    path = shared_data / "observations/dart/obs_seq.final.1000"
    summary = run(GLOBE, f"observations.files={path}", ranks=2)
    assert summary["observations"]["rejected"]["incoming_qc"] == 271
    assert feedback().value[0] - feedback().background_departure[0] == pytest.approx(
        231.310652489197
    )


@every_form
def test_the_variance_radians_and_days_since_1601(form):
    write("obs_seq", [Obs(position=(1.5 * np.pi, np.pi / 6, 50000.0, 2))], form)
    row = convert("obs_seq", "variable=t", "types=*_TEMPERATURE").iloc[0]
    assert (row.variable, row.time) == ("t", "2020-01-01T00:10:00")
    assert (row.value, row.error_std, row.lon, row.lat) == pytest.approx((250.5, 2.5, 270, 30))


@every_form
def test_what_types_add(form):
    contents = read(write("obs_seq", MIXED, form))
    table = contents.table
    assert list(table.channel) == [12, 1579, -1, -1, -1, -1, -1, 12]
    assert_allclose(table.beam, [[nan, nan]] * 2 + [[270, 30]] + [[nan, nan]] * 5, rtol=1e-6)
    assert_array_equal(table.hx, [[nan] * 3] * 7 + [[1, 2, 3]])
    assert list(table.kind[3:6]) == [b"GPSRO_REFRACTIVITY", b"GPSRO_EXCESS_PHASE", b"identity"]
    phase = contents.meanings[b"GPSRO_EXCESS_PHASE"]
    assert (phase.standard_name, phase.former_name) == ("", "GPSRO_REFRACTIVITY")
    assert (table.error_std == 2.5).all() and np.ptp(table.time) == 0


@every_form
@pytest.mark.parametrize("members", [1, 2])
def test_forward_values_that_are_as_long_as_a_time_or_a_variance(form, members):
    forward = (4.0, 5.0)[:members]
    path = write("obs_seq", [Obs(values=(), forward=forward)] * 3, form, labels=(), flags=0)
    assert_array_equal(read(path).table.hx, [forward] * 3)


@every_form
def test_a_plane_and_a_line(form):
    wind = Obs("RADIOSONDE_U_WIND_COMPONENT", position=(500.0, 700.0, 40.0))
    contents = read(write("plane", [wind], form, location="loc3Dxyz"))
    table = contents.table
    assert (contents.sphere, table.x, table.y, table.height) == (False, 500, 700, 40)
    assert contents.meanings[table.kind[0]].standard_name == "x_wind"
    contents = read(write("line", [Obs(-1, position=(0.25,))], form, location="loc1d"))
    assert (contents.sphere, contents.table.x, contents.table.y) == (False, 0.25, 0)


def test_only_the_filters_own_flag_means_evaluated():
    rows = [Obs(values=(250.0, 1.0, flag)) for flag in range(9)]
    labels = ("observation", "Data QC", "DART quality control")
    contents = read(write("final", rows, labels=labels, flags=2))
    assert list(np.flatnonzero(contents.evaluate_only)) == [1, 3]
    assert list(np.flatnonzero(contents.qc > contents.qc_limit)) == [4, 5, 6, 7, 8]
    assert read(write("out", [Obs(values=(250.0, 1.0))])).evaluate_only is None


@pytest.mark.parametrize(
    ("kind", "standard_name", "units", "platform"),
    [
        ("ACARS_TEMPERATURE", "air_temperature", "K", "aircraft"),
        ("METAR_U_10_METER_WIND", "eastward_wind", "m s-1", "land_station"),
        ("SAT_V_WIND_COMPONENT", "northward_wind", "m s-1", "satellite_wind"),
        ("SAT_TEMPERATURE_ION", "", None, ""),
        ("RADIOSONDE_RELATIVE_HUMIDITY", "relative_humidity", "1", "sonde"),
        ("AIRS_SPECIFIC_HUMIDITY", "specific_humidity", "kg kg-1", ""),
        ("MARINE_SFC_PRESSURE", "surface_air_pressure", "Pa", "ship"),
        ("SEA_SURFACE_PRESSURE", "", None, ""),
        ("LAND_SFC_ALTIMETER", "", "hPa", "land_station"),
        ("GPSRO_REFRACTIVITY", "refractivity", "1", "radio_occultation"),
        ("XBT_TEMPERATURE", "sea_water_temperature", "degC", "ocean_profile"),
        ("BUOY_TEMPERATURE", "air_temperature", "K", "buoy"),
        ("OI_SEA_SURFACE_TEMPERATURE", "sea_surface_temperature", "degC", "satellite_sst"),
        ("FLOAT_SALINITY", "", None, "ocean_profile"),
        ("SOIL_TEMPERATURE", "", None, ""),
        ("TEMPERATURE", "", None, ""),
    ],
)
def test_types(kind, standard_name, units, platform):
    contents = read(write("obs_seq", [Obs(kind)]))
    meaning = contents.meanings[kind.encode()]
    assert (meaning.standard_name, meaning.may_name_variable) == (standard_name, True)
    assert contents.units.get(kind.encode()) == units
    assert Platform(contents.platform[0]).label == platform


@pytest.mark.parametrize(
    ("kind", "code", "forward", "pressure_height_elevation", "unknown"),
    [
        ("METAR_TEMPERATURE_2_METER", -1, (), (nan, nan, 10), False),
        ("LAND_SFC_TEMPERATURE", 3, (), (nan, 10, 10), False),
        ("LAND_SFC_TEMPERATURE", 3, (1.0, 2.0), (nan, 10, 10), False),
        ("QKSWND_U_WIND_COMPONENT", 3, (), (nan, 10, 0), False),
        ("RADIOSONDE_TEMPERATURE", 3, (), (nan, 10, nan), False),
        ("RADIOSONDE_TEMPERATURE", 1, (), (nan, nan, nan), True),
        ("RADIOSONDE_TEMPERATURE", -2, (), (nan, nan, nan), True),
        ("TEMPERATURE", 4, (), (nan, nan, nan), True),
        ("AMSR_TOTAL_PRECIPITABLE_WATER", -2, (), (nan, nan, nan), False),
        ("FLOAT_SALINITY", 3, (), (nan, -10, nan), False),
        ("DRIFTER_TEMPERATURE", -1, (), (nan, 0, 10), False),
    ],
)
def test_levels(kind, code, forward, pressure_height_elevation, unknown):
    contents = read(write("obs_seq", [Obs(kind, position=(1.0, 0.5, 10.0, code), forward=forward)]))
    table = contents.table
    assert_array_equal(
        np.r_[table.pressure, table.height, table.elevation], pressure_height_elevation
    )
    assert contents.level_unknown[0] == unknown
    assert contents.at_surface[0] == kind.startswith(("LAND_SFC", "QKSWND"))
    assert contents.height_may_be_depth == (not kind.startswith(("FLOAT", "DRIFTER")))


@pytest.mark.slow
def test_a_model_level_is_not_taken_for_the_surface():
    cases.save(cases.globe()[0])
    write("obs_seq", [Obs(), Obs(position=(1.0, 0.5, 3.0, 1))])
    keys = ("observations.files=obs_seq", "analysis.gross_error=0")
    assert run(GLOBE, *keys)["observations"]["rejected"] == {"no_vertical_position": 1}


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.replace(b"-1 -1 -1", b"3*-1").replace(b"0.0 " * 6, b"2*0., 4*0.0\n"),
        lambda t: t.replace(b"250.5", b"2.505D+002").replace(b"6.25", b"0.625+001"),
        lambda t: t.replace(b"\n", b"\r\n"),
        lambda t: t.replace(b"\n", b"\r"),
        lambda t: t.replace(b"\n", b"\n\n").replace(b"obs_type", b"obs_kind"),
        lambda t: t.replace(b"OBS            2", b"OBS 77"),
        lambda t: t.decode().encode("utf-16"),
        lambda t: t.decode().encode("utf-8-sig"),
        bytes.rstrip,
        gzip.compress,
    ],
)
def test_other_ways_to_write_the_text(change):
    whole = read(write("obs_seq", MIXED)).table
    Path("other").write_bytes(change(Path("obs_seq").read_bytes()))
    for name, column in vars(read("other").table).items():
        assert_array_equal(column, getattr(whole, name))
    assert_same_in_parts("other")


def test_numbers_are_read_to_the_last_bit():
    random = np.random.default_rng(1)
    numbers = random.normal(size=1000) * 10.0 ** random.integers(-250, 250, 1000)
    spelled = [format(n, spec) for n in numbers for spec in ("", ".16E", ".6e", ".25E")]
    spelled += ["NaN", "+5", "5.", ".5", "1e400", "0.000000000000000000000012"]
    content = Path(write("obs_seq", [Obs()] * len(spelled))).read_text()
    Path("obs_seq").write_text(content.replace("250.5", "{}").format(*spelled))
    assert_array_equal(read("obs_seq").table.value, [float(number) for number in spelled])


@both_forms
def test_parts(form, monkeypatch):
    monkeypatch.setattr(text, "_PIECE_BYTES", 700)
    assert min(assert_same_in_parts(write("obs_seq", MIXED * 3, form))) > 0
    parts = on_ranks(11, lambda comm: read(write(f"{comm.rank}", MIXED, form), comm))
    assert {(part.table.hx.shape[1], part.sphere) for part in parts} == {(3, True)}
    assert sum(len(part.table) for part in parts) == len(MIXED)


@both_forms
def test_a_toy_models_times_stay_together(form):
    rows = [Obs(-1, position=(0.5,), time=(3600, day)) for day in range(6)]
    write("obs_seq", rows, form, location="loc1d")
    first, second = on_ranks(2, lambda comm: read("obs_seq", comm))
    assert list(first.elapsed_s) == [3600 + 86400 * day for day in range(6)]
    assert (len(second.table), second.sphere) == (0, False)


@pytest.mark.parametrize("binary", [False, True])
def test_many(binary):
    write_many("obs_seq", 3000, binary)
    table = read("obs_seq").table
    assert len(table) == 3000 and abs(table.time - 1577836800).max() <= 3600
    assert abs(table.value - 270 * (table.kind == b"RADIOSONDE_TEMPERATURE")).max() <= 20
    assert min(assert_same_in_parts("obs_seq")) > 990


@both_forms
def test_no_observations(form):
    assert len(read(write("obs_seq", [], form)).table) == 0


@pytest.mark.slow
@both_forms
def test_a_cut_anywhere_is_noticed(form):
    whole = Path(write("whole", [occultation("GPSREF"), MIXED[-1]], form)).read_bytes()
    for size in range(24, len(whole.rstrip())):
        Path("obs_seq").write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"obs_seq.*(line|byte) \d+"):
            read("obs_seq")


@pytest.mark.parametrize("lost", range(9))
def test_a_lost_observation_is_noticed_in_parts(lost):
    header, *blocks = Path(write("whole", [Obs()] * 9)).read_text().split(" OBS")
    Path("obs_seq").write_text(" OBS".join([header, *blocks[:lost], *blocks[lost + 1 :]]))
    with pytest.raises(InputError, match="8 observations of the 9"):
        on_ranks(3, lambda comm: read("obs_seq", comm))


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("251.5", "*****", "line 22: .*a value is missing"),
        ("251.5\n", "", "line 25: .*`obdef` should follow 2 values"),
        ("loc3d", "loc3a", "line 15: .*none of loc3d"),
        ("external_FO 2", "external_FO 3", "line 30: .*external_FO"),
        ("num_qc: 1", "num_qc: 2", "line 9: .*a label"),
    ],
)
def test_errors_name_the_line(old, new, message, end):
    write("obs_seq", [Obs(), Obs(values=(251.5, 0), forward=(1.0, 2.0))])
    Path("obs_seq").write_text(Path("obs_seq").read_text().replace(old, new), newline=end)
    with pytest.raises(InputError, match=f"obs_seq, {message}"):
        read("obs_seq")


@pytest.mark.slow
@pytest.mark.parametrize("form", ["text", "<f8", ">f4"])
def test_damage(form):
    assert_survives_damage(write("obs_seq", MIXED * 2, form))
