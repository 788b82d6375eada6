"""Which stations a source keeps for verification."""

import numpy as np

from letkf.config.groups.source_withholding import SourceWithholding
from letkf.observations.table import Observations
from letkf.randomness import stream_key

_POSITION_DECIMALS = 4  # so that a place is the same in single and in double precision


def _names(table: Observations) -> np.ndarray:
    return np.strings.upper(table.station)


def _listed(keys: SourceWithholding) -> list[bytes]:
    return [name.strip().encode().upper() for name in keys.withhold]


def is_withheld(table: Observations, keys: SourceWithholding, seed: int) -> np.ndarray:
    """A mask of the rows. It owes nothing to their order, or to the other stations."""
    names = _names(table)
    withheld = np.isin(names, _listed(keys)) & (names != b"")
    if keys.withhold_share:
        stations = names.astype(object)
        places = np.round([table.x, table.y], _POSITION_DECIMALS).T + 0.0
        stations[names == b""] = [f"{x} {y}".encode() for x, y in places[names == b""].tolist()]
        distinct, which = np.unique(stations, return_inverse=True)
        chance = np.array([stream_key(seed, f"withheld {name.hex()}") for name in distinct]) / 2**64
        withheld |= chance[which] < keys.withhold_share
    return withheld


def stations_found(table: Observations, keys: SourceWithholding) -> np.ndarray:
    """Whether the table has each station that `withhold` names."""
    return np.isin(_listed(keys), _names(table))
