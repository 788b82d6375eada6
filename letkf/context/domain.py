"""What all parts of a run share: the settings, the grid, and this rank's slabs of it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from letkf.config.settings import Settings
from letkf.context.clock import Clock
from letkf.grid.fields import Grid, Mesh
from letkf.grid.locators import Locators
from letkf.models.coupling import Trajectory
from letkf.parallel.communicator import Communicator
from letkf.parallel.slabs import Slab, State


class Warnings:
    """Each subject is warned of once. `show` is called on the rank that speaks to the user."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show = show
        self.by_subject: dict[str, str] = {}

    def add(self, message: str, subject: str | None = None) -> None:
        """Warn, unless that has been done for the subject (by default, the message itself)."""
        if (subject or message) not in self.by_subject:
            self.by_subject[subject or message] = message
            self._show(message)

    def share(self, comm: Communicator) -> None:
        """Bring in what only other ranks have noticed."""
        for theirs in comm.allgather(self.by_subject):
            for subject, message in theirs.items():
                self.add(message, subject)


@dataclass
class Domain:
    """The trajectories are the members, then the control, nature and free runs if present."""

    comm: Communicator
    settings: Settings
    grid: Grid
    slabs: dict[Mesh, Slab]
    members: int
    clock: Clock
    warnings: Warnings
    trajectories: list[Trajectory] = field(init=False)

    def __post_init__(self) -> None:
        self.trajectories = trajectories_of(self.settings, self.members)
        self.locators = Locators(self.grid)
        self.updated = self.members + (self.settings.ensemble.control_file is not None)
        """The trajectories that an analysis changes."""

    def slab(self, name: str) -> Slab:
        """The slab that holds a field."""
        return self.slabs[self.grid.fields[name].mesh]

    def shape(self, name: str) -> tuple[int, int]:
        """The levels and columns of a field on this rank."""
        return self.grid.fields[name].levels.count, len(self.slab(name).columns)

    def empty_state(self) -> State:
        """Room for every trajectory of every field."""
        return {
            name: np.empty((len(self.trajectories), *self.shape(name)), field.dtype)
            for name, field in self.grid.fields.items()
        }

    def on_first_rank(self, name: str, part: np.ndarray) -> np.ndarray | None:
        """The whole of an array (..., columns) on a field's mesh; None on the other ranks."""
        return self.slab(name).gather([(0, part)])


def trajectories_of(settings: Settings, members: int) -> list[Trajectory]:
    """The states that a run carries."""
    extras = {
        "control": settings.ensemble.control_file is not None,
        "nature": settings.twin,
        "free": settings.twin and settings.cycle.free_run,
    }
    trajectories = [Trajectory("member", number) for number in range(1, members + 1)]
    return trajectories + [Trajectory(kind) for kind, present in extras.items() if present]
