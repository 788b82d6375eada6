"""The keys of a library of states, which the hybrid and EnOI share."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, PositiveFloat, model_validator

from letkf.config.base import Many, NamelistPath
from letkf.config.keys import Binding, IdleIf, Keys, Needs

NO_LIBRARY = IdleIf("there is no library", lambda g: not (g.library_files or g.library_states))


class LibraryKeys(Keys, group="analysis"):
    conditions: ClassVar[tuple[object, ...]] = (Binding(),)

    library_files: Annotated[Many[NamelistPath], Needs("namelist", binding=True)] = ()
    """States or anomalies of the climate, laid out like an ensemble. Their covariance is the static
    part of a hybrid, and all of `enoi`'s."""

    library_states: Annotated[int | None, Needs("model", binding=True)] = Field(default=None, ge=2)
    """Instead of `library_files`: so many initial states of a Python model."""

    library_scale: Annotated[PositiveFloat, NO_LIBRARY] = 1.0
    """A factor on their covariance, which should bring it down to that of a forecast's error."""

    @model_validator(mode="after")
    def _one_library(self) -> Self:
        if self.library_files and self.library_states:
            raise ValueError("give library_files or library_states, not both")
        return self

    @property
    def given(self) -> bool:
        """Whether there is a library."""
        return bool(self.library_files or self.library_states)
