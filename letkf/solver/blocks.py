"""Points that are analysed alike, with their values and what a method reports of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from letkf.context.scratch import Scratch
from letkf.errors import RunError
from letkf.records import changed


@dataclass(frozen=True, eq=False)
class Diagnostic:
    """A quantity that is reported at each point. `file` is the output that holds it, if any."""

    name: str
    meaning: str
    file: str | None = "diagnostics"


OBSERVATION_COUNT = Diagnostic("observation_count", "observations used")
DFS = Diagnostic("dfs", "degrees of freedom for signal")
ERROR_VARIANCE = Diagnostic("error_variance", "analysis error variance")
INFLATION = Diagnostic("inflation", "inflation for the next analysis", "inflation")
# Over the observations in reach, with weight w, error variance r and departure d.
WEIGHT_SUM = Diagnostic("weight_sum", "Σ w", None)
DEPARTURE_SUM = Diagnostic("departure_sum", "Σ w d² / r", None)
SPREAD_SUM = Diagnostic("spread_sum", "Σ w |perturbations of H(x)|² / r", None)


@dataclass(frozen=True)
class Followers:
    """The H(x) of n observations that take the transforms of some points of a block."""

    level: np.ndarray
    column: np.ndarray  # rising
    values: np.ndarray  # (n, members), updated in place


@dataclass(frozen=True)
class Block:
    """A rank's share of the variables that have the same points and are analysed alike.

    `values` has an array (members, levels, columns) for each of `names`, with the control after the
    members if there is one. A method updates them in place, and may add to `diagnostics`. The
    arrays from `vertical` to `height_std` are (levels, columns), or broadcast to that.

    For a method that honours `passengers`, further whole sets of arrays may follow in `values`.
    They are the same fields at other times, and take the transform without inflation or relaxation.
    """

    names: tuple[str, ...]
    values: list[np.ndarray]
    positions: np.ndarray  # (columns, 3), embedded
    vertical: np.ndarray  # ln Pa or m; NaN for none
    active: np.ndarray  # false at the points to skip; it has every level
    inflation: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))  # ρ
    taper: np.ndarray | None = None  # the share of the increment that is kept
    background_std: np.ndarray | None = None  # for the methods without an ensemble
    height_std: np.ndarray | None = None  # of the height with which a wind is in balance
    sources: tuple[bool, ...] = ()  # which sources may change these variables; empty for all
    observation_rows: np.ndarray | None = None  # where the points are observations: their rows
    diagnostics: dict[Diagnostic, np.ndarray] = field(default_factory=dict)
    followers: Followers | None = None
    scratch: Scratch | None = None  # where `values` lie, if not in memory
    left_out: np.ndarray | None = None  # (columns,) the station that each does without

    @classmethod
    def of_points(cls, positions: np.ndarray, vertical: np.ndarray) -> Self:
        """Active points without values."""
        return cls((), [], positions, vertical, np.ones((len(vertical), 1), dtype=bool))

    @property
    def shape(self) -> tuple[int, int]:
        """(levels, columns)."""
        return len(self.active), len(self.positions)

    @property
    def on_grid(self) -> bool:
        """Whether the points are those of a field, and not observations."""
        return self.observation_rows is None

    def name_of(self, number: int) -> str:
        """The field of `values[number]`, which may be a passenger."""
        return self.names[number % len(self.names)]

    def inflated(self, factor: np.ndarray | float) -> Self:
        """With ρ multiplied by a number, or by an array that broadcasts to (levels, columns)."""
        inflation = factor * self.inflation
        usable = (factor > 0) & (factor < math.inf)
        if inflation.ndim != 2 or not (usable is True or np.all(usable)):
            raise RunError(
                f"The inflation of {', '.join(self.names)} must be above zero and finite, and one"
                " number or (levels, columns)."
            )
        return changed(self, inflation=inflation)

    def make_room(self, *diagnostics: Diagnostic) -> None:
        """Start some diagnostics at zero."""
        self.diagnostics.update({which: np.zeros(self.shape) for which in diagnostics})

    def moved(self, move: Callable[[np.ndarray], np.ndarray], positions: np.ndarray) -> Self:
        """The block at other `positions`; `move` takes each array (..., levels, columns) there."""

        def spread(array: np.ndarray) -> np.ndarray:
            return move(np.broadcast_to(array, self.shape))

        def values_of(array: np.ndarray) -> np.ndarray:
            if self.scratch:
                self.scratch.let_go()
            return move(array)

        optional = (self.taper, self.background_std, self.height_std)
        taper, background_std, height_std = (a if a is None else spread(a) for a in optional)
        return type(self)(
            self.names,
            [values_of(array) for array in self.values],
            positions,
            spread(self.vertical),
            spread(self.active),
            spread(self.inflation),
            taper,
            background_std,
            height_std,
            self.sources,
            diagnostics={which: move(array) for which, array in self.diagnostics.items()},
        )
