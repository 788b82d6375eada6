"""The several files of one model state as one dataset."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from letkf.io.dataset import Dataset
from letkf.io.ensembles.assembly.members import StateFiles
from letkf.io.ensembles.assembly.merging import merge
from letkf.io.ensembles.assembly.open_files import Opener, OpenFiles
from letkf.io.ensembles.assembly.part import Part
from letkf.io.ensembles.assembly.patches import join_patches
from letkf.io.ensembles.assembly.stacking import by_tile, stack_tiles


@contextmanager
def assembled(paths: Sequence[Path], open_file: Opener) -> Iterator[Dataset]:
    """Patches are joined, tiles are stacked, and files with different variables are merged.

    If `open_file` opens for editing, a change goes to every file that holds the changed points.
    """
    state = StateFiles.of(paths)
    if len(state.paths) == 1:
        with open_file(state.paths[0]) as dataset:
            yield dataset
        return
    with OpenFiles(open_file) as files:
        parts = [Part.of(path, files.dataset(path)) for path in state.paths]
        tiles = {number: join_patches(own) for number, own in by_tile(parts).items()}
        yield merge(stack_tiles(tiles), str(state))
