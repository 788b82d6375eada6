"""States beside the ensemble, on its grid: from files, or drawn by the model."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from letkf.context.domain import Domain
from letkf.errors import InputError
from letkf.forecast.masks import check_members
from letkf.forecast.stored import read_members
from letkf.io.ensembles.assembly.members import member_files
from letkf.io.ensembles.files import EnsembleFiles
from letkf.models.divided import Divided
from letkf.models.in_process import InProcess
from letkf.parallel.slabs import State


class StoredLibrary:
    """The states in some files, which `key` names. All ranks call its methods together."""

    def __init__(self, domain: Domain, patterns: Sequence[Path], key: str) -> None:
        assert domain.layout is not None
        self._domain, self._key = domain, key
        with domain.comm.together():
            states = member_files(patterns, key)
            self._files = EnsembleFiles(domain.layout.keys, states, domain.layout)
        self._members = self._files.members(domain.comm, states)
        self._files.close()
        self.names = list(self._files.layout.shapes)

    def __len__(self) -> int:
        return len(self._members)

    def field(self, name: str, numbers: Iterable[int]) -> np.ndarray:
        """A field of some of the states, (states, levels, columns)."""
        domain, chosen = self._domain, [self._members[k] for k in numbers]
        values = domain.empty((len(chosen), *domain.shape(name)), domain.grid.held[name].dtype)
        read_members(domain, self._files, chosen, {name: values})
        self._files.close()
        if name in self._files.layout.made and domain.comm.any(bool(np.isnan(values).any())):
            raise InputError(
                f"{self._key}: {name} is computed from several variables, and cannot be from"
                " these. Give whole states, and not perturbations."
            )
        check_members(domain, {name: values}, chosen)
        return values

    def read(self, names: Sequence[str]) -> State:
        """Some fields of all states. One that is not analysed may be lacking."""
        library = State()
        for name in names:
            try:
                library[name] = self.field(name, range(len(self)))
            except InputError:
                if name in self.names:
                    raise
                self._domain.warnings.add(
                    f"{self._key}: {name} cannot be read from these files, so it counts as having"
                    " no error, and observations that depend on it get too little weight or none."
                    " Give whole states, unless it is fixed."
                )
        return library


class DrawnLibrary:
    """Initial states of a Python model, each from random numbers of its own."""

    def __init__(self, domain: Domain, count: int, key: str) -> None:
        if not isinstance(domain.coupling, InProcess) or isinstance(domain.coupling, Divided):
            raise InputError(
                f"{key} needs a Python model that holds a member on one rank. Give the states as"
                " files."
            )
        self._domain, self._coupling, self._count = domain, domain.coupling, count
        analysed = (field.name for field in domain.grid.analysed)
        self.names = [name for name in analysed if name not in domain.parameters]
        self._kept = State()

    def __len__(self) -> int:
        return self._count

    def field(self, name: str, numbers: Iterable[int]) -> np.ndarray:
        """A field of some of the states. All are kept, since each costs a run of the model."""
        self._kept = self._kept or self.read(self.names)
        return self._kept[name][list(numbers)]

    def read(self, names: Sequence[str]) -> State:
        """Some fields of all states. The ranks share the model's runs."""
        domain, comm, library = self._domain, self._domain.comm, State()
        with domain.clock.phase("forecast"), comm.together():
            numbers = range(1, self._count + 1)[comm.share(self._count)]
            states = [self._coupling.climate_state(number) for number in numbers]
        shares = [(rank, comm.share(self._count, rank)) for rank in range(comm.size)]
        for name in names:
            dtype = domain.grid.held[name].dtype
            library[name] = np.empty((self._count, *domain.shape(name)), dtype)
            own = np.array([self._coupling.field(state, name) for state in states], dtype)
            targets = [(rank, library[name][s]) for rank, s in shares if s.stop > s.start]
            domain.slab(name).scatter(own if states else None, targets)
        return library
