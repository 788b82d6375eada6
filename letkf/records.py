"""Copying the records that pass between stages."""

from typing import Any, TypeVar

_Record = TypeVar("_Record")


def changed(record: _Record, **fields: Any) -> _Record:
    """A shallow copy with other values in some fields, made without calling `__init__`.

    It is for the copies of every cycle: in a small model, `dataclasses.replace` shows in the time.
    """
    copy = object.__new__(type(record))
    vars(copy).update(vars(record), **fields)
    return copy
