"""The keys of &observations that say how far a source reaches, and how its errors correlate."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeInt, PositiveFloat

from letkf.config.base import Many, NamelistPath
from letkf.config.groups.localization import Scales, Taper
from letkf.config.keys import Binding, Honoured, IdleIf, Needs, only_with


class SourceLocalization(Scales, group="observations"):
    """A source's own localization, which replaces that of &localization key by key."""

    conditions: ClassVar[tuple[object, ...]] = (
        IdleIf("it is only monitored", lambda group: group.use == "monitor"),
    )

    function: Annotated[Taper | None, Honoured("localization"), Needs("scales")] = None
    """`localization.function` for this source."""

    updates: Annotated[Many[str], Honoured("updates"), Binding()] = ()
    """The only variables that this source may change. Absent: all."""

    limit: Annotated[NonNegativeInt, Honoured("limit"), Binding()] = 0
    """The most observations of this source that a point uses; 0 is no limit."""

    limit_by: Annotated[
        Literal["distance", "accuracy"], Honoured("localization"), only_with("limit")
    ] = "distance"
    """Which come first: the nearest, or those of least error variance ÷ Gaussian weight."""

    error_correlation_length: Annotated[
        PositiveFloat | None, Honoured("correlated_errors"), Binding()
    ] = None
    """Errors of one variable, channel and pass are correlated as exp(−distance / this)."""

    error_correlation_depth: Annotated[
        PositiveFloat | None, only_with("error_correlation_length"), Needs("levels")
    ] = None
    """The same in the vertical. Absent: errors at different levels are independent."""

    error_correlation_file: Annotated[
        NamelistPath | None, Honoured("correlated_errors"), Binding()
    ] = None
    """A text file with the correlations (or covariances) between the channels or levels of one
    report: their numbers or positions in the first row, then the square matrix."""

    condition_number: Annotated[
        float,
        IdleIf(
            "no errors are correlated",
            lambda g: not (g.error_correlation_length or g.error_correlation_file),
        ),
    ] = Field(default=1000.0, gt=1)
    """A correlation matrix that is worse conditioned is brought to this by ridge regression."""
