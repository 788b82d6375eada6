"""The analysis of an xarray Dataset."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from letkf.api.in_memory import GroupValues, analyse_in_place, checked_settings, issue_warning
from letkf.api.result import Analysis
from letkf.config.settings import Settings
from letkf.context.domain import Domain
from letkf.context.from_settings import make_domain
from letkf.errors import InputError
from letkf.io.ensembles.axes import member_dimension
from letkf.io.ensembles.gate import Role, admit
from letkf.io.ensembles.keys import file_keys
from letkf.io.ensembles.layout import Layout
from letkf.io.ensembles.replace import describes_values
from letkf.io.from_xarray import as_dataset
from letkf.io.observations.keys import source_readers
from letkf.io.observations.sources import check_member_count, interpret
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
        tables.append(
            interpret(
                contents,
                settings.observations[number],
                domain.grid,
                name,
                domain.warnings.add,
                domain.inferences.add,
            )
        )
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
    ensemble["variables"] = (
        variables
        or ensemble.get("variables")
        or [n for n in dims if dims[n] and background[n].ndim > 1]
        or list(dims)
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
    names = settings.ensemble.variables
    reading = file_keys(settings)
    with ExitStack() as held:
        static = (
            held.enter_context(reading.formats.open(settings.grid.file))
            if settings.grid.file
            else None
        )
        layout = Layout(dataset, static, names, reading)
        comm = Communicator()
        counts = {dataset.sizes.get(dims.get(name) or "", 1) for name in names}
        if len(counts) > 1:
            raise InputError(
                f"Only some of {', '.join(names)} have the member dimension. Analyse only those."
            )
        domain = make_domain(
            settings,
            comm,
            layout.grid,
            counts.pop(),
            issue_warning,
            layout=layout,
            time=layout.time,
        )
        given = admit(layout, dataset, Role.STATE)
        selections = [given.selection(k) for k in range(domain.members)]
        state = domain.empty_state()
        for name, array in state.items():
            for k, member in enumerate(array):
                member[...] = given.read(name, k)[:, domain.slab(name).columns]
    rho = None
    if previous_inflation is not None:
        previous = admit(layout, as_dataset(previous_inflation, "previous_inflation"), Role.FACTOR)
        rho = {name: previous.read_on(name, name)[:, domain.slab(name).columns] for name in names}
    diagnostics, feedback, summary = analyse_in_place(
        settings, domain, state, _tables(frames, settings, domain), rho
    )

    def like_background(name: str, values: np.ndarray, fixed: dict[str, int]) -> xr.DataArray:
        template = background[name].isel(fixed, missing_dims="ignore")
        data = layout.in_file_order(
            name, values[:, domain.slab(name).place], list(map(str, template.dims))
        )
        return xr.DataArray(data, template.coords, template.dims)

    result = background.copy()
    for name in names:
        values = background[name].to_numpy().astype(state[name].dtype)
        for member, fixed in zip(state[name], selections, strict=True):
            new = like_background(name, member, fixed).to_numpy()
            np.copyto(values[dataset.variables[name].key(fixed)], new, where=~np.isnan(new))
        result[name] = background[name].copy(data=values)
        attrs = background[name].attrs
        result[name].attrs = {k: v for k, v in attrs.items() if not describes_values(str(k))}
        if dataset.variables[name].dtype.kind != "f" or "scale_factor" in background[name].encoding:
            result[name].encoding = {}  # the analysis may not fit the background's packing
            for key in ("valid_range", "valid_min", "valid_max"):
                result[name].attrs.pop(key, None)
    fields = {
        key: xr.Dataset({n: like_background(n, v, selections[0]) for n, v in found.items()})
        for key, found in diagnostics.items()
    }
    return Analysis(
        result,
        {k: v.drop_vars(filter(None, dims.values()), errors="ignore") for k, v in fields.items()},
        feedback,
        summary,
    )
