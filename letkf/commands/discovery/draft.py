"""A namelist in the making, in which the keys of `--set` have the last word."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from letkf.config.loading import check_groups
from letkf.config.namelist import RawGroup, format_value
from letkf.config.overrides import apply_override
from letkf.config.settings import Settings
from letkf.config.values import typed
from letkf.errors import InputError, printable

_ORDER = ("ensemble", "grid", "variable", "observations", "localization")
_WIDTH = 70


@dataclass(frozen=True)
class Entry:
    """The value of a key, and a comment on it."""

    value: Any
    note: str = ""


Entries = Mapping[str, Entry]


def _given_groups(overrides: Sequence[str]) -> list[RawGroup]:
    groups: list[RawGroup] = []
    for override in overrides:
        if re.match(r"\s*(ensemble|observations)\.files\s*=", override, re.IGNORECASE):
            raise InputError(f"--set {override}: give the files themselves, before the options.")
        if re.match(r"\s*observations[\[(]", override, re.IGNORECASE):
            raise InputError(f"--set {override}: leave out the number. It holds for every file.")
        numbered = re.match(r"\s*variable[\[(](\d+)", override, re.IGNORECASE)
        if numbered and int(numbered[1]) == 1 + sum(g.name == "variable" for g in groups):
            groups.append(RawGroup("variable", f"--set {override}"))
        apply_override(override, groups)
    return groups


def _wrapped(value: Any, indent: int) -> str:
    """A long list goes on in further lines."""
    lines = [""]
    for item in map(format_value, value if isinstance(value, list | tuple) else [value]):
        lines += [""] * (bool(lines[-1]) and len(lines[-1] + item) > _WIDTH)
        lines[-1] += ", " * bool(lines[-1]) + item
    return f",\n{' ' * indent}".join(lines)


@dataclass(frozen=True)
class Draft:
    """`given` are the groups of `--set`. Its &observations holds for each of the `sources`."""

    given: Sequence[RawGroup]
    groups: Mapping[str, Entries] = field(default_factory=dict)
    sources: Sequence[Entries] = ()

    @classmethod
    def of(cls, overrides: Sequence[str]) -> "Draft":
        """With nothing but some `group.key=value`."""
        return cls(_given_groups(overrides))

    def adding(self, group: str, **entries: Entry) -> "Draft":
        """With more keys in a group that does not repeat."""
        merged = {**self.groups.get(group, {}), **entries}
        return replace(self, groups={**self.groups, group: merged})

    def observing(self, *sources: Entries) -> "Draft":
        """With these &observations groups."""
        return replace(self, sources=sources)

    def is_given(self, group: str, *keys: str) -> bool:
        """Whether `--set` has one of some keys."""
        return any(g.name == group and key in g.values for g in self.given for key in keys)

    def _merged(self) -> list[tuple[RawGroup, Entries]]:
        """Each group, and those of its keys that `--set` has not replaced."""
        merged = []
        for name, entries in [*self.groups.items(), *(("observations", s) for s in self.sources)]:
            given = next((g for g in self.given if g.name == name), RawGroup(name, f"&{name}"))
            own = {key: entry for key, entry in entries.items() if key not in given.values}
            values = {key: entry.value for key, entry in own.items()} | given.values
            merged.append((replace(given, values=values), own))
        others = (g for g in self.given if g.name not in (*self.groups, "observations"))
        merged += [(group, {}) for group in others]
        return sorted(merged, key=lambda pair: (*_ORDER, pair[0].name).index(pair[0].name))

    def settings(self) -> Settings:
        """As from a namelist in the current folder."""
        return check_groups([group for group, _ in self._merged()], Path.cwd())

    def text(self, *names: str) -> str:
        """The namelist, or only the groups with some names."""
        annotations = {
            (group.name, key): entry.annotation
            for group in self.settings().groups
            for schema in group.shares
            for key, entry in schema.model_fields.items()
        }
        lines = []
        for group, own in (pair for pair in self._merged() if pair[0].name in names or not names):
            keys = []
            for key, value in group.values.items():
                text = _wrapped(typed(value, annotations.get((group.name, key))), len(key) + 5)
                keys.append((f"{key} = {text}", own[key].note if key in own else ""))
            if any(note for _, note in keys) or sum(len(text) for text, _ in keys) > _WIDTH:
                inner = (f"  {text}" + f"  ! {note}" * bool(note) for text, note in keys)
                lines += [f"&{group.name}", *inner, "/"]
            elif keys:
                lines.append(f"&{group.name} {', '.join(text for text, _ in keys)} /")
        return printable("\n".join(lines))
