"""From the best choice to the lines that a user types."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from letkf.config.heeding import heeds
from letkf.config.namelist import format_group
from letkf.config.settings import Settings
from letkf.tuning.knobs import Choice, Knob, background_stds, value_at
from letkf.tuning.leave_one_out import Score


def inflation_in_cycles(settings: Settings) -> list[str]:
    """What one analysis likes best is no guide to the inflation that keeps a cycle going."""
    possible = heeds(type(settings.method()), settings.classes.values(), "inflation", "automatic")
    estimated = settings.value("inflation", "adaptive") or settings.value("inflation", "automatic")
    if not (settings.model and possible) or estimated:
        return []
    relaxing = (key for key in ("rtps", "rtpp") if settings.value("inflation", key))
    return ["inflation.automatic=.true.", *(f"inflation.{key}=0" for key in relaxing)]


def is_advice(knob: Knob, settings: Settings) -> bool:
    """Not so an inflation that a cycle has to find, although the search has had to vary it."""
    estimated = settings.value("inflation", "adaptive") or settings.value("inflation", "automatic")
    return knob.role != "inflation" or not (settings.model or estimated)


def changes_for(settings: Settings, choice: Choice) -> Iterator[str]:
    """As `--set` takes them."""
    for knob, value in choice.items():
        if value and knob.given and value != knob.given and knob.role == "background_std":
            for key, stds in background_stds(settings).items():
                yield f"{key}={','.join(f'{std * value / knob.given:.3g}' for std in stds)}"
        elif value != knob.given:
            yield f"{knob.key}={value:g}"


def groups_text(given: Settings, tuned: Settings) -> str:
    """Each group that differs, whole, with the keys that are not at their defaults."""

    def as_typed(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [as_typed(item) for item in value]
        inside = isinstance(value, Path) and value.is_relative_to(given.folder)
        return os.path.relpath(value, given.folder) if inside else value

    return "".join(
        format_group(new.name, {key: as_typed(new.values[key]) for key in new.changed})
        for old, new in zip(given.groups, tuned.groups, strict=True)
        if old.values != new.values
    )


def doubts_about(advice: Mapping[Knob, float], score: Score) -> Iterator[str]:
    """What makes a choice less sure than it looks."""
    if score.share > 0.998:
        yield (
            "No setting predicts a station from the others much better than the background does, so"
            " the stations may be too far apart to tune by. Trust this choice little."
        )
    for knob, value in advice.items():
        at_limit = value == value_at(knob.steps[-1])
        if at_limit and knob.role == "inflation":
            yield (
                f"{knob.key} is at its limit. Either the spread is far too small, or neighbouring"
                " observations share their errors, which passes for skill: then thin them first."
            )
        if at_limit and knob.role == "error_scale":
            yield f"{knob.key} is at its limit, so that source only does harm. Check its data."
