"""The door for analysis methods."""

from typing import ClassVar

from letkf.analysis.component import Component
from letkf.analysis.cycle import Cycle
from letkf.departures.comparison import Comparison
from letkf.forecast.ensemble import Ensemble, Window
from letkf.solver.problem import Problem


class Method(Component):
    """Write `analyse`, and say in `honours` what it carries out. The hooks of a component work too.

    A key that depends on a feature which the method does not honour is refused or warned of.
    """

    door = "method"
    required_hooks: ClassVar[tuple[str, ...]] = ("analyse",)
    assumes_background_error: ClassVar[bool] = True
    """If not, the size of the departures says nothing of the method's health."""
    analyses_observations: ClassVar[bool] = True
    """Whether it takes blocks whose points are observations, as H(x) from files needs."""

    @property
    def checkpoint_prefix(self) -> str:
        return ""  # a run has one method

    @property
    def samples_covariance(self) -> bool:
        """Whether B comes from whole states, and so joins all variables and quantities."""
        return "ensemble" in self.honours or "further_members" in self.honours

    @property
    def has_own_vertical_scale(self) -> bool:
        """Whether one of its own keys, and not &localization, ends an observation's reach there."""
        return False

    def before_forecast(self, ensemble: Ensemble, window: Window) -> None:
        """For a method that runs the model itself: `ensemble` is at the window's start."""

    def describe(self, cycle: Cycle) -> Comparison:
        """The comparison with the terms that the method needs, and with its background error
        variance where that is not the members'. Quality control follows."""
        return cycle.comparison

    def analyse(self, problem: Problem) -> None:
        """Update the blocks' values in place. All ranks call it together."""
        raise NotImplementedError
