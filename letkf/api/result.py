"""What an analysis from Python returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

if TYPE_CHECKING:
    import pandas as pd

Values = TypeVar("Values")


@dataclass(frozen=True)
class Analysis(Generic[Values]):
    """`ensemble` is laid out like the background. `diagnostics` holds, without the member axis,
    what the method reports per point: `observation_count`, `dfs`, `error_variance`, `inflation`.
    `feedback` has a row per observation, and `summary` is the content of `summary.json`."""

    ensemble: Values
    diagnostics: dict[str, Values]
    feedback: "pd.DataFrame"
    summary: dict[str, Any]
