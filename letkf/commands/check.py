"""`letkf check`: what was understood of a namelist and its files. Nothing is written."""

import math
from collections.abc import Sequence

import numpy as np

from letkf.config.settings import Settings
from letkf.context.clock import Clock
from letkf.departures.rejections import explain_rejections
from letkf.diagnostics.statistics import fate_counts
from letkf.diagnostics.terminal import Terminal, format_table
from letkf.forecast.cycled import ModelEnsemble
from letkf.grid.fields import Field, Grid
from letkf.io.output_folder import OutputFolder
from letkf.observations.fates import Fate
from letkf.observations.table import distinct_rows
from letkf.parallel.communicator import Communicator
from letkf.products.writer import Writer
from letkf.runner.setup import open_experiment


def _describe(grid: Grid, field: Field) -> Sequence[object]:
    mesh = field.mesh
    levels = field.levels
    (x, y) = ("lon", "lat") if grid.geometry.sphere else "xy"
    vertical = "no position" if levels.count > 1 else ""
    if levels.field:
        vertical = f"{grid.vertical} that varies"
    elif levels.values is not None:
        vertical = (
            f"{levels.values[0]:g} to {levels.values[-1]:g}"
            f" {'Pa' if grid.vertical == 'pressure' else 'm'}"
        )
    extent = (
        f"{x} {mesh.x.min():g} to {mesh.x.max():g}"
        + f", {y} {mesh.y.min():g} to {mesh.y.max():g}" * bool(mesh.y.any())
    )
    role = "analysed" if field.analysed else "read"
    return (
        field.name,
        role,
        field.units,
        " × ".join(map(str, mesh.shape)),
        extent,
        levels.count,
        vertical,
    )


def check(settings: Settings, comm: Communicator) -> None:
    """With a model, no forecast is made, so the checks against the background are left out."""
    terminal = Terminal(comm.rank == 0)
    with open_experiment(settings, comm, Clock(), terminal.warn) as (experiment, files):
        domain, time_s = experiment.domain, experiment.schedule.time_s(1)
        with settings.at_fault():  # the products check their keys and their files' names
            Writer(domain, OutputFolder(settings.cycle.output), settings.products())
        grid = domain.grid
        period = " × ".join(f"{p:g}" for p in domain.grid.geometry.period if p)
        space = (
            "on the sphere"
            if grid.geometry.sphere
            else "Cartesian" + f", period {period}" * bool(period)
        )
        origin = f"the model {settings.model.name}" if settings.model else "files"
        terminal.say(
            f"{settings.analysis.method} with {domain.members} members from {origin}; grid {space}"
        )
        terminal.say(
            f"first analysis at "
            f"{'an unknown time' if math.isnan(time_s) else domain.calendar.iso(time_s)}\n"
        )
        fields = [
            _describe(grid, field)
            for field in grid.fields.values()
            if field.name != field.levels.field
        ]
        terminal.say(
            format_table(
                [("variable", "use", "units", "columns", "extent", "levels", "vertical"), *fields]
            )
        )
        if isinstance(experiment.ensemble, ModelEnsemble):
            if files:
                experiment.ensemble.start(files)
            comparison, blocks = experiment.window(1).open(), []
            comparison.table.reject(comparison.monitored, Fate.MONITORED)
        else:
            cycle = experiment.background(1)
            comparison, blocks = cycle.comparison, experiment.analyser.blocks.of_state(cycle.state)
        table = comparison.table
        counts = dict[tuple[int, str, str], np.ndarray]()
        mine = [
            (
                (number, kind.decode("utf-8", "replace"), name),
                np.bincount(table.fate[rows & (comparison.located.kind == k)], minlength=len(Fate)),
            )
            for kind, rows in distinct_rows(table.kind)
            for k, (number, name) in enumerate(comparison.located.kinds)
        ]
        for key, fates in (
            entry for part in comm.allgather(mine) for entry in part if entry[1].any()
        ):
            counts[key] = counts.get(key, 0) + fates
        lines = [
            (
                settings.source_names[number],
                kind,
                name,
                int(fates.sum()),
                ", ".join(f"{n:,} {fate}" for fate, n in fate_counts(fates).items()),
            )
            for (number, kind, name), fates in sorted(counts.items())
        ]
        terminal.say("\n" + format_table([("source", "type", "variable", "read", "fates"), *lines]))
        explain_rejections(comparison, experiment.supply.keys)
        experiment.analyser.warn_of_the_vertical(comparison, blocks)
        domain.share_notices()
        terminal.say("")
        domain.inferences.show_with(terminal.infer)
