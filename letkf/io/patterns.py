"""File patterns, expanded in the order in which a person counts."""

import glob
import re
from collections.abc import Iterable
from pathlib import Path

PLACEHOLDER = re.compile(r"\{(time|cycle)(?::([^}]*))?\}")
"""What is filled in for each analysis."""


def _natural_key(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"(\d+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _matches(pattern: Path) -> list[Path]:
    if pattern.exists():
        return [pattern]
    # A folder that exists is taken as it is spelled, even if it is called "run [2]".
    folder = next((parent for parent in pattern.parents if parent.is_dir()), Path())
    names = glob.glob(str(pattern.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207
    return [folder / name for name in sorted(names, key=_natural_key)]


def natural_paths(patterns: Iterable[Path | str]) -> list[Path]:
    """The files of each pattern in turn, member2 before member10, and none twice.

    A pattern that matches nothing adds nothing: the caller says what is missing.
    """
    found: dict[Path, Path] = {}
    for pattern in patterns:
        for path in _matches(Path(pattern)):
            found.setdefault(path.absolute(), path)
    return list(found.values())
