"""Declaring namelist keys, with the conditions under which each has an effect."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from letkf.config.base import Group

_Condition = TypeVar("_Condition")


class Keys(Group):
    """Some keys of one namelist group: `class Mine(Keys, group="analysis")`.

    Each annotated attribute is a key, and the text under it is its entry in the reference. The
    group may be one of letkf's, or a new one.
    """

    group: ClassVar[str] = ""
    conditions: ClassVar[tuple[object, ...]] = ()
    """For every key that the class has or inherits. One key's own go into its `Annotated`."""

    def __init_subclass__(cls, group: str = "", **rest: Any) -> None:
        super().__init_subclass__(**rest)
        cls.group = group.lower() or cls.group


@dataclass(frozen=True)
class Honoured:
    """The key acts only through a method that honours this feature."""

    feature: str


@dataclass(frozen=True)
class Binding:
    """A method that would ignore the key refuses it, where another key would be warned of."""


@dataclass(frozen=True)
class Needs:
    """The key acts only in a run that has this, one of `features.OF_RUNS`."""

    feature: str
    binding: bool = False


@dataclass(frozen=True)
class IdleIf:
    """The key has no effect if `test` is true of its group, whose keys are its attributes."""

    reason: str
    test: Callable[[Any], object]


@dataclass(frozen=True)
class Doubt:
    """For a value that is almost surely a slip, `advice(value, grid)` says what was meant."""

    advice: Callable[[Any, Any], str | None]


@dataclass(frozen=True)
class FreeToChange:
    """The key changes no analysis, so a run may be resumed with another value."""


def only_with(key: str) -> IdleIf:
    """The condition that another key of the group is set."""
    return IdleIf(f"`{key}` is not set", lambda group: not getattr(group, key))


def conditions_on(schema: type[Group], key: str, kind: type[_Condition]) -> list[_Condition]:
    """A key's conditions of one kind."""
    found = list(schema.model_fields[key].metadata) if key in schema.model_fields else []
    for base in schema.__mro__:
        if "conditions" in vars(base) and key in base.model_fields:  # type: ignore[attr-defined]
            found += vars(base)["conditions"]
    return [condition for condition in found if isinstance(condition, kind)]
