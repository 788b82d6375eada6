"""The keys of &observations that keep some of a source's stations for verification."""

from typing import Annotated, ClassVar

from pydantic import Field

from letkf.config.base import Many
from letkf.config.keys import IdleIf, Keys, Needs


class SourceWithholding(Keys, group="observations"):
    """Withheld stations are scored as a source of their own, and never used."""

    conditions: ClassVar[tuple[object, ...]] = (
        IdleIf("the observations are simulated", lambda group: group.network),
        IdleIf("the whole source is monitored", lambda group: group.use == "monitor"),
    )

    withhold: Annotated[Many[str], Needs("namelist", binding=True)] = ()
    """Stations that are only monitored. They are scored under the source's name with
    ` (withheld)`."""

    withhold_share: Annotated[float, Needs("namelist", binding=True)] = Field(
        default=0.0, ge=0, lt=1
    )
    """The chance that any other station is withheld too. It depends on `cycle.seed` and the
    station's name, or its position if it has none, and so is the same in every cycle."""
