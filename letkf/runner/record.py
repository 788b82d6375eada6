"""What a run was made from, so that a resumed one can notice a change."""

import os
import re
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from letkf.config.namelist import format_group, format_value
from letkf.config.parts import is_ours
from letkf.config.settings import Settings
from letkf.errors import InputError
from letkf.io.ensembles.assembly.members import any_member
from letkf.io.patterns import PLACEHOLDER, natural_paths
from letkf.io.zarr_store import is_zarr_store, store_files
from letkf.models.external import ExternalKeys

FORMAT_VERSION = 1
_BLOCKS, _BLOCK_BYTES = 256, 1 << 16


def _entries(settings: Settings, free_too: bool = False) -> Iterator[tuple[str, Any]]:
    """The keys that must not change at a restart, and with `free_too` those that may.

    Of our own keys, only those that differ from their defaults, so that a later release may add
    more. A user's are all taken, since their defaults are as easily edited as the namelist.
    """
    for group in settings.groups:
        label = group.name if group.number is None else f"{group.name}[{group.number + 1}]"
        taken = {key: (schemas, group.values[key]) for key, schemas in group.changed.items()}
        for schema, keys in group.shares.items():
            for key, value in () if is_ours(schema) else keys.model_dump().items():
                taken.setdefault(key, ([schema], value))
        for key, (schemas, value) in taken.items():
            free = all(settings.free_to_change(schema, key) for schema in schemas)
            # An executable's own keys reach the model as parameters.
            free |= group.name == "model" and settings.free_to_change(ExternalKeys, key)
            if (free_too or not free) and value is not None:
                yield f"{label}.{key}", value


def _as_tuple(value: Any) -> tuple:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def settings_text(settings: Settings) -> str:
    """The settings in force, as a namelist that runs."""
    groups = [(group.name, group.unambiguous_values()) for group in settings.groups]
    if not settings.model and "window" not in settings.cycle.model_fields_set:
        del dict(groups)["cycle"]["window"]  # given, it would turn the check of times on
    return "".join(format_group(name, values) for name, values in groups)


def _patterns(settings: Settings, free_too: bool, of_the_model: Iterable[str]) -> list[Path]:
    entries = dict(_entries(settings, free_too))
    named = [item for key in of_the_model for item in _as_tuple(entries.get(f"model.{key}", ()))]
    items = (item for value in entries.values() for item in _as_tuple(value))
    return [any_member(item) for item in items if isinstance(item, Path)] + [
        settings.folder / n for n in named
    ]


def _is_input(path: Path) -> bool:
    """Other folders that a namelist names, such as the output's, are not read as a whole."""
    return path.is_file() or is_zarr_store(path)


def _fixed_inputs(settings: Settings) -> list[Path]:
    """The files that the namelist names, but for those whose names depend on the cycle."""
    return [p for p in natural_paths(_patterns(settings, False, ["templates"])) if _is_input(p)]


def possible_inputs(settings: Settings) -> list[Path]:
    """Every file that the run might read, in any cycle."""
    is_external = settings.model and settings.model.name == "external"
    patterns = _patterns(settings, True, ["templates", "links"] if is_external else [])
    any_cycle = (PLACEHOLDER.sub(_any_filling, str(pattern)) for pattern in patterns)
    return [path for path in natural_paths([*patterns, *any_cycle]) if _is_input(path)]


def _any_filling(placeholder: re.Match[str]) -> str:
    """A pattern for all that it may stand for, folders included."""
    spelled = placeholder[2] if placeholder[1] == "time" and placeholder[2] else "%Y"
    return re.sub(r"%-?\w", lambda code: "*" if code[0][-1] in "aAbBp" else "[0-9]*", spelled)


def _fingerprint(path: Path) -> str:
    """Of all of a file up to 16 MiB, and of evenly spread blocks of a longer one."""
    if path.is_dir():
        return _store_fingerprint(path)
    size, checksum = path.stat().st_size, 0
    with path.open("rb") as stream:
        for start in range(0, size, max(_BLOCK_BYTES, size // _BLOCKS)):
            stream.seek(start)
            checksum = zlib.crc32(stream.read(_BLOCK_BYTES), checksum)
    return f"{size} {checksum:08x}"


def _store_fingerprint(store: Path) -> str:
    """Of its files' names and sizes, and of their contents: past 16 MiB, of the metadata and of the
    starts of evenly spread chunks."""
    sizes = {path: path.stat().st_size for path in store_files(store)}
    total, checksum = sum(sizes.values()), 0
    stride = max(1, len(sizes) // _BLOCKS)
    for index, (path, size) in enumerate(sizes.items()):
        checksum = zlib.crc32(os.fsencode(f"{path.relative_to(store)} {size}"), checksum)
        whole = total <= _BLOCKS * _BLOCK_BYTES or path.name.startswith((".z", "zarr.json"))
        if whole or index % stride == 0:
            with path.open("rb") as stream:
                checksum = zlib.crc32(stream.read(size if whole else _BLOCK_BYTES), checksum)
    return f"{total} {checksum:08x}"


class Record:
    """Paths are kept relative to the namelist, so that an experiment's folder can be moved."""

    def __init__(self, settings: Settings) -> None:
        self._folder, self._output = settings.folder, settings.cycle.output
        self._keys = {
            key: format_value(
                [
                    self._relative(item) if isinstance(item, Path) else item
                    for item in _as_tuple(value)
                ]
            )
            for key, value in _entries(settings)
        }
        self._named = {self._relative(path): _fingerprint(path) for path in _fixed_inputs(settings)}
        self._consumed: dict[str, str] = {}

    def _relative(self, path: Path) -> str:
        return os.path.relpath(path, self._folder)

    def note(self, paths: Iterable[Path]) -> None:
        """Add the observation files that cycles have read."""
        for path in paths:
            name = self._relative(path)
            if name not in self._named and name not in self._consumed and _is_input(path):
                self._consumed[name] = _fingerprint(path)

    def as_json(self) -> dict[str, Any]:
        """Plain values."""
        return {
            "format_version": FORMAT_VERSION,
            "keys": self._keys,
            "files": self._named,
            "consumed": self._consumed,
        }

    def continue_from(self, stored: dict[str, Any]) -> None:
        """Refuse to go on from a run that was made differently. Used files may have been
        removed."""
        keys, files = stored["keys"], stored["files"]
        changes = [
            f"{key} was {keys.get(key, 'not set')} and is {self._keys.get(key, 'not set')}"
            for key in sorted(keys.keys() | self._keys.keys())
            if keys.get(key) != self._keys.get(key)
        ]
        for name in sorted(files.keys() | self._named.keys()):
            if files.get(name) != self._named.get(name):
                fate = "has changed" if name in self._named else "is gone"
                changes.append(f"{name} {fate if name in files else 'is new'}")
        for name, fingerprint in stored["consumed"].items():
            if _is_input(self._folder / name) and _fingerprint(self._folder / name) != fingerprint:
                changes.append(f"{name} has changed")
        if changes:
            more = f", and {len(changes) - 6} more" * (len(changes) > 6)
            raise InputError(
                f"{self._output} holds a run that was made differently:"
                f" {'; '.join(changes[:6])}{more}. Undo that, set another cycle.output, or start"
                " over with --fresh."
            )
        self._consumed = dict(stored["consumed"])
