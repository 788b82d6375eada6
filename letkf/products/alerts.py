"""Warnings about a cycle: what became of its observations, and the state of the filter."""

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.diagnostics.statistics import Statistics
from letkf.observations.fates import Fate
from letkf.times import iso_time

_CHOSEN = [Fate.NOT_SELECTED.value, Fate.THINNED.value, Fate.MERGED.value, Fate.DUPLICATE.value]
_ADVICE = {
    Fate.MISSING_VALUE: "they have no value",
    Fate.BAD_ERROR: "they have no error above zero; set error_std",
    Fate.BAD_POSITION: "their positions are missing or impossible; are lon and lat swapped?",
    Fate.INCOMING_QC: "their quality flags are above qc_limit",
    Fate.NO_VERTICAL_POSITION: (
        "they, or the model's levels, lack a vertical position of the grid's kind"
    ),
    Fate.GROSS_ERROR: (
        "they are too far from the background; check their units and errors, and the ensemble's"
        " spread"
    ),
}
_RECENT_CYCLES, _ENOUGH_OBSERVATIONS = 20, 400
_BOX = "[{:g}, {:g}] × [{:g}, {:g}]"
_DAY_S = 86400.0


def _span(domain: Domain, values: np.ndarray) -> tuple[float, float]:
    parts = domain.comm.allgather(
        (np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf))
    )
    return float(min(part[0] for part in parts)), float(max(part[1] for part in parts))


def _cause(domain: Domain, comparison: Comparison, number: int, fate: Fate) -> str:
    table, grid = comparison.table, domain.grid
    rows = (table.source == number) & (table.fate == fate)
    if fate == Fate.OUTSIDE_WINDOW and comparison.window:
        return "their times are {} to {}, and the window is {} to {}".format(
            *map(iso_time, (*_span(domain, table.time[rows]), *comparison.window))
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


def explain_rejections(domain: Domain, comparison: Comparison, fates: np.ndarray) -> None:
    """Say why, when most of a source is rejected or nothing is assimilated."""
    sources = np.array([number for number, _ in comparison.located.kinds], dtype=int)
    for number, name in enumerate(
        domain.settings.source_names if np.count_nonzero(fates[:, 2:]) else ()
    ):
        counts = fates[sources == number].sum(axis=0)
        if counts[:2].any() or domain.settings.analysis.single_observation:
            counts[_CHOSEN] = 0
        if (
            counts[2:].sum() > counts[:2].sum()
            and f"rejections {name}" not in domain.warnings.by_subject
        ):
            fate = Fate(2 + int(counts[2:].argmax()))
            domain.warnings.add(
                f"Most observations of '{name}' in cycle {comparison.cycle} are rejected,"
                f" {counts[fate]:,} of {counts.sum():,} as {fate.label}:"
                f" {_cause(domain, comparison, number, fate)}.",
                f"rejections {name}",
            )
    for number, name in enumerate(domain.settings.source_names):
        if all(source != number for source, _ in comparison.located.kinds):
            domain.warnings.add(
                f"'{name}' has no observations in cycle {comparison.cycle}.", f"empty {name}"
            )
    if not np.count_nonzero(fates[:, Fate.ASSIMILATED.value]):
        domain.warnings.add(
            f"No observations are assimilated in cycle {comparison.cycle}, so its analysis is the"
            " background, inflated if so set.",
            "no observations",
        )
    if comparison.window is None and comparison.time_s == comparison.time_s:
        first, last = _span(domain, comparison.table.time[comparison.table.usable])
        if first <= last and max(comparison.time_s - first, last - comparison.time_s) > _DAY_S:
            domain.warnings.add(
                f"The observations are from {iso_time(first)} to {iso_time(last)}, and the ensemble"
                f" from {iso_time(comparison.time_s)}. All are used: set cycle.window to check"
                " their times."
            )


def watch_spread(domain: Domain, statistics: Statistics) -> None:
    """Warn of a variable that no analysis can change."""
    for field in domain.grid.analysed if domain.settings.analysis.uses_ensemble else ():
        if statistics.series[f"spread/background/{field.name}"][-1] == 0:
            domain.warnings.add(
                f"All members have the same {field.name}, so the analysis leaves it as it is."
            )


def watch_divergence(domain: Domain, statistics: Statistics) -> None:
    """Warn when departures stay far above what the spread and the errors explain."""
    done, series = statistics.cycles_done, statistics.series
    recent = min(_RECENT_CYCLES, done - statistics.spinup_cycles)
    if (
        recent < 3
        or (done % 5 and done < domain.settings.cycle.cycles)
        or domain.settings.analysis.method == "scm"
    ):
        return
    used, gross, misfit = (
        np.array(series[key][-recent:]) for key in ("assimilated", "gross_errors", "misfit")
    )
    ratio = np.sqrt(np.nansum(used * misfit) / max(used.sum(), 1))
    if used.sum() + gross.sum() >= _ENOUGH_OBSERVATIONS and (
        ratio > 1.5 or gross.sum() > used.sum() / 4
    ):
        domain.warnings.add(
            f"Filter divergence is likely: in cycles {done - recent + 1} to {done}, departures are"
            f" {ratio:.1f} times what the spread and the errors explain, and {gross.sum():,.0f}"
            " observations fail the gross check. Raise the inflation, or shorten the"
            " localization.",
            "divergence",
        )
