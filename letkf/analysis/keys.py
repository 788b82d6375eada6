"""The settings of the stage that analyses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from letkf.config.groups.localization import LocalizationSettings
from letkf.config.groups.source_localization import SourceLocalization
from letkf.config.settings import Settings


@dataclass(frozen=True)
class AnalysisKeys:
    """What shapes the problem that any method gets. A method's own keys are its own affair."""

    localization: LocalizationSettings
    sources: Sequence[SourceLocalization]
    inflation: Mapping[str, tuple[float, ...]]  # by variable: one factor, or one per level
    edge_taper: float
    top_taper: float
    time_slots: int
    threads: int


def analysis_keys(settings: Settings) -> AnalysisKeys:
    """Pick them out of a run's settings."""
    return AnalysisKeys(
        localization=settings.localization,
        sources=settings.observations,
        inflation={variable.name: variable.inflation for variable in settings.variable},
        edge_taper=settings.analysis.edge_taper,
        top_taper=settings.analysis.top_taper,
        time_slots=settings.analysis.time_slots,
        threads=settings.analysis.threads,
    )
