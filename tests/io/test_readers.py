"""A user's readers, beyond the manual's example."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import letkf
from letkf.__main__ import main
from tests.support import cases
from tests.support.cases import GLOBE
from tests.support.parts import own
from tests.support.runs import output, run

READERS = """
    import xarray as xr

    class Kelvin(letkf.Reader):
        gives = "fields"

        def recognises(self, file):
            return True

        def read(self, file):
            found = xr.open_dataset(file.path)
            t = (found.celsius + 273.0).assign_attrs(units="K")
            return found.assign(t=t, wet=found.land > 0)

    class Nothing(letkf.Reader):
        def recognises(self, file):
            return True

        def read(self, file):
            return []
"""


def test_a_reader_may_show_a_netcdf_file_differently():
    own(READERS)
    ensemble, table = cases.globe()
    ensemble = ensemble.assign(
        t=ensemble.t.round(0), time=np.datetime64("2020-02-03T06", "ns")
    ).set_coords("time")
    cases.save(ensemble, table)
    run(GLOBE, "cycle.output=plain")
    cases.save(ensemble.assign(celsius=ensemble.t - 273).drop_vars("t"))
    run(GLOBE, "ensemble.readers=mine:Kelvin", ranks=3)
    assert_array_equal(cases.analysis(6).t, cases.analysis(6, "plain").t)
    assert cases.analysis(6).time == ensemble.time
    assert output("mean.nc").time == output("mean.nc", "plain").time


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("observations.readers=mine:Nothing", "returned list. It must return a pandas DataFrame"),
        ("observations.readers=mine:Kelvin", "gives fields"),
        ("ensemble.readers=mine:Nothing", "gives observations"),
    ],
)
def test_a_reader_of_the_wrong_kind_is_named(key, message):
    own(READERS)
    cases.save(*cases.globe())
    with pytest.raises(letkf.InputError, match=message):
        run(GLOBE, key)


def test_a_table_after_many_blank_lines_is_not_taken_for_an_empty_file():
    cases.save(*cases.globe())
    Path("obs.csv").write_text("\n" * 600 + Path("obs.csv").read_text())
    with pytest.raises(letkf.InputError, match="found no header"):
        run(GLOBE)


@pytest.mark.parametrize(
    ("group", "gives"), [("observations", "observations"), ("ensemble", "fields")]
)
def test_a_reader_that_recognises_nothing_is_warned_of(group, gives):
    own(f"class Never(letkf.Reader):\n  gives = '{gives}'\n  read = recognises = lambda *_: False")
    cases.save(*cases.globe())
    (warning,) = run(GLOBE, cases.SURFACE, f"{group}.readers=mine:Never", ranks=3)["warnings"]
    assert warning.startswith("The reader mine:Never")


def test_convert_takes_a_readers_own_group_and_an_empty_table():
    own("""
    import pandas as pd

    class Rows(letkf.Keys, group="made"):
        count: int

    class Made(letkf.Reader):
        keys: Rows

        def recognises(self, file):
            return True

        def read(self, file):
            return pd.DataFrame([{"variable": "t", "x": 1, "value": 2}] * self.keys.count)
    """)
    for count in (0, 2):
        keys = ("readers=mine:Made", f"made.count={count}")
        assert main(["convert", "mine.py", "made.csv", "--set", *keys]) == 0
        assert len(Path("made.csv").read_text().splitlines()) == 1 + count
    assert main(["convert", "made.csv", "again.csv", "--set", "cycle.cycles=2"]) == 2
