"""The length that a NetCDF-3 file must have: the library reads a truncated one as zeros."""

import math
from typing import BinaryIO

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def classic_length(stream: BinaryIO) -> int:
    """Where the last value ends, from the header of a file that the library has opened."""
    version = stream.read(4)[3]
    wide = 8 if version == 5 else 4

    def number(size: int = wide) -> int:
        return int.from_bytes(stream.read(size), "big")

    def skip(item_bytes: int = 1) -> None:
        stream.seek(-(-number() * item_bytes // 4) * 4, 1)

    def entries() -> range:
        number(4)
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip()
            skip(_TYPE_BYTES.get(number(4), 0))

    records, lengths, fixed, repeated = number(), [], [0], []
    for _ in entries():
        skip()
        lengths.append(number())
    skip_attributes()
    for _ in entries():
        skip()
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_BYTES.get(number(4), 0) * math.prod(filter(None, shape))
        number()
        begin = number(4 if version == 1 else 8)
        if 0 in shape:
            repeated.append((begin, size))
        else:
            fixed.append(begin + size)
    stride = sum(size if len(repeated) == 1 else -(-size // 4) * 4 for _, size in repeated)
    ends = [begin + (records - 1) * stride + size for begin, size in repeated if records]
    return max(stream.tell(), *fixed, *ends)
