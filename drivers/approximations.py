"""Time against accuracy, from files to files, for the exact solver and each faster one.

FOLDER is a case from operational.py or regional.py. The runs take turns, and each one's best time
counts. The first run is the one that the others are compared with. Times leave out compilation.
"""

import argparse
import json
import shlex
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from operational import MEANS

from letkf.diagnostics.terminal import format_table

KEYS = {"single": "analysis.precision", "stride": "analysis.weight_stride"}
KEYS |= {"lattice": "analysis.lattice", "limit": "cycle.memory_limit_gb"}
RUNS = ["exact", "single", "stride=2", "stride=3", "lattice=0.4", "lattice=0.5", "lattice=0.75"]
RUNS += ["lattice=1"]


@dataclass(frozen=True)
class Result:
    """Of one run."""

    seconds: dict[str, float]
    peak_gb: float
    own_estimate: float | None
    mean: np.ndarray


def member_files(folder: Path) -> list[Path]:
    """In one order."""
    return sorted(folder.glob("member*.nc"))


def fields(path: Path) -> np.ndarray:
    """All variables of a file, which in these cases have the same spread."""
    return xr.load_dataset(path)[list(MEANS)].to_dataarray().values.astype(np.float64)


def mean_of(folder: Path) -> np.ndarray:
    """Of the members in a folder."""
    paths = member_files(folder)
    return sum(map(fields, paths)) / len(paths)


def rms(values: np.ndarray) -> float:
    """The root of the mean square."""
    return float(np.sqrt(np.mean(values**2)))


def measure(folder: Path, name: str, launcher: list[str]) -> Result:
    """`name` is such as `exact`, `single`, `stride=2` or `lattice=0.5,limit=0.7`."""
    output = folder / "out"
    shutil.rmtree(output, ignore_errors=True)
    command = [*launcher, sys.executable, "-m", "letkf.cycle", str(folder / "run.nml")]
    for kind, _, value in (part.partition("=") for part in name.split(",") if part != "exact"):
        command += ["--set", f"{KEYS[kind]}={value or kind}"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    summary = json.loads((output / "summary.json").read_text())
    print(name, {phase: round(s, 1) for phase, s in summary["seconds"].items()}, flush=True)
    return Result(
        summary["seconds"],
        sum(summary["by_rank"]["peak_memory_bytes"]) / 1e9,
        summary.get("lattice", {}).get("mean_difference"),
        mean_of(output / "analysis"),
    )


def rewrite_seconds(folder: Path) -> float:
    """For one process to read every member with netCDF4, and write it to a new file."""
    copies = folder / "out"
    shutil.rmtree(copies, ignore_errors=True)
    copies.mkdir()
    began = time.perf_counter()
    for path in member_files(folder):
        with netCDF4.Dataset(path) as old, netCDF4.Dataset(copies / path.name, "w") as new:
            old.set_auto_mask(False)
            for name, dimension in old.dimensions.items():
                new.createDimension(name, len(dimension))
            for name, variable in old.variables.items():
                new.createVariable(name, variable.dtype, variable.dimensions)[...] = variable[...]
    return time.perf_counter() - began


def whole_seconds(result: Result) -> float:
    """From files to files."""
    return result.seconds["total"] - result.seconds["compile"]


def tabulate(folder: Path, results: dict[str, list[Result]], rewrite: float) -> list[dict]:
    """A row for each run."""
    background, truth, rows = mean_of(folder), fields(folder / "truth.nc"), []
    first = next(iter(results.values()))
    wanted, slow = first[0].mean, min(result.seconds["analysis"] for result in first)
    for name, repeats in results.items():
        last, whole = repeats[-1], min(map(whole_seconds, repeats))
        analysis = min(result.seconds["analysis"] for result in repeats)
        rows.append(
            {
                "run": name,
                "analysis s": analysis,
                "speed-up": slow / analysis,
                "whole s": whole,
                "÷ rewriting": whole / rewrite,
                "peak GB": last.peak_gb,
                "difference %": 100 * rms(last.mean - wanted) / rms(wanted - background),
                "own estimate %": last.own_estimate and 100 * last.own_estimate,
                "error ÷ first's": f"{rms(last.mean - truth) / rms(wanted - truth):.4f}",
            }
        )
    return rows


def plot(rows: list[dict]) -> Figure:
    """A line for each kind of run."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes, kinds = figure.subplots(), dict[str, list[dict]]()
    for row in rows:
        kinds.setdefault(row["run"].partition("=")[0], []).append(row)
    for kind, own in kinds.items():
        points = [(row["analysis s"], row["difference %"]) for row in own]
        axes.plot(*zip(*points, strict=True), "o-", label=kind, clip_on=False)
        for row, point in zip(own, points, strict=True):
            value = row["run"].partition("=")[2]
            axes.annotate(value, point, xytext=(6, 4), textcoords="offset points")
    axes.set(xscale="log", xlabel="seconds for the analysis", ylim=(0, None))
    axes.set_ylabel("difference from the exact mean,\n% of the increment")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    return figure


def main() -> None:
    """Print the table, and save the plot in the folder."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("runs", nargs="*", default=RUNS, help=f"by default {' '.join(RUNS)}")
    parser.add_argument("--launcher", default="mpirun -n 2")
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    folder, launcher = arguments.folder, shlex.split(arguments.launcher)
    results: dict[str, list[Result]] = {name: [] for name in arguments.runs}
    for name in arguments.runs * arguments.repeats:
        results[name].append(measure(folder, name, launcher))
    rewrite = min(rewrite_seconds(folder) for _ in range(3))
    rows = tabulate(folder, results, rewrite)
    print(f"Reading and rewriting the members takes {rewrite:.2f} s.")
    print(format_table([list(rows[0]), *(list(row.values()) for row in rows)]))
    plot(rows).savefig(folder / "approximations.png", dpi=100)


if __name__ == "__main__":
    main()
