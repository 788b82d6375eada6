"""What the cycle asks of an analysis method."""

import numpy as np

from letkf.context.domain import Domain
from letkf.solver.problem import Problem


class Method:
    """An analysis step. `memory` holds the arrays that a checkpoint must keep for it."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self.settings, self.grid = domain, domain.settings, domain.grid
        self.memory: dict[str, np.ndarray] = {}

    def analyse(self, problem: Problem) -> None:
        """Update the blocks' values in place. All ranks call it together."""
        raise NotImplementedError
