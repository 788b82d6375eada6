"""Counting what became of a cycle's observations, and explaining it where most were lost."""

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.departures.keys import ObservingKeys
from letkf.departures.lockout import warn_of_lockout
from letkf.observations.fates import Fate
from letkf.times import DAY_S, iso_time

_CHOSEN = [Fate.NOT_SELECTED.value, Fate.MERGED.value, Fate.DUPLICATE.value, Fate.REDUNDANT.value]
_FEW = 4  # observations, which may be outliers by chance
_ADVICE = {
    Fate.MISSING_VALUE: "they have no value",
    Fate.BAD_ERROR: "they have no error above zero, and no default; set error_std",
    Fate.BAD_POSITION: "their positions are missing or impossible; are lon and lat swapped?",
    Fate.NO_TIME: "they have no time, and other cycles read the same file",
    Fate.INCOMING_QC: "their quality flags are bad; see qc_limit",
    Fate.NO_VERTICAL_POSITION: (
        "they, or the model's levels, lack a vertical position of the grid's kind"
    ),
    Fate.OPERATOR_FAILED: "their H(x) is not finite; check the order and the units of `inputs`",
    Fate.GROSS_ERROR: (
        "they are too far from the background; check their units and errors, and the ensemble's"
        " spread"
    ),
}
_FATES = len(Fate)
_TIMES = "their times are {} to {}, and the window is {} to {}"
_BOX = "[{:g}, {:g}] × [{:g}, {:g}]"


def _span(domain: Domain, values: np.ndarray) -> tuple[float, float]:
    lowest = domain.comm.allgather(np.fmin.reduce(values, initial=np.inf))
    highest = domain.comm.allgather(np.fmax.reduce(values, initial=-np.inf))
    return float(min(lowest)), float(max(highest))


def _cause(domain: Domain, comparison: Comparison, number: int, fate: Fate) -> str:
    table, grid = comparison.table, domain.grid
    rows = (table.source == number) & (table.fate == fate)
    if fate == Fate.OUTSIDE_WINDOW and comparison.window:
        return _TIMES.format(
            *map(iso_time, _span(domain, table.time[rows])),
            *map(domain.calendar.iso, comparison.window),
        )
    if fate == Fate.OUTSIDE_GRID:
        mesh = grid.meshes[0]
        spans = (
            *_span(domain, table.x[rows]),
            *_span(domain, table.y[rows]),
            mesh.x.min(),
            mesh.x.max(),
            mesh.y.min(),
            mesh.y.max(),
        )
        return f"they lie in {_BOX}, and the grid in {_BOX}".format(*spans)
    if fate == Fate.OUTSIDE_LEVELS:
        units = "Pa (see pressure_units)" if grid.vertical == "pressure" else "m upwards"
        return (
            "they lie at {:g} to {:g} ".format(*_span(domain, table.vertical(grid.vertical)[rows]))
            + units
        )
    if fate in (Fate.UNKNOWN_VARIABLE, Fate.NOT_SELECTED):
        names = ", ".join(
            [name for source, name in comparison.located.kinds if source == number][:8]
        )
        return (
            f"the file has {names}, and the ensemble {', '.join(f.name for f in grid.analysed)};"
            " pair them with `variable` and `types`"
        )
    return _ADVICE.get(fate, "see the feedback file")


def count_fates(comparison: Comparison, among: np.ndarray | slice = slice(None)) -> np.ndarray:
    """How many observations on all ranks have each fate, as (sources and variables, fates)."""
    kinds = len(comparison.located.kinds)
    cell = comparison.located.kind * _FATES + comparison.table.fate
    return comparison.domain.comm.sum(np.bincount(cell[among], minlength=kinds * _FATES)).reshape(
        kinds, _FATES
    )


def _warn_of_one_variable(comparison: Comparison, fates: np.ndarray, number: int) -> None:
    """That mostly fails the gross check, while the others of its source pass."""
    name = comparison.domain.sources[number].name
    for (source, variable), counts in zip(comparison.located.kinds, fates, strict=True):
        rejected, passed = counts[Fate.GROSS_ERROR], counts[:2].sum() + counts[Fate.THINNED]
        if source == number and rejected > max(passed, _FEW):
            comparison.domain.warnings.add(
                f"In cycle {comparison.cycle}, the gross check rejects {rejected:,} of the"
                f" {rejected + passed:,} of {variable} in '{name}': {_ADVICE[Fate.GROSS_ERROR]}.",
                f"gross errors {name} {variable}",
            )


