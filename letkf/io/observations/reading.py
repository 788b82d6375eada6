"""A source's files, shared out among the ranks and read."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.errors import InputError
from letkf.grid.fields import Grid
from letkf.io.observations.contents import Meaning
from letkf.io.observations.detection import read_file
from letkf.io.observations.idle_keys import idle_on_file, keys_of_other_formats
from letkf.io.observations.selection import check_periods
from letkf.io.observations.sources import (
    Say,
    check_member_count,
    file_names,
    interpret,
    warn_of_idle_keys,
)
from letkf.io.observations.untimed import Timing, settle_times
from letkf.io.patterns import PLACEHOLDER
from letkf.io.reader import Reader, unused
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator, RankGroup

ROWS_PER_FILE = 1 << 32
"""A row's number is its file's number times this, plus its place in the file."""


def source_patterns(source: SourceSettings, date: Any, cycle: int) -> list[Path]:
    """The patterns of one analysis. `date` has `strftime`, or is None where it is unknown."""

    def fill(match: re.Match[str]) -> str:
        if match[1] == "cycle":
            return format(cycle, match[2] or "")
        if date is None:
            raise InputError(
                "observations.files has {time}, but the ensemble's time is unknown. Set "
                "cycle.start."
            )
        return date.strftime(match[2] or "%Y%m%d%H")

    return [Path(PLACEHOLDER.sub(fill, str(pattern))) for pattern in source.files]


def ranks_of_files(sizes_bytes: Sequence[int], ranks: int) -> list[range]:
    """Those that read each file, so that all have about as many bytes."""
    ends = np.cumsum([0, *(size + 1 for size in sizes_bytes)])
    ends = ends * (ranks / max(ends[-1], 1))
    groups = []
    for start, end in pairwise(ends.tolist()):
        group, middle = range(round(start), round(end)), int((start + end) / 2)
        groups.append(group if len(group) > 1 else range(middle, middle + 1))
    return groups


def _size_bytes(path: Path) -> int:
    """A file that cannot be read is named by the rank that opens it."""
    try:
        return path.stat().st_size
    except OSError:
        return 0


@dataclass(frozen=True)
class _Summary:
    """What the other ranks must know of one rank's part of a file."""

    file: int
    rows: int
    rows_numbered: bool
    idle_keys: dict[str, str]
    left_out: dict[str, int]
    meanings: dict[str, Meaning]


@dataclass
class SourceReading:
    """The reading of one source's files for one analysis."""

    comm: Communicator
    source: SourceSettings
    readers: Sequence[Reader]
    paths: Sequence[Path]
    warn: Say
    infer: Say
    _tables: dict[int, Observations] = field(default_factory=dict)
    _summaries: list[_Summary] = field(default_factory=list)

    def read(self, grid: Grid, timing: Timing, members: int) -> Observations:
        """This rank's rows, numbered alike on any number of ranks. All ranks call it."""
        comm = self.comm
        sizes = comm.broadcast([_size_bytes(path) for path in self.paths if not comm.rank])
        with comm.together():
            for number, group in enumerate(ranks_of_files(sizes, comm.size)):
                if comm.rank in group:
                    part = RankGroup(group.index(comm.rank), len(group))
                    self._read_part(number, part, grid, timing, members)
        used = [reader.used for reader in self.readers]
        gathered = comm.allgather((self._summaries, used))
        for reader, *by_rank in zip(self.readers, *(used for _, used in gathered), strict=True):
            reader.used = any(by_rank)
        before = Counter[int]()
        for summary in (s for summaries, _ in gathered[: comm.rank] for s in summaries):
            before[summary.file] += summary.rows
        for summary in self._summaries:
            table = self._tables[summary.file]
            if not summary.rows_numbered:
                table.row = before[summary.file] + np.arange(len(table))
            table.row += summary.file * ROWS_PER_FILE
        if self.paths:
            self._report([summary for summaries, _ in gathered for summary in summaries])
        tables, self._tables = list(self._tables.values()), {}
        return Observations.concatenate(tables)

    def _read_part(
        self, number: int, part: RankGroup, grid: Grid, timing: Timing, members: int
    ) -> None:
        path, source = self.paths[number], self.source
        contents = read_file(path, self.readers, timing.analysis_s, grid.geometry.sphere, part)
        self._summaries.append(
            _Summary(
                number,
                len(contents.table),
                contents.rows_numbered,
                idle_on_file(contents, source),
                contents.left_out,
                contents.meanings_by_name(),
            )
        )
        self._tables[number] = interpret(contents, source, grid, str(path), self.warn, self.infer)
        settle_times(contents, path, timing, self.warn, self.infer)
        check_member_count(contents.table, members, str(path))

    def _report(self, summaries: Sequence[_Summary]) -> None:
        """What only all the parts together show."""
        source, first, names = self.source, self.paths[0], file_names(self.source)
        meanings = {kind: meaning for s in summaries for kind, meaning in s.meanings.items()}
        check_periods(meanings, source, names)
        left_out, idle = Counter[str](), dict[int, dict[str, str]]()
        for summary in summaries:
            left_out.update(summary.left_out)
            if summary.rows:
                so_far = idle.get(summary.file, summary.idle_keys)
                idle[summary.file] = {k: v for k, v in so_far.items() if k in summary.idle_keys}
        for number, reasons in sorted(idle.items()):
            warn_of_idle_keys(reasons, source, str(self.paths[number]), self.warn)
        files = str(first) if len(self.paths) == 1 else f"the {len(self.paths):,} files of {names}"
        for what, count in sorted(left_out.items()):
            self.warn(f"Reading {files} leaves out {count:,} {what}.", f"{what} {names}")
        for name in sorted(unused(self.readers)):
            self.warn(
                f"The reader {name} does not recognise {first.name}, so another has read it.",
                f"unused {name}",
            )
        for key in keys_of_other_formats(self.readers):
            self.warn(
                f"observations.{key} has no effect on the format of {first}.", f"{key} {names}"
            )
        for reader in (reader for reader in self.readers if reader.used):
            self.infer(
                f"The reader '{reader.name}' reads {source.files[0].name}.",
                f"{reader.name} {names}",
            )
