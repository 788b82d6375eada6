"""Writing a member's analysis into a copy of its files, with all that its model needs beside it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from letkf.io.dataset import Dataset
from letkf.io.ensembles.files import EnsembleFiles, Member
from letkf.io.ensembles.layout import Layout
from letkf.io.ensembles.replace import Replacer, analysis_names, value_range
from letkf.io.ensembles.users_mend import mended_by_user
from letkf.io.ensembles.valid_time import ValidTime


class AnalysisNames:
    """Where each member's files go in `analysis/`.

    `own` and `beside` are by the background's path; `increments` is by state and member's index.
    """

    def __init__(self, files: EnsembleFiles, members: Sequence[Member]) -> None:
        layout, states = files.layout, list(dict.fromkeys(member.files for member in members))
        paths = [path for state in states for path in state.paths]
        self.own = analysis_names(paths, layout.keys.formats)
        self.beside = {
            path: self.own[state.paths[0]].with_name(path.name)
            for state in states
            for path in files.companions(state)
        }
        folders = {self.own[state.paths[0]].parent for state in states}
        self.increments: dict[Member, Path] = {}
        for member in members if layout.increments else ():
            name = self.own[member.files.paths[0]]
            stem = name.name.removesuffix(".nc") + f".{member.index + 1}" * (not member.alone)
            if len(member.files.paths) > 1 and len(folders) == len(states) and member.alone:
                stem = "increment"
            self.increments[member] = Path("increments", name.with_name(f"{stem}.nc"))
        of_tiles = layout.increments.paths if layout.increments else lambda path: [path]
        self.all = [*self.own.values(), *self.beside.values()]
        self.all += [path for name in self.increments.values() for path in of_tiles(name)]


class WriteBack:
    """Takes a member's analysed fields one at a time, and then `finish`. Memory holds only those
    that something else is computed from."""

    def __init__(self, dataset: Dataset, layout: Layout) -> None:
        self._layout, self._replacer = layout, Replacer(dataset, layout)
        self.time = self._replacer.input.time
        self._kept = {
            *layout.mending.variables,
            *(layout.increments.variables if layout.increments else ()),
        }
        self._kept |= set(layout.shapes if layout.keys.ensemble.mend else ())
        self._background: dict[str, np.ndarray] = {}
        self._analysis: dict[str, np.ndarray] = {}

    def make_room(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        """Widen the packing of variables whose new values would not fit."""
        self._replacer.make_room(
            {n: ends for n, ends in ranges.items() if n not in self._layout.made}
        )

    def replace(self, member: int, name: str, values: np.ndarray) -> None:
        """Take a field (levels, columns). NaN leaves a value as it is."""
        if self._kept and not self._background:
            self._background = {
                n: np.array(self._replacer.input.read(n, member)) for n in sorted(self._kept)
            }
        if name in self._kept:
            self._analysis[name] = np.where(np.isnan(values), self._background[name], values)
        if name not in self._layout.made:
            self._replacer.replace(member, name, values)

    def finish(self, member: int, increments: Path | None, time: ValidTime | None) -> None:
        """Mend the member, and write its increments, which are for an analysis at `time`."""
        layout, background = self._layout, self._background
        analysis = background | self._analysis
        if layout.keys.ensemble.mend:
            self._take(
                member,
                mended_by_user(self._replacer, layout, member, background, analysis),
                analysis,
            )
        self._take(member, layout.mending.changes(background, analysis), analysis)
        if increments and layout.increments:
            layout.increments.write(increments, background, analysis, time or self.time)
        self._background, self._analysis = {}, {}

    def _take(
        self, member: int, changes: dict[str, np.ndarray], analysis: dict[str, np.ndarray]
    ) -> None:
        for name, values in changes.items():
            analysis[name] = values
            if name not in self._layout.made:
                self.make_room({name: value_range(values)})
                self._replacer.replace(member, name, values)
