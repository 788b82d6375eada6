import numpy as np
import pyproj
import pytest

from letkf.errors import InputError
from letkf.observations.beams import Place, angles_at_gate
from letkf.observations.platforms import Platform
from tests.support.formats.cf import START_S, variable
from tests.support.formats.cfradial import REFLECTIVITY, VELOCITY, rays, write_many, write_radar
from tests.support.reading import assert_same_in_parts, assert_survives_damage, convert, read

VALUES = np.arange(6.0).reshape(2, 3)


def field(standard_name=VELOCITY, units="m/s", values=VALUES, **attrs):
    return variable("time range", values, standard_name, units, **attrs)


def made(variables=(), **attrs):
    scan = rays([0, 90], 1.0, [1000, 2000, 3000]) | {"VEL": field()}
    return write_radar("radar.nc", scan | dict(variables), **attrs)


def test_jma(shared_data):
    contents = read(shared_data / "field/cfradial/jma_47937_vel.nc")
    table = contents.table
    assert len(table) == 281039 and table.value[0] == pytest.approx(26.24)
    assert table.time[0].astype("M8[s]") == np.datetime64("2023-08-01T19:59:01")
    assert [column[0] for column in contents.extras.values()] == pytest.approx([315.34, 1.2, 625])
    lon, lat, _ = pyproj.Geod(a=6371e3, f=0).fwd(127.765, 26.15333, 315.34, 624.86)
    assert (table.x[0], table.y[0]) == pytest.approx((lon, lat), abs=1e-5)
    assert table.height[0] == pytest.approx(208.4 + 625 * np.sin(np.radians(1.2)), abs=0.05)
    assert contents.meanings[b"VEL"].standard_name == VELOCITY
    assert (contents.platform == Platform.RADAR).all() and "dealias" in contents.inferences[0]


def test_gates_lie_where_doviak_and_zrnic_put_them():
    scan = rays([30, 250, 100], [0.5, 20, 135], [100, 50e3, 300e3])
    contents = read(made(scan | {"VEL": field(values=np.ones((3, 3)))}))
    table, (azimuth, elevation, r) = contents.table, contents.extras.values()
    radius, tilt = 4 / 3 * 6371e3, np.radians(elevation)
    height = np.sqrt(r**2 + (radius + 300) ** 2 + 2 * r * (radius + 300) * np.sin(tilt)) - radius
    arc = radius * np.arcsin(r * np.cos(tilt) / (radius + height))
    lon, lat, _ = pyproj.Geod(a=6371e3, f=0).fwd([10] * 9, [50] * 9, azimuth, arc)
    np.testing.assert_allclose([table.x, table.y, table.height], [lon, lat, height], atol=1e-6)
    back = angles_at_gate(Place(10, 50, 300), Place(table.x, table.y, table.height))
    np.testing.assert_allclose(table.beam.T, back, atol=1e-6)
    np.testing.assert_allclose(table.time - START_S, np.repeat([0, 50 / 3, 100 / 3], 3), atol=1e-6)


def test_convert_gives_both_sets_of_angles():
    last = convert(made(instrument_name="KTLX")).iloc[-1]
    assert (last.antenna_azimuth, last.antenna_elevation, last["range"]) == (90, 1, 3000)
    assert last.azimuth > 90 and last.elevation_angle > 1 and last.station == "KTLX"


def staggered(starts=(0, 3), counts=(3, 1)):
    return {
        "VEL": variable("n_points", [1.0, 2, 3, 4], VELOCITY, "m/s"),
        "ray_start_index": variable("time", starts),
        "ray_n_gates": variable("time", counts),
    }


def test_varying_number_of_gates():
    extras = read(made(staggered())).extras
    assert extras["range"].tolist() == [1000, 2000, 3000, 1000]
    assert extras["antenna_azimuth"].tolist() == [0, 0, 0, 90]
    assert assert_same_in_parts("radar.nc") == [1, 1, 2]


@pytest.mark.parametrize(
    "geometry",
    [
        {
            "ray_start_range": variable("time", [1000.0, 500], units="meters"),
            "ray_gate_spacing": variable("time", [1000.0, 250], units="meters"),
        },
        {
            "range": variable("sweep range", [[1, 2, 3], [0.5, 0.75, 1]], units="km"),
            "sweep_start_ray_index": variable("sweep", [0, 1]),
        },
    ],
)
def test_sweeps_with_their_own_ranges(geometry):
    assert read(made(geometry)).extras["range"].tolist() == [1000, 2000, 3000, 500, 750, 1000]


