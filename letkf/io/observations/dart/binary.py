"""An obs_seq file as Fortran records, in either byte order and either precision."""

import mmap
import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from letkf.errors import InputError
from letkf.io.observations.dart.sequence import (
    FIRST_CALENDAR_DAY,
    Header,
    Location,
    Rows,
    Sequence,
    check_room,
    damaged,
    mapped,
    miscounted,
)
from letkf.io.observations.records import record_at, truncated
from letkf.io.reader import InputFile

_MARKER, _MARKERS = 4, 8  # the bytes of a record's length, which precedes and follows it
_LINKS_BYTES, _INTEGER_BYTES = 12, 4
_ANGLES = {b"mw   ": 2, b"visir": 4}  # before platform, satellite, sensor and channel


class _Records:
    """Reads on from `at`, or anywhere in arrays."""

    def __init__(self, path: Path, data: mmap.mmap, order: str) -> None:
        self.path, self.data, self.order, self.at = path, data, order, 0

    def take(self) -> bytes:
        payload = record_at(self.path, self.data, self.at, self.order)
        self.at += len(payload) + _MARKERS
        return payload

    def counts(self, count: int, what: str) -> tuple[int, ...]:
        at, payload = self.at, self.take()
        if len(payload) != _INTEGER_BYTES * count:
            raise damaged(self.path, f"byte {at}", f"the header lacks {what}")
        return struct.unpack(f"{self.order}{count}I", payload)

    def gather(self, at: np.ndarray, kind: str) -> np.ndarray:
        """The values that begin at any bytes. Beyond the file's end they are arbitrary."""
        dtype = np.dtype(self.order + kind)
        count = len(self.data) - dtype.itemsize + 1
        return np.ndarray(count, dtype, self.data, strides=(1,))[np.minimum(at, count - 1)]

    def header(self) -> Header:
        self.take(), self.take()
        types = {}
        for _ in range(self.counts(1, "the number of types")[0]):
            entry = self.take()
            number = int.from_bytes(
                entry[:4], "little" if self.order == "<" else "big", signed=True
            )
            types[number] = entry[4:].decode("utf-8", "replace").strip()
        copies, flags, count, _ = self.counts(4, "the numbers of copies and observations")
        labels = [self.take().decode("utf-8", "replace") for _ in range(copies + flags)]
        self.counts(2, "the first and last observations")
        return Header(types, [label.strip().lower() for label in labels], copies, count)


@dataclass(frozen=True)
class _Layout:
    """The records with which every observation begins: values, links, position and type."""

    real_bytes: int
    location: Location
    lengths: np.ndarray

    def offset(self, record: int) -> int:
        """Of a record's payload from the observation's first byte."""
        return int((self.lengths[:record] + _MARKERS).sum()) + _MARKER


def _layout(records: _Records, header: Header) -> _Layout:
    start = records.at
    lengths = [len(records.take()) for _ in range(len(header.labels) + 3)]
    records.at = start
    # Without values, the file's last record, which is a variance, shows the precision.
    last = int(records.gather(np.array(len(records.data)), "i4"))
    real = lengths[0] if header.labels else last
    if real not in (4, 8):
        raise truncated(records.path, start if header.labels else len(records.data) - _MARKER)
    known = {3 * real + 4: Location.SPHERE, 3 * real: Location.PLANE, real: Location.LINE}
    if lengths[-2] not in known:
        raise InputError(
            f"{records.path}, byte {start}: a position of {lengths[-2]} bytes is none of DART's"
            " loc3d, loc3Dxyz and loc1d. Have obs_sequence_tool write the file as text."
        )
    expected = [*[real] * len(header.labels), _LINKS_BYTES, lengths[-2], _INTEGER_BYTES]
    return _Layout(real, known[lengths[-2]], np.array(expected))


