"""Warnings where observations act on other points than the user will think."""

from collections.abc import Sequence

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.derivation.search import is_column_total
from letkf.observations.identity import hash_columns
from letkf.quantities.table import ALIASES
from letkf.solver.blocks import OBSERVATION_COUNT, Block

# No surface spans more, so observations that do are a profile's.
_SURFACE_LN_PA, _SURFACE_DEPTH_M, _SURFACE_HEIGHT_M = 0.8, -100.0, 9000.0


def _span(values: np.ndarray) -> float:
    return float(np.fmax.reduce(values, initial=-np.inf) - np.fmin.reduce(values, initial=np.inf))


def warn_of_profiles_on_a_surface(comparison: Comparison) -> None:
    """A variable without levels takes observations from any height."""
    table, located, domain = comparison.table, comparison.located, comparison.domain
    flat = [
        kind
        for kind, (_, name) in enumerate(located.kinds)
        if name in domain.grid.fields and domain.grid.fields[name].levels.count == 1
    ]
    mine = []
    for kind in flat:
        rows = table.usable & located.at_surface & ~located.given & (located.kind == kind)
        columns = np.log(table.pressure[rows]), table.height[rows]
        report = (table.x[rows], table.y[rows], table.time[rows])  # its rows are on one rank
        if len(np.unique(hash_columns(*report, columns[0]))) > len(
            np.unique(hash_columns(*report))
        ):
            _warn_of_profile(comparison, kind)
        mine.append([[f.reduce(c, initial=np.nan) for f in (np.fmin, np.fmax)] for c in columns])
    for kind, *parts in zip(flat, *domain.comm.allgather(mine), strict=True):
        ln_pa, height = np.moveaxis(np.array(parts), 1, 0).reshape(2, -1)
        is_deep = (height < _SURFACE_DEPTH_M).any() and not (height > 10).any()
        if _span(ln_pa) > _SURFACE_LN_PA or _span(height) > (50 if is_deep else _SURFACE_HEIGHT_M):
            _warn_of_profile(comparison, kind)


def _warn_of_profile(comparison: Comparison, kind: int) -> None:
    domain, (number, name) = comparison.domain, comparison.located.kinds[kind]
    domain.warnings.add(
        f"'{domain.sources[number].name}' has {name} at many levels, and the model's {name} has"
        " none, so all are compared with it. Keep only those of its level."
    )


def warn_of_unlocalized(
    comparison: Comparison, blocks: Sequence[Block], has_scale: Sequence[bool]
) -> None:
    """`has_scale` says, by source, whether its reach is meant to end somewhere in the vertical."""
    domain, vertical, table = comparison.domain, comparison.vertical, comparison.table
    used = table.usable & np.array(has_scale)[table.source]
    doubtful = used & (vertical.converted | np.isnan(vertical.position))
    for kind in np.unique(comparison.located.kind[doubtful]):
        _warn_of_rows(comparison, int(kind), used & (comparison.located.kind == kind))
    aloft = used & ~np.isnan(vertical.position) & ~comparison.located.at_surface
    for block in (b for b in blocks if b.on_grid) if domain.comm.any(bool(aloft.any())) else ():
        names = [name for name in block.names if name not in domain.parameters]
        unplaced = np.isnan(block.vertical)
        if names and unplaced.any() and (unplaced & block.active).any():
            levels = domain.grid.fields[names[0]].levels
            lack, remedy = "no levels", "Place it with localization.surface_position."
            if levels.placed or levels.count > 1:
                lack, remedy = "points without a vertical position", "Check grid.vertical."
            domain.warnings.add(
                f"{', '.join(names)} has {lack}, so observations at every level change it there."
                f" {remedy}"
            )


def _warn_of_rows(comparison: Comparison, kind: int, rows: np.ndarray) -> None:
    domain, vertical, located = comparison.domain, comparison.vertical, comparison.located
    number, name = located.kinds[kind]
    source, at_surface = domain.sources[number], located.at_surface[rows].any()
    about = f"Observations of {name} from '{source.name}' have no {domain.grid.vertical}"
    is_total = source.operator == "vertical_integral" or is_column_total(ALIASES.get(name, name))
    if np.isnan(vertical.position[rows]).any() and not is_total:
        remedy = "Set localization.surface_position" if at_surface else "Give them one"
        domain.warnings.add(f"{about}, so they act on every level. {remedy}, if they should not.")
    if vertical.converted[rows].any():
        how = "their stations' heights" if at_surface else "their other vertical coordinate"
        say = domain.inferences.add if at_surface else domain.warnings.add
        say(f"{about}, so they are localized by {how}, in a standard atmosphere or ocean.")


def warn_if_none_is_in_reach(domain: Domain, blocks: Sequence[Block], assimilated: int) -> None:
    """For the methods that count the observations at each point. `assimilated` is this rank's."""
    counts = [b.diagnostics.get(OBSERVATION_COUNT) for b in blocks if b.on_grid]
    reached = any(count is None or count.any() for count in counts)
    used, reaching = domain.comm.sum(np.array([assimilated, reached]))
    if used and not reaching:
        domain.warnings.add(
            "No observation is within the cut-off of any grid point, so the analysis is the"
            " background. Scales are in km on the sphere, and in ln(pressure) or metres upwards."
            " Check those, and the observations' positions."
        )
