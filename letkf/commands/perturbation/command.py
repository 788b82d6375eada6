"""`letkf perturb`: a first ensemble from one state, in the model's own files."""

import math
import shutil
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from letkf.commands.discovery.draft import Draft, Entry
from letkf.commands.discovery.finding import find
from letkf.commands.discovery.opening import Ensemble
from letkf.commands.discovery.patterns import patterns_for
from letkf.commands.discovery.scales import horizontal_scale, spacing, vertical_scale
from letkf.commands.perturbation.bounds import bounded_sums
from letkf.commands.perturbation.perturber import LEVELS_IN_SCALE, Perturber, Plan
from letkf.commands.perturbation.random_fields import Statistics
from letkf.commands.perturbation.sizes import chosen_sizes, parse_sizes
from letkf.commands.perturbation.writing import check_output, drafted, member_folders, write_member
from letkf.diagnostics.terminal import Terminal, format_table
from letkf.errors import InputError
from letkf.grid.fields import Grid
from letkf.io.ensembles.assembly.members import StateFiles
from letkf.io.ensembles.beside import grid_files, without_grid
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.ensembles.formats import FieldFormats
from letkf.limits import MOST_MEMBERS
from letkf.runner.setup import one_blas_thread

_GROUPS = ("ensemble", "grid", "variable")


