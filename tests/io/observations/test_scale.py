"""The binary files of Miyoshi's LETKF and of SCALE-LETKF."""

from pathlib import Path

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from letkf import InputError
from letkf.observations.platforms import Platform
from tests.support import cases
from tests.support.cases import GLOBE
from tests.support.formats.scale import write, write_many
from tests.support.reading import assert_survives_damage, convert, read
from tests.support.runs import feedback, run

RADAR = (135, 0, 100)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    "extra", [(), (1,), (1, 600), (251.5, 1), (1, 600, 0, 1, 1), (1, 600, 0, 1, 1, 1)]
)
def test_layouts(order, extra):
    rows = [(3073, 140, 35, 500, 251, 0.5, *extra), (14593, 141, 36, 12, 1001, 1.5, *extra)]
    table = convert(write("obs.dat", rows, order), "analysis_time=2020-01-01")
    assert_allclose(
        table[["value", "error_std", "pressure", "elevation"]],
        [[251, 0.5, 50000, nan], [100100, 150, nan, 12]],
    )
    assert list(table.get("time", [])) == ["2020-01-01T00:10:00"] * 2 * (600 in extra)


@pytest.mark.slow
def test_types_that_are_called_as_the_models_variables_are_those():
    write("obs.dat", [(3073, 140, 35, 500, 251, 0.5), (14593, 141, 36, 12, 1001, 1.5)])
    cases.save(cases.globe()[0])
    assert run(GLOBE, "observations.files=obs.dat")["observations"]["assimilated"] == 2
    assert list(feedback().variable) == ["t", "ps"]


def test_standard_names_and_platforms():
    rows = [(2819, 4), (3074, 1), (3331, 2), (14593, 8), (2820, 20), (19999, 21)]
    table = convert(write("obs.dat", [(e, 140, 35, 500, 50, 10, kind, 0) for e, kind in rows]))
    assert table[["standard_name", "platform"]].fillna("").to_numpy().tolist() == [
        ["eastward_wind", "satellite_wind"],
        ["virtual_temperature", "sonde"],
        ["relative_humidity", "aircraft"],
        ["surface_air_pressure", "land_station"],
        ["northward_wind", "scatterometer"],
        ["", ""],
    ]
    assert (table.value[2], table.error_std[2]) == (0.5, 0.1)


def test_speedys_h_of_x_is_no_report_type():
    assert read(write("obs.dat", [(2819, 140, 35, 500, 2, 1, 2.5, 1)])).platform is None


def test_reflectivity_is_stored_linear_and_its_error_in_dbz():
    stored = [(4001, 1e4), (4001, 0.1), (4001, 0), (4004, 5), (4001, -1), (4001, 1e10)]
    rows = [(element, 135.5, 0, 3000, value, 5, 22) for element, value in stored]
    table = convert(write("radar.dat", rows, radar=RADAR))
    assert_allclose(table.value, [40, -10, -30, -30, nan, nan], rtol=1e-6)
    assert set(zip(table.error_std, table.units, table.standard_name, strict=True)) == {
        (5, "dBZ", "equivalent_reflectivity_factor")
    }


def test_obsdep_has_dbz_already():
    path = write("obsdep.dat", [(4001, 135.5, 0, 3000, 40, 5, 22, 0, 0, 1, 1)])
    assert read(path).table.value == 40


@pytest.mark.parametrize("order", "<>")
def test_radial_velocities_get_their_beam(order):
    gates = [(4002, 135.5, 0), (4002, 135, -0.5), (4001, 135.5, 0)]
    contents = read(write("radar.dat", [(*g, 3000, 7, 3, 1) for g in gates], order, RADAR))
    # The chord's slope, and half of the angle that it spans on an earth 4/3 as large.
    elevation = np.degrees(np.arctan(2900 / 55_597)) + 0.5 * 0.75 / 2
    assert_allclose(contents.table.beam, [[90, elevation], [180, elevation], [nan, nan]], atol=2e-3)
    assert (contents.table.height[0], contents.table.value[0]) == (3000, 7)
    assert set(contents.platform) == {Platform.RADAR}


def test_a_radar_that_saw_nothing():
    assert len(read(write("radar.dat", [], radar=RADAR)).table) == 0


@pytest.mark.parametrize(("size", "byte"), [(20, 12), (50, 36), (100, 72)])
def test_a_cut_names_the_record(size, byte):
    path = Path(write("radar.dat", [(4002, 135.5, 0, 3000, 7, 3, 22)] * 2, radar=RADAR))
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=f"radar.dat: the record at byte {byte} is cut short"):
        read(path)


def test_many():
    write_many("obs.dat", 300)
    assert sorted(read("obs.dat").meanings) == [b"t", b"u", b"v"]


@pytest.mark.slow
@pytest.mark.parametrize("radar", [(), RADAR])
def test_damage(radar):
    rows = [(element, 135.5, 0, 300, 7, 3, 22, 60) for element in (4001, 4002, 3331)] * 3
    assert_survives_damage(write("obs.dat", rows, radar=radar))
