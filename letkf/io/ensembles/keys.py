"""The settings that say how files of fields are read."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from letkf.config.doors import READER
from letkf.config.groups.ensemble import EnsembleSettings
from letkf.config.groups.grid import GridSettings
from letkf.config.settings import Settings
from letkf.grid.fields import VerticalKind
from letkf.io.ensembles.formats import FieldFormats
from letkf.io.reader import giving


@dataclass(frozen=True)
class FileKeys:
    """All that a layout takes from a namelist."""

    formats: FieldFormats
    ensemble: EnsembleSettings
    grid: GridSettings
    time: datetime | None  # the one to take from a file that holds several
    cycling: bool  # whether files of later times will be read too
    auxiliary: tuple[str, ...]  # the variables that are read without being analysed
    units: Mapping[str, str]  # by variable, where they replace the file's
    bounds: Mapping[str, tuple[float, float]]  # by variable; what is stored must keep to them
    standard_names: Mapping[str, str]  # by variable, where they replace the file's
    present_where: Mapping[str, str]  # by variable
    vertical_hint: VerticalKind | None  # what the vertical scale of the localization must be in
    folder: Path  # in which a user's function is looked for


def _vertical_hint(settings: Settings) -> VerticalKind | None:
    """No scale is below 10 m in the air, and none above 10 in ln(pressure)."""
    groups = (settings.localization, *settings.observations)
    scales = [g.vertical_sigma or g.vertical_cutoff for g in groups if g.cutoff("vertical")]
    scales += filter(None, (g.values.get("model_vertical_sigma") for g in settings.groups))
    return None if not scales else "pressure" if max(filter(None, scales)) < 10 else "height"


def file_keys(settings: Settings) -> FileKeys:
    """Pick them out of a run's settings."""
    named = settings.ensemble.readers
    readers = giving("fields", settings.parts(READER, named), named, "ensemble.readers")
    auxiliary = [name for source in settings.observations for name in source.inputs]
    bounds: dict[str, tuple[float, float]] = {}
    for part in (settings.method(), *settings.components()):
        auxiliary += part.auxiliary_variables()
        bounds |= part.bounds_of_variables()
    ensemble = settings.ensemble
    by_default = "netcdf" if ensemble.variables and not ensemble.convention else "grib"
    return FileKeys(
        FieldFormats(readers, converts=(ensemble.grib_analysis or by_default) == "netcdf"),
        settings.ensemble,
        settings.grid,
        settings.ensemble.time or settings.cycle.start,
        settings.model is not None,
        tuple(filter(None, dict.fromkeys([*auxiliary, settings.grid.terrain or ""]))),
        {variable.name: variable.units for variable in settings.variable if variable.units},
        bounds,
        {v.name: v.standard_name for v in settings.variable if v.standard_name},
        {v.name: v.present_where for v in settings.variable if v.present_where},
        _vertical_hint(settings),
        settings.folder,
    )
