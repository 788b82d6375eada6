"""Set `letkf tune` beside a full sweep, on real data, at stations that neither has assimilated.

    python drivers/tuning.py DATA [--cases wrf ifs_oi ifs_ensemble aircraft]

DATA is the folder of the public test data. Every fifth station is withheld. The score is the RMS
departure from the analysis there; with several variables, its mean share of the background's.
"""

import argparse
import contextlib
import io
import itertools
import shlex
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import letkf
from letkf.__main__ import main

WITHHELD = "&observations files = 'withheld.csv', use = 'monitor' {0} /\n"
SOURCES = "&observations files = 'used.csv' {0} /\n" + WITHHELD
ERRORS = "observations[1].error_scale"


@dataclass(frozen=True)
class Case:
    """`guesses` are poor settings to start from, and `sweep` has the values of each key."""

    namelist: str
    guesses: Sequence[dict[str, float]]
    sweep: dict[str, Sequence[float]]


def command(*words: object) -> str:
    """What letkf prints."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(list(map(str, words))) == 0
    return printed.getvalue()


def withhold(table: pd.DataFrame) -> None:
    """Every fifth place."""
    fifth = table.groupby(["lon", "lat"], sort=False).ngroup() % 5 == 0
    table[fifth].to_csv("withheld.csv", index=False)
    table[~fifth].to_csv("used.csv", index=False)


def of_ensemble(namelist: str, sigmas: Sequence[float], errors: Sequence[float]) -> Case:
    """With guesses that are far too wide and trusting, far too narrow, and the fewest keys."""
    sigma, rho = "localization.horizontal_sigma", "inflation.multiplicative"
    guesses = [{sigma: 4 * sigmas[-1], ERRORS: 0.1}, {sigma: sigmas[0] / 2, ERRORS: 10}, {}]
    return Case(namelist, guesses, {sigma: sigmas, ERRORS: errors, rho: (1, 2, 4)})


def wrf(data: Path) -> Case:
    """Six WRF forecasts of rain, and gauges."""
    for name, copy in (("gauges.csv", "used.csv"), ("gauges_withheld.csv", "withheld.csv")):
        Path(copy).symlink_to(data / "wrf_precip" / name)
    namelist = (
        f"&ensemble files = '{data}/wrf_precip/member*.nc', variables = 'tp' /\n"
        f"&variable name = 'tp', minimum = 0 /\n{SOURCES.format('')}"
    )
    return of_ensemble(namelist, (10, 15, 20, 25, 30, 40, 60, 100), (0.5, 1, 1.5, 2, 3, 4, 6))


def _synop(data: Path) -> str:
    keys = ("variable=t2m", "types=airTemperatureAt2M")
    command("convert", data / "ifs_synop/obs_3day.bufr", "all.csv", "--set", *keys)
    withhold(pd.read_csv("all.csv").assign(error_std=1.5))
    return SOURCES.format("")


def ifs_oi(data: Path) -> Case:
    """One IFS forecast of 2 m temperature, and SYNOP reports, by optimal interpolation."""
    length, std = "analysis.correlation_length", "analysis.background_std"
    return Case(
        f"&ensemble files = '{data}/ifs_synop/t2m_grib.grib', variables = 't2m' /\n{_synop(data)}"
        "&analysis method = 'oi', background_std = 1.5, correlation_length = 100 /",
        [{length: 1500, ERRORS: 0.1}, {length: 15, ERRORS: 10}, {length: 500, std: 0.2}],
        {
            length: (30, 50, 75, 100, 150, 200, 300),
            ERRORS: (0.5, 0.75, 1, 1.5, 2, 3),
            std: (1, 1.5),
        },
    )


def ifs_ensemble(data: Path) -> Case:
    """The same with 20 members from `letkf perturb`."""
    sizes = ("--members", 20, "--std", "t2m=1", "--scale", 150)
    command("perturb", data / "ifs_synop/t2m_grib.grib", *sizes, "--output", "members")
    namelist = f"&ensemble files = 'members/mem*/*', variables = 't2m' /\n{_synop(data)}"
    return of_ensemble(namelist, (40, 60, 100, 150, 250, 400), (0.5, 1, 1.5, 2.5))


def aircraft(data: Path) -> Case:
    """Aircraft reports with the H(x) of a real 80-member CAM ensemble, from DART."""
    command("convert", data / "observations/dart/obs_seq.final.1000", "all.csv")
    table = pd.read_csv("all.csv").dropna(subset="hx_1")
    table["variable"] = table.variable.str.extract("_([TUV])", expand=False).str.lower()
    withhold(table.drop(columns=["standard_name", "platform", "qc", "qc_verdict", "units"]))
    # The analysis is scored at the reports themselves, so any fields will do.
    axes = {"member": np.arange(80), "level": [1e5, 5e4, 1e4]}
    axes |= {"lat": np.arange(0.0, 80, 2), "lon": np.arange(150.0, 330, 2)}
    rng, shape = np.random.default_rng(0), [len(axis) for axis in axes.values()]
    fields = xr.Dataset({name: (list(axes), rng.normal(size=shape)) for name in "tuv"}, axes)
    fields.level.attrs["units"] = "Pa"
    fields.to_netcdf("members.nc")
    namelist = f"&ensemble files = 'members.nc', variables = 't', 'u', 'v' /\n{SOURCES.format('')}"
    case = of_ensemble(namelist, (100, 200, 400, 800), (0.1, 0.25, 0.5, 1))
    return Case(
        namelist, case.guesses, case.sweep | {"localization.vertical_sigma": (0.05, 0.15, 0.5)}
    )


CASES: dict[str, Callable[[Path], Case]] = {
    make.__name__: make for make in (wrf, ifs_oi, ifs_ensemble, aircraft)
}


def score(keys: dict[str, object]) -> float:
    """At the withheld stations."""
    quiet = {"cycle.report": False, "cycle.feedback": "none"}
    found = letkf.run("run.nml", quiet | keys, fresh=True)["monitored"]
    after, before = (np.array(list(found[stage].values())) for stage in ("analysis", "background"))
    return float(after[0] if len(after) == 1 else np.mean(after / before))


def compare(name: str, data: Path) -> None:
    """Print the sweep's best, and what tuning makes of each guess."""
    case = CASES[name](data)
    Path("run.nml").write_text(case.namelist)
    grid = [dict(zip(case.sweep, v, strict=True)) for v in itertools.product(*case.sweep.values())]
    score(grid[0])
    began = time.perf_counter()
    scores = [score(keys) for keys in grid]
    run_s, best = (time.perf_counter() - began) / len(grid), min(scores)
    print(f"{name}: the best of {len(grid)} runs is {best:.4g}, with {grid[np.argmin(scores)]}")
    for guess in case.guesses:
        words, began = [f"{key}={value}" for key, value in guess.items()], time.perf_counter()
        printed = command("tune", "run.nml", "--set", "cycle.report=false", *words)
        tuning_s = time.perf_counter() - began
        advice = shlex.split(printed.partition("command: --set ")[2].partition("\n")[0])
        tuned = score(guess | dict(word.split("=") for word in advice))
        print(
            f"  from {score(guess):.4g} to {tuned:.4g} ({tuned / best - 1:+.1%}) in"
            f" {tuning_s:.1f} s, the time of {tuning_s / run_s:.1f} runs: {' '.join(advice)}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    arguments = parser.parse_args()
    folder = arguments.data.resolve()
    for chosen in arguments.cases:
        with (
            tempfile.TemporaryDirectory() as work,
            contextlib.chdir(work),
            warnings.catch_warnings(action="ignore"),
        ):
            compare(chosen, folder)
