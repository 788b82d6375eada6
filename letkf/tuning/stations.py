"""Which observations are left out together."""

import numpy as np

from letkf.context.domain import Domain
from letkf.observations.identity import hash_columns
from letkf.observations.table import Observations

_LARGE_SHARE, _MOST_SHARE = 0.1, 0.5  # of a source's rows
_WIDEST_KM = 500.0  # that a balloon drifts


def station_keys(domain: Domain, table: Observations) -> np.ndarray:
    """A uint64 for each row, from its station's name or else from its place. It communicates.

    A name that stands for a satellite or a whole network is no station's.
    """
    named = table.station != b""
    for number, source in enumerate(domain.sources):
        own = table.source == number
        for name in _names_of_platforms(domain, table.take(own)):
            named &= ~(own & (table.station == name))
            domain.inferences.add(
                f"Much of '{source.name}' has the station {name.decode('utf-8', 'replace')}, so"
                " those observations are left out by their places."
            )
    return np.where(named, hash_columns(table.station), hash_columns(table.x, table.y))


def _names_of_platforms(domain: Domain, table: Observations) -> list[bytes]:
    comm, geometry, found = domain.comm, domain.grid.geometry, []
    names, counts = np.unique(table.station, return_counts=True)
    # A name with a large share of all rows has as large a share on some rank.
    frequent = names[(counts > _LARGE_SHARE * len(table)) & (names != b"")].tolist()
    for name in sorted({name for part in comm.allgather(frequent) for name in part}):
        rows = table.station == name
        count, total = comm.sum(np.array([np.count_nonzero(rows), len(table)]))
        width = extent(domain, geometry.embed(table.x[rows], table.y[rows]))
        far_flung = geometry.sphere and width > _WIDEST_KM and count > _LARGE_SHARE * total
        if far_flung or (width and count > _MOST_SHARE * total):
            found.append(name)
    return found


def extent(domain: Domain, places: np.ndarray) -> float:
    """The diagonal of the box around all ranks' places (n, axes), leaving out NaN."""
    ends = [f.reduce(places, axis=0, initial=np.nan) for f in (np.fmin, np.fmax)]
    ends = list(domain.comm.concatenate(np.array(ends)))
    return float(np.linalg.norm(np.nan_to_num(np.fmax.reduce(ends) - np.fmin.reduce(ends))))
