"""An analysis on a line, and what the oracle expects of it."""

import letkf
from tests.support import oracle

LINE = """&ensemble files = 'member*.nc', variables = 'a', 'b' /
&observations files = 'obs.csv' /
&analysis gross_error = 0 /
&localization horizontal_cutoff = 6.0 /
"""


def weights(ensemble, table, cutoff=6.0, function="gaussian"):
    return oracle.taper(abs(ensemble.x.values[:, None] - table.x.values) / cutoff, function)


def expected(ensemble, table, weight, name="a", **keys):
    hx = ensemble.a.values @ oracle.interpolation_matrix(ensemble.x, table.x).T
    return oracle.letkf(
        ensemble[name].values, hx, table.value.values, table.error_std.values, weight, **keys
    )


def analyse(ensemble, table, **keys):
    keys = {"localization": {"horizontal_cutoff": 6.0}} | keys
    return letkf.analyze(
        ensemble, table, **keys | {"analysis": {"gross_error": 0} | keys.get("analysis", {})}
    )
