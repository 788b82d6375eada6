"""From a namelist and `--set` overrides to checked settings.

The parts that the namelist names are found first, since their declarations say which keys exist.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from letkf.config.base import mentions
from letkf.config.doors import DOORS, METHOD, READER, Door, part_name
from letkf.config.groups.analysis import AnalysisSettings
from letkf.config.groups.observations import WithheldSource
from letkf.config.keys import Keys
from letkf.config.namelist import RawGroup, parse_namelist
from letkf.config.overrides import apply_override
from letkf.config.parts import Part, is_ours, schemas_of
from letkf.config.settings import CYCLE_SCHEMAS, OPTIONAL, REPEATED, CheckedGroup, Settings
from letkf.config.validation import validate_group
from letkf.config.values import typed
from letkf.errors import InputError, did_you_mean
from letkf.text import read_text


def load_settings(path: Path, overrides: Iterable[str] = ()) -> Settings:
    """Read a namelist. An override is `group.key=value` or `group[2].key=value`."""
    groups = parse_namelist(read_text(path), str(path))
    if not groups:
        raise InputError(f"{path}: no namelist group in it. `letkf init` writes examples.")
    for override in overrides:
        apply_override(override, groups)
    return check_groups(groups, path.absolute().parent, str(path))


def named_parts(path: Path) -> dict[tuple[str, str], type[Part]]:
    """The classes that a namelist names, by door and name, whatever else is wrong with it."""
    return _named_parts(parse_namelist(read_text(path), str(path)), path.absolute().parent)


def settings_from(groups: Mapping[str, Any]) -> Settings:
    """Settings from a mapping per group (a list of them for a group that repeats)."""
    raw = [
        RawGroup(name, f"argument {name}", dict(values))
        for name, content in groups.items()
        for values in ([content] if isinstance(content, Mapping) else content)
    ]
    return check_groups(raw, Path.cwd())


def _names(door: Door, group: RawGroup) -> Iterator[tuple[str, str]]:
    """The key and the name of each part of a door that a group names."""
    for key in door.keys:
        home, entry = key.split(".")
        if home == group.name and entry in group.values:
            value = typed(group.values[entry], tuple[str, ...])
            for name in value if isinstance(value, list | tuple) else [value]:
                yield entry, part_name(name)


def _named_parts(groups: Sequence[RawGroup], folder: Path) -> dict[tuple[str, str], type[Part]]:
    found = {}
    for door in DOORS:
        for group in groups:
            for key, name in _names(door, group):
                try:
                    found[door.name, name] = door.find(name, folder, f"{group.name}.{key}")
                except InputError as error:
                    raise InputError(f"{group.places.get(key, group.place)}: {error}") from None
    return found


def check_groups(
    groups: list[RawGroup], folder: Path, origin: str = "", doors: Sequence[Door] = DOORS
) -> Settings:
    """Settings from groups as they were typed. An absent group counts as an empty one."""
    ours = {(door.name, n): kind for door in doors for n, kind in door.own_parts().items()}
    named = _named_parts(groups, folder)
    own_schemas = [*CYCLE_SCHEMAS, *schemas_of(*ours.values())]
    schemas = list(dict.fromkeys([*own_schemas, *schemas_of(*named.values())]))
    names = list(dict.fromkeys(schema.group for schema in schemas))
    given = {group.name for group in groups} | {*REPEATED, *OPTIONAL}
    # Other methods' keys are accepted, to be warned of, unless a part in this run has their names.
    taking_part = [kind for (door, _), kind in ours.items() if door != METHOD.name]
    if not any(door == METHOD.name for door, _ in named):
        taking_part += [
            k
            for key, k in ours.items()
            if key == (METHOD.name, AnalysisSettings.model_fields["method"].default)
        ]
    active = {*CYCLE_SCHEMAS, *schemas_of(*taking_part, *named.values())}
    checked: list[CheckedGroup] = []
    for group in [*groups, *(RawGroup(n, origin or "settings") for n in names if n not in given)]:
        if group.name not in names:
            hint = did_you_mean(group.name, names) or f" The groups are {', '.join(names)}."
            raise InputError(f"{group.place}: unknown group &{group.name}.{hint}")
        number = sum(earlier.name == group.name for earlier in checked)
        if number and group.name not in REPEATED:
            raise InputError(f"{group.place}: &{group.name} appears twice. Merge the two.")
        here = {name for _, name in _names(READER, group)}
        unnamed_readers = {
            key
            for key in named
            if group.name in REPEATED and key[0] == READER.name and key[1] not in here
        }
        usable = [
            *own_schemas,
            *schemas_of(*(named[key] for key in named if key not in unnamed_readers)),
        ]
        sharing = [schema for schema in dict.fromkeys(usable) if schema.group == group.name]
        _refuse_unknown_keys(group, sharing, schemas)
        shares = _share_out(group, sharing, active, folder)
        checked.append(CheckedGroup(group.name, shares, number if group.name in REPEATED else None))
    checked.sort(key=lambda group: names.index(group.name))
    own: dict[str, Any] = {}
    for schema in CYCLE_SCHEMAS:
        if found := tuple(group.shares[schema] for group in checked if group.name == schema.group):
            own[schema.group] = found if schema.group in REPEATED else found[0]
    sources = own.get("observations", ())
    withheld = (WithheldSource.of(s, number) for number, s in enumerate(sources) if s.withholds)
    own["observations"] = (*sources, *withheld)
    return Settings(checked, ours | named, folder.absolute(), origin, **own)


def _takes_any_key(schema: type[Keys]) -> bool:
    return schema.model_config.get("extra") == "allow"


def _refuse_unknown_keys(
    group: RawGroup, sharing: Sequence[type[Keys]], schemas: Sequence[type[Keys]]
) -> None:
    known = [key for schema in sharing for key in schema.model_fields]
    for key in () if any(map(_takes_any_key, sharing)) else group.values:
        if key not in known:
            homes = [s.group for s in schemas if key in s.model_fields and s.group != group.name]
            hint = f" It belongs in &{homes[0]}." if homes else did_you_mean(key, known)
            raise InputError(
                f"{group.places.get(key, group.place)}: unknown key {group.name}.{key}."
                + (hint or " `letkf reference` lists the keys.")
            )


def _share_out(
    group: RawGroup, sharing: Sequence[type[Keys]], active: Collection[type[Keys]], folder: Path
) -> dict[type[Keys], Keys]:
    """Each class checks the keys that it declares. One that takes any key gets the rest too."""
    declared = {key for schema in sharing for key in schema.model_fields}
    claimed = {key for schema in sharing if schema in active for key in schema.model_fields}
    claimed -= {key for schema in sharing if schema in CYCLE_SCHEMAS for key in schema.model_fields}
    shares = {}
    for schema in sharing:
        entries = schema.model_fields
        own = entries.keys() if schema in active else entries.keys() - claimed
        values = {
            key: value
            for key, value in group.values.items()
            if key in own or (_takes_any_key(schema) and key not in declared)
        }
        for key, entry in () if is_ours(schema) else entries.items():
            if entry.default and not entry.is_required() and mentions(entry.annotation, Path):
                values.setdefault(key, entry.default)  # so that it is relative to the namelist too
        if values or any(e.is_required() or e.validate_default for e in entries.values()):
            shares[schema] = validate_group(schema, replace(group, values=values), folder)
        else:
            shares[schema] = schema.model_construct()
    return shares
