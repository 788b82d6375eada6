"""A radar's beam: its geometry, and its way from a file to the feedback."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import letkf
from letkf.__main__ import main
from letkf.config.loading import settings_from
from letkf.grid.fields import Grid
from letkf.grid.geometry import Geometry
from letkf.io.observations.detection import read_file
from letkf.io.observations.keys import source_readers
from letkf.observations.beams import Place, angles_at_gate
from letkf.observations.boxes import drop_duplicates, merge, thin
from letkf.observations.fates import Fate
from letkf.observations.identity import content_keys, hash_columns
from letkf.observations.table import Observations
from letkf.parallel.exchange import Exchange
from tests.support.threads import on_ranks

NONE = (np.nan, np.nan)


def read(path, text=None):
    if text:
        Path(path).write_text(text)
    return read_file(Path(path), source_readers(settings_from({"observations": {}}), 0))


def gates(beam, **columns):
    common = {"variable": "vr", "value": 1.0, "error_std": 1.0, "x": 10.0, "y": 50.0, "height": 900}
    return Observations.of(len(beam), beam=beam, **common | columns)


@pytest.mark.parametrize("radar", [(-97.3, 35.3, 384), (179.5, -70, 20), (10, 89.5, 3000)])
def test_the_angles_are_those_at_the_gate(radar):
    """Gates are placed by Doviak and Zrnić's equations 2.28, and by PROJ's great circles."""
    azimuth, tilt, range_m = np.array([[0, 80, 200, 275], [0.5, -0.3, 19, 4], [2e5, 1e5, 3e4, 2e5]])
    radius = 4 / 3 * 6371e3
    run, rise = range_m * np.cos(np.radians(tilt)), range_m * np.sin(np.radians(tilt))
    bend = np.arctan2(run, radius + radar[2] + rise)
    height = np.hypot(run, radius + radar[2] + rise) - radius
    origin = np.full(4, radar[0]), np.full(4, radar[1])
    lon, lat, back = pyproj.Geod(a=6371e3, f=0).fwd(*origin, azimuth, radius * bend)
    found = angles_at_gate(Place(*radar), Place(lon, lat, height))
    assert_allclose((found[0] - back) % 360, 180, atol=1e-8, rtol=0)
    assert_allclose(found[1], tilt + np.degrees(bend), atol=1e-8, rtol=0)


def test_overhead_is_vertical_and_impossible_gates_have_no_beam():
    gate = Place(np.array([10, 10, -10, np.inf]), np.full(4, 50), np.array([900, 100, 900, 900]))
    assert_allclose(angles_at_gate(Place(10, 50, 100), gate)[1], [90, np.nan, np.nan, np.nan])


def test_a_table_gives_the_radars_position_or_else_the_angles():
    table = read(
        "radar.csv",
        "lon,lat,height,Azimuth (rad),elevation_angle,radar_lon,radar_lat,radar_height_km,vr\n"
        "1,0,500,1,7,0,0,0.5,1\n1,0,500,1,7,,,,2\n1,0,500,1,-9999,,,,3\n",
    ).table
    assert table.kind.tolist() == [b"vr"] * 3
    assert_allclose(table.beam, [(90, 3 / 8), (180 / np.pi, 7), NONE])


@pytest.mark.parametrize(
    ("names", "cells", "lacking"),
    [("azimuth,elevation", "10,2", "elevation_angle"), ("radar_lon,radar_lat", "0,0", "radar_h")],
)
def test_half_a_beam_is_none_and_is_mentioned(names, cells, lacking):
    contents = read("half.csv", f"variable,value,lon,lat,height,{names}\nvr,1,1,0,500,{cells}\n")
    assert contents.table.beam.shape == (1, 0)
    assert f"has no {lacking}" in contents.inferences[-1]


def test_a_lone_azimuth_can_still_be_a_quantity():
    assert read("sun.csv", "lon,lat,azimuth\n1,0,170\n").table.kind.tolist() == [b"azimuth"]


@pytest.mark.parametrize(("cells", "beam"), [("271.5,0.5", [(271.5, 0.5), NONE]), (",", [(), ()])])
def test_beams_survive_conversion(cells, beam):
    header = "variable,value,lon,lat,azimuth,elevation_angle"
    Path("first.csv").write_text(f"{header}\nvr,1,1,0,{cells}\nt,280,1,0,,\n")
    for source, target in (("first.csv", "second.nc"), ("second.nc", "third.csv")):
        assert main(["convert", source, target]) == 0
        assert_array_equal(read(target).table.beam, beam)
    assert ("azimuth" in Path("third.csv").read_text()) == bool(beam[0])


def test_only_rows_with_a_beam_get_other_keys():
    table = gates([NONE, (10, 1), (11, 1)])
    names = (
        "source variable kind station channel x y pressure height elevation time value error_std"
    )
    without = hash_columns(*(getattr(table, name) for name in names.split()), table.hx)
    assert (content_keys(table) == without).tolist() == [True, False, False]
    assert len(set(content_keys(table))) == 3
    assert content_keys(gates([()]))[0] == without[0]


def test_tables_with_and_without_beams_join_and_travel():
    tables = [gates([()]), gates([(10, 1)]), Observations.of(0)]

    def gathered(comm):
        table = tables[comm.rank]
        return table.map(Exchange(comm, np.zeros(len(table), np.int64)).forward).beam

    assert_array_equal(on_ranks(3, gathered)[0], [NONE, (10, 1)])
    assert_array_equal(Observations.concatenate(tables).beam, [NONE, (10, 1)])
    assert Observations.concatenate(tables[::2]).beam.shape == (1, 0)


def boxed(action, ranks):
    """The last of several ranks holds only the row without a beam, in a table without any."""
    beam = [(358, 1), (4, 3), (-2, 1), (180, 1), (358, 19), NONE]

    def run(comm):
        table = gates(beam, value=np.arange(6.0), error_std=[1, 1, 2, 1, 1, 1])
        if ranks > 1:
            table = table.take([slice(0, 1), slice(1, 5), slice(5, 6)][comm.rank])
            table.beam = table.beam[:, : 0 if comm.rank == 2 else 2]
        rows, same = np.arange(len(table)), np.zeros(len(table))
        box = () if action is drop_duplicates else (Grid(Geometry(True), {}), 50.0, same, same)
        action(comm, table, rows, *box)
        return table

    return Observations.concatenate(on_ranks(ranks, run))


@pytest.mark.parametrize("ranks", [1, 3])
def test_other_beams_are_no_duplicates_and_other_sectors_are_not_thinned(ranks):
    assert np.flatnonzero(boxed(drop_duplicates, ranks).fate == Fate.DUPLICATE).tolist() == [2]
    usable = boxed(thin, ranks).usable
    assert usable[:3].sum() == 1 and usable[3:].all()


def test_only_like_beams_are_merged_on_any_number_of_ranks():
    table, spread = boxed(merge, 1), boxed(merge, 3)
    assert_allclose(table.value[table.usable], [1.5 / 2.25, 3, 4, 5])
    mean = (1.5 / 2.25, 4.25 / 2.25)
    assert_allclose(table.beam[table.usable], [mean, (180, 1), (358, 19), NONE])
    assert_array_equal(spread.beam, table.beam)
    assert_array_equal(spread.fate, table.fate)


def test_a_frames_beams_reach_the_operator_and_the_feedback():
    Path("along_beam.py").write_text(
        "import numpy as np\n\n\ndef radial(sample):\n"
        "    return (sample.at('u').T * np.sin(np.radians(sample.observations.beam[:, 0]))).T\n"
    )
    wind = np.array([9.0, 10, 11])[:, None, None] * np.ones((3, 3))
    ensemble = xr.Dataset(
        {"u": (("member", "lat", "lon"), wind)}, {"lat": [49.0, 50, 51], "lon": [9.0, 10, 11]}
    )
    angles = {"azimuth": [90, 210, 90], "elevation_angle": [0, 0, 91]}
    frame = pd.DataFrame(
        {"variable": "vr", "value": 0, "error_std": 9, "lon": 10, "lat": 50} | angles
    )
    feedback = letkf.analyze(
        ensemble, frame, sources={"operator": "along_beam:radial", "inputs": "u"}
    ).feedback
    assert feedback.fate.tolist() == ["assimilated", "assimilated", "bad_position"]
    assert_allclose(feedback.background_departure[:2], [-10, 5])
    assert feedback[list(angles)].to_dict("list") == angles
