"""Telling the tiles of one state, which may have no coordinates, from an ensemble's members."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from letkf.errors import InputError
from letkf.io.dataset import Dataset

_IN_NAME = r"(?<![a-z])(tile|face|panel)[_-]?\d+|(?<=\.)(pe)\d{6}"
_ATTRIBUTES = (
    *("grid_tile", "tile", "domain_decomposition"),  # FMS
    *("DOMAIN_number", "DOMAIN_position_first"),  # NEMO
    *("WEST-EAST_PATCH_START_UNSTAG", "SOUTH-NORTH_PATCH_START_UNSTAG"),  # WRF
    *("partition", "scale_cartesC_prc_rank_x", "scale_cartesC_prc_rank_y"),  # ROMS, SCALE
)


def _is_number(value: object) -> bool:
    return bool(re.fullmatch(r"[\[\]\d\s,]+", str(value)))


def tile_marks(path: Path, dataset: Dataset | None = None) -> dict[str, str]:
    """All by which a file's name and attributes say which part of a grid it holds."""
    marks = {m[1] or m[2]: m[0] for m in re.finditer(_IN_NAME, str(path).lower())}
    if dataset:
        holders = {"": dataset.attrs, **{n: v.attrs for n, v in dataset.variables.items()}}
        for holder, attrs in holders.items():
            marks |= {
                f"{holder}:{k}": f"{k} = {attrs[k]}"
                for k in _ATTRIBUTES
                if _is_number(attrs.get(k, ""))
            }
    return marks


def refuse_tiles(paths: Sequence[Path], marks: Sequence[Mapping[str, str]]) -> None:
    """Stop if two files hold different parts."""
    for path, own in zip(paths, marks, strict=True):
        for key in sorted(own.keys() & marks[0].keys()):
            if own[key] != marks[0][key]:
                raise InputError(
                    f"{paths[0]} ({marks[0][key]}) and {path} ({own[key]}) are tiles of one grid,"
                    " and not two members. Say which part of the names counts the members, as in"
                    " 'mem{member}/*.nc'."
                )
