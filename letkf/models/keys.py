"""The settings that a coupling takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from letkf.config.groups.model import ModelSettings
from letkf.config.settings import Settings
from letkf.io.disk import file_delay_s
from letkf.times import DEFAULT_START_S


@dataclass(frozen=True)
class CouplingKeys:
    """`parameters` are the model's own keys, and `for_nature` those that differ in that run."""

    model: ModelSettings
    parameters: Mapping[str, Any]
    for_nature: Mapping[str, Any]
    seed: int
    start_s: float  # of the run, as a real time since 1970
    starts_from_files: bool  # without cycle.start, so that `start_s` is not their date
    folder: Path  # the namelist's
    output: Path
    file_delay_s: float


def coupling_keys(settings: Settings) -> CouplingKeys:
    """Pick them out of the settings of a run with a model."""
    assert settings.model is not None
    return CouplingKeys(
        settings.model,
        settings.model.model_extra or {},
        (settings.nature and settings.nature.model_extra) or {},
        settings.cycle.seed,
        settings.cycle.start.timestamp() if settings.cycle.start else DEFAULT_START_S,
        bool(settings.ensemble.files) and not settings.cycle.start,
        settings.folder,
        settings.cycle.output,
        file_delay_s(settings.cycle.output, settings.cycle.file_delay),
    )
