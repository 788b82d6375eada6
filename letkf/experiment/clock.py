"""Where the wall time goes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from letkf.kernels.jit import compile_seconds

PHASES = ("compile", "io", "forecast", "observe", "transpose", "analysis", "statistics")


class Clock:
    """Each second counts once: for compiling, or else for the innermost phase."""

    def __init__(self, started: float | None = None) -> None:
        self._started = time.monotonic() if started is None else started
        self._seconds = dict.fromkeys((*PHASES, "other"), 0.0)
        self._phase, self._since, self._compiled = "other", self._started, compile_seconds()

    def _switch(self, phase: str) -> str:
        now, compiled = time.monotonic(), compile_seconds()
        self._seconds["compile"] += compiled - self._compiled
        self._seconds[self._phase] += now - self._since - (compiled - self._compiled)
        previous, self._phase, self._since, self._compiled = self._phase, phase, now, compiled
        return previous

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        """Count the block's time for a phase."""
        outer = self._switch(name)
        try:
            yield
        finally:
            self._switch(outer)

    @property
    def elapsed_s(self) -> float:
        """The time since the start."""
        return time.monotonic() - self._started

    def seconds(self) -> dict[str, float]:
        """The total and each phase so far."""
        self._switch(self._phase)
        return {"total": self.elapsed_s} | self._seconds
