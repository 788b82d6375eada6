"""The keys of &observations that say how far a source reaches, and how its errors correlate."""

from typing import Literal

from pydantic import Field, NonNegativeInt, PositiveFloat

from letkf.config.base import Many, NamelistPath
from letkf.config.groups.localization import Scales, Taper


class SourceLocalization(Scales, group="observations"):
    """A source's own localization, which replaces that of &localization key by key."""

    function: Taper | None = None
    """`localization.function` for this source."""

    updates: Many[str] = ()
    """The only variables that this source may change. Absent: all."""

    limit: NonNegativeInt = 0
    """The most observations of this source that a point uses; 0 is no limit."""

    limit_by: Literal["distance", "accuracy"] = "distance"
    """Which come first: the nearest, or those of least error variance ÷ Gaussian weight."""

    error_correlation_length: PositiveFloat | None = None
    """Errors of one variable are correlated as exp(−distance / this)."""

    error_correlation_depth: PositiveFloat | None = None
    """The same in the vertical. Absent: errors at different levels are independent."""

    error_correlation_file: NamelistPath | None = None
    """A text file with the correlations (or covariances) between the channels or levels of one
    report: their numbers or positions in the first row, then the square matrix."""

    condition_number: float = Field(default=1000.0, gt=1)
    """A correlation matrix that is worse conditioned is brought to this by ridge regression."""
