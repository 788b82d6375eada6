"""The keys of &observations that describe a simulated network."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from letkf.config.base import Many, Seconds
from letkf.config.keys import IdleIf, Keys, Needs, only_with


def _for(*networks: str) -> IdleIf:
    reason = f"`network` is not {' or '.join(map(repr, networks))}"
    return IdleIf(reason, lambda group: group.network and group.network not in networks)


class NetworkChoice(Keys, group="observations"):
    """A reader declares this too, if it can give positions without values."""

    network: Annotated[
        Literal["grid", "even", "random", "clustered", "file"] | None,
        Needs("namelist", binding=True),
    ] = None
    """Draw the observations from a nature run: on grid points, evenly, at random, in clusters,
    or at the positions in `files`."""


class SourceNetwork(NetworkChoice):
    """Where and when a twin experiment observes its nature run."""

    conditions: ClassVar[tuple[object, ...]] = (only_with("network"),)

    every: Annotated[PositiveInt, _for("grid")] = 1
    """`grid`: take every so many points in each direction."""

    count: Annotated[PositiveInt | None, _for("even", "random", "clustered")] = None
    """`even`, `random`, `clustered`: the number of stations."""

    clusters: Annotated[PositiveInt, _for("clustered")] = 1
    """`clustered`: the number of clusters."""

    cluster_radius: Annotated[PositiveFloat | None, _for("clustered")] = None
    """`clustered`: the standard deviation of the stations' offsets from their cluster's centre."""

    levels: Annotated[
        Many[float], _for("grid", "even", "random", "clustered"), Needs("levels")
    ] = ()
    """The pressures (Pa) or heights (m) at which a station observes. By default the model's.
    For `vertical_integral`, one value is where the integral is taken to lie."""

    interval: Annotated[Seconds, Field(gt=0)] | None = None
    """The time between observations, a whole fraction of the window. By default the window."""

    true_error_std: Many[NonNegativeFloat] = ()
    """The standard deviation of the noise that is drawn, where it differs from `error_std`."""

    true_bias: float = 0.0
    """A bias that is added to each observation, to try bias correction on."""

    true_bias_slope: float = 0.0
    """A further bias, as a share of the true value."""

    outlier_share: float = Field(default=0.0, ge=0, le=1)
    """The share of the observations whose noise is `outlier_scale` times as large."""

    outlier_scale: Annotated[PositiveFloat, only_with("outlier_share")] = 10.0
    """How much larger."""
