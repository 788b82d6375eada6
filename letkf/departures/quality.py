"""The checks that compare observations with the background, and the choice of those to use."""

from dataclasses import replace

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.buddies import contradicted_by_buddies
from letkf.departures.comparison import Comparison
from letkf.departures.keys import ObservingKeys, gross_limits
from letkf.departures.undeclared_units import check_units
from letkf.errors import InputError
from letkf.io.observations.reading import ROWS_PER_FILE
from letkf.observations.boxes import layers, thin
from letkf.observations.fates import Fate

_TINY_ERROR_IN_SPREADS = 1e-6


def _select_one(domain: Domain, comparison: Comparison, choice: str) -> None:
    table, (source, _, row) = comparison.table, choice.rpartition(":")
    chosen = table.station == choice.encode()
    for number, candidate in enumerate(domain.sources):
        if source in (candidate.name, str(number + 1)) and row.isdigit():
            chosen |= (table.source == number) & (table.row % ROWS_PER_FILE == int(row) - 1)
    chosen &= table.usable & ~comparison.monitored
    found = [
        f"{s + 1}:{r % ROWS_PER_FILE + 1}"
        for s, r in zip(table.source[chosen][:9], table.row[chosen], strict=False)
    ]
    found = sorted(label for part in domain.comm.allgather(found) for label in part)
    if len(found) != 1:
        raise InputError(
            f"analysis.single_observation = '{choice}' fits"
            f" {', '.join(found[:9]) or 'no usable observation'}. Name one as source:row, which the"
            " feedback file lists."
        )
    table.reject(~chosen & ~comparison.monitored, Fate.NOT_SELECTED)


def _warn_of_tiny_errors(comparison: Comparison) -> None:
    table, located, domain = comparison.table, comparison.located, comparison.domain
    tiny = table.error_std**2 < _TINY_ERROR_IN_SPREADS**2 * comparison.background.variance
    for kind in np.unique(located.kind[tiny & table.usable]) if np.count_nonzero(tiny) else ():
        number, name = located.kinds[kind]
        domain.warnings.add(
            f"Some errors of {name} in '{domain.sources[number].name}' are under a millionth of the"
            " background's, so those observations count as perfect. If such a number stands for an"
            " unknown error, leave it empty and set error_std."
        )


def check_quality(comparison: Comparison, keys: ObservingKeys) -> None:
    """Reject observations by their departures, and mark the monitored ones.

    In order: the gross check, which rejects |y − H(x)| > limit · sqrt(R + HBHᵀ); the buddy check;
    thinning; and the choice of a single observation. Each sets `fate` in the table.
    """
    table, domain, comm = comparison.table, comparison.domain, comparison.domain.comm
    check_units(comparison, keys.sources)
    _warn_of_tiny_errors(comparison)
    limits = gross_limits(keys.sources, keys.gross_error)
    limit = np.array([limit or np.nan for limit in limits])[table.source]  # nothing exceeds NaN
    departure = table.value - comparison.background.mean
    allowed = limit * np.sqrt(table.error_std**2 + comparison.background.variance)
    table.reject(abs(departure) > allowed, Fate.GROSS_ERROR)
    for kind, (number, _) in enumerate(comparison.located.kinds):
        source = keys.sources[number]
        if source.buddy_radius:
            judged = table.usable & ~table.evaluate_only
            rows = np.flatnonzero(judged & (comparison.located.kind == kind))
            own = comparison.departures(rows)
            own.places[:, 3] = comparison.vertical.level[rows]
            own = replace(
                own,
                source=0 * own.source,
                deviations=departure[rows, None],
                members=0,
                taper=np.ones(len(rows)),
            )
            lonely = contradicted_by_buddies(
                comm, domain.grid.geometry, source, own, comparison.background.variance[rows]
            )
            table.fate[rows[lonely]] = Fate.BUDDY_CHECK
        if source.thin_distance:
            rows = np.flatnonzero(table.usable & (comparison.located.kind == kind))
            thin(
                comm,
                table,
                rows,
                domain.grid,
                source.thin_distance,
                layers(comparison.vertical.level, source.box_depth),
                comparison.time_slot,
            )
    if keys.single_observation:
        _select_one(domain, comparison, keys.single_observation)
    table.reject(comparison.monitored, Fate.MONITORED)
