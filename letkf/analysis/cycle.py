"""One cycle, as components and products see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from letkf.analysis.views import ArraysByName, ObservationView, read_only
from letkf.departures.comparison import Comparison
from letkf.departures.feedback import feedback_columns, feedback_frame
from letkf.errors import InputError, did_you_mean
from letkf.observations.fates import Fate
from letkf.parallel.slabs import State
from letkf.solver.blocks import Diagnostic
from letkf.solver.moments import Moments

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Cycle:
    """This rank's share of a cycle. The analysis changes `state` in place."""

    state: State
    comparison: Comparison
    scores: dict[str, float]
    """Numbers for `history.csv`, the same on every rank, which components may add to."""
    changeable: Literal["observations", "ensemble", None] = field(default=None, kw_only=True)
    """What the hook that gets this may write to."""
    findings: dict[str, Any] = field(default_factory=dict, kw_only=True)
    """What our own components leave for their products."""

    @property
    def number(self) -> int:
        """From 1."""
        return self.comparison.cycle

    @property
    def time_s(self) -> float:
        """The time of the analysis, since 1970; NaN if a stored ensemble does not tell it."""
        return self.comparison.domain.calendar.to_real(self.comparison.time_s)

    @property
    def ensemble(self) -> ArraysByName:
        """Each analysed field as (members, levels, columns), with any control after the members."""
        domain = self.comparison.domain
        views = {f.name: self.state[f.name][: domain.updated] for f in domain.grid.analysed}
        if self.changeable != "ensemble":
            views = {name: read_only(view) for name, view in views.items()}
        return ArraysByName(views)

    @property
    def observations(self) -> ObservationView:
        """The n observations that this rank holds."""
        columns = ("value", "error_std") if self.changeable == "observations" else ()
        return ObservationView(self.comparison.table, columns)

    @property
    def hx(self) -> np.ndarray:
        """The background in observation space, (n, members)."""
        return read_only(self.comparison.hx[:, : self.comparison.domain.members])

    def with_comparison(self, comparison: Comparison) -> "Cycle":
        """After a step that has added to the comparison."""
        return Cycle(self.state, comparison, self.scores, findings=self.findings)

    def observed(self, source: str | None = None, variable: str | None = None) -> np.ndarray:
        """A mask (n,) of the observations, of one source or variable, that are not rejected."""
        domain, table = self.comparison.domain, self.comparison.table
        names = [source.name for source in domain.sources]
        mask = table.fate <= Fate.MONITORED.value
        if source is not None:
            if source not in names:
                hint = did_you_mean(source, names) or f" They are {', '.join(names)}."
                raise InputError(f"No &observations has the name '{source}'.{hint}")
            mask &= table.source == names.index(source)
        if variable is not None:
            known = [
                *domain.grid.fields,
                *(kind.variable for kind in self.comparison.located.kinds),
            ]
            if variable not in known:
                domain.warnings.add(
                    f"A part asks for observations of '{variable}', which is neither a field nor"
                    f" observed in cycle {self.number}.{did_you_mean(variable, known)}",
                    f"unobserved {variable}",
                )
            mask &= table.variable == variable.encode()
        return mask


@dataclass(frozen=True)
class FinishedCycle(Cycle):
    """`state` is now the analysis. The mappings are by field, with arrays (levels, columns)."""

    background: Mapping[str, Moments]
    analysis: Mapping[str, Moments]
    diagnostics: Mapping[str, Mapping[Diagnostic, np.ndarray]]
    analysis_hx: Moments  # (n,); NaN where a method cannot tell
    log: list[str]  # the method's
    inflation: Mapping[str, float]  # the mean ρ that the method was given
    _feedback: dict[str, np.ndarray] = field(default_factory=dict)

    def feedback_columns(self) -> dict[str, np.ndarray]:
        """The columns of the feedback file, on rank 0. All ranks ask for them together."""
        if not self._feedback:  # several products want them, and they are sent only once
            first_rank = np.zeros(len(self.comparison.table), np.int64)
            self._feedback.update(feedback_columns(self.comparison, self.analysis_hx, first_rank))
        return self._feedback

    def feedback(self) -> "pd.DataFrame":
        """The same as a table, which is empty on the other ranks."""
        self.comparison.domain.comm.check_in("feedback()")
        return feedback_frame(self.feedback_columns())
