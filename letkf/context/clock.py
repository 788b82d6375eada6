"""Where the wall time goes."""

import time

from letkf.kernels.jit import compile_seconds

PHASES = ("compile", "io", "forecast", "observe", "transpose", "analysis", "statistics")


class Clock:
    """Each second counts once: for compiling, or else for the innermost phase."""

    def __init__(self, started: float | None = None) -> None:
        self._started = time.monotonic() if started is None else started
        self._seconds = dict.fromkeys((*PHASES, "other"), 0.0)
        self._phase = "other"
        self._since = self._started
        self._compiled = compile_seconds()
        self._outer: list[str] = []

    def _switch(self, phase: str) -> str:
        now, compiled = time.monotonic(), compile_seconds()
        if compiled != self._compiled:
            self._seconds["compile"] += compiled - self._compiled
            self._since += compiled - self._compiled
            self._compiled = compiled
        previous = self._phase
        self._seconds[previous] += now - self._since
        self._phase, self._since = phase, now
        return previous

    def phase(self, name: str) -> "Clock":
        """In a `with` statement: count the block's time for a phase."""
        self._outer.append(self._switch(name))
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._switch(self._outer.pop())

    @property
    def elapsed_s(self) -> float:
        """The time since the start."""
        return time.monotonic() - self._started

    def seconds(self) -> dict[str, float]:
        """The total and each phase so far."""
        self._switch(self._phase)
        return {"total": self.elapsed_s} | self._seconds
