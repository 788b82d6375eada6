"""What every method works on: blocks of points, and the departures of the observations."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from letkf.parallel.communicator import Communicator


@dataclass
class Block:
    """A rank's share of the variables that have the same points and are analysed alike.

    `values` (one array (rows, levels, columns) per name) is updated in place. The rows are the
    members, then the control if there is one. `inputs` and `outputs` are (levels, columns), or
    broadcast to that. Inputs: `vertical` (ln Pa or m; NaN for none), `inflation` (0 at points to
    skip), and where used `taper`, `std` and `height_std`.
    """

    names: tuple[str, ...]
    values: list[np.ndarray]
    positions: np.ndarray  # (columns, 3), embedded
    inputs: dict[str, np.ndarray]
    outputs: dict[str, np.ndarray] = field(default_factory=dict)
    coarse: "Coarse | None" = None

    @property
    def shape(self) -> tuple[int, int]:
        """(levels, columns)."""
        return len(self.inputs["inflation"]), len(self.positions)


@dataclass
class Coarse:
    """The points at which transforms are solved, and how a block's columns lie between them."""

    points: Block
    corners: np.ndarray  # (columns, 4)
    weights: np.ndarray  # (columns, 4)


@dataclass
class Departures:
    """The observations to assimilate. Those columns that a run does not use are None."""

    places: np.ndarray  # (n, 4): embedded position, and ln Pa or m (NaN: none)
    source: np.ndarray
    key: np.ndarray  # from the content: gives the canonical order
    variance: np.ndarray  # of the error
    rows: np.ndarray  # (n, m + sides): perturbations of H(x), departure, control's departure
    taper: np.ndarray  # localization in time
    family: np.ndarray | None = None  # of correlated errors
    slot: np.ndarray | None = None  # in a correlation matrix
    variable: np.ndarray | None = None  # the number of the analysed field that is observed
    std: np.ndarray | None = None  # (n, 2): static background error, and that of height
    jacobian: np.ndarray | None = None  # (n, state size)
    stop: np.ndarray | None = None  # the time slot, from 0

    def __len__(self) -> int:
        return len(self.places)

    def map(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        """With `change` applied to each column."""
        return type(self)(*(None if old is None else change(old) for old in vars(self).values()))  # type: ignore[arg-type]

    def take(self, rows: np.ndarray) -> Self:
        """The chosen rows."""
        return self.map(lambda column: column[rows])


@dataclass
class Problem:
    """One analysis. Every rank has the same list of blocks, each with its own points."""

    comm: Communicator
    blocks: list[Block]
    departures: Departures
    members: int
    cycle: int
    log: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    routed: int = 0  # the observations that the LETKF brought to this rank


def points_of(departures: Departures) -> Block:
    """The observations' places as a block without values."""
    inputs = {"vertical": departures.places[None, :, 3], "inflation": np.ones((1, 1))}
    return Block((), [], departures.places[:, :3], inputs)
