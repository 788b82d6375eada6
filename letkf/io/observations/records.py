"""Fortran's sequential unformatted files."""

from collections.abc import Iterator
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


def records(path: Path, data: bytes) -> Iterator[bytes]:
    """The payload of each record."""
    at, little = 0, byte_order(data) == "<"
    while at < len(data):
        marker = data[at : at + 4]
        end = at + 4 + int.from_bytes(marker, "little" if little else "big")
        if data[end : end + 4] != marker:
            raise truncated(path, at)
        yield data[at + 4 : end]
        at = end + 4