def explain_rejections(comparison: Comparison, keys: ObservingKeys) -> np.ndarray:
    """Warn, with the cause, when most of a source is rejected or nothing is assimilated.

    Returns the counts (sources and variables, fates) that it went by.
    """
    domain, fates = comparison.domain, count_fates(comparison)
    names = [source.name for source in domain.sources]
    sources = [kind.source for kind in comparison.located.kinds]
    window, locked_out = comparison.window, warn_of_lockout(comparison, fates)
    # It is no fault of a file that it holds other windows too, or none of its rows in this one.
    ongoing = {n for n, span in comparison.long_sources.items() if span.is_ongoing}
    for number, name in enumerate(names if np.count_nonzero(fates[:, 2:]) else ()):
        counts = fates[np.equal(sources, number)].sum(axis=0)
        # Thinning comes last, so what it drops has passed every check.
        counts[Fate.ASSIMILATED] += counts[Fate.THINNED]
        counts[Fate.THINNED] = 0
        if number in ongoing:
            counts[Fate.OUTSIDE_WINDOW] = 0
        if counts[:2].any() or keys.single_observation:
            counts[_CHOSEN] = 0
        if counts[:2].any() and counts[2:].sum() > counts[:2].sum():
            # A file of reports holds much that no model has.
            table = comparison.table
            spare = table.offered & (table.source == number) & (table.fate == Fate.UNKNOWN_VARIABLE)
            counts -= domain.comm.sum(np.bincount(table.fate[spare], minlength=_FATES))
        fate = Fate(2 + int(counts[2:].argmax()))
        subject = f"rejections {name} {fate.label}"  # so that one cause does not hide another
        is_said = subject in domain.warnings.by_subject
        is_said |= fate == Fate.GROSS_ERROR and number in locked_out
        if counts[2:].sum() > counts[:2].sum() and not is_said:
            domain.warnings.add(
                f"Most observations of '{name}' in cycle {comparison.cycle} are rejected,"
                f" {counts[fate]:,} of {counts.sum():,} as {fate.label}:"
                f" {_cause(domain, comparison, number, fate)}.",
                subject,
            )
        elif not is_said and number not in locked_out:
            _warn_of_one_variable(comparison, fates, number)
    for number, name in enumerate(names):
        if number not in sources and number not in ongoing:
            cause = ""
            if window and (span := comparison.long_sources.get(number)):
                times = map(domain.calendar.iso, (span.first_s, span.last_s, *window))
                cause = f": {_TIMES.format(*times)}"
            domain.warnings.add(
                f"'{name}' has no observations in cycle {comparison.cycle}{cause}.", f"empty {name}"
            )
    if not np.count_nonzero(fates[:, Fate.ASSIMILATED.value]):
        used = [number for number, source in enumerate(domain.sources) if not source.monitored]
        in_window = np.delete(fates[np.isin(sources, used)], Fate.OUTSIDE_WINDOW, axis=1).any()
        is_pause = domain.coupling and ongoing.intersection(used) and not in_window
        (domain.inferences if is_pause else domain.warnings).add(
            f"No observations are assimilated in cycle {comparison.cycle}, so its analysis is the"
            " background, inflated if so set.",
            "no observations",
        )
    if comparison.window is None and comparison.time_s == comparison.time_s:
        first, last = _span(domain, comparison.table.time[comparison.table.usable])
        real_s = domain.calendar.to_real(comparison.time_s)
        if first <= last and max(real_s - first, last - real_s) > DAY_S:
            domain.warnings.add(
                f"The observations are from {iso_time(first)} to {iso_time(last)}, and the ensemble"
                f" from {domain.calendar.iso(comparison.time_s)}. All are used: set cycle.window "
                f"to check"
                " their times."
            )
    return fates
