"""Default errors for the rows of a file that gives none."""

import numpy as np

from letkf.io.observations.contents import Contents
from letkf.observations.default_errors import default_error
from letkf.observations.platforms import Platform
from letkf.quantities.table import ALIASES, QUANTITIES
from letkf.units.conversion import conversion


def fill_default_errors(
    contents: Contents, rows: np.ndarray, quantity: str, units: str
) -> list[tuple[Platform, str]]:
    """For a mask of rows in `units`. Returns the platforms that got one, with its source."""
    table, known = contents.table, QUANTITIES.get(ALIASES.get(quantity, quantity))
    if contents.platform is None or known is None or not units:
        return []
    to_canonical = conversion(units, known.units, known.name)
    if to_canonical is None:
        return []
    used, lacking = [], np.flatnonzero(rows & np.isnan(table.error_std))
    for platform in map(Platform, np.unique(contents.platform[lacking]).tolist()):
        if default := default_error(platform, known.name):
            own = lacking[contents.platform[lacking] == platform]
            error_std = default.error_std(
                to_canonical(table.value[own]), table.pressure[own], table.height[own]
            )
            table.error_std[own] = error_std / abs(to_canonical.scale)
            used.append((platform, default.source))
    return used