def test_sweep_groups():
    variables = {}
    for k, gates in enumerate((3, 2)):
        sweep = rays([0, 90], k + 1, 1000 * np.arange(1, gates + 1))
        sweep["DBZH"] = field(f"radar_{REFLECTIVITY}_h", "dBZ", VALUES[:, :gates], _Undetect=0.0)
        variables |= {f"sweep_{k}/{name}": entry for name, entry in sweep.items()}
    contents = read(write_radar("radar.nc", variables))
    assert contents.table.value.tolist() == [1, 2, 3, 4, 5, 1, 3, 4]
    assert contents.extras["antenna_elevation"].tolist() == [1] * 5 + [2] * 3
    assert contents.meanings[b"DBZH"].standard_name == REFLECTIVITY
    assert_same_in_parts("radar.nc")


@pytest.mark.parametrize(
    ("quantity", "worse", "best"),
    [
        (VELOCITY, "velocity", "corrected_velocity"),
        (VELOCITY, "VRADH", "VRADDH"),
        (VELOCITY, "VRADV", "VRADH"),
        (REFLECTIVITY, "DBTH", "DBZH"),
        (REFLECTIVITY, "total_power", "reflectivity"),
        (REFLECTIVITY, "uncorrected_reflectivity", "reflectivity"),
        (REFLECTIVITY, "DBZ", "DBZc"),
    ],
)
def test_only_the_best_field_has_the_standard_name(quantity, worse, best):
    for stated in (quantity, ""):
        one = field(stated, "m/s" if quantity == VELOCITY else "dBZ")
        scan = rays([0, 90], 1.0, [1000, 2000, 3000]) | {worse: one, best: one}
        meanings = read(write_radar("radar.nc", scan)).meanings
        assert {k.decode(): m.standard_name for k, m in meanings.items()} == {
            worse: "",
            best: quantity,
        }


def test_other_fields_are_named():
    others = {"ZDR": field("", "dB"), "DBZ": field("", "mm6 m-3"), "simulated_velocity": field()}
    contents = read(made(others))
    ((what, count),) = contents.left_out.items()
    assert set(contents.table.kind) == {b"VEL"} and count == 3 and "ZDR, DBZ, simul" in what


def test_velocity_towards_the_radar_is_reversed():
    towards = field("radial_velocity_of_scatterers_toward_instrument", "meters_per_second")
    assert read(made({"VEL": towards})).table.value[-1] == -5


def test_rays_between_sweeps_are_flagged_and_lost_ones_counted():
    contents = read(made({"antenna_transition": variable("time", np.int8([1, 0]))}))
    assert (contents.qc > contents.qc_limit).tolist() == [True] * 3 + [False] * 3
    contents = read(made({"azimuth": variable("time", [-9999.0, 5], _FillValue=-9999.0)}))
    assert contents.table.value.tolist() == [3, 4, 5] and [*contents.left_out.values()] == [3]


@pytest.mark.parametrize(
    ("variables", "attrs", "message"),
    [
        ({"platform_type": variable("", b"aircraft_tail")}, {}, "stand still.*aircraft_tail"),
        ({}, {"platform_is_mobile": "true"}, "relative to its platform"),
        ({"latitude": variable("time", [50, 50.1])}, {}, "its latitude changes"),
        ({"instrument_type": variable("", "lidar")}, {}, "lidar"),
        ({"altitude": variable("", -9999.0)}, {}, "altitude is missing"),
        ({"azimuth_correction": variable("", 2.0)}, {}, "azimuth_correction is not 0"),
        (staggered(starts=(0, 2)), {}, "ray_start_index"),
        (staggered(counts=(3, 2)), {}, "ray_n_gates"),
    ],
)
def test_refusals(variables, attrs, message):
    with pytest.raises(InputError, match=f"radar.nc: .*{message}"):
        read(made(variables, **attrs))


def test_many_in_parts():
    assert sum(assert_same_in_parts(write_many("radar.nc", 2000))) == 2000


@pytest.mark.slow
def test_damage():
    scan = rays([0, 90], 1.0, [1000, 2000, 3000]) | staggered() | {"DBZ": field("", "dBZ")}
    assert_survives_damage(write_radar("radar.nc", scan, "NETCDF3_CLASSIC"))
