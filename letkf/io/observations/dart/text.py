"""An obs_seq file as text: its header, and how it is cut into pieces at the lines `OBS n`."""

import mmap
import re
from collections.abc import Iterator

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
from letkf.io.observations.dart.text_items import ItemError, Items
from letkf.io.reader import InputFile
from letkf.text import decode_text

_PIECE_BYTES = 1 << 22
_OBS_LINE = re.compile(rb"[\r\n][ \t]*OBS[ \t]+(\d{1,18})[ \t]*(?=[\r\n])")
_FORWARD = re.compile(rb"external_FO[\s,]+(\d{1,6})[\s,]")
_SHORTEST_OBSERVATION_BYTES = 30


class _Text:
    def __init__(self, file: InputFile) -> None:
        self.path = file.path
        self.data: mmap.mmap | bytes = mapped(file.plain)
        if b"\0" in file.head[:8]:  # UTF-16 or UTF-32
            self.data = decode_text(self.data[:], file.path).encode()
        self.size = len(self.data)
        self.body = self.cut_from(0)

    def cut_from(self, at: int) -> int:
        """Where the next observation begins, which is with the end of the line before it."""
        line = _OBS_LINE.search(self.data, at)
        return line.start() if line else self.size

    def key_at(self, cut: int) -> int | None:
        line = _OBS_LINE.match(self.data, cut)
        return int(line[1]) if line else None

    def pieces(self, start: int, stop: int) -> Iterator[tuple[int, bytes]]:
        """Whole observations, a few megabytes at a time, with the byte at which they begin."""
        while start < stop:
            end = min(self.cut_from(start + _PIECE_BYTES), stop)
            yield start, self.data[start:end]
            start = end
            if isinstance(self.data, mmap.mmap):
                self.data.madvise(mmap.MADV_DONTNEED)

    def line(self, at: int, later: int = 0) -> str:
        """Names the line that is `later` line ends after a byte."""
        ends = 0
        for start in range(0, at, _PIECE_BYTES):
            stop = min(start + _PIECE_BYTES, at)
            piece, with_next = self.data[start:stop], self.data[start : stop + 1]
            ends += piece.count(b"\n") + piece.count(b"\r") - with_next.count(b"\r\n")
        return f"line {1 + ends + later}"

    def header(self) -> Header:
        text = self.data[: min(self.body, _PIECE_BYTES)].decode("utf-8", "replace")
        numbered = list(enumerate(re.split("\r\n?|\n", text), 1))
        lines = iter([(number, line.strip()) for number, line in numbered if line.strip()][1:])

        def take(pattern: str, what: str) -> tuple[str, ...]:
            number, line = next(lines, (len(numbered), ""))
            if not (found := re.fullmatch(pattern, line)):
                raise damaged(self.path, f"line {number}", f"the header lacks {what}")
            return found.groups()

        take(r"obs_\w+_definitions", "obs_type_definitions")
        (known,) = take(r"(\d{1,9})", "the number of types")
        types = [take(r"(-?\d{1,9})[\s,]+(\S+).*", "a type") for _ in range(int(known))]
        two_numbers = r"\D*(\d{1,12})\D+(\d{1,12})"
        copies, flags = map(int, take(two_numbers, "num_copies and num_qc"))
        count, _ = map(int, take(two_numbers, "num_obs and max_num_obs"))
        labels = [take(r"(?!first:)(.+)", "a label")[0].lower() for _ in range(copies + flags)]
        take(r"first:.*last:.*\d", "first and last")
        return Header({int(number): name for number, name in types}, labels, copies, count)

    def most_forward_members(self) -> int:
        """In any external_FO of the whole file."""
        sizes = {
            size
            for _, piece in self.pieces(self.body, self.size)
            if b"_" in piece  # much quicker than a search for the word
            for size in _FORWARD.findall(piece)
        }
        return max(map(int, sizes), default=0)

    def check_count(self, header: Header) -> None:
        count = sum(len(_OBS_LINE.findall(p)) for _, p in self.pieces(self.body, self.size))
        if count != header.count:
            raise miscounted(self.path, self.line(self.size - 1), count, header)

    def check_last_number(self) -> None:
        """Without a last line end, the last variance must be as long as the one before it."""
        if self.data[self.size - 1 :] in b"\r\n":
            return
        tail = self.data[max(self.body, self.size - _PIECE_BYTES) :].rstrip(b"\0\x1a")
        before, last = ([b"", *b.split()] for b in [b"", *_OBS_LINE.split(tail)[::2]][-2:])
        has_time = b"".join(last[-3:-1]).replace(b",", b"").isdigit()
        if not has_time or len(last[-1]) < len(before[-1]):
            raise InputError(
                f"{self.path}, {self.line(self.size - 1)}: seems to end within a number. Copy it"
                " again, or if it is whole, add a line end."
            )


def read_text_sequence(file: InputFile) -> Sequence:
    """The observations that begin in this rank's share of the bytes."""
    text = _Text(file)
    header = text.header()
    if text.body == text.size:
        text.check_count(header)
        return Sequence(header, Location.SPHERE, True, Rows.blank(0, 0, Location.SPHERE))
    members = len(header.priors) or text.most_forward_members()
    start, parts, keys = text.body, [], [np.empty(0)]
    try:
        first = Items(text.data[start : text.cut_from(start + 2)], header)
        location = first.location()
        has_calendar = bool(first.rows(location, members).days[0] >= FIRST_CALENDAR_DAY)
        length = text.size - text.body
        share = (
            file.comm.share(length) if has_calendar else slice(0, 0 if file.comm.rank else length)
        )
        begin, end = (text.cut_from(text.body + at) for at in (share.start, share.stop))
        likely = min(header.count, length // _SHORTEST_OBSERVATION_BYTES) * (end - begin) // length
        check_room(file.path, likely, members)
        for start, piece in text.pieces(begin, end):  # noqa: B007
            items = Items(piece, header)
            parts.append(items.rows(location, members))
            keys.append(items.keys)
    except ItemError as error:
        raise damaged(file.path, text.line(start, error.line_ends), str(error)) from None
    if begin < end:
        # DART numbers them from 1. Where every rank finds that so, none needs to count them all.
        following = header.count + 1 if end == text.size else text.key_at(end)
        before = [0] * (begin == text.body)
        if (np.diff(np.concatenate([before, *keys, [following]])) != 1).any():
            text.check_count(header)
        if end == text.size:
            text.check_last_number()
    rows = Rows.concatenate(parts) if parts else Rows.blank(0, members, location)
    return Sequence(header, location, has_calendar, rows)
