"""DART's observation sequences, laid out as its write_obs_seq does."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.support.formats.scale import records

DAY_OF_2020 = 153036
_TYPES = ("RADIOSONDE_TEMPERATURE", "RADIOSONDE_U_WIND_COMPONENT", "RADIOSONDE_V_WIND_COMPONENT")
_LABELS = ("observation", "Data QC")
_AT_ONCE = 200_000


class Label(str):
    """A line that only the text has."""


@dataclass
class Obs:
    """`additions` has the records that follow the type, each a tuple of ints, floats and words."""

    kind: str | int = "RADIOSONDE_TEMPERATURE"
    values: tuple = (250.5, 0.0)
    position: tuple = (1.0, 0.5, 50000.0, 2)
    additions: tuple = ()
    forward: tuple = ()
    time: tuple = (600, DAY_OF_2020)
    variance: float = 6.25


def _header(types, labels, flags, count, binary):
    copies = len(labels) - flags
    yield from [("obs_sequence",), ("obs_type_definitions",), (len(types),)]
    yield from ((number, name.ljust(31)) for number, name in enumerate(types, 1))
    if binary:
        yield (copies, flags, count, count)
    else:
        yield from [("num_copies:", copies, "num_qc:", flags)]
        yield from [("num_obs:", count, "max_num_obs:", count)]
    yield from ((label.ljust(64),) for label in labels)
    yield (1, count) if binary else ("first:", 1, "last:", count)


def _observation(key, obs, types, location, binary):
    yield Label(f" OBS {key:12}")
    yield from ((float(value),) for value in obs.values)
    yield from [(-1, -1, -1), Label("obdef"), Label(location), obs.position, Label("kind")]
    yield (types.index(obs.kind) + 1 if obs.kind in types else obs.kind,)
    yield from obs.additions
    if obs.forward:
        yield (len(obs.forward), -123) if binary else ("external_FO", len(obs.forward), key)
        yield obs.forward
    yield from [obs.time, (obs.variance,)]


def _encoded(lines, form):
    if form == "text":
        texts = (line if isinstance(line, Label) else " ".join(map(str, line)) for line in lines)
        return "".join(f"{text}\n" for text in texts).encode()

    def packed(item):
        kind = form if isinstance(item, float) else f"{form[0]}i4"
        return item.encode() if isinstance(item, str) else np.array(item, kind).tobytes()

    payloads = (b"".join(map(packed, line)) for line in lines if not isinstance(line, Label))
    return records(form[0], *payloads)


def write(path, observations, form="text", labels=_LABELS, flags=1, location="loc3d"):
    """`form` is "text" or the type of a real, such as ">f4"."""
    types = list(dict.fromkeys(obs.kind for obs in observations if isinstance(obs.kind, str)))
    lines = list(_header(types, labels, flags, len(observations), form != "text"))
    for key, obs in enumerate(observations, 1):
        lines += _observation(key, obs, types, location, form != "text")
    Path(path).write_bytes(_encoded(lines, form))
    return path


def _digits(numbers, width):
    """Integers that are not negative, as characters."""
    text = np.empty((len(numbers), width), np.uint8)
    for k in reversed(range(width)):
        numbers, digit = np.divmod(numbers, 10)
        text[:, k] = digit + ord("0")
    return text


def _spelled(column):
    if column.dtype.kind == "i":
        digits = _digits(abs(column), 9)
        digits[:, :-1][np.logical_and.accumulate(digits[:, :-1] == ord("0"), axis=1)] = ord(" ")
        digits[column < 0, -2] = ord("-")
        return [b"   ", digits]
    exponent = np.floor(np.log10(abs(column) + (column == 0))).astype(int)
    digits = _digits((abs(column) * 10.0 ** (16 - exponent)).astype(np.int64), 17)
    sign = np.where(column < 0, b"-", b" ").view(np.uint8)[:, None]
    power = np.where(exponent < 0, b"E-", b"E+").view(np.uint8).reshape(-1, 2)
    return [b"  ", sign, digits[:, :1], b".", digits[:, 1:], power, _digits(abs(exponent), 3)]


def _many(keys, count, random, binary):
    size, kind = len(keys), keys % 3 + 1
    days, seconds = np.divmod(86400 * DAY_OF_2020 - 3600 + 7200 * keys // count, 86400)
    place = [random.uniform(0, 2 * np.pi, size), np.arcsin(random.uniform(-1, 1, size))]
    links = [np.where(keys > 1, keys - 1, -1), np.where(keys < count, keys + 1, -1)]
    lines = [
        ([], [random.uniform(-20, 20, size) + 270 * (kind == 1)]),
        ([], [np.zeros(size)]),
        ([], [*links, np.full(size, -1)]),
        ([b"obdef\nloc3d\n"], [*place, random.uniform(2e4, 1e5, size), np.full(size, 2)]),
        ([b"kind\n"], [kind]),
        ([], [seconds, days]),
        ([], [np.full(size, 2.25)]),
    ]
    parts = [] if binary else [b" OBS ", *_spelled(keys), b"\n"]
    for label, columns in lines:
        if binary:
            stored = [c.astype("<i4" if c.dtype.kind == "i" else "<f8") for c in columns]
            marker = sum(c.itemsize for c in stored).to_bytes(4, "little")
            parts += [marker, *(c.view(np.uint8).reshape(size, -1) for c in stored), marker]
        else:
            parts += [*label, *(part for column in columns for part in _spelled(column)), b"\n"]
    arrays = (np.frombuffer(p, np.uint8) if isinstance(p, bytes) else p for p in parts)
    return np.hstack([np.broadcast_to(a, (size, a.shape[-1])) for a in arrays]).tobytes()


def write_many(path, count, binary=False):
    """Sondes' winds and temperatures."""
    random = np.random.default_rng(0)
    with Path(path).open("wb") as stream:
        header = _header(_TYPES, _LABELS, 1, count, binary)
        stream.write(_encoded(header, "<f8" if binary else "text"))
        for first in range(1, count + 1, _AT_ONCE):
            keys = np.arange(first, min(first + _AT_ONCE, count + 1))
            stream.write(_many(keys, count, random, binary))
