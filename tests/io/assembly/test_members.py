"""Finding each member's files."""

from pathlib import Path

import pytest

from letkf.errors import InputError
from letkf.io.ensembles.assembly.members import any_member, member_files


def members(patterns, names):
    for path in map(Path, names.replace("|", " ").split()):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    return member_files([Path(pattern) for pattern in patterns.split()], "ensemble.files")


@pytest.mark.parametrize(
    ("patterns", "wanted", "others"),
    [
        ("m*.nc", "m2.nc | m10.nc", ""),
        ("m{member}/*.nc", "m2/a2.nc m2/a10.nc | m10/a2.nc m10/a10.nc", ""),
        ("m{member}/a_{member}.nc", "m1/a_1.nc | m2/a_2.nc", "m1/a_2.nc"),
        ("m{member}/a_{member:03d}.nc", "m1/a_001.nc | m2/a_002.nc", "m1/a_002.nc"),
        ("u{member} t{member:02d}", "t01 u1 | t10 u10", "t1 tmean"),
        ("m{member}*.nc", "m1_t2.nc m1_u2.nc | m12_t2.nc m12_u2.nc", ""),
        ("*{member}.nc", "run2_m9.nc | run2_m10.nc", ""),
        ("m{member}??", "m101 m102 | m1201 m1202", ""),
        ("{member}/**/[!b].nc", "cold/a.nc cold/x/y/a.nc | warm/a.nc warm/x/y/a.nc", "cold/b.nc"),
        ("m{member}/*", "m1/grid m1/job77 | m2/grid m2/job78", ""),
        ("run[2]/m{member}", "run[2]/m1 | run[2]/m2", ""),
    ],
)
def test_a_member_is_all_files_with_one_value(patterns, wanted, others):
    found = members(patterns, f"{others} {wanted}")
    assert " | ".join(" ".join(map(str, member.paths)) for member in found) == wanted


@pytest.mark.parametrize(
    ("patterns", "names", "cause"),
    [
        ("m*.nc", "", r"ensemble.files: no file matches m\*.nc"),
        ("m{member:03d}", "m1", "no file matches m{member:03d}"),
        ("m{member} grid", "m1 grid", "but grid has not"),
        ("m{member:x}", "m1", "has the format 'x'"),
        ("*{member}*", "m1_tile2", "could be member '1' or '2'"),
        ("{member}*.nc", "cold_t.nc", "could be member"),
        ("m{member}/*", "m1/a m1/b m2/a", "member 2 has no file like m1/b"),
        ("m{member}/*", "m1/a m1/b m2/a m2/b m3/a m3/c", "member 3 has no file like m1/b"),
        ("a{member} b{member}", "a1 a2 b2", "member 1 has no file like b2"),
    ],
)
def test_what_is_unclear_or_incomplete_is_refused(patterns, names, cause):
    with pytest.raises(InputError, match=cause):
        members(patterns, names)


def test_labels():
    assert [str(member) for member in members("m*", "m1 m2")] == ["m1", "m2"]
    assert str(members("m{member}_*", "m1_b m1_a")[0]) == "m1_a and 1 more file"


def test_the_glob_of_all_members_searches_no_further_folders():
    assert any_member(Path("**/*{member}/a{member:03d}*.nc")) == Path("**/*/a*.nc")
