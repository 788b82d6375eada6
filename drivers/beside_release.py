"""Set this checkout beside an earlier commit: the bits of every example, and the speed.

The two take turns, and each one's best time counts. Run it in a clone, on an idle machine.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from letkf.diagnostics.terminal import format_table

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE_DATA = {"wrf_precip": "wrf_precip/original", "ifs_synop": "ifs_synop"}
SOLVER = """import benchmark
case = benchmark.Case({}, {}, 128)
print(min(case.ours()[0] for _ in range(4)))"""


def python(tree: Path, *words: object) -> str:
    """Run Python with the package and the drivers of one tree, and return what it prints."""
    environment = os.environ | {
        "PYTHONPATH": f"{tree}:{tree / 'drivers'}",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, *map(str, words)]
    return subprocess.run(
        command, env=environment, cwd=tree, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def cycle(tree: Path, namelist: Path, *keys: str) -> Path:
    """Run a namelist, and return its output folder."""
    output = namelist.with_name("out")
    python(tree, "-m", "letkf.cycle", namelist, "--fresh", "--set", f"cycle.output={output}", *keys)
    return output


def contents(folder: Path) -> dict[str, object]:
    """The results in an output folder, without the times and the memory of the run."""
    summary = json.loads((folder / "summary.json").read_text())
    found: dict[str, object] = {k: v for k, v in summary.items() if k not in ("seconds", "by_rank")}
    found |= {path.name: path.read_bytes() for path in folder.glob("*.csv")}
    found |= {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.h5")}
    for path in folder.rglob("*.nc"):
        for name, variable in xr.load_dataset(path, decode_cf=False).variables.items():
            found[f"{path.relative_to(folder)} {name}"] = variable.to_numpy().tobytes()
    return found


def same_bits(trees: list[Path], work: Path, data: Path | None) -> bool:
    """Print, for each example of the earlier commit, what differs."""
    same = True
    for example in sorted((trees[0] / "namelists").glob("*.nml")):
        folder = work / example.stem
        if example.stem in EXAMPLE_DATA:
            if not data:
                print(f"{example.stem}: left out, since it needs --data")
                continue
            shutil.copytree(
                data / EXAMPLE_DATA[example.stem], folder, copy_function=shutil.copyfile
            )
            folder.chmod(0o755)
        folder.mkdir(exist_ok=True)
        namelist = Path(shutil.copy(example, folder))
        before, now = (contents(cycle(tree, namelist)) for tree in trees)
        differing = [key for key in before if before[key] != now.get(key)]
        print(f"{example.stem}: {', '.join(differing) or 'the same bits'}", flush=True)
        same &= not differing
    return same


def speeds(trees: list[Path], work: Path, repeats: int) -> None:
    """Print each time for both trees, and their ratio."""
    namelist = Path(shutil.copy(trees[0] / "namelists/lorenz96.nml", work))

    def per_cycle_ms(tree: Path) -> float:
        summary = cycle(tree, namelist, "cycle.cycles=4000", "cycle.report=false") / "summary.json"
        seconds = json.loads(summary.read_text())["seconds"]
        return (seconds["total"] - seconds["compile"]) / 4000 * 1e3

    def one_cycle_s(tree: Path) -> float:
        began = time.perf_counter()
        cycle(tree, namelist, "cycle.cycles=1", "cycle.spinup_cycles=0")
        return time.perf_counter() - began

    def solver_us(members: int, in_reach: int) -> Callable[[Path], float]:
        return lambda tree: 1e6 * float(python(tree, "-c", SOLVER.format(members, in_reach)))

    measures = {
        f"µs a point at {size}": solver_us(*size) for size in ((20, 50), (40, 200), (100, 30))
    }
    measures |= {"ms a cycle of lorenz96": per_cycle_ms, "s for a run of one cycle": one_cycle_s}
    lines = []
    for name, measure in measures.items():
        turns = [[measure(tree) for tree in trees] for _ in range(repeats)]
        before, now = map(min, zip(*turns, strict=True))
        lines.append((name, before, now, now / before))
    print(format_table([("", "before", "now", "ratio"), *lines]))


def main() -> None:
    """Fail if any bit differs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--data", type=Path, help="the folder of public test data")
    parser.add_argument("--only", choices=("bits", "speed"))
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        subprocess.run(
            ["git", "archive", "-o", work / "tree.tar", arguments.commit], cwd=ROOT, check=True
        )
        shutil.unpack_archive(work / "tree.tar", work / "tree")
        trees = [work / "tree", ROOT]
        same = arguments.only == "speed" or same_bits(trees, work, arguments.data)
        if arguments.only != "bits":
            speeds(trees, work, arguments.repeats)
    if not same:
        sys.exit("Some results differ.")


if __name__ == "__main__":
    main()
