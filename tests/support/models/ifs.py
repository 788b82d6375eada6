"""IFS model levels in GRIB 2, on a grid that runs southward and crosses longitude 0."""

from collections import defaultdict

import numpy as np
import pytest

from tests.support.models.layout import Model, inside
from tests.support.models.nature import GRAVITY, between, hybrid_interfaces, running_sum, virtual
from tests.support.models.sphere import Points

LON, LAT = np.arange(-8.0, 10.0), np.arange(58.0, 44.0, -1)
CELLS = Points.at(LON, LAT[:, None])
A_PASCALS, B = hybrid_interfaces(20, top=0)
SIGMA = between(A_PASCALS / 1e5 + B)
KEYS = {
    "centre": "ecmf",
    "dataDate": 20240115,
    "dataTime": 0,
    "Ni": LON.size,
    "Nj": LAT.size,
    "longitudeOfFirstGridPointInDegrees": LON[0] % 360,
    "longitudeOfLastGridPointInDegrees": LON[-1],
    "latitudeOfFirstGridPointInDegrees": LAT[0],
    "latitudeOfLastGridPointInDegrees": LAT[-1],
    "iDirectionIncrementInDegrees": 1.0,
    "jDirectionIncrementInDegrees": 1.0,
    "typeOfLevel": "hybrid",
    "PVPresent": 1,
}


def _heights(air, half_levels):
    """Of the full levels but the first, as the IFS has them (Simmons and Burridge 1981)."""
    warmth = virtual(air.temperature(CELLS, SIGMA), air.humidity(CELLS, SIGMA))
    scale_height = 287.06 * warmth[1:] / GRAVITY
    above, below = half_levels[1:-1], half_levels[2:]
    log_thickness = np.log(below / above)
    bottoms = air.terrain(CELLS) + running_sum((scale_height * log_thickness)[::-1])[-2::-1]
    return bottoms + scale_height * (1 - above / (below - above) * log_thickness)


class Ifs(Model):
    member_files = "forecast_ml.{member}.grib"
    length_radians = 0.12
    horizontal_sigma_km = 400
    analysed = ("t", "u", "v", "q", "lnsp")
    static = ("z", "pv")
    water = ("q",)

    def observations(self, air):
        surface = air.surface_pressure(CELLS)
        half_levels = CELLS.upright(A_PASCALS) + CELLS.upright(B) * surface
        pressure, height = between(half_levels)[1:], _heights(air, half_levels)
        return air.observations(CELLS, SIGMA[1:], pressure, height, surface, inside(CELLS.shape))

    def write(self, folder, member, air):
        eccodes = pytest.importorskip("eccodes")
        fields = {
            "t": air.temperature(CELLS, SIGMA),
            "u": air.wind(CELLS, SIGMA, CELLS.east),
            "v": air.wind(CELLS, SIGMA, CELLS.north),
            "q": air.humidity(CELLS, SIGMA),
            "lnsp": [np.log(air.surface_pressure(CELLS))],
            "z": [GRAVITY * air.terrain(CELLS)],
        }
        template = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
        for key, value in KEYS.items():
            eccodes.codes_set(template, key, value)
        eccodes.codes_set_array(template, "pv", np.r_[A_PASCALS, B])
        folder.mkdir(exist_ok=True)
        with self.path(folder, member).open("wb") as file:
            for name, levels in fields.items():
                message = eccodes.codes_clone(template)
                eccodes.codes_set(message, "shortName", name)
                for number, values in enumerate(levels, start=1):
                    eccodes.codes_set(message, "level", number)
                    eccodes.codes_set(message, "bitsPerValue", 16)
                    eccodes.codes_set_values(message, values.ravel())
                    eccodes.codes_write(message, file)
                eccodes.codes_release(message)
        eccodes.codes_release(template)

    def read_file(self, path):
        eccodes = pytest.importorskip("eccodes")
        fields = defaultdict(list)
        with path.open("rb") as file:
            while (message := eccodes.codes_grib_new_from_file(file)) is not None:
                values = eccodes.codes_get_values(message).reshape(CELLS.shape)
                fields[eccodes.codes_get(message, "shortName")].append(values)
                fields["pv"].append(eccodes.codes_get_array(message, "pv"))
                eccodes.codes_release(message)
        return {name: np.array(values) for name, values in fields.items()}
