"""The analysis of an xarray Dataset."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from letkf.api.analysed_dataset import analysed_dataset, like_background
from letkf.api.in_memory import GroupValues, analyse_in_place, checked_settings, issue_warning
from letkf.api.result import Analysis
from letkf.config.settings import Settings
from letkf.context.domain import Domain
from letkf.context.from_settings import make_domain
from letkf.errors import InputError
from letkf.io.ensembles.axes import member_dimension
from letkf.io.ensembles.files import open_grid_file
from letkf.io.ensembles.gate import GriddedInput, Role, admit
from letkf.io.ensembles.keys import file_keys
from letkf.io.ensembles.layout import Layout
from letkf.io.from_xarray import as_dataset
from letkf.io.observations.idle_keys import idle_on_file
from letkf.io.observations.keys import source_readers
from letkf.io.observations.sources import check_member_count, interpret, warn_of_idle_keys
from letkf.io.observations.tables import frame_contents
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator


def _tables(
    frames: Sequence[pd.DataFrame], settings: Settings, domain: Domain
) -> list[Observations]:
    """Each source's observations, as if its frame were a file."""
    tables = []
    for number, (name, frame) in enumerate(zip(settings.source_names, frames, strict=True)):
        contents = frame_contents(
            frame, Path(name), source_readers(settings, number), domain.grid.geometry.sphere
        )
        source, warn = settings.observations[number], domain.warnings.add
        warn_of_idle_keys(idle_on_file(contents, source), source, name, warn)
        tables.append(interpret(contents, source, domain.grid, name, warn, domain.inferences.add))
        check_member_count(tables[-1], domain.members, name)
    return tables


def analyze(
    background: xr.Dataset,
    observations: pd.DataFrame | Sequence[pd.DataFrame],
    *,
    variables: str | Sequence[str] | None = None,
    sources: GroupValues | Sequence[GroupValues] | None = None,
    localization: GroupValues | None = None,
    inflation: GroupValues | None = None,
    analysis: GroupValues | None = None,
    grid: GroupValues | None = None,
    ensemble: GroupValues | None = None,
    cycle: GroupValues | None = None,
    variable: Sequence[GroupValues] | None = None,
    previous_inflation: xr.Dataset | None = None,
) -> Analysis[xr.Dataset]:
    """Analyse an ensemble, with the same bits as the command gives. The inputs are not changed.

    `background` has a member dimension, and `variables` (by default all that have it) are analysed.
    `observations` has the columns of the CSV format; a list of frames is a list of sources, and
    `sources` gives each its keys of &observations. The other mappings are the namelist groups of
    their names. `previous_inflation` is the `diagnostics["inflation"]` of an earlier analysis.
    """
    frames = [observations] if isinstance(observations, pd.DataFrame) else observations
    if not isinstance(background, xr.Dataset) or not all(
        isinstance(frame, pd.DataFrame) for frame in frames
    ):
        raise InputError(
            "analyze takes an xarray Dataset and pandas DataFrames. For arrays, use analyze_arrays."
        )
    keys = list(sources) if isinstance(sources, Sequence) else [sources or {}] * len(frames)
    if len(keys) != len(frames):
        raise InputError(
            f"`sources` has {len(keys)} entries for {len(frames)} frames. Give one for each."
        )
    dataset = as_dataset(background, "background")
    ensemble = dict(ensemble or {})
    dims = {
        str(n): member_dimension(
            dataset, dataset.variables[str(n)], ensemble.get("member_dimension")
        )
        for n in background.data_vars
    }
    with_members = [n for n in dims if dims[n] and background[n].ndim > 1]
    ensemble["variables"] = (
        variables
        or ensemble.get("variables")
        or ([] if ensemble.get("convention") else with_members or list(dims))
    )
    settings = checked_settings(
        observations=keys,
        localization=localization,
        inflation=inflation,
        analysis=analysis,
        grid=grid,
        ensemble=ensemble,
        cycle=cycle,
        variable=variable,
    )
    reading = file_keys(settings)
    with open_grid_file(reading) as static:
        layout = Layout(dataset, static, settings.ensemble.variables, reading)
        given = admit(layout, dataset, Role.STATE)
        counts = {_member_count(given, name) for name in layout.shapes}
        if len(counts) > 1:
            raise InputError(
                f"Only some of {', '.join(layout.shapes)} have the member dimension. Analyse only"
                " those."
            )
        domain = make_domain(
            settings,
            Communicator(),
            layout.grid,
            counts.pop(),
            issue_warning,
            layout=layout,
            time=layout.time,
        )

        def read(name: str) -> np.ndarray:
            now = given if name in layout.grid.fields else admit(layout, dataset, Role.STATE)
            array = np.empty((domain.members, *domain.shape(name)), layout.grid.held[name].dtype)
            for k, member in enumerate(array):
                member[...] = now.read(name, k)[:, domain.slab(name).columns]
            return array

        state, rho = {name: read(name) for name in layout.grid.fields}, None
        if previous_inflation is not None:
            factors = as_dataset(previous_inflation, "previous_inflation")
            previous = admit(layout, factors, Role.FACTOR)
            rho = {n: previous.read_on(n, n)[:, domain.slab(n).columns] for n in layout.shapes}
        diagnostics, feedback, summary = analyse_in_place(
            settings, domain, state, _tables(frames, settings, domain), rho, read
        )
        result = analysed_dataset(background, given, domain, state)
    member_dims = list(filter(None, dims.values()))
    fields = {
        key: xr.Dataset(
            {
                name: like_background(
                    background, given, name, values[:, domain.slab(name).place], 0
                )
                for name, values in found.items()
            }
        ).drop_vars(member_dims, errors="ignore")
        for key, found in diagnostics.items()
    }
    return Analysis(result, fields, feedback, summary)


def _member_count(given: GriddedInput, name: str) -> int:
    dims = set(given.member_dims) & set(given.dataset.variables[name].dims)
    return given.dataset.sizes[dims.pop()] if dims else 1
