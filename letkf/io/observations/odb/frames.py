"""Where the frames of an ODB-2 file lie, and whether they are whole.

ECMWF's decoder trusts the lengths and row markers that it reads, and can crash on wrong ones.
"""

import hashlib
import os
import struct
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

from letkf.errors import InputError

SIGNATURE = b"\xff\xffODA"
_PREAMBLE = "5s3ii32si"  # signature, byte order, two versions, the header's MD5 and its length
_PREAMBLE_BYTES = struct.calcsize("<" + _PREAMBLE)
_MARKER_BYTES = 2
_BITFIELD = 4
_BYTES_BY_CODEC = {
    **dict.fromkeys([b"constant", b"constant_string", b"long_constant_string"], 0),
    **dict.fromkeys([b"constant_or_missing", b"real_constant_or_missing"], 1),
    **dict.fromkeys([b"int8", b"int8_missing", b"int8_string"], 1),
    **dict.fromkeys([b"int16", b"int16_missing", b"int16_string"], 2),
    **dict.fromkeys([b"int32", b"short_real", b"short_real2"], 4),
    **dict.fromkeys([b"long_real", b"chars"], 8),
}
_WITH_STRINGS = (b"int8_string", b"int16_string", b"chars")


class Frame(NamedTuple):
    """A header and its rows."""

    number: int  # from 1
    offset: int  # in bytes
    header_bytes: int
    data_bytes: int
    rows: int
    byte_order: str  # as `struct` writes it

    @property
    def end(self) -> int:
        return self.offset + _PREAMBLE_BYTES + self.header_bytes + self.data_bytes

    @property
    def place(self) -> str:
        """How an error names it."""
        return _place(self.number, self.offset)


def _place(number: int, offset: int) -> str:
    return f"ODB-2 frame {number} (at byte {offset})"


def damage(path: Path, place: str, cause: str) -> InputError:
    """The refusal of a frame."""
    return InputError(f"{path}: {place} {cause}. Fetch or write the file again.")


def find_frames(stream: BinaryIO, path: Path) -> list[Frame]:
    """All of a file's frames, whose headers have been checked."""
    size, offset = stream.seek(0, os.SEEK_END), 0
    frames: list[Frame] = []
    while offset < size:
        stream.seek(offset)
        place, preamble = _place(len(frames) + 1, offset), stream.read(_PREAMBLE_BYTES)
        if len(preamble) < _PREAMBLE_BYTES:
            raise damage(path, place, "is cut short")
        order = "<" if preamble[len(SIGNATURE)] else ">"
        signature, one, major, minor, digest_bytes, digest, header_bytes = struct.unpack(
            order + _PREAMBLE, preamble
        )
        if (signature, one, digest_bytes) != (SIGNATURE, 1, len(digest)) or header_bytes < 24:
            raise damage(path, place, "does not begin like a frame, so the file is damaged")
        if major != 0 or minor not in (4, 5):
            raise damage(path, place, f"is damaged, or of the unknown version {major}.{minor}")
        if header_bytes > size - stream.tell():
            raise damage(path, place, "is cut short")
        header = stream.read(header_bytes)
        if hashlib.md5(header, usedforsecurity=False).hexdigest().encode() != digest:
            raise damage(path, place, "is damaged: its header does not match its checksum")
        data_bytes, _, rows = struct.unpack_from(order + "3q", header)
        frames.append(Frame(len(frames) + 1, offset, header_bytes, data_bytes, rows, order))
        if not 0 <= _MARKER_BYTES * rows <= data_bytes:
            raise damage(path, place, f"is damaged: {data_bytes} bytes cannot hold {rows} rows")
        if (offset := frames[-1].end) > size:
            raise damage(path, place, f"is cut short by {offset - size} bytes")
    return frames


def check_rows(stream: BinaryIO, frame: Frame, path: Path) -> None:
    """Refuse a frame whose rows do not fill it. Each begins with its first changed column."""
    stream.seek(frame.offset + _PREAMBLE_BYTES)
    try:
        widths = _column_bytes(BytesIO(stream.read(frame.header_bytes)), frame.byte_order)
    except (KeyError, struct.error):
        raise damage(path, frame.place, "has a column in an unknown encoding") from None
    row_bytes = [_MARKER_BYTES + sum(widths[first:]) for first in range(len(widths) + 1)]
    data, at = stream.read(frame.data_bytes), 0
    try:
        for _ in range(frame.rows):
            at += row_bytes[data[at] << 8 | data[at + 1]]
        whole = at == len(data)
    except IndexError:
        whole = False
    if not whole:
        byte = frame.end - len(data) + min(at, len(data))
        raise damage(path, frame.place, f"is damaged: its rows go wrong by byte {byte}")


def _column_bytes(header: BytesIO, order: str) -> list[int]:
    """How much each column takes in a row, which the decoder does not tell."""

    def integer() -> int:
        return int(struct.unpack(order + "i", header.read(4))[0])

    def text() -> bytes:
        return header.read(integer())

    header.seek(24)
    header.read(8 * integer())  # flags
    for _ in range(2 * integer()):  # properties
        text()
    widths = []
    for _ in range(integer()):
        text()  # the name
        if integer() == _BITFIELD:
            for _ in range(integer()):
                text()
            header.read(4 * integer())
        codec = text()
        widths.append(_BYTES_BY_CODEC[codec])
        header.read(28)  # the range and the missing value
        if codec == b"long_constant_string":
            text()
        for _ in range(integer() if codec in _WITH_STRINGS else 0):
            header.read(integer() + 8)
    return widths
