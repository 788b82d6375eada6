"""The files that a convention finds beside a member's: the rest of its state, and its grid."""

from collections.abc import Sequence
from pathlib import Path

from letkf.config.groups.ensemble import CONVENTIONS
from letkf.conventions.loading import own_tables
from letkf.conventions.schema import Convention, matches
from letkf.errors import InputError
from letkf.io.ensembles.assembly.members import StateFiles
from letkf.io.ensembles.tiles import tile_marks
from letkf.io.patterns import natural_paths


def companions(state: StateFiles, convention: Convention) -> list[Path]:
    """Those that `ensemble.files` has left out. A leading `*` is how the member's names begin."""
    first, found = state.paths[0], []
    for pattern in convention.files.beside:
        name = pattern.removeprefix("*")
        starts = range(len(first.name), -1, -1) if pattern.startswith("*") else [0]
        options = (first.with_name(first.name[:start] + name) for start in starts)
        if not any(path.name.endswith(name) for path in state.paths):
            found += [path for path in options if path.is_file()][:1]
    return found


def without_grid(state: StateFiles, patterns: Sequence[str]) -> tuple[StateFiles, list[Path]]:
    """The state's own files, and those of the grid that its pattern has matched as well."""
    grid = [path for path in state.paths if matches(path.name, tuple(patterns))]
    own = tuple(path for path in state.paths if path not in grid)
    return (StateFiles(own), grid) if own else (state, [])


def usual_grid_names() -> list[str]:
    """Of all the models that letkf knows."""
    return [
        name for model in CONVENTIONS for name in own_tables(model).get("files", {}).get("grid", ())
    ]


def of_tiles(paths: Sequence[Path], state: StateFiles) -> list[Path]:
    """Of a grid's files, those of the tiles that a state has."""
    wanted = {tile_marks(Path(path.name)).get("tile") for path in state.paths} - {None}
    own = [path for path in paths if tile_marks(Path(path.name)).get("tile") in {*wanted, None}]
    if wanted and not own:
        raise InputError(f"grid.file: {paths[0]} is of another tile than {state}. Give its own.")
    return own if wanted else list(paths)


def grid_files(state: StateFiles, convention: Convention, matched: list[Path]) -> list[Path]:
    """Those that have the model's usual name: among the `matched` ones, in the member's folder, or
    in the one above."""
    folder = state.paths[0].parent
    for place in (None, folder, folder.parent):
        for pattern in convention.files.grid:
            found = (
                natural_paths([place / pattern])
                if place
                else [p for p in matched if p.match(pattern)]
            )
            found = [path for path in found if path not in state.paths]
            # With a star, several files may be several grids, and nothing says which.
            if found and (len(found) == 1 or "?" in pattern):
                return of_tiles(found, state)
    return []
