"""The keys of &observations that say how to read a source's files."""

from typing import Annotated, Any, Literal

from pydantic import PositiveFloat

from letkf.config import doubts
from letkf.config.base import Many, NamelistPath
from letkf.config.keys import FreeToChange, IdleIf, Keys, Needs, only_with
from letkf.errors import InputError

GENERATED = IdleIf(
    "the observations are generated", lambda group: group.network and not group.files
)


class SourceFiles(Keys, group="observations"):
    """Where a source's observations are stored, and what their columns mean."""

    files: Annotated[Many[NamelistPath], Needs("namelist", binding=True)] = ()
    """Files or patterns, in any readable format. `{time:%Y%m%d%H}` stands for the analysis time,
    and `{cycle}` for the cycle's number."""

    if_missing: Annotated[Literal["stop", "warn"], only_with("files"), FreeToChange()] = "stop"
    """What a pattern that matches no file does."""

    variable: Many[str] = ()
    """The model variables or quantities that are observed. Absent: all that the file names."""

    types: Annotated[Many[str], GENERATED] = ()
    """For each `variable`, the type or column that holds it in the file; `*` matches anything. A
    standard name stands for all the file's types of that quantity."""

    units: Annotated[Many[str], GENERATED] = ()
    """The units of the file's values and errors: one, or one per `variable`."""

    error_std: Many[PositiveFloat] = ()
    """The error's standard deviation in the model's units, where the file gives none: one value,
    or one per `variable`. Absent: the platform's default, if there is one."""

    error_scale: Annotated[
        PositiveFloat, doubts.outside(0.01, 99, "is a factor on the errors, and far from 1.")
    ] = 1.0
    """A factor on every error's standard deviation."""

    qc_limit: Annotated[float | None, GENERATED] = None
    """Reject observations whose incoming quality flag is higher. Each format has its own default,
    and tables have none."""
    evaluate_only: Annotated[Literal["monitor", "assimilate"], GENERATED] = "monitor"
    """What becomes of observations that their file marks as only evaluated, or passive."""

    use_hx: Annotated[bool, GENERATED] = True
    """Whether the members' values in observation space are taken from a file that has them."""

    readers: Annotated[Many[str], GENERATED, Needs("namelist")] = ()
    """Readers of your own, as `module:Class` or an installed name. They are asked before ours."""

    def of_variable(self, key: str, name: str) -> Any:
        """A variable's entry in a key that has one value, or one per `variable`; None if none."""
        values = getattr(self, key)
        if len(values) > 1:
            return values[self.variable.index(name)] if name in self.variable else None
        return values[0] if values else None

    def check_lists(self, place: str) -> None:
        """Refuse a key that should go with `variable` and has another length."""
        for key in ("types", "units", "error_std", "true_error_std", "valid_min", "valid_max"):
            count = len(getattr(self, key, ()))
            if count not in (0, len(self.variable)) and (count > 1 or key == "types"):
                raise InputError(
                    f"{place}: `{key}` has {count} values for {len(self.variable)} in `variable`."
                    " Give one for each."
                )
