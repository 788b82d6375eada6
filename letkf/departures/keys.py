"""The settings of the stage that observes."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from letkf.config.groups.observations import SourceSettings
from letkf.config.settings import Settings
from letkf.io.observations.keys import source_readers
from letkf.io.reader import Reader


@dataclass(frozen=True)
class ObservingKeys:
    """All that reading, comparing and checking the observations takes from a namelist."""

    sources: Sequence[SourceSettings]
    readers: Sequence[Sequence[Reader]]  # for each source
    window_s: float
    checks_times: bool
    cycles: int
    day_zero_s: float  # when a toy model's clock began, in the run's calendar
    time_slots: int
    time_sigma_s: float | None
    gross_error: float
    single_observation: str | None
    simulates: bool  # whether there is a nature run to draw observations from
    seed: int
    takes_given_hx: bool
    takes_derived: bool  # whether the method can assimilate what is no variable of the model
    terrain: str
    surface_position: float | None
    folder: Path  # in which a user's operator is looked for
    member_files: Sequence[Path]  # patterns


def observing_keys(
    settings: Settings, takes_given_hx: bool, takes_derived: bool, day_zero_s: float
) -> ObservingKeys:
    """Pick them out of a run's settings."""
    return ObservingKeys(
        sources=settings.observations,
        readers=[source_readers(settings, n) for n in range(len(settings.observations))],
        window_s=settings.cycle.window,
        checks_times=bool(settings.model) or "window" in settings.cycle.model_fields_set,
        cycles=settings.cycle.cycles,
        day_zero_s=day_zero_s,
        time_slots=settings.analysis.time_slots,
        time_sigma_s=settings.localization.time_sigma,
        gross_error=settings.analysis.gross_error,
        single_observation=settings.analysis.single_observation,
        simulates=settings.twin,
        seed=settings.cycle.seed,
        takes_given_hx=takes_given_hx,
        takes_derived=takes_derived,
        terrain=settings.grid.terrain or "",
        surface_position=settings.localization.surface_position,
        folder=settings.folder,
        member_files=settings.ensemble.files,
    )


def gross_limits(sources: Sequence[SourceSettings], default: float) -> list[float]:
    """Each source's limit in the gross check; 0 for none."""
    # A score must not depend on the background that it scores, so monitored sources opt in.
    defaults = {"assimilate": default, "monitor": 0.0}
    return [defaults[s.use] if s.gross_error is None else s.gross_error for s in sources]
