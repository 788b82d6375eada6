"""All the settings of a run. Each field is a namelist group."""

from pathlib import Path
from typing import Any

from pydantic import Field, PrivateAttr

from letkf.config.base import Group
from letkf.config.groups.analysis import AnalysisSettings
from letkf.config.groups.cycle import CycleSettings
from letkf.config.groups.ensemble import EnsembleSettings
from letkf.config.groups.grid import GridSettings
from letkf.config.groups.inflation import InflationSettings
from letkf.config.groups.localization import LocalizationSettings
from letkf.config.groups.model import ModelSettings, NatureSettings
from letkf.config.groups.observations import SourceSettings


class Settings(Group):
    """A checked namelist. An absent group is validated as an empty one."""

    cycle: CycleSettings = Field(default={}, validate_default=True)
    model: ModelSettings | None = None
    nature: NatureSettings | None = None
    ensemble: EnsembleSettings = Field(default={}, validate_default=True)
    grid: GridSettings = Field(default={}, validate_default=True)
    observations: tuple[SourceSettings, ...] = ()
    analysis: AnalysisSettings = Field(default={}, validate_default=True)
    localization: LocalizationSettings = Field(default={}, validate_default=True)
    inflation: InflationSettings = Field(default={}, validate_default=True)

    _folder: Path = PrivateAttr(default=Path())

    def model_post_init(self, context: Any) -> None:
        self._folder = Path((context or {}).get("folder", ".")).absolute()

    @property
    def folder(self) -> Path:
        """The namelist's folder, in which plug-ins are looked for."""
        return self._folder
