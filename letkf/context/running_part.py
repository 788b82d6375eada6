"""A part that lives through a run, and the arrays that a checkpoint keeps for it."""

import zlib
from collections import UserDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from letkf.config.parts import Part, is_ours
from letkf.context.domain import Domain
from letkf.errors import RunError
from letkf.parallel.exchange import Exchange

_ROWS = "#rows#"  # between the names of a part, its table and a column, in a checkpoint


class _Arrays(UserDict[str, Any]):
    """Holds a copy of what is put in, in the form that a restart would give back."""

    def __init__(self, label: str, flaw: Callable[[str, np.ndarray], str | None]) -> None:
        super().__init__()
        self._label, self._flaw = label, flaw

    def __getitem__(self, key: str) -> Any:
        array = self.data[key]
        return array if array.ndim else array.item()

    def __setitem__(self, key: str, value: Any) -> None:
        array = np.array(value, order="C")
        flaw = self._flaw(key, array) if array.dtype.kind in "biufc" else "it must hold numbers"
        if flaw:
            raise RunError(f"{self._label}[{key!r}] cannot go into a checkpoint: {flaw}.")
        self.data[key] = array


class RunningPart(Part):
    """All that a part remembers between cycles belongs in `carried` or `carried_fields`.

    A checkpoint keeps both, without knowing what they mean, and a restart on any number of ranks
    puts them back after `start`.
    """

    domain: Domain
    carried: _Arrays
    """Numbers and arrays by name, the same on every rank."""
    carried_fields: _Arrays
    """By the name of a field, an array (..., columns) on this rank's columns of it."""
    carried_rows: dict[str, dict[str, np.ndarray]]
    """Tables by name, as columns. After a restart any rank may hold any of the rows."""

    def attach(self, domain: Domain) -> None:
        """Join a run. This is the runner's business; a part has `start`."""

        def flaw_of_name(key: str, _: np.ndarray) -> str | None:
            return None if str(key).isidentifier() else "its name must be a Python identifier"

        def flaw_of_field(name: str, array: np.ndarray) -> str | None:
            if name not in domain.grid.fields:
                return "there is no field of that name"
            _, columns = domain.shape(name)
            fits = array.shape[-1:] == (columns,)
            return None if fits else f"its last axis must have this rank's {columns} columns"

        self.domain = domain
        self.carried = _Arrays(f"{self.name}: carried", flaw_of_name)
        self.carried_fields = _Arrays(f"{self.name}: carried_fields", flaw_of_field)
        self.carried_rows = {}
        self.call("start")

    def call(self, hook: str, *arguments: Any) -> Any:
        """Run a hook. After a user's, see that no rank is left waiting in it for the others."""
        result = getattr(self, hook)(*arguments)
        if self.domain.comm.size > 1 and not is_ours(type(self)):
            self.domain.comm.check_in(f"the end of `{hook}` of {self.name}")
        return result

    def start(self) -> None:
        """Called once in each job, before any member is read. Check the keys here, and set up."""

    def can_go_on_from(self, arrays: Mapping[str, np.ndarray]) -> bool:
        """Whether what a checkpoint holds for the part, among `arrays`, still applies."""
        return True

    def marks(self) -> dict[str, np.ndarray]:
        """Further arrays for the checkpoint, by which `can_go_on_from` tells that."""
        return {}

    @property
    def checkpoint_prefix(self) -> str:
        """What precedes the names of `carried` in a checkpoint."""
        return f"{self.name}/"


def carried_arrays(parts: Sequence[RunningPart]) -> dict[str, np.ndarray]:
    """On rank 0, all that the parts carry, whole. All ranks call it together."""
    arrays = {}
    for part in parts:
        domain = part.domain
        for name in sorted(part.carried_fields, key=list(domain.grid.fields).index):
            if (whole := domain.gather(name, part.carried_fields[name])) is not None:
                arrays[f"{part.name} {name}"] = whole
        for table, columns in sorted(part.carried_rows.items()):
            send = Exchange(domain.comm, np.zeros(_length(columns), np.int64)).forward
            arrays |= {_ROWS.join([part.name, table, key]): send(c) for key, c in columns.items()}
    for part in parts:
        _warn_if_ranks_differ(part)
        arrays |= part.marks()
        arrays |= {part.checkpoint_prefix + key: array for key, array in part.carried.data.items()}
    return arrays


def _length(columns: Mapping[str, np.ndarray]) -> int:
    return len(next(iter(columns.values())))


def _warn_if_ranks_differ(part: RunningPart) -> None:
    comm = part.domain.comm
    if comm.size > 1:
        sums = {key: zlib.crc32(array.tobytes()) for key, array in part.carried.data.items()}
        if any(theirs != sums for theirs in comm.allgather(sums)):
            part.domain.warnings.add(
                f"What {part.name} has in `carried` differs between ranks, and a checkpoint keeps"
                " only the first rank's, so a restart will change the result."
            )


def restore_carried(
    domain: Domain, parts: Sequence[RunningPart], wholes: Mapping[str, np.ndarray]
) -> None:
    """The reverse of `carried_arrays`, from those that rank 0 gives. All ranks call it together."""
    fields = {f"{part.name} {name}" for part in parts for name in domain.grid.fields}
    small = {key: a[:0] if _ROWS in key else a for key, a in wholes.items() if key not in fields}
    arrays, present = domain.comm.broadcast((small, set(wholes)))
    for part in (part for part in parts if part.can_go_on_from(arrays)):
        for name in domain.grid.fields:
            if (key := f"{part.name} {name}") in present:
                part.carried_fields[name] = domain.slab(name).from_first_rank(wholes.get(key))
        for stored, empty in arrays.items():
            if stored.startswith(part.name + _ROWS):
                _, table, key = stored.split(_ROWS)
                column = wholes.get(stored, empty)
                takers = np.arange(len(column)) * domain.comm.size // max(len(column), 1)
                own = Exchange(domain.comm, takers).forward(column)
                part.carried_rows.setdefault(table, {})[key] = own
        for stored, array in arrays.items():
            key = stored.removeprefix(part.checkpoint_prefix)
            if stored.startswith(part.checkpoint_prefix) and key.isidentifier():
                part.carried[key] = array
