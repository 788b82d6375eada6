"""The fields in a GRIB file's messages, of which edition 2 allows several in one.

ecCodes can take those apart only by a switch for the whole process, and does not then tell where
they lie. So the sections are picked out here, and ecCodes sees one field at a time.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from letkf.errors import InputError
from letkf.plugins import import_eccodes

_MISSING = 1e38  # stands for a point without a value, in what ecCodes takes and gives
_INDICATOR_BYTES, _END = 16, b"7777"
_PACKING, _BITMAP, _DATA = 5, 6, 7  # numbers of sections
_HAS_BITMAP = 0
_EARLIER_BITMAP = b"\x00\x00\x00\x06\x06\xfe"  # a whole section, which refers to the last bitmap


@dataclass(frozen=True, order=True)
class Place:
    """Where a field lies: its message's bytes in the file, and its index in that message."""

    offset: int
    length: int
    part: int = 0


class Handle:
    """One field in ecCodes."""

    def __init__(self, codes: Any, handle: Any) -> None:
        self.codes, self._handle = codes, handle

    def get(self, key: str, default: Any = None, kind: type | None = None) -> Any:
        """A key's value, or `default` if this field has no such key."""
        defined = self.codes.codes_is_defined(self._handle, key)
        return self.codes.codes_get(self._handle, key, kind) if defined else default

    def is_missing(self, key: str) -> bool:
        """Whether the field leaves a key open, or has none."""
        defined = self.codes.codes_is_defined(self._handle, key)
        return not defined or bool(self.codes.codes_is_missing(self._handle, key))

    def array(self, key: str) -> np.ndarray:
        """The values of a key that has several."""
        return self.codes.codes_get_array(self._handle, key)

    def set(self, key: str, value: Any) -> None:
        """Change a key."""
        self.codes.codes_set(self._handle, key, value)

    def values(self) -> np.ndarray:
        """In the stored order, NaN where there is none."""
        self.set("missingValue", _MISSING)
        values = self.codes.codes_get_values(self._handle)
        return np.where(values == _MISSING, np.nan, values)

    def set_values(self, values: np.ndarray) -> None:
        """The reverse. NaN needs a bitmap, or a packing with its own mark for it."""
        self.set("missingValue", _MISSING)
        self.codes.codes_set_values(self._handle, np.where(np.isnan(values), _MISSING, values))

    def message(self) -> bytes:
        """The field as a message of its own."""
        return self.codes.codes_get_message(self._handle)


@contextmanager
def decoding(codes: Any, message: bytes) -> Iterator[Handle]:
    """A message with one field."""
    handle = codes.codes_new_from_message(message)
    try:
        yield Handle(codes, handle)
    finally:
        codes.codes_release(handle)


def _sections(message: bytes) -> Iterator[bytes]:
    start, end = _INDICATOR_BYTES, len(message) - len(_END)
    while start < end:
        length = int.from_bytes(message[start : start + 4])
        if not 5 <= length <= end - start:
            raise ValueError("a section has an impossible length")
        yield message[start : start + length]
        start += length


def _joined(like: bytes, sections: Iterable[bytes]) -> bytes:
    body = b"".join(sections)
    return like[:8] + (_INDICATOR_BYTES + len(body) + len(_END)).to_bytes(8) + body + _END


def split(message: bytes) -> list[bytes]:
    """A message for each field. A later field inherits the sections that it does not repeat."""
    if message[7] != 2:
        return [message]
    fields, latest, bitmap = [], {}, None
    for section in _sections(message):
        if section == _EARLIER_BITMAP:
            if bitmap is None:
                raise ValueError("a field refers to a bitmap that is not there")
            section = bitmap
        elif section[4:6] == bytes([_BITMAP, _HAS_BITMAP]):
            bitmap = section
        latest[section[4]] = section
        if section[4] == _DATA:
            fields.append(_joined(message, (latest[number] for number in sorted(latest))))
    return fields


def spliced(message: bytes, repacked: Mapping[int, bytes]) -> bytes:
    """A message with the packing, bitmap and data of some of its fields, by index, replaced."""
    if message[7] != 2:
        return repacked[0]
    fields = [repacked.get(part, field) for part, field in enumerate(split(message))]
    wanted = [{section[4]: section for section in _sections(field)} for field in fields]
    sections, part, bitmap = [], 0, None
    for section in _sections(message):
        number = section[4]
        new = wanted[part][number] if number in (_PACKING, _BITMAP, _DATA) else section
        if section == _EARLIER_BITMAP and new == bitmap:
            new = section
        elif new[4:6] == bytes([_BITMAP, _HAS_BITMAP]):
            bitmap = new
        sections.append(new)
        part += number == _DATA
    return _joined(message, sections)


class MessageFile:
    """An open file."""

    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self._stream = path, stream
        self.codes = import_eccodes(path, "grib")

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Blame the file for what cannot be decoded."""
        try:
            yield
        except InputError:
            raise
        except (self.codes.CodesInternalError, ValueError) as error:
            raise InputError(
                f"{self.path}: cannot be read as GRIB ({error}). If it is truncated or damaged,"
                " copy it again."
            ) from None

    def bytes_at(self, offset: int, length: int) -> bytes:
        """It leaves the stream's position, which ecCodes relies on."""
        return os.pread(self._stream.fileno(), length, offset)

    def fields(self) -> Iterator[tuple[Place, Handle]]:
        """All in the file's order. A handle lasts until the next is asked for."""
        # Unlike the reading of GRIB alone, this does not depend on the multi-field switch.
        while found := self.codes.codes_any_new_from_file(self._stream):
            try:
                whole = Handle(self.codes, found)
                if whole.get("identifier") == "GRIB":
                    yield from self._fields_of(whole)
            finally:
                self.codes.codes_release(found)

    def _fields_of(self, whole: Handle) -> Iterator[tuple[Place, Handle]]:
        offset, length = int(whole.get("offset")), whole.get("totalLength")
        parts = split(self.bytes_at(offset, length))
        if len(parts) == 1:
            yield Place(offset, length), whole
            return
        for part, message in enumerate(parts):
            with decoding(self.codes, message) as handle:
                yield Place(offset, length, part), handle

    def field(self, place: Place) -> bytes:
        """As a message of its own."""
        return split(self.bytes_at(place.offset, place.length))[place.part]

    def values(self, place: Place) -> np.ndarray:
        """In the stored order and in single precision, NaN where there is none."""
        with self.explaining(), decoding(self.codes, self.field(place)) as handle:
            return handle.values().astype(np.float32)
