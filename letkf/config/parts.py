"""What methods, components, products and readers have in common: they declare what they take."""

import inspect
import sys
from collections.abc import Set
from dataclasses import dataclass
from typing import ClassVar, get_args, get_origin

from letkf.config.keys import Keys
from letkf.errors import InputError


class Part:
    """A class that a namelist can name. It is made without arguments, once on each rank.

    An attribute that is annotated with a subclass of `Keys` declares those keys, and is given their
    checked values. For a group that repeats, `tuple[TheKeys, ...]` gets one entry for each.
    """

    door: ClassVar[str]
    name: str
    """What the part is called in the namelist."""

    honours: Set[str] = frozenset()
    """For a method: which of `features.OF_METHODS` it carries out."""

    needs: Set[str] = frozenset()
    """Which of those the method must honour for this part to work."""

    required_hooks: ClassVar[tuple[str, ...]] = ()
    """Those that a subclass must write."""

    qualifier: ClassVar[str] = ""
    """For a variant: the words that follow its name in messages."""

    def wanted(self) -> bool:
        """Whether the keys give the part anything to do. If not, the run leaves it out."""
        return True

    def variant(self) -> "type[Part] | None":
        """Another class that does the part's work for these values of the keys, if there is one."""
        return None

    def auxiliary_variables(self) -> list[str]:
        """The variables in the members' files that the part reads, beside the analysed ones."""
        return []

    def bounds_of_variables(self) -> dict[str, tuple[float, float]]:
        """The least and greatest values that the part allows, which packing must not round past."""
        return {}


@dataclass(frozen=True)
class Declaration:
    """An attribute of a part that is given the values of some keys."""

    attribute: str
    schema: type[Keys]
    repeated: bool


_DECLARED: dict[type[Part], tuple[Declaration, ...]] = {}


def declarations(kind: type[Part]) -> tuple[Declaration, ...]:
    """Those of a part's class, and of its bases."""
    if kind not in _DECLARED:
        _DECLARED[kind] = _read_annotations(kind)
    return _DECLARED[kind]


def _read_annotations(kind: type[Part]) -> tuple[Declaration, ...]:
    found = {}
    for base in reversed(kind.__mro__):
        for attribute, annotation in inspect.get_annotations(base).items():
            if isinstance(annotation, str):
                try:
                    names = vars(sys.modules[base.__module__])
                    annotation = eval(annotation, names, dict(vars(base)))
                except NameError:  # imported for type checkers alone, so it is no class of keys
                    continue
            repeated = get_origin(annotation) is tuple
            schema = get_args(annotation)[0] if repeated else annotation
            if inspect.isclass(schema) and not get_origin(schema) and issubclass(schema, Keys):
                _check_schema(schema)
                found[attribute] = Declaration(attribute, schema, repeated)
    return tuple(found.values())


def _check_schema(schema: type[Keys]) -> None:
    name = schema.__name__
    if not schema.group:
        raise InputError(f'{name} names no namelist group. Write class {name}(Keys, group="...").')
    for key in schema.model_fields:
        if key != key.lower():
            raise InputError(f"{name}.{key}: namelists know no case, so write it as {key.lower()}.")


def is_ours(kind: type) -> bool:
    """Whether a class comes with letkf."""
    return kind.__module__.startswith("letkf.")


def declares(kind: type[Part], group: str, key: str) -> bool:
    """Whether a key is among a part's own."""
    return any(schema.group == group and key in schema.model_fields for schema in schemas_of(kind))


def schemas_of(*kinds: type[Part]) -> list[type[Keys]]:
    """The classes of keys that some parts declare, each once."""
    return list(dict.fromkeys(entry.schema for kind in kinds for entry in declarations(kind)))
