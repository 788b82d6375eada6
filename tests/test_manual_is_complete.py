"""The manual has every command and flag, quotes real messages, and leaves no page out of reach."""

import argparse
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from letkf.__main__ import _parser, main
from tests.support.runs import ROOT

DOCS = ROOT / "docs"


def sections(page, level):
    """The text under each heading of one level, by that heading."""
    pattern = rf"^#{{{level}}} ([^\n]+)\n(.*?)(?=^#{{1,{level}}} |\Z)"
    return dict(re.findall(pattern, (DOCS / page).read_text(), re.DOTALL | re.MULTILINE))


def flags(parser):
    return {flag for action in parser._actions for flag in action.option_strings} - {"-h", "--help"}


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


def commands():
    (action,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    return action.choices


def test_the_commands_are_those_of_the_manual():
    headings = sections("commands.md", 2)
    documented = {name.split()[1] for name in headings if re.fullmatch(r"letkf \w+", name)}
    assert documented == set(commands())
    assert flags(_parser()) <= flags_in((DOCS / "commands.md").read_text())


@pytest.mark.parametrize("name", commands())
def test_a_commands_table_has_its_flags_and_no_others(name):
    text = sections("commands.md", 2)[f"letkf {name}"]
    first_cells = " ".join(re.findall(r"^\| ([^|]+)", text, re.MULTILINE))
    assert flags_in(first_cells) == flags(commands()[name])


def test_every_page_is_reached_from_the_readme():
    reached, waiting = set(), [ROOT / "README.md"]
    while waiting:
        if (page := waiting.pop()) not in reached and page.exists():
            reached.add(page)
            links = re.findall(r"\]\(([^)#:]+\.md)", page.read_text())
            waiting += [(page.parent / link).resolve() for link in links]
    assert not set(DOCS.rglob("*.md")) - reached


FILES = """&ensemble     files = 'member*.nc', variables = 't2m' /
&observations files = 'stations.csv', variable = 't2m', error_std = 1.0 /
&localization horizontal_sigma = 300 /
"""
CYCLED = """&cycle cycles = 10, report = .false. /
&model name = 'lorenz96' /
&ensemble members = 10 /
&observations network = 'grid', variable = 'x', error_std = 1.0 /
&localization horizontal_sigma = 4 /
&inflation multiplicative = 1.2 /
"""


def member(number, columns=20, times=("2024-03-01T12",), hole=False, spread=1.0):
    lat, lon = np.arange(45, 55.0), np.arange(float(columns))
    t2m = 280 + np.random.default_rng(number).normal(0, spread, (len(times), len(lat), len(lon)))
    if hole:
        t2m[:, 2, 3:7] = np.nan
    axes = {"time": pd.to_datetime(list(times)), "lat": lat, "lon": lon}
    fields = {"t2m": (tuple(axes), t2m, {"units": "K"})}
    xr.Dataset(fields, axes).to_netcdf(f"member{number}.nc")


def members(**keys):
    for number in range(1, 5):
        member(number, **keys)


def stations(**columns):
    table = {"lon": np.linspace(1, 18, 20), "lat": np.linspace(46, 53, 20), "t2m": 280.0}
    pd.DataFrame(table | columns).to_csv("stations.csv", index=False)


def namelist(old, new):
    Path("run.nml").write_text(FILES.replace(old, new))


def check(*keys):
    main(["check", "run.nml", *(("--set", *keys) if keys else ())])


def cycle(keys=""):
    Path("run.nml").write_text(CYCLED)
    main(["run", "run.nml", *(("--set", *shlex.split(keys)) if keys else ())])


def in_a_world_of_one():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_STEP_NUM_TASKS", "64")
        check()


def a_file_in_the_way():
    Path("out").mkdir()
    Path("out/mean.nc").touch()
    main(["run", "run.nml"])


def from_the_last_analysis():
    main(["run", "run.nml", "--set", "cycle.report=F"])
    main(["run", "run.nml", "--set", "ensemble.files=out/analysis/member*.nc"])


def untimed_rows():
    Path("gauges.csv").write_text("x,value\n3,1.5\n")
    cycle("observations.network= observations.files=gauges.csv")


def from_nearly_equal_members():
    for number in range(1, 5):
        member(number, spread=0.05)
    stations(t2m=np.linspace(265, 295, 20))
    check()


def with_a_model_that_fails():
    Path("model.sh").write_text("#!/bin/sh\necho 'CFL violated'\nexit 1\n")
    Path("model.sh").chmod(0o755)
    main(["run", "run.nml", "--set", "model.name=external", "model.command=./model.sh"])


# By the heading in errors.md: the steps of a user who makes that mistake.
MISTAKES = {
    "A key is misspelt": lambda: (namelist("horizontal_sigma", "horizontal_sigam"), check()),
    "A path has no quotes": lambda: (namelist("'stations.csv'", "obs/stations.csv"), check()),
    "A group is not closed": lambda: (namelist("300 /", "300"), check()),
    "A duration has no unit": lambda: check("cycle.window=6"),
    "--set does not say which source": lambda: (
        Path("run.nml").write_text(FILES + FILES.splitlines()[1]),
        check("observations.error_std=2"),
    ),
    "A key has no effect": lambda: check("localization.vertical_sigma=0.3"),
    "Several cycles, but no model": lambda: check("cycle.cycles=4"),
    "No file matches": lambda: check("ensemble.files=wrfinput_d01.*"),
    "There is only one member": lambda: check("ensemble.files=member1.nc"),
    "A variable is not in the files": lambda: check("ensemble.variables=T2"),
    "The files hold several times": lambda: (
        members(times=("2024-03-01T06", "2024-03-01T12")),
        check(),
    ),
    "The members are of different times": lambda: (member(3, times=("2024-03-01T18",)), check()),
    "The members are on different grids": lambda: (member(3, columns=19), check()),
    "A member has missing values": lambda: (member(3, hole=True), check()),
    "The observations are in other units": lambda: (stations(t2m=6.85), check()),
    "The observations have no error": lambda: check("observations.error_std="),
    "The table has no such column": lambda: (
        Path("stations.csv").write_text("lon,lat,temp,dewpoint\n5,50,280,275\n"),
        check(),
    ),
    "A date could mean two things": lambda: (stations(time="01/03/2024 12:00"), check()),
    "The observations are outside the grid": lambda: (
        stations(lon=np.linspace(46, 53, 20), lat=np.linspace(1, 18, 20)),
        check(),
    ),
    "The observations are outside the window": lambda: (
        stations(time="2024-03-01 20:00"),
        check("cycle.window=6h"),
    ),
    "Every cycle uses the same observations": untimed_rows,
    "The localization is in the wrong units": lambda: check("localization.horizontal_sigma=300000"),
    "The inflation is under 1": lambda: check("inflation.multiplicative=0.05"),
    "The gross check locks the observations out": from_nearly_equal_members,
    "The filter diverges": lambda: cycle(
        "ensemble.members=3 inflation.multiplicative=1 analysis.gross_error=0"
    ),
    "A forecast fails": with_a_model_that_fails,
    "The folder holds another run": lambda: (cycle(), cycle("localization.horizontal_sigma=3")),
    "An input is in the output folder": from_the_last_analysis,
    "A file of yours is in the way": a_file_in_the_way,
    "Each process is alone": in_a_world_of_one,
}


def test_every_quoted_message_has_its_mistake():
    assert set(sections("errors.md", 3)) == set(MISTAKES)


@pytest.mark.slow
@pytest.mark.parametrize("heading", MISTAKES)
def test_the_mistake_gives_the_quoted_message(heading, capsys):
    """The page breaks long lines, and has … for what differs between machines."""
    members()
    stations()
    Path("run.nml").write_text(FILES)
    MISTAKES[heading]()
    said = " ".join(capsys.readouterr().err.split())
    quotes = re.findall(r"^```text\n(.*?)^```", sections("errors.md", 3)[heading], re.S | re.M)
    assert quotes
    for quote in quotes:
        pattern = ".*".join(map(re.escape, " ".join(quote.split()).split("…")))
        assert re.search(pattern, said), said
