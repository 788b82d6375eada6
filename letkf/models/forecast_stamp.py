"""What an external model was given, by which its result is known to be the forecast asked for."""

import json
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

from letkf.calendars import Calendar
from letkf.io.ensembles.valid_time import ValidTime

_NAME = ".given"


def _identity(path: Path) -> list[int]:
    return [path.stat().st_mtime_ns, zlib.crc32(path.read_bytes())]


@dataclass(frozen=True)
class Stamp:
    """It lies in the member's folder, since another job may collect the result."""

    time: ValidTime | None  # of the input
    untouched: list[int] | None  # the input's identity, if the model is to write into it

    @classmethod
    def of(cls, given: Path, output: Path, time: ValidTime | None) -> Self:
        """For an input that has just been written."""
        return cls(time, _identity(given) if given == output else None)

    def save(self, folder: Path) -> None:
        """Leave it in a folder."""
        (folder / _NAME).write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, folder: Path) -> Self:
        """A folder that an earlier release prepared has none, and gives nothing to check."""
        path = folder / _NAME
        stored = json.loads(path.read_text()) if path.exists() else {}
        if time := stored.get("time"):
            time = ValidTime(
                **time | {"calendar": time["calendar"] and Calendar(**time["calendar"])}
            )
        return cls(time, stored.get("untouched"))

    def never_ran(self, output: Path) -> bool:
        """Whether the output is still the input."""
        return self.untouched is not None and _identity(output) == self.untouched

    def _elapsed(self, time: ValidTime, duration_s: float) -> bool:
        assert self.time is not None
        slack_s = max(1.0, 2 * time.resolution, 2 * self.time.resolution)
        return abs(time.value - self.time.value - duration_s) <= slack_s

    def flaw(self, time: ValidTime | None, duration_s: float) -> str | None:
        """Why a result that is valid at `time` is not the forecast."""
        if not (self.time and self.time.calendar and time and time.calendar):
            return None
        if time.calendar != self.time.calendar:
            return (
                f"its calendar is {time.calendar.name}, and the input's {self.time.calendar.name}"
            )
        if self._elapsed(time, duration_s) or self._elapsed(time, 0):
            return None
        return f"it is valid at {time}, not at {time.calendar.iso(self.time.value + duration_s)}"

    def doubt(self, time: ValidTime | None, duration_s: float) -> str | None:
        """Why a result without a flaw is still not known to be the forecast."""
        if self.time is None or self.time.units != "s":
            return None
        if time is None or bool(time.calendar) != bool(self.time.calendar):
            return "does not say its time, as its input does"
        counts_from_its_start = not time.calendar and abs(time.value - duration_s) <= 1
        if self._elapsed(time, duration_s) or counts_from_its_start:
            return None
        return f"has the time {time}, and its input {self.time}"
