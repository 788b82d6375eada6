"""Where the messages of a BUFR file lie, found without a decoder."""

import mmap
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from letkf.errors import InputError

TABLES_CATEGORY = 11
_START = re.compile(rb"BUFR...[\x00-\x04]", re.DOTALL)
_END = b"7777"
_SHORTEST_BYTES = 40
# A heading may hold 7777 too, as its length or time, but not so far after a byte of binary data.
_LOST_MESSAGE = re.compile(rb"[\x80-\xff].{24}", re.DOTALL)
_REMEDY = "Fetch the file again, or cut that message out."


class Message(NamedTuple):
    """One message, from its `BUFR` to its `7777`."""

    number: int  # from 1
    offset: int  # in bytes, as is `length`
    length: int
    edition: int
    category: int  # of WMO's Table A

    @property
    def place(self) -> str:
        """How an error names it."""
        return f"BUFR message {self.number} (at byte {self.offset})"


def find_messages(plain: Path, path: Path) -> list[Message]:
    """All that the bytes at `plain` hold. `path` names the file in errors.

    Bulletin headings, padding and Fortran's record marks may lie between them.
    """
    if not plain.stat().st_size:
        return []
    with plain.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return list(_messages(data, path))


def _messages(data: mmap.mmap, path: Path) -> Iterator[Message]:
    end, number = 0, 1
    while start := _START.search(data, end):
        offset, mark = start.start(), start.group()
        _check_gap(data, end, offset, path)
        length, edition = int.from_bytes(mark[4:7]), mark[7]
        category = int.from_bytes(data[offset + 16 : offset + 19][2 if edition == 4 else 0 :][:1])
        message, end = Message(number, offset, length, edition, category), offset + length
        if edition < 2:
            raise InputError(
                f"{path}: {message.place} is damaged, or of edition {edition}. Only editions 2 to 4"
                f" are read. {_REMEDY}"
            )
        if end > len(data):
            raise InputError(
                f"{path}: {message.place} is cut short: it has {len(data) - offset} of its {length}"
                f" bytes. {_REMEDY}"
            )
        if length < _SHORTEST_BYTES or data[end - 4 : end] != _END:
            raise InputError(
                f"{path}: {message.place} is damaged: its {length} bytes do not end in 7777."
                f" {_REMEDY}"
            )
        yield message
        number += 1
    _check_gap(data, end, len(data), path)
    if cut := re.search(rb"B(U(F(R.{0,3})?)?)?\Z", data[max(end, len(data) - 7) :], re.DOTALL):
        raise InputError(
            f"{path}: BUFR message {number} (at byte {len(data) - len(cut.group())}) is cut short."
            f" {_REMEDY}"
        )


def _check_gap(data: mmap.mmap, start: int, stop: int, path: Path) -> None:
    """Refuse what is left of a message that has lost its first bytes."""
    if (last := data.rfind(_END, start, stop)) > 0 and _LOST_MESSAGE.search(data, start, last):
        raise InputError(
            f"{path}: bytes {start} to {last + 4} end like a BUFR message but do not begin like"
            f" one, so the file is damaged. {_REMEDY}"
        )
