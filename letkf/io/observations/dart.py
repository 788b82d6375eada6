"""DART's observation sequences, text and binary."""

import re
import struct
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from letkf.errors import InputError
from letkf.io.observations.contents import Contents
from letkf.io.observations.records import byte_order, records
from letkf.io.reader import InputFile, Reader
from letkf.observations.table import Observations
from letkf.text import read_text

_MISSING = -888888.0
_DAY_OF_1970 = 134774
_FIRST_CALENDAR_DAY = 50_000  # toy models count days from zero, with no calendar
_SURFACE, _PRESSURE, _HEIGHT, _ONE_DIMENSIONAL = -1, 2, 3, -9


@dataclass
class _Sequence:
    types: dict[int, str]
    labels: list[str]  # of the copies, then of the quality flags
    copies: int
    count: int
    values: list[list[float]] = field(default_factory=list)
    # Longitude, latitude, vertical, its code, type, seconds, days, error variance.
    facts: list[tuple[float, ...]] = field(default_factory=list)
    forward: dict[int, list[float]] = field(default_factory=dict)


def _numbers(text: str) -> list[float]:
    return list(map(float, text.upper().replace("D", "E").replace(",", " ").split()))


def _parse_text(path: Path) -> _Sequence:
    header, *blocks = re.split(r"^\s*OBS\s+\d+\s*$", read_text(path), flags=re.MULTILINE)
    lines = [line.strip() for line in header.splitlines() if line.strip()]
    known = int(lines[2])
    types = {int(line.split()[0]): line.split()[1] for line in lines[3 : 3 + known]}
    copies, flags, count = map(int, re.findall(r"\d+", " ".join(lines[3 + known : 5 + known]))[:3])
    sequence = _Sequence(types, lines[5 + known : 5 + known + copies + flags], copies, count)
    for block in blocks:
        values, definition = block.split("obdef")
        sequence.values.append(_numbers(values)[: copies + flags])
        place, rest = definition.split("kind", 1)
        position = _numbers(place.split(None, 1)[1])
        if "loc1d" in place:
            position = [position[0], 0, _MISSING, _ONE_DIMENSIONAL]
        # Whatever a type adds lies between its number and the last two lines.
        lines = [line for line in rest.splitlines() if line.strip()]
        (seconds, days) = _numbers(lines[-2])
        (variance,) = _numbers(lines[-1])
        sequence.facts.append((*position[:4], int(lines[0]), seconds, days, variance))
        if "external_FO" in rest:
            size, _, *forward = _numbers("\n".join(lines[:-2]).split("external_FO")[1])
            sequence.forward[len(sequence.facts) - 1] = forward[: int(size)]
    return sequence


def _parse_binary(path: Path) -> _Sequence:
    data = path.read_bytes()
    order, parts = byte_order(data), list(records(path, data))

    def integers(payload: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{order}{len(payload) // 4}i", payload)

    (known,) = integers(parts[2])
    types = {integers(part[:4])[0]: part[4:].decode().strip() for part in parts[3 : 3 + known]}
    copies, flags, count, _ = integers(parts[3 + known])
    at = 4 + known + copies + flags
    sequence = _Sequence(
        types, [part.decode().strip() for part in parts[4 + known : at]], copies, count
    )
    real = "f" if parts[at + 1 : at + 2] and len(parts[at + 1]) == 4 else "d"
    size = struct.calcsize(real)
    # A record has no tag; its end is found from where the next one's values, links and place lie.
    lengths = [len(part) for part in parts]
    pattern = [size] * (copies + flags) + [12]
    at += 1
    while at < len(parts):
        links = at + copies + flags
        sequence.values.append(
            [struct.unpack(f"{order}{real}", part)[0] for part in parts[at:links]]
        )
        place, end = parts[links + 1], links + 5
        while end < len(parts) and lengths[end : end + len(pattern) + 1] != [*pattern, len(place)]:
            end += 1
        if len(place) == size:
            position = (*struct.unpack(f"{order}{real}", place), 0, _MISSING, _ONE_DIMENSIONAL)
        else:
            position = struct.unpack(f"{order}3{real}i", place)
        variance = struct.unpack(f"{order}{real}", parts[end - 1])
        sequence.facts.append(
            (*position, *integers(parts[links + 2]), *integers(parts[end - 2]), *variance)
        )
        for extra in range(links + 3, end - 3):
            if parts[extra].startswith(b"external_FO"):
                forward = np.frombuffer(parts[extra + 1], f"{order}{real}")
                sequence.forward[len(sequence.facts) - 1] = forward.tolist()
        at = end
    return sequence


class DartReader(Reader):
    """An obs_seq file, as text or binary."""

    def recognises(self, file: InputFile) -> bool:
        if byte_order(file.head):
            return file.head[4:16] == b"obs_sequence"
        text = file.head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
        return text.startswith(b"obs_sequence")

    def read(self, file: InputFile) -> Contents:
        return _read_dart(file.plain, binary=bool(byte_order(file.head)))


def _read_dart(path: Path, binary: bool) -> Contents:
    """The flag is DART's own where the filter has set it, else the first incoming one."""
    try:
        sequence = (_parse_binary if binary else _parse_text)(path)
        count = len(sequence.facts)
        values = np.array(sequence.values).reshape(count, len(sequence.labels))
        facts = np.array(sequence.facts).reshape(count, 8)
    except (ValueError, IndexError, struct.error) as error:
        raise InputError(
            f"{path}: not a whole DART obs_seq file ({error}). If it is cut short, copy it again."
        ) from None
    if count != sequence.count:
        raise InputError(
            f"{path}: has {count} observations of the {sequence.count} in its header. Copy it"
            " again."
        )
    values[values == _MISSING] = np.nan
    facts[facts == _MISSING] = np.nan
    labels = [label.lower() for label in sequence.labels]
    observed = [k for k, label in enumerate(labels[: sequence.copies]) if "observation" in label]
    priors = [k for k, label in enumerate(labels) if label.startswith("prior ensemble member")]
    hx = values[:, sorted(priors, key=lambda k: int(labels[k].split()[-1]))]
    if sequence.forward and not priors:
        hx = np.full((count, max(map(len, sequence.forward.values()))), np.nan)
        for row, forward in sequence.forward.items():
            hx[row, : len(forward)] = forward
    lon, lat, vertical, code, kind, seconds, days, variance = facts.T
    sphere = not (code == _ONE_DIMENSIONAL).any()
    table = Observations.of(
        count,
        kind=[sequence.types.get(int(k), "identity" if k < 0 else f"type_{k:.0f}") for k in kind],
        value=values[:, observed[0]] if observed else np.nan,
        error_std=np.sign(variance) * np.sqrt(abs(variance)),
        x=np.degrees(lon) if sphere else lon,
        y=np.degrees(lat),
        pressure=np.where(code == _PRESSURE, vertical, np.nan),
        height=np.where(code == _HEIGHT, vertical, np.nan),
        elevation=np.where(code == _SURFACE, vertical, np.nan),
        time=np.where(days < _FIRST_CALENDAR_DAY, np.nan, 86400 * (days - _DAY_OF_1970) + seconds),
        hx=hx,
    )
    flag = (
        labels.index("dart quality control")
        if "dart quality control" in labels
        else sequence.copies
    )
    qc = values[:, flag] if flag < len(labels) else None
    elapsed_s = 86400 * days + seconds if (days < _FIRST_CALENDAR_DAY).any() else None
    return Contents(
        table, sphere, qc, qc_limit=3, height_may_be_depth=True, timed=True, elapsed_s=elapsed_s
    )
