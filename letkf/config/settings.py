"""All the settings of a run: the cycle's own groups, and the parts with the keys they declare."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from letkf.config.base import Group
from letkf.config.doors import COMPONENT, METHOD, PRODUCT, Door, part_name
from letkf.config.groups.analysis import AnalysisSettings
from letkf.config.groups.cycle import CycleSettings
from letkf.config.groups.ensemble import EnsembleSettings
from letkf.config.groups.grid import GridSettings
from letkf.config.groups.localization import LocalizationSettings
from letkf.config.groups.model import ModelSettings, NatureSettings
from letkf.config.groups.observations import SourceSettings, WithheldSource
from letkf.config.groups.variable import VariableSettings
from letkf.config.keys import FreeToChange, Keys, conditions_on
from letkf.config.parts import Part, declarations, schemas_of
from letkf.errors import InputError

CYCLE_SCHEMAS: tuple[type[Keys], ...] = (
    *(CycleSettings, ModelSettings, NatureSettings, EnsembleSettings, GridSettings),
    *(
        VariableSettings,
        SourceSettings,
        AnalysisSettings,
        LocalizationSettings,
    ),
)
"""The keys that the cycle itself reads. Parts add theirs to these groups, or add groups."""
REPEATED = ("observations", "variable")
OPTIONAL = ("model", "nature")


@dataclass(frozen=True)
class CheckedGroup:
    """One group of a namelist, with an object for each class of keys that has a share in it."""

    name: str
    shares: Mapping[type[Keys], Keys]
    number: int | None = None  # among the groups of a name that repeats, from 0

    @cached_property
    def values(self) -> dict[str, Any]:
        """Every key, with its value as a namelist would give it."""
        values: dict[str, Any] = {}
        for keys in self.shares.values():
            for key, value in _as_typed(keys).items():
                if key in keys.model_fields_set or key not in values:
                    values[key] = value
        return values

    def unambiguous_values(self) -> dict[str, Any]:
        """Without the keys that were not given, and for which two classes have other defaults."""
        values = dict(self.values)
        given = {key for keys in self.shares.values() for key in keys.model_fields_set}
        for keys in self.shares.values():
            for key, value in _as_typed(keys).items():
                if key not in given and value != self.values[key]:
                    values.pop(key, None)
        return values

    @cached_property
    def changed(self) -> dict[str, list[type[Keys]]]:
        """The keys that have other than their default values, and the classes that took each."""
        changed: dict[str, list[type[Keys]]] = {}
        for schema, keys in self.shares.items():
            for key, value in _as_typed(keys).items():
                entry = schema.model_fields.get(key)
                if key in keys.model_fields_set and (entry is None or value != entry.default):
                    changed.setdefault(key, []).append(schema)
        return changed


def _as_typed(keys: Keys) -> dict[str, Any]:
    # A class that got no value has no serializer yet, and building them all would slow the start.
    return keys.model_dump() if type(keys).__pydantic_complete__ else dict(keys)


@dataclass(frozen=True)
class Settings:
    """A checked namelist. A stage or a part is not given it, but only its own keys."""

    groups: Sequence[CheckedGroup]
    classes: Mapping[tuple[str, str], type[Part]]  # by door and name: ours, and those named
    folder: Path  # the namelist's, in which plug-ins are looked for
    origin: str  # the namelist's name in messages

    cycle: CycleSettings
    ensemble: EnsembleSettings
    grid: GridSettings
    analysis: AnalysisSettings
    localization: LocalizationSettings
    model: ModelSettings | None = None
    nature: NatureSettings | None = None
    variable: tuple[VariableSettings, ...] = ()
    observations: tuple[SourceSettings, ...] = ()  # the groups, and then their withheld stations

    def part(self, door: Door, name: str, source: int | None = None) -> Any:
        """A new part with the keys that it declares. A reader gets those of one `source`."""
        part = self._with_keys(self.classes[door.name, part_name(name)], source)
        if variant := part.variant():
            part = self._with_keys(variant, source)
        part.name = part_name(name)
        return part

    def parts(self, door: Door, named: Sequence[str], source: int | None = None) -> list[Any]:
        """The parts of a door that have something to do: first those `named`, then our own."""
        names = dict.fromkeys([n for n in map(part_name, named) if n not in door.built_in])
        parts = (self.part(door, name, source) for name in (*names, *door.built_in))
        return [part for part in parts if part.wanted()]

    def method(self) -> Any:
        """A new object of the analysis method."""
        return self.part(METHOD, self.analysis.method)

    def components(self) -> list[Any]:
        """New objects of the components that have something to do, and can with this method."""
        honours = self.method().honours
        return [
            part
            for part in self.parts(COMPONENT, self.analysis.components)
            if part.needs <= honours
        ]

    def products(self) -> list[Any]:
        """New objects of the products that have something to do."""
        return self.parts(PRODUCT, self.cycle.products)

    def value(self, group: str, key: str) -> Any:
        """Of a key that any part declares, in a group that does not repeat."""
        return next(checked.values[key] for checked in self.groups if checked.name == group)

    def free_to_change(self, schema: type[Group], key: str) -> bool:
        """Whether a run may be resumed with another value. No product's key changes an analysis."""
        return schema in self._only_for_products or bool(conditions_on(schema, key, FreeToChange))

    @cached_property
    def _only_for_products(self) -> set[type[Keys]]:
        kinds = self.classes.values()
        others = schemas_of(*(kind for kind in kinds if kind.door != PRODUCT.name))
        return set(schemas_of(*kinds)) - {*others, *CYCLE_SCHEMAS}

    def _with_keys(self, kind: type[Part], source: int | None) -> Part:
        part = kind()
        for entry in declarations(kind):
            schema = entry.schema
            found = [
                group.shares.get(schema) or schema.model_construct()
                for group in self.groups
                if group.name == schema.group
            ]
            if schema.group == "observations":
                # Withheld stations are read as their source is, and no other part acts on them.
                found += [
                    found[withheld.origin] if kind.door == "reader" else schema.model_construct()
                    for withheld in self.observations
                    if isinstance(withheld, WithheldSource)
                ]
            if entry.repeated:
                setattr(part, entry.attribute, tuple(found))
            elif schema.group not in REPEATED:
                setattr(part, entry.attribute, found[0] if found else schema.model_construct())
            elif schema.group == "observations" and kind.door == "reader":
                own = schema.model_construct() if source is None else found[source]
                setattr(part, entry.attribute, own)
            else:
                raise InputError(
                    f"{kind.__name__}.{entry.attribute}: &{schema.group} repeats, so annotate this"
                    f" as tuple[{schema.__name__}, ...]."
                )
        return part

    @contextmanager
    def at_fault(self) -> Iterator[None]:
        """Put the namelist's name before the input errors of a block."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.origin}: {error}" if self.origin else str(error)) from None

    @cached_property
    def twin(self) -> bool:
        """Whether there is a nature run."""
        return self.nature is not None or any(source.network for source in self.observations)

    @cached_property
    def source_names(self) -> list[str]:
        """A different name for each &observations group."""
        names: list[str] = []
        for number, source in enumerate(self.observations, 1):
            name = source.name or (source.files[0].name if source.files else source.network)
            name = name or "observations"
            if isinstance(source, WithheldSource):
                name = f"{names[source.origin]} (withheld)"
            names.append(f"{name} ({number})" if name in names else name)
        return names
