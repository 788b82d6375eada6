"""Time the whole local analysis beside the classical algorithm, on one core, and compare results.

The standard case is a periodic 128 × 128 grid with 5 variables and 10,000 observations; the cut-off
sets how many are in reach. The slower programs are timed on a part of the points. The programs take
turns, and each one's best time counts.
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import baseline
import numpy as np
import xarray as xr
from llvmlite import binding
from threadpoolctl import threadpool_info

from letkf.config.loading import settings_from
from letkf.context.from_settings import make_domain
from letkf.diagnostics.terminal import format_table
from letkf.grid.fields import Field, Grid, Levels, Mesh
from letkf.grid.geometry import EARTH_RADIUS_KM, Geometry
from letkf.grid.tiles import curve_order
from letkf.io.observations.native import write_native
from letkf.kernels.simd import VECTOR_BYTES
from letkf.parallel.communicator import Communicator
from letkf.runner.setup import one_blas_thread
from letkf.solver.blocks import OBSERVATION_COUNT, Block
from letkf.solver.departures import Departures
from letkf.solver.error_correlation import ErrorCorrelations
from letkf.solver.localization import Localization, source_reaches
from letkf.solver.problem import Problem

SIZES = ["20,50", "40,200", "40,1000", "100,30", "100,500", "256,200"]
NAMES = tuple("abcde")
VARIABLES, RHO, DENSITY = len(NAMES), 1.1, 10_000 / 128**2


class Case:
    """A random ensemble and observations on the periodic plane."""

    def __init__(self, members: int, in_reach: int, side: int) -> None:
        rng, count = np.random.default_rng(0), round(DENSITY * side**2)
        self.members, self.side = members, side
        self.geometry = Geometry(False, (side, side))
        self.cutoff = np.sqrt(in_reach / DENSITY / np.pi)
        y, x = np.divmod(np.arange(side**2, dtype=float), side)
        self.mesh = Mesh(x, y, (side, side))
        self.vertical = np.full((1, 1), np.nan)
        self.background = rng.standard_normal((VARIABLES, members, 1, side**2))
        rows = rng.standard_normal((count, members + 1))
        rows[:, :-1] -= rows[:, :-1].mean(axis=1, keepdims=True)
        places = np.column_stack(
            [rng.uniform(0, side, (count, 2)), np.zeros(count), np.full(count, np.nan)]
        )
        ones = np.ones(count)
        self.departures = Departures(
            places,
            np.zeros(count, np.int16),
            np.arange(count, dtype=np.uint64),
            ones,
            rows,
            ones,
            members,
        )
        self.localization = {"horizontal_cutoff": self.cutoff}

    def on_sphere_with_levels(self, in_reach: int) -> None:
        """Move to a global grid with 8 levels, with as many observations in reach."""
        rng = np.random.default_rng(1)
        count = len(self.departures)
        columns = self.side // 2
        self.geometry = Geometry(True)
        j, i = np.divmod(np.arange(columns * columns // 2), columns)
        self.mesh = Mesh(i * 360 / columns, (j + 0.5) * 360 / columns - 90, (columns // 2, columns))
        self.vertical = np.linspace(1, 2, 8)[:, None]
        self.background = self.background.reshape(VARIABLES, self.members, 8, -1)
        stations = self.geometry.embed(
            rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
        )
        self.departures = replace(
            self.departures, places=np.column_stack([stations, rng.uniform(0, 3, count)])
        )
        # The ellipsoid holds 4/9 of its cylinder through all levels.
        cutoff = 2 * EARTH_RADIUS_KM * np.sqrt(in_reach / count * 9 / 4)
        self.localization = {"horizontal_cutoff": cutoff, "vertical_cutoff": 1.0}

    @property
    def positions(self) -> np.ndarray:
        """The columns (n, 3), in the order in which a run stores them."""
        order = curve_order(self.mesh)
        return self.geometry.embed(self.mesh.x[order], self.mesh.y[order])

    def ours(self, **analysis: object) -> tuple[float, np.ndarray, np.ndarray]:
        """Seconds per point, the analysis (points, variables, members), and the counts in reach."""
        settings = settings_from(
            {"observations": {}, "localization": self.localization, "analysis": analysis}
        )
        values = self.background.copy()
        levels, comm = Levels(len(self.vertical)), Communicator()
        grid = Grid(self.geometry, {"a": Field("a", self.mesh, levels, values.dtype)})
        domain = make_domain(settings, comm, grid, self.members, print)
        active = np.ones((levels.count, 1), dtype=bool)
        block = Block(
            NAMES,
            list(values),
            self.positions,
            self.vertical,
            active,
            np.full((1, 1), RHO),
        )
        method = settings.method()
        method.attach(domain)
        began = time.perf_counter()
        sources = settings.observations
        localization = Localization(self.geometry, source_reaches(settings.localization, sources))
        problem = Problem(
            comm,
            [block],
            self.departures,
            1,
            localization,
            ErrorCorrelations(sources),
            settings.analysis.threads,
        )
        method.analyse(problem)
        seconds = (time.perf_counter() - began) / values[0, 0].size
        return seconds, values[:, :, 0].transpose(2, 0, 1), block.diagnostics[OBSERVATION_COUNT]

    def by_command(self, folder: Path) -> tuple[float, np.ndarray]:
        """The same of the analysis phase of a run on files, whose observations bring their H(x)."""
        if not (folder / "run.nml").exists():
            self._save(folder)
        command = [sys.executable, "-m", "letkf.cycle", folder / "run.nml", "--fresh"]
        subprocess.run(command, check=True, capture_output=True)
        seconds = json.loads((folder / "out/summary.json").read_text())["seconds"]["analysis"]
        analysis = xr.load_dataset(folder / "out/analysis/members.nc").to_dataarray().values
        analysis = analysis.reshape(VARIABLES, self.members, -1)[..., curve_order(self.mesh)]
        return seconds / self.mesh.size, analysis.transpose(2, 0, 1)

    def _save(self, folder: Path) -> None:
        values = self.background[:, :, 0, np.argsort(curve_order(self.mesh))]
        values = values.reshape(VARIABLES, self.members, self.side, self.side)
        fields = {name: (("member", "y", "x"), v) for name, v in zip(NAMES, values, strict=True)}
        axis, departures = np.arange(float(self.side)), self.departures
        xr.Dataset(fields, {"x": axis, "y": axis}).to_netcdf(folder / "members.nc")
        x, y, _ = departures.positions.T
        columns = {
            "variable": np.full(len(x), b"a"),
            "x": x,
            "y": y,
            "hx": departures.perturbations,
        }
        columns |= {"value": departures.departure, "error_std": departures.variance}
        write_native(folder / "observations.nc", columns, {})
        (folder / "run.nml").write_text(
            f"&ensemble files = 'members.nc', variables = {', '.join(map(repr, NAMES))} /\n"
            f"&grid period = {self.side}, {self.side} /\n"
            "&observations files = 'observations.nc' /\n"
            f"&localization horizontal_cutoff = {self.cutoff:.17g} /\n"
            f"&inflation multiplicative = {RHO} /\n"
            "&analysis gross_error = 0 /\n&cycle report = .false. /\n"
        )

    def other(self, analyse: Callable[..., None], points: int) -> tuple[float, np.ndarray]:
        """The same from another program, on the first points."""
        x = self.background[:, :, 0, :points].transpose(2, 0, 1).copy()
        y, d = self.departures.perturbations.copy(), self.departures.departure.copy()
        positions = self.positions
        began = time.perf_counter()
        lists = baseline.neighbours(
            positions[:points, :2], self.departures.places[:, :2], self.side, self.cutoff
        )
        analyse(x, y, d, lists, RHO)
        return (time.perf_counter() - began) / len(x), x


def nedas(
    x: np.ndarray, y: np.ndarray, d: np.ndarray, lists: tuple[np.ndarray, ...], rho: float
) -> None:
    """NEDAS's own transform at each point, with the faster of its solvers. It squares its taper."""
    from NEDAS.assim_tools.assimilators.ETKF.core import ensemble_transform_weights

    (starts, near, weights) = lists
    rotation = np.eye(x.shape[2])
    prior = np.sqrt(rho) * y
    for point, members in enumerate(x):
        rows = slice(starts[point], starts[point + 1])
        j, mean = near[rows], members.mean(axis=1, keepdims=True)
        eigen = len(j) > len(rotation)
        transform = ensemble_transform_weights(
            d[j], np.ones(len(j)), prior[j].T.copy(), np.sqrt(weights[rows]), rotation, eigen
        )
        members[...] = mean + np.sqrt(rho) * (members - mean) @ transform


