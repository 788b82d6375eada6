"""What the cycle asks of an analysis method."""

import numpy as np

from letkf.config.settings import Settings
from letkf.grid.fields import Grid
from letkf.solver.error_correlation import ErrorCorrelations
from letkf.solver.problem import Problem


class Method:
    """An analysis step. `memory` holds the arrays that a checkpoint must keep for it."""

    def __init__(self, settings: Settings, grid: Grid) -> None:
        self.settings, self.grid = settings, grid
        self.errors = ErrorCorrelations(settings)
        self.threads = settings.analysis.threads
        self.memory: dict[str, np.ndarray] = {}

    def analyse(self, problem: Problem) -> None:
        """Update the blocks' values in place. All ranks call it together."""
        raise NotImplementedError

    def sources_allowed(self, name: str) -> list[bool]:
        """Which sources may change a variable; the quantity of an operator is changed by all."""
        free = name not in self.grid.fields
        return [free or not s.updates or name in s.updates for s in self.settings.observations]
