"""The background errors of the methods without an ensemble, at points and at observations."""

from dataclasses import replace

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.errors import InputError
from letkf.observations.fates import Fate
from letkf.parallel.slabs import State
from letkf.solver.covariance import StaticCovariance
from letkf.solver.departures import CovarianceTerms


def background_std(domain: Domain, state: State, name: str) -> np.ndarray:
    """A field's standard deviation, which broadcasts to (levels, columns); 0 if none is given."""
    keys, fields = domain.settings.of_variable(name), domain.grid.fields
    if not keys.background_std_field:
        return np.array(keys.background_std or [domain.settings.analysis.background_std or 0.0])[
            :, None
        ]
    own, other = fields[name], fields[keys.background_std_field]
    if other.mesh is not own.mesh or other.levels.count not in (1, own.levels.count):
        raise InputError(
            f"variable.background_std_field: {other.name} is not on the points of {name}."
        )
    return np.nan_to_num(abs(state[other.name][0].astype(np.float64)))


def both_stds(domain: Domain, state: State, name: str) -> dict[str, np.ndarray]:
    """A field's own standard deviation, and that of the height with which it is in balance."""
    balanced = domain.settings.analysis.geostrophic
    fields = domain.grid.fields
    height = balanced[0] if name in balanced else name
    height_std = background_std(domain, state, height)
    if _varies(domain, height) and (fields[height].mesh, fields[height].levels) != (
        fields[name].mesh,
        fields[name].levels,
    ):
        raise InputError(
            f"analysis.geostrophic: {name} is not on the points of {height}, so give that one"
            " background_std."
        )
    return {"background_std": background_std(domain, state, name), "height_std": height_std}


def _varies(domain: Domain, name: str) -> bool:
    keys = domain.settings.of_variable(name)
    return bool(keys.background_std_field) or len(keys.background_std) > 1


def describe_observations(domain: Domain, state: State, comparison: Comparison) -> Comparison:
    """Give each observation its variable and background error, which replaces the ensemble's."""
    table, fields = comparison.table, domain.grid.fields
    stds = {field.name: both_stds(domain, state, field.name) for field in domain.grid.analysed}
    varying = any(_varies(domain, name) for name in stds)
    variable = np.zeros(len(table), dtype=np.int64)
    std = np.zeros((len(table), 2))
    for k, key in enumerate(("background_std", "height_std") if varying else ()):
        as_state = {name: array[:1] for name, array in state.items()}
        as_state |= {name: both[key] + 0 * state[name][:1] for name, both in stds.items()}
        std[:, k] = comparison.located.sample(as_state)[:, 0]
    for kind, (number, name) in enumerate(comparison.located.kinds):
        rows = comparison.located.kind == kind
        source = domain.settings.observations[number]
        if name not in stds:
            table.reject(
                rows & (~comparison.monitored | comparison.located.given), Fate.UNKNOWN_VARIABLE
            )
            continue
        variable[rows] = list(fields).index(name)
        if not varying:
            std[rows] = [both.item() for both in stds[name].values()]
        elif source.operator != "interpolate":
            raise InputError(
                f"observations.operator = '{source.operator}' needs a background_std that is one"
                " number."
            )
    table.reject(np.isnan(std).any(axis=1), Fate.OPERATOR_FAILED)
    terms = CovarianceTerms(variable=variable, background_std=std[:, 0], height_std=std[:, 1])
    comparison = replace(comparison, terms=terms)
    rows = np.flatnonzero(table.usable)
    covariance = StaticCovariance(domain.settings, domain.grid)
    variance = comparison.background.variance.copy()
    variance[rows] = covariance.variance(covariance.of_departures(comparison.departures(rows)).T)
    return comparison.with_variance(variance)
