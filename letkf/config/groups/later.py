"""The keys by which later cycles bear on an analysis, for a component and for its product."""

from typing import Annotated

from pydantic import NonNegativeInt

from letkf.config.keys import Binding, Honoured, Keys, Needs


class SmootherKeys(Keys, group="analysis"):
    smoother_lag: Annotated[
        NonNegativeInt, Honoured("passengers"), Binding(), Needs("model", binding=True)
    ] = 0
    """Correct each analysis with the observations of so many later cycles, for `smoothed.nc`. The
    cycle itself is not changed. 0 is off."""


class ImpactKeys(Keys, group="analysis"):
    impact_lead: Annotated[
        NonNegativeInt, Honoured("passengers"), Binding(), Needs("model", binding=True)
    ] = 0
    """Estimate how much each observation has changed the error of the forecast that is so many
    windows long (EFSO). Each cycle then runs the ensemble for that many more. 0 is off."""
