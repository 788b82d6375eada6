"""What a quantity and a rule are."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Quantity:
    """Rules take and give it in `units`, which are CF's canonical ones."""

    name: str
    units: str
    realm: Literal["air", "sea", ""] = ""  # which says what pressure and height are of
    flat: bool = False  # one value per column, as at the surface or of a whole column
    observable: bool = True  # false for what only serves other rules


@dataclass(frozen=True)
class Rule:
    """One way to a quantity. `function` takes `inputs` and then `optional`, in this order.

    Arrays are float64, and broadcast to (states, levels, columns); a flat quantity has one level.
    The levels run up or down, and a masked value is NaN. An optional input that the model lacks is
    0.0. A value depends on its own state and column alone, and not on the arrays' shapes.
    """

    gives: str
    inputs: tuple[str, ...]
    function: Callable[..., np.ndarray]
    optional: tuple[str, ...] = ()
    needs_column: bool = False  # whether a value depends on other levels than its own
    at_point: bool = False  # whether it is applied after its inputs have been interpolated
