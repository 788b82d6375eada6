"""Run namelists over every combination of some keys, with the runs spread over ranks, and plot.

    mpirun -n 2 python drivers/sweep.py namelists/lorenz96.nml --out sweep \\
        --vary inflation.multiplicative=1.02,1.05,1.1 --vary localization.horizontal_sigma=3,5,7

With no key, the namelists are bars; with one, lines; with two, a map each. The score is the
analysis RMSE of the first variable, or the smoother's. With `--seeds`, it is the mean over so many,
and their standard deviation is given too. A run that fails has none.
"""

import argparse
import csv
import itertools
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import letkf
from letkf.commands.failure import run_on_all_ranks
from letkf.parallel.communicator import Communicator


def score(namelist: Path, overrides: dict[str, str]) -> tuple[float, float]:
    """Of one run, whose files are not kept, with the seconds of its cycles."""
    with tempfile.TemporaryDirectory() as output, warnings.catch_warnings(action="ignore"):
        try:
            summary = letkf.run(
                namelist, {"cycle.output": output, "cycle.report": False} | overrides
            )
        except letkf.RunError as error:
            print(f"{namelist.stem} {overrides}: {error}", file=sys.stderr)
            return np.nan, np.nan
    errors = summary.get("smoother", {}).get("rmse") or summary["rmse"]["analysis"]
    seconds = sum(summary["seconds"][phase] for phase in ("forecast", "observe", "analysis"))
    return next(iter((errors or summary["monitored"]["analysis"]).values()), np.nan), seconds


def plot(names: list[str], varied: dict[str, list[str]], scores: np.ndarray) -> Figure:
    """scores is (namelists, values of each key...)."""
    keys, panels = list(varied), len(names) if len(varied) == 2 else 1
    figure = Figure(figsize=(max(6, 4.6 * panels), 3.8), layout="constrained")
    all_axes = figure.subplots(1, panels, squeeze=False)[0]
    if not keys:
        order = np.argsort(-scores)
        all_axes[0].bar_label(
            all_axes[0].barh([names[k] for k in order], scores[order]), fmt=" %.3f"
        )
        all_axes[0].set(xlabel="analysis RMSE", xlim=(0, 1.15 * np.nanmax(scores)))
    elif len(keys) == 1:
        for name, line in zip(names, scores, strict=True):
            all_axes[0].semilogy(varied[keys[0]], line, "o-", label=name)
        all_axes[0].set(xlabel=keys[0], ylabel="analysis RMSE")
        all_axes[0].yaxis.set_minor_formatter("{x:g}")
        all_axes[0].yaxis.set_major_formatter("{x:g}")
        all_axes[0].legend()
    else:
        best = np.nanmin(scores)
        for axes, name, table in zip(all_axes, names, scores, strict=True):
            axes.imshow(
                table, cmap="YlOrRd", norm=LogNorm(best, 3 * best), origin="lower", aspect="auto"
            )
            for (row, column), value in np.ndenumerate(table):
                axes.text(
                    column,
                    row,
                    f"{value:.3g}",
                    ha="center",
                    va="center",
                    size=8,
                    color="w" if value > 2 * best else "k",
                )
            axes.set_xticks(range(table.shape[1]), varied[keys[1]])
            axes.set_yticks(range(len(table)), varied[keys[0]])
            axes.set(title=f"{name}: analysis RMSE", xlabel=keys[1], ylabel=keys[0])
    return figure


def sweep(arguments: argparse.Namespace, comm: Communicator) -> None:
    """Write OUT.csv and, for up to two keys, OUT.png."""
    varied = {
        key: values.split(",")
        for key, _, values in (text.partition("=") for text in arguments.vary)
    }
    fixed = dict(text.partition("=")[::2] for text in arguments.set)
    runs = list(itertools.product(arguments.namelists, *varied.values()))
    seeds = [{"cycle.seed": str(seed + 1)} for seed in range(arguments.seeds)] or [{}]
    tasks = list(itertools.product(runs, seeds))
    with comm.together():
        mine = {
            k: score(namelist, fixed | dict(zip(varied, values, strict=True)) | seed)
            for k, ((namelist, *values), seed) in enumerate(tasks)
            if k % comm.size == comm.rank
        }
    parts = comm.allgather(mine)
    if comm.rank:
        return
    found = np.array([parts[k % comm.size][k] for k in range(len(tasks))])
    errors, seconds = found.T.reshape(2, len(runs), len(seeds))
    scores, measured = errors.mean(axis=1), {}
    if len(seeds) > 1:
        measured = {"scatter": errors.std(axis=1, ddof=1), "seconds": np.median(seconds, axis=1)}
    with Path(f"{arguments.out}.csv").open("w", newline="") as stream:
        rows = [
            (namelist.stem, *values, *numbers)
            for (namelist, *values), *numbers in zip(runs, scores, *measured.values(), strict=True)
        ]
        csv.writer(stream).writerows([("namelist", *varied, "rmse", *measured), *rows])
    if len(varied) <= 2 and np.isfinite(scores).any():
        names = [path.stem for path in arguments.namelists]
        plot(names, varied, scores.reshape(len(names), *map(len, varied.values()))).savefig(
            f"{arguments.out}.png", dpi=100
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("namelists", type=Path, nargs="+")
    parser.add_argument("--vary", action="append", default=[], metavar="GROUP.KEY=A,B,...")
    parser.add_argument("--set", action="append", default=[], metavar="GROUP.KEY=VALUE")
    parser.add_argument("--seeds", type=int, default=0, metavar="N", help="run seeds 1 to N")
    parser.add_argument("--out", default="sweep", help="the results' name, without .csv and .png")
    arguments = parser.parse_args()
    sys.exit(run_on_all_ranks(lambda comm: sweep(arguments, comm)))
