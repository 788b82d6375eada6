"""A message's sections before its data, checked before ecCodes trusts their lengths."""

from collections.abc import Sequence
from typing import NamedTuple

_FIRST_SECTION_AT = 8
_WIDEST_BYTES = 256  # of an element


class MessageError(Exception):
    """A message contradicts itself. The text completes "is damaged: ..."."""


class Form(NamedTuple):
    """What decides how a message's data are laid out and understood."""

    tables: bytes  # the master table, the centre and the tables' versions
    centre: int
    category: int
    subcategory: int  # the centre's own, which every edition has
    descriptors: bytes

    @property
    def codes(self) -> list[int]:
        """The descriptors as numbers."""
        pairs = zip(self.descriptors[::2], self.descriptors[1::2], strict=True)
        return [(high >> 6) * 100000 + (high & 63) * 1000 + low for high, low in pairs]

    @property
    def label(self) -> str:
        """How the user is told of it."""
        codes = self.codes
        listed = " ".join(f"{code:06d}" for code in codes[:6]) + " ..." * (len(codes) > 6)
        return f"category {self.category}, subcategory {self.subcategory}, descriptors {listed}"


class Header(NamedTuple):
    """A message's form and size."""

    form: Form
    subsets: int
    compressed: bool
    third_section_at: int


def _section(message: bytes, at: int, number: int, least_bytes: int) -> bytes:
    length = int.from_bytes(message[at : at + 3])
    if length < least_bytes or at + length > len(message) - 4:
        raise MessageError(f"its section {number} claims {length} bytes")
    return message[at : at + length]


def read_header(message: bytes) -> Header:
    """Of a whole message of edition 2, 3 or 4."""
    edition, at = message[7], _FIRST_SECTION_AT
    first = _section(message, at, 1, 22 if edition == 4 else 17)
    at += len(first)
    if first[9 if edition == 4 else 7] & 128:
        at += len(_section(message, at, 2, 4))
    third = _section(message, at, 3, 7)
    _section(message, at + len(third), 4, 4)
    descriptors = third[7 : len(third) - (len(third) - 7) % 2]
    if edition == 4:
        tables, centre = first[3:8] + first[13:15], int.from_bytes(first[4:6])
        form = Form(tables, centre, first[10], first[12], descriptors)
    else:
        centre = first[5] if edition == 3 else int.from_bytes(first[4:6])
        form = Form(first[3:6] + first[10:12], centre, first[8], first[9], descriptors)
    return Header(form, int.from_bytes(third[4:6]), bool(third[6] & 64), at)


def blank_message(message: bytes, header: Header, codes: Sequence[int]) -> bytes:
    """One with the same tables, other descriptors, and one subset in which all is missing."""
    packed = b"".join(
        ((code // 100000) << 14 | (code // 1000 % 100) << 8 | code % 1000).to_bytes(2)
        for code in codes
    )
    data = b"\xff" * (_WIDEST_BYTES * len(codes))
    third = (8 + len(packed)).to_bytes(3) + bytes([0, 0, 1, 128]) + packed + b"\0"
    fourth = (4 + len(data)).to_bytes(3) + b"\0" + data
    rest = message[7 : header.third_section_at] + third + fourth + b"7777"
    return b"BUFR" + (7 + len(rest)).to_bytes(3) + rest
