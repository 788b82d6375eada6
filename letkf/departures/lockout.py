"""An ensemble that is so sure of a wrong state that the gross check lets nothing correct it."""

import numpy as np

from letkf.departures.comparison import Comparison
from letkf.observations.fates import Fate
from letkf.parallel.sums import exact_sums

_FEWEST_REJECTED = 5
_LEAST_SHARE = 1 / 3
_MOST_SPREAD_IN_DEPARTURES = 1 / 3
# Beyond this many standard deviations of the observed values, wrong units are the likelier cause.
_MOST_DEPARTURE_IN_VALUES = 8


def warn_of_lockout(comparison: Comparison, fates: np.ndarray) -> set[int]:
    """Returns the sources that are locked out. `fates` is (sources and variables, fates)."""
    domain, table, locked = comparison.domain, comparison.table, set[int]()
    for kind in np.flatnonzero(fates[:, Fate.GROSS_ERROR.value] >= _FEWEST_REJECTED):
        number, variable = comparison.located.kinds[kind]
        rejected = fates[kind, Fate.GROSS_ERROR]
        count = rejected + fates[kind, Fate.ASSIMILATED] + fates[kind, Fate.THINNED]
        if domain.sources[number].monitored or rejected < _LEAST_SHARE * count:
            continue
        checked = table.usable | np.isin(table.fate, (Fate.GROSS_ERROR, Fate.THINNED))
        rows = (comparison.located.kind == kind) & checked
        value, background = table.value[rows], comparison.background
        terms = [value, value**2, (value - background.mean[rows]) ** 2, background.variance[rows]]
        mean, squared, departure2, spread2 = exact_sums(domain.comm, np.array(terms)) / count
        most2 = _MOST_DEPARTURE_IN_VALUES**2 * (squared - mean**2)
        if spread2 / _MOST_SPREAD_IN_DEPARTURES**2 < departure2 < most2:
            locked.add(number)
            domain.warnings.add(
                f"The gross check locks the observations out: in cycle {comparison.cycle} it"
                f" rejects {rejected:,} of the {count:,} of {variable} in"
                f" '{domain.sources[number].name}', since the background's spread is only"
                f" {spread2**0.5:.3g} and its departures are {departure2**0.5:.3g}. If their units"
                " are right, start from members that differ as much as they are wrong, such as the"
                " weather of different days. Or set analysis.gross_error = 0, and inflate more.",
                f"lockout {number}",
            )
    return locked
