"""The files that a run leaves."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from letkf.analysis.cycle import FinishedCycle
from letkf.config.namelist import format_group
from letkf.context.domain import Domain
from letkf.diagnostics.maps import Maps
from letkf.forecast.cycled import ModelEnsemble
from letkf.forecast.stored import StoredEnsemble
from letkf.io.ensembles.layout import Layout
from letkf.io.fields import field_file
from letkf.io.observations.writing import write_columns
from letkf.io.output_folder import PRIVATE, OutputFolder, sync
from letkf.io.spreadsheet import write_csv
from letkf.parallel.slabs import State
from letkf.products.progress import Progress
from letkf.products.scoring import BAND_EDGES
from letkf.solver.blocks import ERROR_VARIANCE, INFLATION

_TITLES = {
    "mean": "Mean of the analysis ensemble",
    "spread": "Standard deviation of the analysis ensemble",
    "increment": "Analysis mean minus background mean",
    "diagnostics": "Diagnostics of the analysis",
    "inflation": "Inflation of the covariance for the next analysis",
}
_MOST_ROWS_AS_CSV = 200_000
NAMES = (
    *(f"{name}.nc" for name in _TITLES),
    *("feedback.csv", "feedback.nc", "history.csv", "minimisation.log", "report.html"),
    *("settings.nml", "statistics.json", "summary.json"),
)


class Outputs:
    """All ranks call these together; rank 0 writes, but for the members' files."""

    def __init__(self, domain: Domain, folder: OutputFolder, layout: Layout) -> None:
        self._domain, self._folder, self._layout = domain, folder, layout
        self._writes = domain.comm.rank == 0

    def settings(self) -> None:
        """The settings in force, as a namelist that runs."""
        settings = self._domain.settings
        groups = [(group.name, dict(group.values)) for group in settings.groups]
        if not settings.model and "window" not in settings.cycle.model_fields_set:
            del dict(groups)["cycle"]["window"]  # given, it would turn the check of times on
        with self._domain.comm.together():
            if self._writes:
                with self._folder.writing("settings.nml") as path:
                    path.write_text(
                        "".join(format_group(*group) for group in groups), encoding="utf-8"
                    )

    def ensemble(
        self, ensemble: StoredEnsemble | ModelEnsemble, state: State, time_s: float
    ) -> None:
        """`analysis/`, which is replaced as a whole."""
        comm, draft = self._domain.comm, self._folder.drafts / "analysis"
        with comm.together():
            draft.mkdir(exist_ok=True)
        ensemble.write(state, draft, time_s)
        names = list(ensemble.names.values())
        comm.barrier()
        with comm.together():
            for name in names[comm.share(len(names))]:
                sync(draft / name)
        with comm.together():
            if self._writes:
                self._folder.swap_in("analysis")

    def _fields(
        self, outcome: FinishedCycle
    ) -> Iterator[tuple[str, str, str, np.ndarray, dict[str, str]]]:
        """(file, variable, the field that it is like, this rank's values, attributes)."""
        for name in self._layout.shapes:
            field = self._domain.grid.fields[name]
            mean, variance = outcome.analysis[name].mean, outcome.analysis[name].variance
            reported = outcome.diagnostics[name]
            attrs = {
                key: str(self._layout.attrs[name].get(key, ""))
                for key in ("standard_name", "long_name")
            }
            units, masked = {"units": field.units}, 0 * mean
            variance = reported.get(ERROR_VARIANCE, variance) + masked
            yield "mean", name, name, mean.astype(field.dtype), attrs | units
            yield "spread", name, name, np.sqrt(variance).astype(field.dtype), units
            yield (
                "increment",
                name,
                name,
                (mean - outcome.background[name].mean).astype(field.dtype),
                units,
            )
            for key, values in reported.items():
                if key == INFLATION:
                    yield "inflation", name, name, values + masked, {"units": "1"}
                else:
                    suffix, meaning = key.name, key.meaning
                    dtype = field.dtype if key == ERROR_VARIANCE else np.float32
                    yield (
                        "diagnostics",
                        f"{name}_{suffix}",
                        name,
                        (values + masked).astype(dtype),
                        {"long_name": meaning},
                    )

    def fields(self, outcome: FinishedCycle) -> list[str]:
        """The mean, spread, increment, diagnostics and feedback. Returns the files' names."""
        domain, writers, names = self._domain, {}, []
        maps = (
            Maps(domain.grid, domain.locators)
            if self._writes and domain.settings.cycle.report
            else None
        )
        time_s = None if np.isnan(outcome.time_s) else outcome.time_s
        with ExitStack() as files:
            for file, name, like, part, attrs in self._fields(outcome):
                whole = domain.gather(like, part)
                if whole is None:
                    continue
                if file not in writers:
                    names.append(f"{file}.nc")
                    path = files.enter_context(self._folder.writing(names[-1]))
                    writers[file] = files.enter_context(
                        field_file(path, self._layout, _TITLES[file], time_s)
                    )
                writers[file].write(name, like, whole, attrs)
                if maps:
                    maps.add_field(file, name, like, whole)
        choice = domain.settings.cycle.feedback
        if choice != "none":
            columns = outcome.feedback_columns()
            netcdf = choice == "netcdf" or (
                choice == "auto" and len(columns["fate"]) > _MOST_ROWS_AS_CSV
            )
            if self._writes:
                names.append("feedback.nc" if netcdf else "feedback.csv")
                with self._folder.writing(names[-1]) as path:
                    write_columns(path, columns, {}, netcdf, guard_numbers=True)
                self._folder.discard("feedback.csv" if netcdf else "feedback.nc")
            if maps:
                maps.add_observations(columns)
        if maps:
            with self._folder.writing(f"{PRIVATE}/maps.npz") as path:
                maps.save(path)
        if self._writes and outcome.log:
            names.append("minimisation.log")
            with self._folder.writing(names[-1]) as path:
                path.write_text("\n".join(outcome.log) + "\n")
        return names

    def archive(self, names: list[str], cycle: int) -> None:
        """Keep a cycle's files."""
        for name in names:
            with self._folder.writing(f"archive/cycle-{cycle:06d}/{name}") as path:
                shutil.copyfile(self._folder.path / name, path)

    def scores(
        self,
        progress: Progress,
    ) -> None:
        """`summary.json` comes last, so that the rest is there when it says that the run is
        finished."""
        grid, statistics, summary, seconds_by_rank = (
            self._domain.grid,
            progress.statistics,
            progress.summary,
            progress.seconds_by_rank,
        )
        with self._domain.comm.together():
            if not self._writes:
                return
            about = {
                "summary": summary,
                "cycles": self._domain.settings.cycle.cycles,
                "units": {field.name: field.units for field in grid.analysed},
                "vertical": grid.vertical,
                "band_edges": BAND_EDGES[grid.vertical].tolist() if grid.vertical else [],
                "seconds_by_rank": seconds_by_rank,
            }
            self._folder.write_json("statistics.json", statistics.as_json() | about, indent=None)
            series = {name: np.array(values) for name, values in sorted(statistics.series.items())}
            with self._folder.writing("history.csv") as path:
                write_csv(
                    path,
                    {
                        "cycle": np.arange(statistics.cycles_done) + 1,
                        "time": series.pop("time"),
                        **series,
                    },
                )
            self._folder.write_json("summary.json", summary)

    def report(self) -> None:
        """A report that cannot be made is a warning: the run itself has succeeded."""
        if self._writes and self._domain.settings.cycle.report:
            try:
                from letkf.diagnostics.report import write_report

                write_report(self._folder.path)
            except Exception as error:
                self._domain.warnings.add(f"report.html could not be made: {error!r}.")
