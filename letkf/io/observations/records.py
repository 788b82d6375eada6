"""Fortran's sequential unformatted files."""

import mmap
from pathlib import Path

from letkf.errors import InputError


def byte_order(head: bytes) -> str | None:
    """`<` or `>` if the bytes begin with a whole short record, else None."""
    for mark, order in (("<", "little"), (">", "big")):
        length = int.from_bytes(head[:4], order)  # type: ignore[arg-type]
        if 0 < length <= 64 and head[4 + length : 8 + length] == head[:4]:
            return mark
    return None


def truncated(path: Path, at: int) -> InputError:
    """The error for a record that does not end as it began."""
    return InputError(
        f"{path}: the record at byte {at} is cut short or damaged. Copy the file again."
    )


def record_at(path: Path, data: bytes | mmap.mmap, at: int, order: str) -> bytes:
    """The payload of the record that begins at a byte."""
    marker = data[at : at + 4]
    end = at + 4 + int.from_bytes(marker, "little" if order == "<" else "big")
    if len(marker) < 4 or data[end : end + 4] != marker:
        raise truncated(path, at)
    return data[at + 4 : end]
