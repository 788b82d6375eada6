"""`report.html`, and the rasters of the newest analysis that it shows."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from letkf.analysis.cycle import FinishedCycle
from letkf.config.keys import Keys
from letkf.departures.feedback import fate_labels, feedback_places
from letkf.diagnostics.projection import Projection, nearest_columns, projection_of
from letkf.diagnostics.stored_maps import (
    MAPS_FILE,
    MOST_OBSERVATIONS,
    UNMAPPED_FATES,
    MappedVariable,
    Sample,
    StoredMaps,
    sampled,
)
from letkf.errors import InputError
from letkf.grid.fields import Grid, Mesh
from letkf.observations.fates import Fate
from letkf.parallel.exchange import Exchange
from letkf.parallel.slabs import Halo
from letkf.products.feedback import FeedbackKeys
from letkf.products.fields import files_with, output_fields
from letkf.products.product import Output, Product

_MOST_VARIABLES, _MOST_LEVELS = 12, 20
_MOST_VALUES = 4_000_000
_DIAGNOSTICS = ("inflation", "observation_count", "dfs")


class ReportKeys(Keys, group="cycle"):
    report: bool = True
    """Whether to write `report.html`."""


class Report(Product):
    """A report that cannot be made is a warning: the run itself has succeeded."""

    files = ("report.html", MAPS_FILE)
    keys: ReportKeys
    observations: FeedbackKeys

    def wanted(self) -> bool:
        return self.keys.report

    def start(self) -> None:
        self._projection: Projection | None = None  # on rank 0, as are the columns at its pixels
        self._columns: dict[Mesh, np.ndarray] = {}

    def write(self, cycle: FinishedCycle, output: Output) -> None:
        domain = self.domain
        names = self._shown_names(cycle)
        if domain.first_rank and not self._projection:
            with self._warning_of_failure("The report's maps"):
                self._project([domain.grid.fields[name].mesh for name in names])
        pixels = domain.comm.broadcast(np.prod(self._projection.shape) if self._projection else 0)
        if not pixels:
            return
        # Each has a mean, a spread and an increment, and the first has its diagnostics too.
        most_levels = np.clip(_MOST_VALUES // (pixels * 3 * (len(names) + 1)), 1, _MOST_LEVELS)
        variables = [self._mapped(cycle, name, most_levels, name == names[0]) for name in names]
        sample = self._sample(cycle) if self.observations.feedback != "none" else {}
        if self._projection:
            time_s = cycle.comparison.time_s
            with self._warning_of_failure("The report's maps"), output.writing(MAPS_FILE) as path:
                time = "" if np.isnan(time_s) else domain.calendar.iso(time_s)
                StoredMaps(self._projection, variables, sample, cycle.number, time).save(path)

    def finish(self, output: Output) -> None:
        if self.domain.first_rank:
            with self._warning_of_failure("report.html"):
                from letkf.diagnostics.report import write_report

                write_report(output.folder.path)

    @contextmanager
    def _warning_of_failure(self, what: str) -> Iterator[None]:
        """For the work of rank 0 alone, during which no other rank waits for a message."""
        try:
            yield
        except Exception as error:
            self.domain.warnings.add(f"{what} could not be made: {error!r}.")

    def _shown_names(self, cycle: FinishedCycle) -> list[str]:
        """Of many variables, the observed ones come first."""
        assert self.domain.layout is not None
        names = list(self.domain.layout.shapes)
        located = cycle.comparison.located
        observed = {*located.variables_read, *(kind.variable for kind in located.kinds)}
        chosen = sorted(names, key=lambda name: name not in observed)[:_MOST_VARIABLES]
        return [name for name in names if name in chosen]

    def _project(self, meshes: list[Mesh]) -> None:
        grid = self.domain.grid
        projection, own = projection_of(grid.meshes[0], grid.geometry.sphere)
        self._columns = {} if own is None else {grid.meshes[0]: own}
        for mesh in (mesh for mesh in meshes if mesh not in self._columns):
            self._columns[mesh] = np.full(projection.shape, -1)
            with suppress(InputError):
                self._columns[mesh] = nearest_columns(projection, self.domain.locators[mesh])
        self._projection = projection

    def _mapped(
        self, cycle: FinishedCycle, name: str, most_levels: int, with_diagnostics: bool
    ) -> MappedVariable:
        """Rank 0 fetches only the levels and columns that it shows. The others get no rasters."""
        domain, field = self.domain, self.domain.grid.fields[name]
        assert domain.layout is not None
        columns = self._columns.get(field.mesh, np.empty(0, np.int64))
        inside = columns >= 0
        halo = Halo(domain.comm, domain.slab(name), columns[inside])
        levels, first = _shown_levels(domain.grid, name, most_levels)

        def fetched(values: np.ndarray) -> np.ndarray:
            own, raster = values[levels], np.full((len(levels), *columns.shape), np.nan, "f4")
            with np.errstate(over="ignore"):
                raster[:, inside] = halo.columns_of(own, halo.fetch(own), columns[inside])
            return raster

        rasters = {}
        for file in files_with(cycle, name):
            for part in output_fields(domain, cycle, name, file):
                quantity = part.name.removeprefix(f"{name}_") if file == "diagnostics" else file
                if file in ("mean", "spread", "increment") or (
                    with_diagnostics and quantity in _DIAGNOSTICS
                ):
                    rasters["analysis" if file == "mean" else quantity] = fetched(part.values)
        positions = np.full(len(levels), np.nan)
        if field.levels.values is not None:
            positions = field.levels.values[levels]
        elif field.levels.count > 1 and field.levels.field in cycle.state:
            for k, raster in enumerate(fetched(cycle.state[field.levels.field][0])):
                known = raster[np.isfinite(raster)]
                positions[k] = np.median(known) if len(known) else np.nan
        names = [_level_name(domain.grid, name, *at) for at in zip(levels, positions, strict=True)]
        if domain.grid.vertical == "height" and np.nansum(positions) < 0:
            first = int(np.nanargmax(positions))  # also where the levels follow the sea floor
        growth = np.nansum(np.diff(positions))
        descend = bool(growth > 0 if domain.grid.vertical == "pressure" else growth < 0)
        dims = domain.layout.arrangements[name]
        in_files = (levels, dims.level_dim, list(dims.columns.dims), columns)
        return MappedVariable(name, names, rasters, first, descend, *in_files)

    def _sample(self, cycle: FinishedCycle) -> Sample:
        """On rank 0: some of each source and fate, in the order of the feedback."""
        comm, comparison, table = self.domain.comm, cycle.comparison, cycle.comparison.table
        sources = np.array([source.name.encode() for source in self.domain.sources], "S")
        place = feedback_places(comm, table)[0]
        rows = np.flatnonzero(~np.isin(table.fate, UNMAPPED_FATES))
        group = table.source[rows].astype(np.int64) * len(Fate) + table.fate[rows]
        counts = comm.sum(np.bincount(group, minlength=len(sources) * len(Fate)))
        rows = rows[sampled(group, place[rows], counts, MOST_OBSERVATIONS)]
        send = Exchange(comm, 0 * rows).forward
        units = np.array([m.units.encode() if m else b"" for m in comparison.measures], "S")
        unconverted = comparison.located.given[rows]
        plain = ("x", "y", "variable", "station", "value")
        columns = {name: getattr(table, name)[rows] for name in plain} | {
            "source": sources[table.source[rows]],
            "fate": fate_labels(table.fate[rows]),
            "units": np.where(unconverted, b"", units[comparison.located.kind[rows]]),
            "background_departure": table.value[rows] - comparison.background.mean[rows],
            "analysis_departure": table.value[rows] - cycle.analysis_hx.mean[rows],
        }
        order = np.argsort(send(place[rows]))
        return {name: send(column)[order] for name, column in columns.items()}


def _shown_levels(grid: Grid, name: str, most: int) -> tuple[list[int], int]:
    """Evenly spaced ones, and which to show first: the middle one, or an ocean's surface."""
    levels = grid.fields[name].levels
    first = levels.count // 2
    if grid.vertical == "height" and levels.values is not None and levels.values.max() <= 0:
        first = int(levels.values.argmax())
    spaced = np.linspace(0, levels.count - 1, min(most, levels.count)).round().astype(int)
    spaced[place := int(abs(spaced - first).argmin())] = first
    return spaced.tolist(), place


def _level_name(grid: Grid, name: str, level: int, position: float) -> str:
    levels = grid.fields[name].levels
    value, units = (position / 100, "hPa") if grid.vertical == "pressure" else (position, "m")
    if levels.values is not None:
        return f"{float(f'{value:.4g}'):g} {units}"
    if np.isfinite(position):
        return f"level {level + 1}, near {float(f'{value:.3g}'):g} {units}"
    return f"level {level + 1} of {levels.count}" * (levels.count > 1)
