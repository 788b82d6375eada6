"""Warnings about the state of the filter."""

import numpy as np

from letkf.context.domain import Domain
from letkf.diagnostics.statistics import Statistics

_RECENT_CYCLES, _ENOUGH_OBSERVATIONS = 20, 400


def watch_spread(domain: Domain, statistics: Statistics) -> None:
    """Warn of a variable that no analysis can change."""
    names = [field.name for field in domain.grid.analysed]
    alike = [name for name in names if statistics.series[f"spread/background/{name}"][-1] == 0]
    if domain.sources and all(source.monitored for source in domain.sources):
        return
    # A convention lists variables that are often the same everywhere, such as graupel.
    is_chosen = (
        domain.layout and not domain.layout.keys.ensemble.variables and domain.layout.takes_defaults
    )
    notices = domain.inferences if is_chosen and alike != names else domain.warnings
    for name in alike:
        notices.add(f"All members have the same {name}, so the analysis leaves it as it is.")


def watch_divergence(domain: Domain, statistics: Statistics, cycles: int) -> None:
    """Warn when departures stay far above what the spread and the errors explain.

    It looks every fifth cycle, and in the last of the run's `cycles`.
    """
    done, series = statistics.cycles_done, statistics.series
    recent = min(_RECENT_CYCLES, done - statistics.spinup_cycles)
    if recent < 3 or (done % 5 and done < cycles):
        return
    used, gross, misfit = (
        np.array(series[key][-recent:]) for key in ("assimilated", "gross_errors", "misfit")
    )
    ratio = np.sqrt(np.nansum(used * misfit) / max(used.sum(), 1))
    passed = used.sum() + np.nansum(series.get("thinned", [])[-recent:])
    if used.sum() + gross.sum() >= _ENOUGH_OBSERVATIONS and (
        ratio > 1.5 or gross.sum() > passed / 4
    ):
        domain.warnings.add(
            f"Filter divergence is likely: in cycles {done - recent + 1} to {done}, departures are"
            f" {ratio:.1f} times what the spread and the errors explain, and {gross.sum():,.0f}"
            " observations fail the gross check. Raise the inflation, or shorten the"
            " localization. inflation.automatic and `letkf tune` find both.",
            "divergence",
        )