@dataclass(frozen=True)
class Options:
    """Those of the command line."""

    members: int
    output: Path
    sizes: Sequence[str] = ()
    scale: float | None = None
    vertical_scale: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if not 2 <= self.members <= MOST_MEMBERS:
            raise InputError(f"--members {self.members}: give from 2 to {MOST_MEMBERS}.")
        for option, value in (("--scale", self.scale), ("--vertical-scale", self.vertical_scale)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{option} {value:g}: give a length above 0.")
        if self.seed < 0:
            raise InputError(f"--seed {self.seed}: give a whole number from 0 on.")


def _one_state(arguments: Sequence[str], draft: Draft, held: ExitStack) -> Ensemble:
    for group in (group for group in draft.given if group.name not in _GROUPS):
        raise InputError(f"{group.place}: only keys of &{', &'.join(_GROUPS)} act here. Remove it.")
    found = find(arguments, draft, held)
    if found.problems:
        raise InputError(found.problems[0])
    strays = [*found.observations, *(ensemble.states[0] for ensemble in found.ensembles[1:])]
    if strays or not found.ensembles:
        cause = "is no part of the state" if found.ensembles else "holds no model state"
        raise InputError(f"{[*strays, *arguments][0]}: {cause}. Give the files of one state.")
    ensemble = found.ensembles[0]
    if len(members := ensemble.members) > 1:
        raise InputError(
            f"There are {len(members)} states, such as {members[0]} and {members[1]}. Give one."
        )
    return ensemble


def _length_units(grid: Grid) -> str:
    return "km" if grid.geometry.sphere else grid.length_units or "grid units"


def _scales(files: EnsembleFiles, state: Member, options: Options) -> tuple[float, float, str]:
    """The horizontal and the vertical one, and both in words."""
    grid, usual = files.layout.grid, vertical_scale(files, state)
    length, step = options.scale or horizontal_scale(grid) or 1.0, spacing(grid)
    if length < step / 10:
        raise InputError(
            f"--scale {length:g}: it is in {_length_units(grid)}, and the grid's points are"
            f" {step:.3g} apart. Give a length that the grid resolves."
        )
    depth = options.vertical_scale or usual or LEVELS_IN_SCALE
    words = f"{length:g} {_length_units(grid)}"
    if any(field.levels.count > 1 for field in grid.analysed):
        units = "levels" if not usual else "m" if grid.vertical == "height" else "in ln(pressure)"
        words += f", and vertically {depth:g} {units}"
        if units == "in ln(pressure)" and depth > 40:
            raise InputError(f"--vertical-scale {depth:g}: it is {units}, and 0.3 is usual.")
    elif options.vertical_scale:
        raise InputError("--vertical-scale: no variable has several levels. Remove it.")
    return length, depth, words


def _size_text(plan: Plan, units: str) -> str:
    size = plan.size
    text = f"{100 * size.std:.3g} %" if size.relative else f"{size.std:.3g} {units}".strip()
    if size.of_variation:
        text = f"{100 * size.std:g} % of its spatial standard deviation, up to {plan.std.max():.3g}"
    return text + ", alike at all levels" * (size.whole_column and len(plan.std) > 1)


def _table(perturber: Perturber, grid: Grid) -> str:
    rows = [("variable", "standard deviation", "bounds")]
    for field in grid.analysed:
        if plan := perturber.plans.get(field.name):
            ends = zip(("from", "to"), plan.bounds, strict=True)
            bounds = " ".join(f"{word} {end:g}" for word, end in ends if math.isfinite(end))
            rows.append((field.name, _size_text(plan, field.units), bounds))
        else:
            reason = perturber.left_alone[field.name]
            rows.append((field.name, "left alone" + f", since {reason}" * bool(reason), ""))
    return format_table(rows)


def _crossings(files: EnsembleFiles, state: Member, member: Member) -> int:
    """In how many columns two levels have changed places."""
    count = 0
    for name in {field.levels.field for field in files.layout.grid.analysed} - {None}:
        old, new = (np.diff(files.read(one, str(name)), axis=0) for one in (state, member))
        count = max(count, int((np.sign(old) * np.sign(new) < 0).any(axis=0).sum()))
    return count


def _write(ensemble: Ensemble, perturber: Perturber, options: Options) -> list[StateFiles]:
    files, (state,), output = ensemble.files, ensemble.members, options.output
    layout, states = files.layout, []
    # The convention looks for its grid in the folder above a member's.
    matched = without_grid(ensemble.states[0], layout.convention.files.grid)[1]
    grid = [] if layout.keys.grid.file else grid_files(state.files, layout.convention, matched)
    check_output(output, state.files, grid)
    with drafted(output) as draft:
        for path in (path for path in grid if not (output / path.name).exists()):
            shutil.copyfile(path, draft / path.name)
        for number, folder in enumerate(member_folders(options.members)):
            own = write_member(files, state, perturber.fields(number), draft / folder)
            states.append(StateFiles.of(output / path.relative_to(draft) for path in own.paths))
            if count := _crossings(files, state, Member(own)):
                layout.warnings.setdefault(
                    "crossing",
                    f"The levels of {folder} cross in {count:,} columns, so its model may not"
                    " start from it. Give what places them a smaller --std.",
                )
    return states


def perturb(arguments: Sequence[str], options: Options, overrides: Sequence[str]) -> None:
    """`arguments` are the files or patterns of one state."""
    terminal, given = Terminal(speaks=True), parse_sizes(options.sizes)
    if ".." in options.output.parts:  # which may lead through a folder that is not there yet
        options = replace(options, output=options.output.resolve())
    with ExitStack() as held:
        held.enter_context(one_blas_thread())
        ensemble = _one_state(arguments, Draft.of(overrides), held)
        files, (state,), draft = ensemble.files, ensemble.members, ensemble.draft
        layout = files.layout
        length, depth, scales = _scales(files, state, options)
        perturber = Perturber(
            files,
            state,
            chosen_sizes(files, state, given),
            Statistics(layout.grid.geometry, length, options.members, options.seed),
            depth,
            bounded_sums(draft.settings(), layout),
        )
        for name in (n for n in given if given[n].std and n in perturber.left_alone):
            raise InputError(
                f"--std {name}: {perturber.left_alone[name]}. Give another size, or 0."
            )
        if not perturber.plans:
            raise InputError(
                f"{state}: none of {', '.join(layout.shapes)} would be perturbed. Give one a size"
                " with --std NAME=SIZE."
            )
        # Rounding to packed integers must keep the bounds too, and GRIB stays GRIB unless asked.
        keys = layout.keys
        layout.keys = replace(
            keys,
            bounds={**keys.bounds, **{name: plan.bounds for name, plan in perturber.plans.items()}},
            formats=FieldFormats(keys.formats.readers, keys.ensemble.grib_analysis == "netcdf"),
        )
        states = _write(ensemble, perturber, options)
    terminal.say(f"{_table(perturber, layout.grid)}\n\nThe correlation length is {scales}.")
    for line in layout.mending.descriptions():
        terminal.say(line.replace(" when the analysis is written", ""))
    for warning in layout.warnings.values():
        terminal.warn(warning)
    terminal.say(
        f"Wrote {options.members} members to {options.output}. A namelist reads them so:\n"
    )
    terminal.say(draft.adding("ensemble", files=Entry(patterns_for(states))).text(*_GROUPS))
