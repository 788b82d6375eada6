"""Make a regional case in a folder: members, a truth, observations, and run.nml.

By default: 160 × 160 columns 3 km apart, 30 levels 500 m apart, 5 variables and 32 members. The
observations lie evenly, as radars' do, and about 2,000 are in reach of a point.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from operational import observe_truth, smooth_field, write_members, write_namelist

from letkf.io.observations.native import write_native

CELL_KM, LAYER_M = 3.0, 500.0


def make_case(
    folder: Path, side: int, levels: int, members: int, observations: int, sigma: int
) -> Path:
    """Returns the namelist. The localization's sigma is `sigma` columns and two levels."""
    rng, shape = np.random.default_rng(0), (levels, side, side)
    draw = partial(smooth_field, rng, shape, cells=sigma)
    height = {"units": "m", "standard_name": "altitude", "positive": "up"}
    coordinates = {"level": ("level", LAYER_M * np.arange(levels), height)}
    coordinates |= {axis: (axis, CELL_KM * np.arange(side), {"units": "km"}) for axis in "yx"}
    write_members(folder, coordinates, members, draw)
    level, row, column = indices = tuple(rng.uniform(0, n - 1, observations) for n in shape)
    columns = observe_truth(folder, coordinates, draw, rng, indices)
    columns |= {"x": CELL_KM * column, "y": CELL_KM * row, "height": LAYER_M * level}
    write_native(folder / "observations.nc", columns, {})
    return write_namelist(folder, sigma * CELL_KM, 2 * LAYER_M)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    sizes = {"side": 160, "levels": 30, "members": 32, "observations": 470_000, "sigma": 3}
    for option, default in sizes.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    print(make_case(**vars(parser.parse_args())))
