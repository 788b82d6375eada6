"""The buddy check: is a departure like those around it?"""

import numpy as np

from letkf.config.groups.observations import SourceSettings
from letkf.grid.geometry import Geometry
from letkf.kernels.neighbours import weighted_sums
from letkf.parallel.communicator import Communicator
from letkf.solver.batches import Batch
from letkf.solver.departures import Departures
from letkf.solver.localization import Localization, Reach
from letkf.solver.routing import Route

_FEWEST_BUDDIES = 2
_SAME_LEVEL = 1e-6


def contradicted_by_buddies(
    comm: Communicator,
    geometry: Geometry,
    source: SourceSettings,
    own: Departures,
    spread2: np.ndarray,
) -> np.ndarray:
    """A mask over `own`, the observations of one variable, without their members."""
    reach = Reach(source.buddy_radius, source.box_depth or _SAME_LEVEL, "boxcar")
    localization = Localization(geometry, [reach])
    order = localization.order(own)
    stations = own.take(order).as_points()
    route = Route(comm, own, localization, [stations.positions])
    here = Batch(stations, slice(0, len(own)), np.float64)
    departure = own.departure
    terms = route.departures.deviations ** np.arange(3)
    sums = np.empty((3, len(own)))
    sums[:, order] = weighted_sums(
        route.index, terms, here.positions, here.vertical, here.inflation
    )[:, 0, : len(own)]
    count, total, squares = sums - departure ** np.arange(3)[:, None]
    mean = total / count.clip(1)
    variance = (squares - total * mean) / (count - 1).clip(1)
    allowed = source.buddy_limit**2 * (own.variance + np.maximum(spread2, variance))
    return (count >= _FEWEST_BUDDIES) & ((departure - mean) ** 2 > allowed)
