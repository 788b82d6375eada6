"""All the settings of a run. Each field is a namelist group."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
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
from letkf.config.groups.variable import VariableSettings
from letkf.errors import InputError


@cache
def _defaults_of(name: str) -> VariableSettings:
    return VariableSettings(name=name)


class Settings(Group):
    """A checked namelist. An absent group is validated as an empty one."""

    cycle: CycleSettings = Field(default={}, validate_default=True)
    model: ModelSettings | None = None
    nature: NatureSettings | None = None
    ensemble: EnsembleSettings = Field(default={}, validate_default=True)
    grid: GridSettings = Field(default={}, validate_default=True)
    variable: tuple[VariableSettings, ...] = ()
    observations: tuple[SourceSettings, ...] = ()
    analysis: AnalysisSettings = Field(default={}, validate_default=True)
    localization: LocalizationSettings = Field(default={}, validate_default=True)
    inflation: InflationSettings = Field(default={}, validate_default=True)

    _folder: Path = PrivateAttr(default=Path())
    _origin: str = PrivateAttr(default="")

    def model_post_init(self, context: Any) -> None:
        self._folder = Path((context or {}).get("folder", ".")).absolute()
        self._origin = (context or {}).get("origin", "")

    @contextmanager
    def at_fault(self) -> Iterator[None]:
        """Put the namelist's name before the input errors of a block."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._origin}: {error}" if self._origin else str(error)) from None

    @property
    def folder(self) -> Path:
        """The namelist's folder, in which plug-ins are looked for."""
        return self._folder

    @cached_property
    def twin(self) -> bool:
        """Whether there is a nature run."""
        return self.nature is not None or any(source.network for source in self.observations)

    def of_variable(self, name: str) -> VariableSettings:
        """The &variable group of that name, or its defaults."""
        found = (group for group in self.variable if group.name == name)
        return next(found, None) or _defaults_of(name)

    @cached_property
    def source_names(self) -> list[str]:
        """A different name for each &observations group."""
        names: list[str] = []
        for number, source in enumerate(self.observations, 1):
            name = source.name or (source.files[0].name if source.files else source.network)
            name = name or "observations"
            names.append(f"{name} ({number})" if name in names else name)
        return names

    def is_set(self, key: str) -> bool:
        """Whether `group.key` has other than its default value, in any group of that name."""
        name, entry = key.split(".")
        content = getattr(self, name)
        groups = content if isinstance(content, tuple) else filter(None, [content])
        return any(
            entry in g.model_fields_set and getattr(g, entry) != type(g).model_fields[entry].default
            for g in groups
        )
