"""The base class and value types from which every namelist group is made."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    ValidationInfo,
    field_validator,
)

from letkf.times import split_zone

_SECONDS_PER_UNIT = {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_Item = TypeVar("_Item")


class Group(BaseModel):
    """A namelist group. The docstring under each key is its entry in the reference."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,
        coerce_numbers_to_str=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_loose_reading(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        for item in _as_list(value):
            if isinstance(item, bool) and not mentions(annotation, bool):
                raise ValueError("this is a logical value; text needs quotes")
            is_text = isinstance(item, str) and not mentions(annotation, str, Path)
            if is_text and re.fullmatch(r"[-+\d.]+_[\d_.]+", item):
                raise ValueError("Fortran does not group digits with underscores")
        return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _beside_namelist(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", ".")).absolute() / path.expanduser()


def _seconds(value: Any) -> Any:
    if isinstance(value, timedelta):
        return value.total_seconds()
    if not isinstance(value, str):
        if value == 0:
            return 0.0
        raise ValueError("a duration needs a unit, in quotes: '90s', '30min', '6h' or '2d'")
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*(s|min|h|d)\s*", value.lower())
    if match is None:
        raise ValueError("expected a duration such as '90s', '30min', '6h' or '2d'")
    return float(match[1]) * _SECONDS_PER_UNIT[match[2]]


def _duration_text(seconds: float) -> str:
    for unit in ("h", "min"):
        if seconds % _SECONDS_PER_UNIT[unit] == 0:
            return f"{seconds / _SECONDS_PER_UNIT[unit]:.0f}{unit}"
    return f"{seconds!r}s"


def _utc(moment: datetime) -> datetime:
    return moment.replace(tzinfo=UTC) if moment.tzinfo is None else moment.astimezone(UTC)


def _iso_time(value: Any) -> Any:
    if isinstance(value, datetime):
        return value
    try:
        text, offset_s = split_zone(value.strip())
        moment = datetime.fromisoformat(text)
        return moment if offset_s is None else _utc(moment) - timedelta(seconds=offset_s)
    except (AttributeError, ValueError):
        raise ValueError("expected a time in quotes, such as '2010-01-01T12:00'") from None


Many = Annotated[tuple[_Item, ...], BeforeValidator(_as_list)]
"""One value or several."""

NamelistPath = Annotated[Path, AfterValidator(_beside_namelist)]
"""A path or pattern, made absolute from the namelist's folder."""

Seconds = Annotated[float, BeforeValidator(_seconds), PlainSerializer(_duration_text)]
"""A duration, typed with a unit and held in seconds."""

Time = Annotated[datetime, BeforeValidator(_iso_time), AfterValidator(_utc)]
"""A moment, in UTC unless it says otherwise."""


def mentions(annotation: Any, *types: Any) -> bool:
    """Whether a key's type is, or is made from, one of `types`."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if annotation in types or origin in types:
        return True
    parts = () if origin is Literal else inner[:1] if origin is Annotated else inner
    return any(mentions(part, *types) for part in parts)
