"""The door for what a run writes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import ClassVar

from letkf.analysis.cycle import FinishedCycle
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

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        """Write one cycle."""

    def summarise(self, progress: Progress, output: Output) -> None:
        """Write what sums up the run so far. This is called now and then, and before `finish`."""

    def finish(self, output: Output) -> None:
        """Called when a job ends well."""
