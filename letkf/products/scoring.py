"""Measuring one cycle. It reads the analysis and changes nothing of it."""

import math

import numpy as np

from letkf.analysis.cycle import FinishedCycle
from letkf.analysis.method import Method
from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.departures.rejections import count_fates
from letkf.diagnostics.statistics import SUMS, Kind, Statistics
from letkf.errors import RunError
from letkf.kernels.hashing import normal_draws
from letkf.kernels.members import departure_terms, score_rows
from letkf.observations.fates import Fate
from letkf.observations.identity import hash_columns
from letkf.parallel.sums import exact_group_sums, exact_sums
from letkf.products.alerts import watch_divergence, watch_spread
from letkf.randomness import stream_key
from letkf.solver.blocks import ERROR_VARIANCE
from letkf.solver.moments import Moments

BAND_EDGES = {
    "pressure": np.array([10, 50, 150, 250, 400, 600, 775, 900]) * 100.0,
    "height": np.array([-2000, -700, -300, -100, -20, 1000, 3000, 8000.0]),
}
_SPREAD_BINS = 2.0 ** np.arange(-12, 8)  # of ensemble variance ÷ error variance
_SAMPLED_VALUES = 200_000  # per cycle, for the scores that need every member
_TOY_VALUES = 2000
_SCORES_COMPARED_EVERY = 20  # cycles
_LAST_SCORED = Fate.MONITORED.value


def _field_scores(domain: Domain, cycle: FinishedCycle) -> dict[str, float]:
    """The RMS over all points of the spread and, with a nature run, of the errors."""
    runs, state = domain.beside_members, cycle.state
    scores: dict[str, float] = {}
    for name, after in cycle.analysis.items():
        mean, variance = after.mean, after.variance
        before, reported = cycle.background[name], cycle.diagnostics[name]
        if ERROR_VARIANCE in reported:
            variance = reported[ERROR_VARIANCE] + 0 * mean
        terms = {f"spread/background/{name}": before.variance, f"spread/analysis/{name}": variance}
        if "nature" in runs:
            truth = state[name][runs["nature"]]
            estimates = {"background": before.mean, "analysis": mean}
            estimates |= {"free": state[name][runs["free"]]} if "free" in runs else {}
            terms |= {
                f"rmse/{stage}/{name}": (estimate - truth) ** 2
                for stage, estimate in estimates.items()
            }
        stacked = np.array([mean == mean, mean, *terms.values()], dtype=np.float64)
        count, total, *sums = exact_sums(
            domain.comm, stacked.reshape(len(stacked), mean.size)
        ).tolist()
        scores |= {
            key: (value / max(count, 1)) ** 0.5 for key, value in zip(terms, sums, strict=True)
        }
        if name in domain.parameters:
            scores[f"parameter/{name}"] = total / count
    return scores


def _departure_sums(
    domain: Domain, comparison: Comparison, analysis: Moments, rows: np.ndarray
) -> np.ndarray:
    table = comparison.table
    kinds = len(comparison.located.kinds)
    vertical = domain.grid.vertical
    group, bands = comparison.located.kind[rows], 1
    if vertical:
        position = table.vertical(vertical)[rows]
        bands = len(BAND_EDGES[vertical]) + 2
        group = group * bands + np.where(
            np.isnan(position), 0, 1 + np.searchsorted(BAND_EDGES[vertical], position)
        )
    before, after = (np.array([m.mean, m.variance]) for m in (comparison.background, analysis))
    terms = departure_terms(table.value, table.error_std, before, after, rows)
    sums = exact_group_sums(domain.comm, terms, group, kinds * bands)
    return sums.reshape(kinds, bands, len(SUMS))


