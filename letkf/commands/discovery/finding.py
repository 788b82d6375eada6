"""From a command's arguments to the ensembles, the observation files, and what is neither."""

import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from letkf.commands.discovery.draft import Draft
from letkf.commands.discovery.opening import Ensemble, open_ensemble
from letkf.commands.discovery.sorting import Kind, Sorted, sort_files, states_of
from letkf.commands.discovery.survey import FieldFile, Surveyor
from letkf.conventions.schema import matches
from letkf.errors import InputError
from letkf.io.ensembles.assembly.members import StateFiles, member_files
from letkf.io.ensembles.beside import usual_grid_names
from letkf.io.ensembles.layout import Layout
from letkf.io.patterns import natural_paths


@dataclass
class Findings:
    """Each problem names a file that is left out, and the cause."""

    ensembles: list[Ensemble] = field(default_factory=list)
    observations: dict[Path, str] = field(default_factory=dict)  # with the reader's name
    unused_grids: list[Path] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


class _Finder:
    def __init__(self, draft: Draft, held: ExitStack) -> None:
        self._draft, self._held, self.found = draft, held, Findings()
        self._settings = draft.observing({}).settings()
        self._names: dict[Path, list[str]] = {}  # of each file's variables

    def survey(self, patterns: Sequence[str], members: set[Path]) -> list[FieldFile]:
        """The files of fields, but for `members` and for those of `--set grid.file`."""
        surveyor, files, paths = Surveyor(self._settings), [], list[Path]()
        for pattern in patterns:
            paths += (own := natural_paths([Path(pattern).expanduser()]))
            if not own:
                self.found.problems.append(f"{pattern}: no file has this name. Check the path.")
        grid = natural_paths(filter(None, [self._settings.grid.file]))
        known = {path.resolve() for path in (*members, *grid)}
        for path in StateFiles.of(paths).paths:
            if path.resolve() in known:
                continue
            known.add(path.resolve())
            try:
                file = surveyor.survey(path)
            except InputError as error:
                self.found.problems.append(str(error))
                continue
            if isinstance(file, FieldFile):
                files.append(file)
                self._names[path] = list(file.dataset.variables)
            else:
                self.found.observations[path] = file.name
        return files

    def _has_no_bearing(self, path: Path, layout: Layout) -> bool:
        """Whether a supposed grid file has nothing along the dimensions of the state."""
        variables = layout.held.holdings.dataset.variables
        dims = {dim for sizes in layout.shapes.values() for dim in sizes if sizes[dim] > 1}
        own = (variables[name] for name in self._names[path] if name in variables)
        is_usual = matches(path.name, layout.convention.files.grid)
        return not is_usual and not any(dims & set(variable.dims) for variable in own)

    def open(
        self, states: Sequence[StateFiles], grid: Sequence[Path], patterns: Sequence[str] = ()
    ) -> None:
        """A grid file is to blame if the states are understood without it."""
        if self._settings.grid.file:
            self.found.unused_grids += grid
            grid = ()
        opened = partial(open_ensemble, self._draft, states, held=self._held, patterns=patterns)
        try:
            ensemble = opened(grid)
        except InputError as error:
            if not grid:
                raise
            try:
                ensemble = opened(())
            except InputError:
                raise error from None
            self.found.problems.append(f"{StateFiles.of(grid)} cannot be grid.file. {error}")
        else:
            strays = [path for path in grid if self._has_no_bearing(path, ensemble.files.layout)]
            with suppress(InputError):
                ensemble = opened([p for p in grid if p not in strays]) if strays else ensemble
                self.found.problems += [
                    f"{path}: is no member, has nothing on the grid of {states[0]}, and is in no"
                    " format of observations. Leave it out, or name it with --set grid.file=..."
                    for path in strays
                ]
        self.found.ensembles.append(ensemble)
        self.found.problems += filter(None, [*ensemble.refused.values(), ensemble.inexact])

    def _open_kinds(self, kinds: Sequence[Kind], grid: Sequence[Path]) -> None:
        """Kinds that do not make one state are taken one by one."""
        try:
            states, problems = states_of(kinds)
            self.found.problems += problems
            if states:
                self.open(states, grid)
        except InputError as error:
            self.found.problems.append(str(error))
            for kind in kinds if len(kinds) > 1 else ():
                self._open_kinds([kind], grid)

    def take(self, files: Sorted) -> None:
        """What has been sorted as one ensemble."""
        for path in files.spare_grids:
            if files.kinds and not matches(path.name, tuple(usual_grid_names())):
                self.found.problems.append(
                    f"{path}: holds no state, and grid.file is {files.grid[0]}. Leave one out."
                )
            else:
                self.found.unused_grids.append(path)
        before = len(self.found.ensembles)
        if files.kinds:
            self._open_kinds(files.kinds, files.grid)
        own = self.found.ensembles[before:]
        beside = {path for e in own for state in e.states for path in e.files.companions(state)}
        self.found.problems += [
            f"{path}: lies beside no member that is understood. Put it into that one's folder."
            for path in files.companions
            if own and path not in beside
        ]


def find(arguments: Sequence[str], draft: Draft, held: ExitStack) -> Findings:
    """`arguments` are files or patterns. The ensembles' files stay open with `held`."""
    finder, states = _Finder(draft, held), list[StateFiles]()
    marked = [a for a in arguments if re.search(r"\{member[:}]", a) and not Path(a).exists()]
    try:
        states = member_files([Path(pattern).expanduser() for pattern in marked], "{member}")
    except InputError as error:
        finder.found.problems.append(str(error))
    plain = [argument for argument in arguments if argument not in marked]
    files = finder.survey(plain, {path for state in states for path in state.paths})
    if states:
        try:
            finder.open(states, [file.path for file in files], marked)
        except InputError as error:
            finder.found.problems.append(str(error))
    while files and not states:
        finder.take(some := sort_files(files))
        files = some.others
    finder.found.problems = list(dict.fromkeys(finder.found.problems))
    return finder.found
