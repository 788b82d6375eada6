"""What the cycle asks of any source of backgrounds."""

from dataclasses import dataclass
from typing import Protocol

from letkf.parallel.slabs import State


@dataclass(frozen=True)
class Window:
    """The time from one analysis to the next, in equal time slots."""

    start_s: float
    duration_s: float
    time_slots: int


class Ensemble(Protocol):
    """Where backgrounds come from, and analyses go."""

    def forecast(self, start_s: float, duration_s: float) -> State:
        """Every trajectory at the later time, in slabs."""

    def accept(self, state: State) -> None:
        """Take an analysis, from which the next forecast starts."""
