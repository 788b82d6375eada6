"""An ensemble in files: read into slabs, and written back as analysis files."""

import itertools
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from letkf.context.domain import Domain
from letkf.forecast.masks import apply_mask_value, check_members
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.ensembles.replace import Replacer, analysis_names, copy_background
from letkf.parallel.slabs import State


def read_members(
    domain: Domain, files: EnsembleFiles, members: Sequence[Member], state: State
) -> None:
    """Fill the fields in `state` from files. A rank reads one field of one member at a time."""
    comm = domain.comm
    tasks = list(itertools.product(range(len(members)), state))
    shares = [tasks[comm.share(len(tasks), rank)] for rank in range(comm.size)]
    for turn in itertools.zip_longest(*shares):
        mine, whole = turn[comm.rank], None
        with domain.clock.phase("io"), comm.together():
            if mine:
                whole = files.read(members[mine[0]], mine[1])
        with domain.clock.phase("transpose"):
            for name, array in state.items():
                targets = [
                    (rank, array[task[0]])
                    for rank, task in enumerate(turn)
                    if task and task[1] == name
                ]
                domain.slab(name).scatter(whole if mine and mine[1] == name else None, targets)


class StoredEnsemble:
    """The ensemble of a run without a model. `members` ends with the control, if there is one."""

    def __init__(self, domain: Domain, files: EnsembleFiles, members: list[Member]) -> None:
        self._domain, self._files, self._members = domain, files, members
        self.names = analysis_names(
            list(dict.fromkeys(member.path for member in members)), files.layout.keys.formats
        )

    def forecast(self, start_s: float, duration_s: float) -> State:
        """The forecasts are already made."""
        state = self._domain.empty_state()
        read_members(self._domain, self._files, self._members, state)
        with self._domain.clock.phase("io"):
            apply_mask_value(self._domain, state)
            check_members(self._domain, state, self._members)
        return state

    def accept(self, state: State) -> None:
        """The analysis stays in the slabs until it is written."""

    def _ranges(self, state: State) -> dict[str, tuple[float, float]]:
        """Of the fields that are stored as integers in some file."""
        mine = {
            name: (
                np.fmin.reduce(state[name], None, initial=np.inf),
                np.fmax.reduce(state[name], None, initial=-np.inf),
            )
            for name in self._files.layout.shapes
            if state[name].dtype == np.float64
        }
        parts = self._domain.comm.allgather(mine)
        return {
            name: (min(p[name][0] for p in parts), max(p[name][1] for p in parts)) for name in mine
        }

    def write(self, state: State, folder: Path, time_s: float) -> None:
        """One rank writes each file, taking in one field of one member at a time."""
        domain = self._domain
        comm = self._domain.comm
        layout = self._files.layout
        ranges, paths = self._ranges(state), list(self.names)
        trajectories = {
            path: [k for k, member in enumerate(self._members) if member.path == path]
            for path in paths
        }
        for first in range(0, len(paths), comm.size):
            batch = paths[first : first + comm.size]
            writers = {k * comm.size // len(batch): path for k, path in enumerate(batch)}
            with ExitStack() as open_file:
                with comm.together():
                    if mine := writers.get(comm.rank):
                        target = folder / self.names[mine]
                        copy_background(mine, target, layout.keys.formats)
                        replacer = Replacer(
                            open_file.enter_context(layout.keys.formats.edit(target)), layout
                        )
                        replacer.make_room(ranges)
                for turn, name in itertools.product(
                    range(max(len(trajectories[p]) for p in batch)), layout.shapes
                ):
                    sources = [
                        (r, state[name][trajectories[p][turn]])
                        for r, p in writers.items()
                        if turn < len(trajectories[p])
                    ]
                    with domain.clock.phase("transpose"):
                        whole = domain.slab(name).gather(sources)
                    if whole is not None and mine:
                        replacer.replace(self._members[trajectories[mine][turn]].index, name, whole)
                with comm.together():
                    open_file.close()