def _ensemble_scores(
    domain: Domain, comparison: Comparison, rows: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Rank histograms, with each member given an observation error, and the reliability sums."""
    table = comparison.table
    m = domain.members
    kinds = len(comparison.located.kinds)
    keys = hash_columns(np.column_stack([table.value[rows], table.x[rows], table.y[rows]]))
    if (one_in := count * m // _SAMPLED_VALUES + 1) > 1:
        sampled = keys % np.uint64(one_in) == 0
        rows, keys = rows[sampled], keys[sampled]
    kind = comparison.located.kind[rows]
    value = table.value[rows]
    std = table.error_std[rows]
    noise = normal_draws(keys, stream_key(0, "ranks", comparison.cycle), m) * std[:, None]
    below, crps = score_rows(comparison.hx[rows, :m] - value[:, None], noise)
    ranks = domain.comm.sum(
        np.bincount(kind * (m + 1) + below.astype(np.int64), minlength=kinds * (m + 1))
    )
    mean, variance = comparison.background.mean[rows], comparison.background.variance[rows]
    terms = np.array(
        [np.ones(len(rows)), variance * (1 + 1 / m), (value - mean) ** 2 - std**2, crps]
    )
    bins = len(_SPREAD_BINS) + 1
    group = kind * bins + np.searchsorted(_SPREAD_BINS, variance / std**2)
    return ranks.reshape(kinds, m + 1), exact_group_sums(
        domain.comm, terms, group, kinds * bins
    ).reshape(kinds, bins, 4)


def _huber_weighted_squares(domain: Domain, comparison: Comparison) -> np.ndarray | None:
    """Σ weight · departure² by kind, so that outliers do not pass for a filter that diverges."""
    if (weight := comparison.remarks.get("huber_weight")) is None:
        return None
    located, departure = comparison.located, comparison.table.value - comparison.background.mean
    terms = (weight * departure**2)[None]
    return exact_group_sums(domain.comm, terms, located.kind, len(located.kinds))[:, 0]


def _score_cycle(
    domain: Domain, statistics: Statistics, cycle: FinishedCycle, fates: np.ndarray
) -> dict[str, float]:
    """Add to the sums of `statistics`, and return the cycle's values for its series."""
    comparison, table = cycle.comparison, cycle.comparison.table
    rows = np.flatnonzero((table.fate <= _LAST_SCORED) & ~table.evaluate_only)
    sums = _departure_sums(domain, comparison, cycle.analysis_hx, rows)
    scored = comparison.cycle - statistics.spinup_cycles
    by_fate = np.add.reduce(fates).tolist()
    count = by_fate[Fate.ASSIMILATED] + by_fate[Fate.MONITORED]
    # In a toy problem these would cost more than the analysis, so they skip cycles.
    sampled = scored > 0 and (count * domain.members > _TOY_VALUES or scored % 5 == 1)
    if sampled:
        ranks, reliability = _ensemble_scores(domain, comparison, rows, count)
    values = _field_scores(domain, cycle)
    names = [source.name for source in domain.sources]
    used, misfit, weighted = 0.0, 0.0, _huber_weighted_squares(domain, comparison)
    late = count_fates(comparison, comparison.after_the_run) if comparison.long_sources else None
    for k, (number, variable) in enumerate(comparison.located.kinds):
        key = f"{names[number]}/{variable}"
        monitored = domain.sources[number].monitored
        if key not in statistics.kinds:
            bins = np.zeros(domain.members + 1, np.int64), np.zeros((len(_SPREAD_BINS) + 1, 4))
            empty = (np.zeros_like(fates[k]), np.zeros_like(sums[k]), *bins)
            statistics.kinds[key] = Kind(names[number], variable, monitored, *empty)
        kind = statistics.kinds[key]
        kind.fates += fates[k]
        if late is not None:
            kind.after_the_run = late[k]
        if scored > 0:
            kind.sums += sums[k]
        if sampled:
            kind.ranks += ranks[k]
            kind.reliability += reliability[k]
        s = dict(zip(SUMS, np.add.reduce(sums[k]).tolist(), strict=True))
        if scored > 0:
            rho = cycle.inflation.get(variable) or sum(cycle.inflation.values()) / len(
                cycle.inflation
            )
            kind.inflation_sums += (rho * s["ensemble_variance"], s["ensemble_variance"])
        if s["count"]:
            expected = s["ensemble_variance"] + s["error_variance"]
            values[f"departure/background/{key}"] = (s["background2"] / s["count"]) ** 0.5
            values[f"departure/expected/{key}"] = (expected / s["count"]) ** 0.5
            if not monitored:
                used = used + s["count"]
                squares = s["background2"] if weighted is None else weighted[k]
                misfit = misfit + s["count"] * squares / expected
        if s["analysed"]:
            values[f"departure/analysis/{key}"] = (s["analysis2"] / s["analysed"]) ** 0.5
    values |= {"assimilated": used, "gross_errors": float(by_fate[Fate.GROSS_ERROR])}
    if by_fate[Fate.THINNED]:
        values["thinned"] = float(by_fate[Fate.THINNED])
    return values | {"time": cycle.time_s, "misfit": misfit / used if used else np.nan}


def _compare_scores(domain: Domain, scores: dict[str, float]) -> None:
    own = {name: repr(float(score)) for name, score in scores.items()}
    for theirs in domain.comm.allgather(own):
        for name in (name for name in own if theirs.get(name) != own[name]):
            domain.warnings.add(
                f"The score '{name}' differs between ranks, and history.csv has only the first"
                " rank's. Compute it with self.domain.total."
            )


class Scorer:
    """Keeps a run's `statistics`, and warns of what they show."""

    def __init__(self, domain: Domain, method: Method, cycles: int, spinup_cycles: int) -> None:
        self._domain, self._method, self._cycles = domain, method, cycles
        self.statistics = Statistics(spinup_cycles)

    def add(self, cycle: FinishedCycle, fates: np.ndarray) -> None:
        """Measure a cycle. `fates` (sources and variables, fates) counts its observations."""
        domain, statistics = self._domain, self.statistics
        with domain.clock.phase("statistics"):
            statistics.forget_rows_after_the_run()
            values = _score_cycle(domain, statistics, cycle, fates)
            for name, score in cycle.scores.items():
                if name in values or name == "cycle" or np.ndim(score) or math.isinf(score):
                    raise RunError(
                        f"A component's score '{name}' must be one finite number or NaN, under a"
                        " name that history.csv does not have yet."
                    )
            if cycle.scores and cycle.number % _SCORES_COMPARED_EVERY == 1:
                _compare_scores(domain, cycle.scores)
            statistics.add_cycle(values | cycle.scores)
            if "ensemble" in self._method.honours:
                watch_spread(domain, statistics)
            if self._method.assumes_background_error:
                watch_divergence(domain, statistics, self._cycles)
