"""letkf: an MPI-parallel Local Ensemble Transform Kalman Filter, driven by namelists."""

import argparse
import math
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from letkf import __version__
from letkf.commands.arguments import Parser, add_cycle_arguments, add_namelist_arguments
from letkf.commands.cycle import cycle
from letkf.commands.failure import run_on_all_ranks
from letkf.parallel.communicator import Communicator
from letkf.parallel.world import launched_rank, library_version


def _add_files(parser: argparse.ArgumentParser, metavar: str, text: str) -> None:
    parser.add_argument("files", nargs="+", metavar=metavar, help=text)
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        dest="overrides",
        metavar="GROUP.KEY=VALUE",
        help="a key of a namelist that says how to read the files, such as grid.file",
    )


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"'{text}' is no number above 0")


def _count(text: str) -> int:
    if text.isdecimal() and int(text):
        return int(text)
    raise argparse.ArgumentTypeError(f"'{text}' is no whole number above 0")


def _add_perturb_arguments(parser: argparse.ArgumentParser) -> None:
    _add_files(parser, "STATE", "the file, the files or a quoted pattern of one state")
    parser.add_argument("--members", type=int, required=True, metavar="M")
    parser.add_argument(
        "--output", type=Path, required=True, metavar="DIR", help="gets mem001, mem002 and so on"
    )
    parser.add_argument(
        "--std",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=SIZE",
        help="a standard deviation in the variable's units, or relative as 10%%; 0 leaves it alone",
    )
    parser.add_argument(
        "--scale",
        type=float,
        metavar="LENGTH",
        help="the horizontal correlation length: km on the sphere, else the grid's units",
    )
    parser.add_argument(
        "--vertical-scale",
        type=float,
        metavar="LENGTH",
        help="the vertical one: in ln(pressure) or metres, or in levels if they have no position",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N")


def _parser() -> Parser:
    parser = Parser(prog="letkf", description=__doc__)
    parser.add_argument(
        "--version", action="store_true", help="show the version, and the MPI library in use"
    )
    add = parser.add_subparsers(dest="command", metavar="COMMAND").add_parser
    add_cycle_arguments(add("run", help="run a namelist, as `python -m letkf.cycle` does"))
    add("init", help="list the example namelists, or write one here").add_argument(
        "example", nargs="?"
    )
    _add_files(
        add("inspect", help="say what member and observation files hold, and print a namelist"),
        "FILE",
        "members, grid files and observations, or quoted patterns",
    )
    _add_perturb_arguments(add("perturb", help="make a first ensemble from one state"))
    add_namelist_arguments(add("check", help="show what is understood of a namelist and its files"))
    tune = add("tune", help="find localization, inflation and errors by leave-one-out departures")
    add_namelist_arguments(tune)
    tune.add_argument(
        "--cycles",
        type=_count,
        metavar="N",
        help="with a model: the cycles to score after the spin-up (default: all, up to 200)",
    )
    plan = add("plan", help="predict load, memory and seconds on some number of ranks")
    add_namelist_arguments(plan)
    plan.add_argument("--ranks", type=int, required=True, metavar="N")
    for flag, default, meaning in (
        ("--network-mb-s", 200, "what each rank can send, while all do"),
        ("--latency-us", 5, "of a message, in microseconds"),
        ("--file-system-mb-s", 10_000, "what all ranks together can read or write"),
        ("--memory-gb", 2, "of each rank"),
    ):
        text = f"{meaning} (default: {default})"
        plan.add_argument(flag, type=_positive, default=default, metavar="X", help=text)
    convert = add("convert", help="convert observations from any readable format to CSV or NetCDF")
    convert.add_argument("source", type=Path, metavar="OBSERVATIONS")
    convert.add_argument("target", type=Path, metavar="OUT.csv|OUT.nc")
    convert.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        dest="overrides",
        metavar="KEY=VALUE",
        help="a key of &observations that says how to read the file, or analysis_time for SCALE's",
    )
    add("report", help="write report.html for a run, finished or not").add_argument(
        "folder", type=Path, metavar="DIR"
    )
    add("reference", help="print every namelist key").add_argument(
        "namelist",
        type=Path,
        nargs="?",
        metavar="RUN.nml",
        help="add the keys of the parts that it names",
    )
    return parser


def _carry_out(arguments: argparse.Namespace, comm: Communicator) -> None:
    """Each command imports only what it needs."""
    from letkf.config.loading import load_settings

    match arguments.command:
        case "init":
            from letkf.commands.examples import init

            init(arguments.example)
        case "inspect" if not launched_rank():
            from letkf.commands.inspection.command import inspect

            inspect(arguments.files, arguments.overrides)
        case "perturb" if not launched_rank():
            from letkf.commands.perturbation.command import Options, perturb

            options = Options(
                arguments.members,
                arguments.output,
                arguments.std,
                arguments.scale,
                arguments.vertical_scale,
                arguments.seed,
            )
            perturb(arguments.files, options, arguments.overrides)
        case "check":
            from letkf.commands.check import check

            check(load_settings(arguments.namelist, arguments.overrides), comm)
        case "tune":
            from letkf.commands.tune import tune

            tune(arguments.namelist, arguments.overrides, arguments.cycles, comm)
        case "plan":
            started = time.monotonic()
            from letkf.commands.plan import print_plan
            from letkf.planning.seconds import Cluster

            network = (arguments.network_mb_s * 1e6, arguments.latency_us * 1e-6)
            cluster = Cluster(*network, arguments.file_system_mb_s * 1e6)
            settings = load_settings(arguments.namelist, arguments.overrides)
            print_plan(settings, arguments.ranks, cluster, arguments.memory_gb * 1e9, started)
        case "convert":
            from letkf.commands.convert import convert

            convert(arguments.source, arguments.target, arguments.overrides)
        case "report":
            from letkf.diagnostics.report import write_report

            print(f"Wrote {write_report(arguments.folder)}")
        case "reference":
            from letkf.commands.reference import print_reference

            print_reference(arguments.namelist)


def main(words: Sequence[str] | None = None) -> int:
    """The console script. Returns the exit status."""
    parser = _parser()
    arguments = parser.parse_args(words)
    if arguments.version:
        print(f"letkf {__version__}, {library_version()}")
        return 0
    if arguments.command is None:
        parser.error("give a command; `letkf --help` lists them")
    if arguments.command == "run":
        return cycle(arguments)
    return run_on_all_ranks(
        lambda comm: _carry_out(arguments, comm), parallel=arguments.command in ("check", "tune")
    )


if __name__ == "__main__":
    sys.exit(main())
