"""Where the observations lie in a binary obs_seq file, whose Fortran records have no labels."""

import numpy as np

from letkf.kernels.jit import inner, kernel

_TIME_BYTES = 8
_FORWARD_CODE = 2**32 - 123  # −123 in the place of the days announces external_FO


@inner
def _unsigned(data: np.ndarray, at: int, little: bool) -> int:
    a, b = np.int64(data[at]), np.int64(data[at + 1])
    c, d = np.int64(data[at + 2]), np.int64(data[at + 3])
    return int(a | b << 8 | c << 16 | d << 24 if little else d | c << 8 | b << 16 | a << 24)


@inner
def _length(data: np.ndarray, at: int, little: bool) -> int:
    """Of the record's payload; −1 unless it ends as it begins."""
    if at + 8 > len(data):
        return -1
    length = _unsigned(data, at, little)
    is_whole = at + 8 + length <= len(data) and _unsigned(data, at + 4 + length, little) == length
    return length if is_whole else -1


@inner
def _follow(data: np.ndarray, at: int, little: bool, lengths: np.ndarray) -> int:
    """Where records of these lengths end; or, inverted, where the first other one begins."""
    for length in lengths:
        if _length(data, at, little) != length:
            return ~at
        at += length + 8
    return at


@kernel
def find_observations(
    data: np.ndarray,
    at: int,
    little: bool,
    opening: np.ndarray,
    real: int,
    first: int,
    found: np.ndarray,
) -> tuple[int, int, int, int]:
    """Walk the file from the first observation, at byte `at`.

    `opening` has the lengths of the records with which each begins, and `real` is a real's. An
    observation ends with a time and a variance that such records, or the file's end, follow.
    `found` (n, 3) gets the bytes at which those from `first` on begin, have their external_FO (0
    for none) and have their time. Returns the count of whole observations, the most members in
    an external_FO, the byte of the first time, and that of a damaged record or else −1.
    """
    count, members, first_time, start = 0, 0, 0, at
    at = _follow(data, at, little, opening)
    while start < len(data):
        if at < 0:
            return count, members, first_time, ~at
        forward = 0
        while True:
            length = _length(data, at, little)
            if length < 0:
                return count, members, first_time, at
            after = at + length + 8
            if length == _TIME_BYTES:
                next_length = _length(data, after, little)
                size = _unsigned(data, at + 4, little)
                if _unsigned(data, at + 8, little) == _FORWARD_CODE and next_length == size * real:
                    forward, members = at, max(members, size)
                    after += next_length + 8
                elif next_length == real:
                    end = after + real + 8
                    opened = _follow(data, end, little, opening)
                    if opened >= 0 or end == len(data):
                        break
            at = after
        if 0 <= count - first < len(found):
            row = count - first
            found[row, 0], found[row, 1], found[row, 2] = start, forward, at
        first_time = first_time or at
        count, start, at = count + 1, end, opened
    return count, members, first_time, -1
