"""Namelists as people write them, and their mistakes."""

from pathlib import Path

import numpy as np
import pytest

from letkf import InputError
from letkf.config.loading import load_settings

NAMELIST = """&cycle cycles = 3, free_run = .true. /
&observations files = 'a b.csv', variable = 'u', 'v', 'T', error_std = 2.0, 2.0, 0.5 /
&localization function = 'boxcar' /
"""


def load(text, *overrides):
    Path("run.nml").write_bytes(text if isinstance(text, bytes) else text.encode())
    groups = {}
    for group in load_settings(Path("run.nml"), overrides).groups:
        if group.number is None:
            groups[group.name] = group.values
        else:
            groups.setdefault(group.name, []).append(group.values)
    return groups


@pytest.mark.parametrize(
    "text",
    [
        NAMELIST.upper().replace("A B.CSV", "a b.csv").replace("'U', 'V'", "'u', 'v'"),
        NAMELIST.replace("2.0, 2.0, 0.5", "2*2.d0,\n 5D-1,").replace(".true.", "T"),
        NAMELIST.replace("error_std = 2.0, 2.0, 0.5", "error_std(3) = .5 error_std(1) = 2, 2"),
        NAMELIST.replace(" /", " ! it's a/b & c\n&end").replace("\n", "\r\n").encode("utf-16"),
        "Don't edit & run this.\n"
        + NAMELIST.replace("/\n", "/ that's it\nNotes: x, y.\n")
        .replace("'", '"')
        .replace('that"s', "that's"),
    ],
)
def test_a_namelist_in_another_form_reads_the_same(text):
    assert load(text) == load(NAMELIST)


def test_overrides_need_no_quotes():
    keys = (
        "cycle.cycles=3",
        "cycle.free_run=.true.",
        "observations.files=a b.csv",
        "observations[1].variable=u,v,T",
        "observations.error_std=2,2.d0,.5",
        "LOCALIZATION.function=boxcar",
    )
    assert load("&cycle seed = 4 /", *keys, "cycle.seed=") == load(NAMELIST)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("&cycle\n cycels = 3 /", "line 2: unknown key cycle.cycels. Did you mean 'cycles'"),
        ("&localisation /", "line 1: unknown group &localisation. Did you mean 'localization'"),
        ("&cycle members = 3 /", "It belongs in &ensemble"),
        ("&cycle cycles = 0 /", "cycle.cycles = 0 is wrong"),
        ("&cycle cycles = .true. /", "logical value"),
        ("&cycle cycles = 1_000 /", "underscores"),
        ("&cycle window = 6 /", "needs a unit"),
        ("&inflation multiplicative = 1,05 /", "takes one value"),
        ("&cycle cycles = 1, cycles = 2 /", "set twice"),
        ("&cycle /\n&cycle /", "appears twice"),
        ("&cycle cycles = 3\n&ensemble /", "never closed"),
        ("&cycle /\ncycles = 3", "outside any group"),
        ("&cycle output = runs/a /", "Put paths in quotes"),
        ("&cycle output = ‘a’ /", "straight quotes"),
        ("&observations error_std(2) = 1.0 /", "has a gap"),
        ("&localization horizontal_sigma = 1, horizontal_cutoff = 2 /", "not both"),
        ("&analysis method = 'lektf' /", "Did you mean 'letkf'"),
    ],
)
def test_a_wrong_namelist_names_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=rf"run\.nml.*{message}"):
        load(text)


def test_the_fields_own_namelists_parse_as_f90nml_reads_them(shared_data):
    import f90nml

    from letkf.config.namelist import parse_namelist
    from letkf.config.values import typed

    for path in (shared_data / "namelists").iterdir():
        ours = {
            group.name: {key: typed(value, None) for key, value in group.values.items()}
            for group in parse_namelist(path.read_text(), path.name)
        }
        for name, group in f90nml.read(path).items():
            numbers = {key: value for key, value in group.items() if isinstance(value, int | float)}
            assert numbers == {key: np.ravel(ours[name][key])[0] for key in numbers}, (
                path.name,
                name,
            )


def test_a_comma_in_an_override_splits_only_a_list():
    groups = load("&cycle /", "grid.file=a,b.nc", "ensemble.files=a,b.nc")
    assert groups["grid"]["file"].name == "a,b.nc"
    assert [path.name for path in groups["ensemble"]["files"]] == ["a", "b.nc"]


@pytest.mark.parametrize("text", ["1.1_8", "1.1_dp", "11d-1", ".11+1", "1.1q0", "+1.10", "1*1.1"])
def test_a_real_means_what_fortran_reads(text):
    assert load(f"&inflation multiplicative = {text} /")["inflation"]["multiplicative"] == 1.1
    if "*" not in text:
        groups = load("&cycle /", f"inflation.multiplicative={text}")
        assert groups["inflation"]["multiplicative"] == 1.1


def test_text_stays_as_typed():
    (source,) = load("&observations blacklist = 01001, 1e5, T, 1.10, 2*NaN, 'a\u2212b' /")[
        "observations"
    ]
    assert source["blacklist"] == ("01001", "1e5", "T", "1.10", "NaN", "NaN", "a\u2212b")
