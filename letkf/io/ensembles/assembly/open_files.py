"""Any number of files as datasets, of which only some are open at a time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from letkf.io.dataset import Dataset, Variable

MOST_OPEN = 128

Opener = Callable[[Path], AbstractContextManager[Dataset]]


@dataclass(frozen=True)
class _OpenFile:
    dataset: Dataset
    closer: ExitStack


class OpenFiles:
    """Opens a file again when it is needed, and closes all when its block ends."""

    def __init__(self, open_file: Opener) -> None:
        self._open_file = open_file
        self._open: dict[Path, _OpenFile] = {}

    def __enter__(self) -> "OpenFiles":
        return self

    def __exit__(self, *raised: Any) -> None:
        closers = ExitStack()
        while self._open:
            closers.push(self._open.popitem()[1].closer)
        closers.__exit__(*raised)

    def dataset(self, path: Path) -> Dataset:
        """A file's variables, which stay usable while the file is closed."""
        dataset, variables = self._opened(path), {}
        for name, variable in dataset.variables.items():
            access = _Reopening(self, path, name)
            variables[name] = replace(
                variable, raw=access.raw, storage=access if variable.storage else None
            )
        return replace(dataset, variables=variables)

    @contextmanager
    def variable(self, path: Path, name: str) -> Iterator[Variable]:
        """A variable of the open file."""
        variable = self._opened(path).variables[name]
        try:
            yield variable
        except Exception:
            with self._open.pop(path).closer:  # so that this file explains it, and not another
                raise

    def _opened(self, path: Path) -> Dataset:
        if path not in self._open:
            if len(self._open) >= MOST_OPEN:
                # The newest goes. Files are visited in turn, so the oldest is needed soonest.
                self._open.popitem()[1].closer.close()
            closer = ExitStack()
            self._open[path] = _OpenFile(closer.enter_context(self._open_file(path)), closer)
        return self._open[path].dataset


@dataclass(frozen=True, slots=True)
class _Reopening:
    files: OpenFiles
    path: Path
    name: str

    def raw(self, key: tuple) -> np.ndarray:
        with self.files.variable(self.path, self.name) as variable:
            return variable.raw(key)

    def write(self, key: tuple, values: np.ndarray) -> None:
        with self.files.variable(self.path, self.name) as variable:
            assert variable.storage is not None
            variable.storage.write(key, values)

    def set_attributes(self, attrs: Mapping[str, Any]) -> None:
        with self.files.variable(self.path, self.name) as variable:
            assert variable.storage is not None
            variable.storage.set_attributes(attrs)
