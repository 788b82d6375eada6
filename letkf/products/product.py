"""The door for what a run writes."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import ClassVar

import numpy as np

from letkf.analysis.cycle import FinishedCycle
from letkf.config.parts import declarations
from letkf.context.running_part import RunningPart
from letkf.errors import RunError
from letkf.io.output_folder import OutputFolder
from letkf.products.progress import Progress


class Output:
    """One product's way into the output folder. `written` lists the names that it has used."""

    def __init__(self, product: "Product", folder: OutputFolder) -> None:
        self._product, self.folder = product, folder
        self.written: list[str] = []

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """On rank 0: a path to write to, which appears whole under `name` when the block ends."""
        product = self._product
        if product.domain.comm.rank:
            raise RunError(
                f"The product {product.name} writes {name} on a rank other than 0."
                " Write only if self.domain.first_rank."
            )
        declared = any(fnmatchcase(name, pattern) for pattern in product.files)
        if not declared or not is_inside(name):
            raise RunError(
                f"The product {product.name} writes {name}, which is not among its `files`."
            )
        self.folder.refuse_to_overwrite([name])
        with self.folder.writing(name) as path:
            yield path
            if not path.is_file():
                raise RunError(
                    f"The product {product.name} wrote nothing to the path that it got for {name}."
                )
        self.written.append(name)


def is_inside(name: str) -> bool:
    """Whether a name is a plain path within the output folder."""
    path = PurePosixPath(name)
    return (
        str(path) == name
        and name.isprintable()
        and not path.is_absolute()
        and ".." not in path.parts
    )


class Product(RunningPart):
    """Writes files from a finished cycle, of which it changes nothing. All ranks call each hook."""

    door = "product"
    files: Sequence[str] = ()
    """The names or patterns, within the output folder, of all that it may write."""
    every_cycle: ClassVar[bool] = False
    """Otherwise it writes the cycles that are saved or archived, and is archived itself."""

    def marks(self) -> dict[str, np.ndarray]:
        """A product's keys may change at a restart, so a checksum of them goes with its arrays."""
        return (
            {f"{self.name}#keys": np.array(self._checksum())}
            if self.carried or self.carried_fields
            else {}
        )

    def can_go_on_from(self, arrays: Mapping[str, np.ndarray]) -> bool:
        same = arrays.get(f"{self.name}#keys", self._checksum()) == self._checksum()
        if not same:
            self.domain.warnings.add(
                f"The keys of {self.name} have changed, so what it carries starts anew."
            )
        return bool(same)

    def _checksum(self) -> int:
        keys = [getattr(self, entry.attribute) for entry in declarations(type(self))]
        groups = [
            dict(one) for group in keys for one in (group if isinstance(group, tuple) else [group])
        ]
        # A path counts by its name, so that an experiment's folder can be moved.
        text = json.dumps(
            groups, default=lambda v: v.name if isinstance(v, Path) else str(v), sort_keys=True
        )
        return zlib.crc32(text.encode())

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        """Write one cycle."""

    def summarise(self, progress: Progress, output: Output) -> None:
        """Write what sums up the run so far. This is called now and then, and before `finish`."""

    def finish(self, output: Output) -> None:
        """Called when a job ends well."""