def _rows(
    records: _Records, header: Header, layout: _Layout, found: np.ndarray, members: int
) -> Rows:
    starts, forwards, times = found.T
    size, real, gather = layout.real_bytes, f"f{layout.real_bytes}", records.gather
    rows = Rows.blank(len(found), members, layout.location)
    for column, copy in (
        (rows.value, header.observed),
        (rows.flag, header.flag),
        *zip(rows.hx.T, header.priors, strict=False),
    ):
        if copy is not None:
            column[:] = gather(starts + layout.offset(copy), real)
    if not header.priors:
        sizes = np.where(forwards > 0, gather(forwards + _MARKER, "i4"), 0)
        for count in np.unique(sizes[sizes > 0]).tolist():
            values = forwards[sizes == count, None] + 2 * _INTEGER_BYTES + _MARKERS + _MARKER
            rows.hx[sizes == count, :count] = gather(values + size * np.arange(count), real)
    for k, column in enumerate(rows.position.T):
        column[:] = gather(starts + layout.offset(-2) + k * size, "i4" if k == 3 else real)
    rows.type_number[:] = gather(starts + layout.offset(-1), "i4")
    rows.seconds[:] = gather(times + _MARKER, "i4")
    rows.days[:] = gather(times + _MARKER + _INTEGER_BYTES, "i4")
    rows.variance[:] = gather(times + 2 * _INTEGER_BYTES + _MARKERS + _MARKER, real)
    _read_additions(records, header, layout, rows, starts + layout.offset(len(layout.lengths)))
    return rows


def _read_additions(
    records: _Records, header: Header, layout: _Layout, rows: Rows, at: np.ndarray
) -> None:
    """What some types add. `at` is the payload of the record after the type's."""
    size, gather = layout.real_bytes, records.gather
    length = gather(at - _MARKER, "i4")
    second = at + length + _MARKERS
    second_length = gather(second - _MARKER, "i4")

    def are(name: str) -> np.ndarray:
        return np.isin(rows.type_number, [k for k, known in header.types.items() if known == name])

    for label, angles in _ANGLES.items():
        which = (length == len(label)) & (gather(at, "S5") == label)
        identifiers = second[which] + angles * size + _MARKERS
        rows.channel[which] = gather(identifiers + 3 * _INTEGER_BYTES, "i4")
    # The radar's position comes first, and then the direction.
    which = are("DOPPLER_RADIAL_VELOCITY") & (second_length == 3 * size)
    rows.direction[which] = gather(second[which, None] + size * np.arange(3), f"f{size}")
    # A key comes first, and then six reals and the form.
    rows.is_excess_phase[:] = (second_length == 6 * size + 6) & (
        gather(second + 6 * size, "S6") == b"GPSEXC"
    )


def read_binary_sequence(file: InputFile, order: str) -> Sequence:
    """This rank's share of the observations.

    Nothing marks where one begins, so every rank follows the records' lengths through the file.
    """
    from letkf.kernels.dart_records import find_observations  # slow to import

    records = _Records(file.path, mapped(file.plain), order)
    header, size = records.header(), len(records.data)
    if records.at == size and not header.count:
        return Sequence(header, Location.SPHERE, True, Rows.blank(0, 0, Location.SPHERE))
    layout = _layout(records, header)
    data = np.frombuffer(records.data, np.uint8)

    def walk(share: slice) -> tuple[np.ndarray, int, int]:
        found = np.zeros((min(share.stop - share.start, size // layout.offset(-1)), 3), np.int64)
        count, members, first_time, fault = find_observations(
            data, records.at, order == "<", layout.lengths, layout.real_bytes, share.start, found
        )
        if fault >= 0:
            raise truncated(file.path, fault)
        if count != header.count:
            raise miscounted(file.path, f"byte {size}", count, header)
        return found, len(header.priors) or members, first_time

    found, members, first_time = walk(file.comm.share(header.count))
    first_day = records.gather(np.array(first_time + _MARKER + _INTEGER_BYTES), "i4")
    has_calendar = bool(first_day >= FIRST_CALENDAR_DAY)
    if not has_calendar:
        found = found[:0] if file.comm.rank else walk(slice(0, header.count))[0]
    check_room(file.path, len(found), members)
    with np.errstate(invalid="ignore"):  # damaged numbers are rejected with their rows
        rows = _rows(records, header, layout, found, members)
    return Sequence(header, layout.location, has_calendar, rows)
