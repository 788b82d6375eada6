"""Strong and weak scaling of an analysis from files, as a table and a plot.

Strong: one case on each number of ranks. Weak: columns and observations grow with the ranks, and
the localization shrinks so that a point's work stays the same. Results add up in FOLDER, so that a
series of batch jobs can each measure one number of ranks.
"""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path

from matplotlib.figure import Figure
from operational import make_case

from letkf.diagnostics.terminal import format_table

PHASES = ("total", "analysis", "io", "observe", "transpose")


def measure(arguments: argparse.Namespace, kind: str, ranks: int) -> None:
    """Keep the fastest of the repeats."""
    factor = ranks if kind == "weak" else 1
    namelist = arguments.folder / f"case-{factor}" / "run.nml"
    if not namelist.exists():
        sizes = (
            round(arguments.rows * factor**0.5),
            arguments.levels,
            arguments.members,
            arguments.observations * factor,
        )
        make_case(namelist.parent, *sizes, sigma_km=300 / factor**0.5)
    output, runs = namelist.parent / f"out-{kind}-{ranks}", []
    command = [
        *shlex.split(arguments.launcher),
        str(ranks),
        sys.executable,
        "-m",
        "letkf.cycle",
        str(namelist),
    ]
    for _ in range(arguments.repeats):
        subprocess.run(
            [*command, "--fresh", "--set", f"cycle.output={output.name}"],
            check=True,
            stdout=subprocess.DEVNULL,
        )
        runs.append(json.loads((output / "summary.json").read_text())["seconds"])
    (arguments.folder / f"{kind}-{ranks}.json").write_text(
        json.dumps({p: min(run[p] for run in runs) for p in PHASES})
    )


def show(folder: Path) -> None:
    """Everything measured so far. Efficiency is that of the analysis, against the fewest ranks."""
    rows = [("scaling", "ranks", *PHASES, "efficiency")]
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for kind, axes in zip(("strong", "weak"), figure.subplots(1, 2), strict=True):
        results = dict(
            sorted(
                (int(p.stem.split("-")[1]), json.loads(p.read_text()))
                for p in folder.glob(f"{kind}-*.json")
            )
        )
        work = {
            ranks: seconds["analysis"] * (ranks if kind == "strong" else 1)
            for ranks, seconds in results.items()
        }
        rows += [
            (kind, ranks, *seconds.values(), work[min(work)] / work[ranks])
            for ranks, seconds in results.items()
        ]
        for phase in PHASES:
            axes.loglog(
                list(results), [seconds[phase] for seconds in results.values()], "o-", label=phase
            )
        axes.set_xticks(list(results), list(map(str, results)))
        axes.set_xticks([], minor=True)
        axes.set(title=f"{kind.capitalize()} scaling", xlabel="ranks", ylabel="seconds")
    axes.legend()
    figure.savefig(folder / "scaling.png", dpi=110)
    print(format_table(rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--ranks", type=int, nargs="*", default=[1, 2])
    parser.add_argument(
        "--launcher", default="mpirun -n", help="what comes before the number of ranks"
    )
    for option, default in {
        "rows": 90,
        "levels": 20,
        "members": 40,
        "observations": 120_000,
        "repeats": 2,
    }.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    arguments = parser.parse_args()
    for ranks in arguments.ranks:
        for kind in ("strong", "weak"):
            measure(arguments, kind, ranks)
    show(arguments.folder)