def dgemm_rate() -> float:
    """Floating-point operations per second of a large matrix product."""
    a, times = np.ones((1200, 1200)), []
    for _ in range(5):
        began = time.perf_counter()
        a @ a
        times.append(time.perf_counter() - began)
    return 2 * 1200**3 / min(times)


def operations(m: int, counts: np.ndarray) -> float:
    """Per point: the symmetric product, the reduction and the reflections, in the smaller space."""
    order, inner = np.minimum(counts, m), np.maximum(counts, m)
    return float(np.mean(order**2 * inner + 4 / 3 * order**3 + 4 * (VARIABLES + 0.5) * order**2))


def measure(m: int, p: int, arguments: argparse.Namespace, folder: Path) -> dict[str, object]:
    """One row of the table."""
    case = Case(m, p, arguments.side)
    points = min(arguments.side**2, max(256, int(6e9 / (m * m * (10 * m + p)))))
    programs: dict[str, Callable[[], tuple]] = {
        "ours": case.ours,
        "baseline": lambda: case.other(baseline.analyse, points),
    }
    if arguments.command:
        programs["command"] = lambda: case.by_command(folder)
    if arguments.nedas:
        programs["NEDAS"] = lambda: case.other(nedas, points // 4)
    if arguments.options:
        sphere = Case(m, p, arguments.side)
        sphere.on_sphere_with_levels(p)
        programs |= {"sphere": sphere.ours, "float32": lambda: case.ours(precision="single")}
        programs |= {f"stride {n}": lambda n=n: case.ours(weight_stride=n) for n in (2, 3)}
    best, results = dict.fromkeys(programs, np.inf), {}
    for _ in range(arguments.repeats + 1):
        for name, program in programs.items():
            seconds, *results[name] = program()
            best[name] = min(best[name], seconds)
    analysis, counts = results["ours"]
    others = [results[name][0] for name in ("baseline", "NEDAS", "command") if name in results]
    row = {
        "members": m,
        "in reach": round(counts.mean()),
        "ours µs": 1e6 * best["ours"],
        "baseline µs": 1e6 * best["baseline"],
    }
    row |= {
        "speed-up": best["baseline"] / best["ours"],
        "of dgemm": f"{operations(m, counts) / best['ours'] / dgemm_rate():.0%}",
    }
    row |= {"difference": max(float(abs(analysis[: len(other)] - other).max()) for other in others)}
    if arguments.command:
        row["command's speed-up"] = best["baseline"] / best["command"]
    return row | {f"{name} ÷ ours": best[name] / best["ours"] for name in list(programs)[2:]}


def main() -> None:
    """Print the table; fail if the programs disagree."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", default=SIZES, metavar="MEMBERS,IN_REACH")
    parser.add_argument("--side", type=int, default=128, help="points along each axis")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--command", action="store_true", help="also time a run on files")
    parser.add_argument("--nedas", action="store_true", help="also time NEDAS (pip install NEDAS)")
    parser.add_argument(
        "--options",
        action="store_true",
        help="also time the sphere, float32 and interpolated weights",
    )
    arguments = parser.parse_args()
    with one_blas_thread():
        kernels = {library.get("architecture") for library in threadpool_info()} - {None}
        print(
            f"{binding.get_host_cpu_name()}, vectors of {8 * VECTOR_BYTES} bits, BLAS for"
            f" {', '.join(kernels)}, dgemm {dgemm_rate() / 1e9:.1f} GFLOP/s"
        )
        rows = []
        for size in arguments.sizes:
            with TemporaryDirectory() as folder:
                rows.append(measure(*map(int, size.split(",")), arguments, Path(folder)))
    print(format_table([list(rows[0]), *(list(row.values()) for row in rows)]))
    if not all(row["difference"] < 1e-9 for row in rows):
        sys.exit("The analyses differ by more than 1e-9.")


if __name__ == "__main__":
    main()
