"""The standard deviations of the background error, at grid points and at observations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from letkf.context.domain import Domain
from letkf.departures.comparison import Comparison
from letkf.errors import InputError
from letkf.grid.fields import Field
from letkf.methods.covariance.keys import StdKeys, VariableStdKeys
from letkf.observations.fates import Fate
from letkf.observations.operators import OF_THE_VARIABLE
from letkf.parallel.slabs import State
from letkf.solver.departures import CovarianceTerms
from letkf.units.conversion import required_conversion


def _same_levels(one: Field, other: Field) -> bool:
    ours, theirs = one.levels.values, other.levels.values
    unplaced = ours is None or theirs is None
    return one.levels.count == other.levels.count and (unplaced or np.allclose(ours, theirs))  # type: ignore[arg-type]


class BackgroundErrors:
    """`balanced` names the height and the two winds whose errors are geostrophic, or is empty."""

    def __init__(
        self,
        domain: Domain,
        default: StdKeys,
        variables: Sequence[VariableStdKeys],
        balanced: Sequence[str] = (),
    ) -> None:
        self._domain, self._balanced = domain, balanced
        self._default = default.background_std or 0.0
        self._values = {keys.name: keys.background_std for keys in variables if keys.background_std}
        self._fields = {k.name: k.background_std_field for k in variables if k.background_std_field}
        for name, values in self._values.items():
            levels = domain.grid.fields[name].levels.count
            if len(values) not in (1, levels):
                raise InputError(
                    f"variable.background_std has {len(values)} values, and {name} has {levels}"
                    " levels."
                )

    def check_complete(self) -> None:
        """Refuse an analysed field without a background error."""
        for name in (field.name for field in self._domain.grid.analysed):
            if not (self._default or name in self._values or name in self._fields):
                raise InputError(
                    f"{name} needs a background error: set analysis.background_std, or that of"
                    " &variable."
                )

    def std(self, state: State, name: str) -> np.ndarray:
        """A field's standard deviation, which broadcasts to (levels, columns); 0 for none."""
        if name not in self._fields:
            return np.array(self._values.get(name, [self._default]))[:, None]
        own, other = (self._domain.grid.fields[n] for n in (name, self._fields[name]))
        if other.mesh is not own.mesh or (other.levels.count > 1 and not _same_levels(own, other)):
            raise InputError(
                f"variable.background_std_field: {other.name} is not on the points of {name}."
            )
        subject = f"variable.background_std_field: {other.name}"
        convert = required_conversion(other.units, own.units, subject, "Give a standard deviation.")
        return np.nan_to_num(abs(state[other.name][0].astype(np.float64))) * convert.scale

    def height_std(self, state: State, name: str) -> np.ndarray:
        """That of the height with which a field is in balance, or else the field's own."""
        height = self._balanced[0] if name in self._balanced else name
        own, other = (self._domain.grid.fields[n] for n in (name, height))
        if self._varies(height) and (other.mesh, other.levels) != (own.mesh, own.levels):
            raise InputError(
                f"analysis.geostrophic: {name} is not on the points of {height}, so give that one"
                " background_std."
            )
        return self.std(state, height)

    def _varies(self, name: str) -> bool:
        return name in self._fields or len(self._values.get(name, ())) > 1

    def at_observations(self, state: State, comparison: Comparison) -> Comparison:
        """With each observation's variable and both standard deviations among its terms.

        An observation of something that is not analysed has neither, and is rejected.
        """
        domain, table, located = self._domain, comparison.table, comparison.located
        names = [field.name for field in domain.grid.analysed]
        varying = any(map(self._varies, names))
        variable, stds = np.zeros(len(table), dtype=np.int64), np.zeros((2, len(table)))
        for column, of_field in (
            zip(stds, (self.std, self.height_std), strict=True) if varying else ()
        ):
            as_state = {name: array[:1] for name, array in state.items()}
            as_state |= {name: of_field(state, name) + 0 * state[name][:1] for name in names}
            column[:] = located.sample(as_state).ravel()
        for kind, (number, name) in enumerate(located.kinds):
            rows, operator = located.kind == kind, domain.sources[number].operator
            if name not in names:
                table.reject(rows & (~comparison.monitored | located.given), Fate.UNKNOWN_VARIABLE)
                continue
            variable[rows] = list(domain.grid.fields).index(name)
            if not varying:
                stds[:, rows] = np.vstack([self.std(state, name), self.height_std(state, name)])
            elif operator not in OF_THE_VARIABLE:
                raise InputError(
                    f"observations.operator = '{operator}' needs a background_std that is one"
                    " number."
                )
        table.reject(np.isnan(stds).any(axis=0), Fate.OPERATOR_FAILED)
        std, height_std = stds
        terms = CovarianceTerms(variable=variable, background_std=std, height_std=height_std)
        return replace(comparison, terms=terms)
