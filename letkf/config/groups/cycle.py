"""The &cycle group."""

from pathlib import Path

from pydantic import Field

from letkf.config.base import Group, NamelistPath, Seconds, Time


class CycleSettings(Group):
    """The loop: how long it runs and where it writes."""

    output: NamelistPath = Field(default=Path("out"), validate_default=True)
    """The folder for everything that the run writes."""

    cycles: int = Field(default=1, ge=1)
    """How many analyses to make. Raising it extends a finished run."""

    spinup_cycles: int = Field(default=0, ge=0)
    """The first cycles, left out of the scores."""

    window: Seconds = Field(default="6h", gt=0, validate_default=True)  # type: ignore[assignment]
    """The time between analyses. An analysis uses the observations later than half a window
    before it and up to half a window after it. Without `&model`, times are checked only if
    this key is given."""

    start: Time | None = None
    """The time of the initial ensemble or, without `&model`, of the analysis. By default the
    time in the ensemble's files, else 2000-01-01."""

    seed: int = Field(default=0, ge=0)
    """Fixes every random number of the run."""
