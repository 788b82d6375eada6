"""Patterns that match exactly some files."""

from pathlib import Path

import pytest

from letkf.commands.discovery.patterns import file_patterns, patterns_for
from letkf.io.ensembles.assembly.members import StateFiles


def made(*names):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return list(map(Path, names))


def test_a_pattern_is_taken_only_if_it_matches_no_other_file():
    paths = made("m1.nc", "m2.nc", "m10.nc")
    assert file_patterns(paths) == ["m*.nc"]
    assert file_patterns(paths[:2]) == ["m1.nc", "m2.nc"]


@pytest.mark.parametrize(
    "names, expected",
    [
        (["a [1]/x1.nc", "a [1]/x2.nc"], ["a [[]1]/x*.nc"]),
        (["{time}.csv"], ["[{]time}.csv"]),
        (["two\nlines.nc"], ["two?lines.nc"]),
        (["1", "2"], ["1", "2"]),
    ],
)
def test_awkward_names(names, expected):
    assert file_patterns(made(*names)) == expected


def test_members_of_several_files():
    states = [
        StateFiles.of(made(*(f"m{k}/{kind}{k}.tile{n}.nc" for kind in "ab" for n in (1, 2))))
        for k in (1, 2)
    ]
    assert patterns_for(states) == [f"m{{member}}/{kind}{{member}}.tile?.nc" for kind in "ab"]


def test_one_state_of_several_files_takes_in_no_other():
    state = StateFiles.of(made("run_T.nc", "run_U.nc"))
    assert patterns_for([state]) == ["{member}_T.nc", "{member}_U.nc"]
    made("old_T.nc", "old_U.nc")
    assert patterns_for([state]) == ["run_T.{member}", "run_U.{member}"]
