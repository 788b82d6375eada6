"""Opening some states as an ensemble, with the fewest keys that make them understood."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from letkf.commands.discovery.draft import Draft, Entry
from letkf.commands.discovery.patterns import file_patterns, likely_patterns, patterns_for
from letkf.commands.discovery.survey import possible_fields
from letkf.errors import InputError
from letkf.io.dataset import Dataset
from letkf.io.ensembles.assembly.members import StateFiles
from letkf.io.ensembles.assembly.state import assembled
from letkf.io.ensembles.axes import member_dimension, time_dimensions
from letkf.io.ensembles.beside import usual_grid_names, without_grid
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.ensembles.keys import FileKeys, file_keys
from letkf.io.ensembles.valid_time import ValidTime, valid_times
from letkf.io.meaning.defaults import candidates
from letkf.io.meaning.recognition import convention_of
from letkf.parallel.communicator import Communicator


@dataclass(frozen=True)
class Ensemble:
    """`draft` has the keys that read it. `times` are all that the first member's files hold.

    `states` are spelled as they were given, and `members` have absolute paths, as in a run.
    """

    draft: Draft
    files: EnsembleFiles
    states: list[StateFiles]
    members: list[Member]
    times: list[ValidTime]
    refused: dict[StateFiles, str]  # the states that are no members, with the causes
    inexact: str = ""  # why the draft's patterns may match other files than the members'


def _absolute(state: StateFiles) -> StateFiles:
    return StateFiles.of(path.absolute() for path in state.paths)


def _times(dataset: Dataset, keys: FileKeys) -> tuple[int, list[ValidTime]]:
    """The most times that a field has, and those of them that are told."""
    count, times = 1, list[ValidTime]()
    for variable in possible_fields(dataset):
        members = member_dimension(dataset, variable, keys.ensemble.member_dimension)
        dims = [dim for dim in time_dimensions(dataset, variable) if dim != members]
        if (own := max((dataset.sizes[dim] for dim in dims), default=1)) > count:
            told = valid_times(dataset, variable, [*dims, *filter(None, [members])])
            count, times = own, told.at({}) if told else []
    return count, times


def _opened(draft: Draft, state: StateFiles) -> EnsembleFiles:
    return EnsembleFiles(file_keys(draft.settings()), [_absolute(state)])


def _fitting(draft: Draft, state: StateFiles, names: Sequence[str]) -> list[str]:
    """Those that can be analysed together."""
    kept: list[str] = []
    for more in [names, *([name] for name in names)]:
        with suppress(InputError):
            _opened(draft.adding("ensemble", variables=Entry([*kept, *more])), state).close()
            kept += more
            if more is names:
                break
    return kept


def _drafts(draft: Draft, state: StateFiles, count: int, names: list[str]) -> Iterator[Draft]:
    """The fewest keys first. `count` is that of the times, and `names` may be variables."""
    timed = [draft]
    if count > 1 and not draft.is_given("ensemble", "time", "time_index"):
        timed.append(draft.adding("ensemble", time_index=Entry(1, f"the first of {count} times")))
    yield from timed
    if names and not draft.is_given("ensemble", "variables"):
        chosen = Entry(_fitting(timed[-1], state, names) or names, "keep those to be analysed")
        yield timed[-1].adding("ensemble", variables=chosen)


def _first_member(draft: Draft, state: StateFiles) -> tuple[Draft, EnsembleFiles, list[ValidTime]]:
    keys = file_keys(draft.settings())
    own = without_grid(state, usual_grid_names())[0]
    with assembled(own.paths, keys.formats.open) as dataset:
        count, times = _times(dataset, keys)
        fields = sorted(possible_fields(dataset), key=lambda variable: -len(variable.dims))
        names = [variable.name for variable in fields]
        with suppress(InputError):
            convention = convention_of(dataset, None, keys.ensemble.convention)
            if candidates(dataset, convention)[1]:
                names = []  # a fault in the model's own variables must not be hidden
    for option in _drafts(draft, state, count, names):
        try:
            return option, _opened(option, state), times
        except InputError as error:
            refusal = error
    raise refusal


def _around_first(draft: Draft, states: Sequence[StateFiles], held: ExitStack) -> Ensemble:
    """The first state that is understood, and all that agree with it."""
    refused: dict[StateFiles, str] = {}
    for first in states:
        try:
            own, files, times = _first_member(draft, first)
            held.enter_context(closing(files))
            members = files.members(Communicator(), [_absolute(first)])
            break
        except InputError as error:
            refused[first] = str(error)
    else:
        raise InputError(refused[states[0]])
    for state in states[len(refused) + 1 :]:
        try:
            members += files.members(Communicator(), [_absolute(state)])
        except InputError as error:
            refused[state] = str(error)
    return Ensemble(own, files, [s for s in states if s not in refused], members, times, refused)


def open_ensemble(
    draft: Draft,
    states: Sequence[StateFiles],
    grid: Sequence[Path],
    held: ExitStack,
    patterns: Sequence[str] = (),
) -> Ensemble:
    """Its files stay open with `held`. `patterns` are the user's own for all the states."""
    draft = draft.adding("ensemble", files=Entry(()))
    if grid:
        pattern, *more = file_patterns(grid)
        if more:
            raise InputError(
                f"{StateFiles.of(grid)}: grid.file takes one pattern, and none matches just these."
                " Give one grid, in a folder of its own."
            )
        draft = draft.adding("grid", file=Entry(pattern))
    ensemble = _around_first(draft, states, held)
    if len(ensemble.refused) > len(ensemble.states):  # the first may be the odd one
        with suppress(InputError):
            order = [*ensemble.refused, *ensemble.states]
            ensemble = max(ensemble, _around_first(draft, order, held), key=lambda e: len(e.states))
    if ensemble.refused or not patterns:
        try:
            patterns = patterns_for(ensemble.states)
        except InputError as error:
            patterns = likely_patterns(ensemble.states)
            ensemble = replace(ensemble, inexact=str(error))
    several = len(ensemble.states) == 1 and len(ensemble.states[0].paths) > 1
    entry = Entry(list(patterns), "{member} joins the files of the one state" * several)
    return replace(ensemble, draft=ensemble.draft.adding("ensemble", files=entry))
