"""`inflation.npz`: what automatic inflation has learned, for a later run on the same grid."""

import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from letkf.errors import InputError
from letkf.grid.fields import Grid
from letkf.host_memory import digest

FORMAT_VERSION = 1


def grid_mark(grid: Grid, groups: Sequence[tuple[str, ...]]) -> str:
    """Equal marks mean the same variables on the same columns, which share their solves alike."""
    fields = [f"{field.name} {field.levels.count}" for field in grid.analysed]
    places = (axis.astype("<f4") for f in grid.analysed for axis in (f.mesh.x, f.mesh.y))
    return digest(" ".join([*fields, *map(",".join, groups)]), *places).hex()


def write_inflation(path: Path, arrays: Mapping[str, np.ndarray], mark: str, time: str) -> None:
    """`time` is that of the analysis, or empty."""
    content: dict[str, Any] = {"format_version": FORMAT_VERSION, "grid": mark, "time": time}
    content.update(arrays)
    with path.open("wb") as stream:
        np.savez(stream, **content)


def read_inflation(path: Path, mark: str) -> tuple[dict[str, np.ndarray], str]:
    """The arrays, and the time."""
    try:
        with path.open("rb") as stream:
            arrays = dict(np.lib.npyio.NpzFile(stream))
        version, grid, time = (arrays.pop(key).item() for key in ("format_version", "grid", "time"))
    except FileNotFoundError:
        raise InputError(f"inflation.file: {path} does not exist. Check the path.") from None
    except (zipfile.BadZipFile, ValueError, KeyError):
        raise InputError(
            f"{path} is not the inflation.npz of a run with inflation.automatic. Give one."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer letkf. Upgrade this one.")
    if grid != mark:
        raise InputError(
            f"{path} is of another grid, or of other variables. Remove inflation.file, and the"
            " estimate starts anew."
        )
    return arrays, time
