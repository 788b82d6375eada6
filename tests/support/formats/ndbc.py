"""Made files of NDBC's standard meteorological text."""

from pathlib import Path

import numpy as np

HEADER = """\
#YY  MM DD hh mm WDIR WSPD GST  WVHT   DPD   APD MWD   PRES  ATMP  WTMP  DEWP  VIS PTDY  TIDE
#yr  mo dy hr mn degT m/s  m/s     m   sec   sec degT   hPa  degC  degC  degC  nmi  hPa    ft
"""


def write_many(path, count):
    """One station's reports, with seven values each. A run needs `position` to read them."""
    random = np.random.default_rng(0)
    lines = [
        f"2020 01 01 00 {k % 60:02d} {random.integers(1, 361):3d} {random.uniform(1, 19):4.1f}"
        f"   MM    MM    MM    MM  MM {random.uniform(1000, 1025):6.1f}"
        f" {random.uniform(5, 15):5.1f} {random.uniform(8, 20):5.1f}    MM   MM   MM    MM\n"
        for k in range(600)
    ]
    whole, rest = divmod(max(count // 7, 1), len(lines))
    Path(path).write_text(HEADER + "".join(lines) * whole + "".join(lines[:rest]))
    return path
