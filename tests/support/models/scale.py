"""A SCALE-RM restart from four processes, on a Lambert grid that is turned by about 15°.

As the model writes it, a file has a halo only on the sides that face the domain's boundary.
"""

from itertools import product

import numpy as np

from tests.support.models.layout import Model, described, inside, write_netcdf
from tests.support.models.nature import between
from tests.support.models.sphere import Map

HALO, LAYERS = 2, 8
MAP = Map("+proj=lcc +lat_1=30 +lat_2=40 +lat_0=35 +lon_0=110 +R=6371220", 20e3, (2.1e6, 2e5))
COLUMNS, ROWS = np.arange(16.0 + 2 * HALO), np.arange(12.0 + 2 * HALO)
CELLS = MAP.points(COLUMNS, ROWS)
X_FACES, Y_FACES = MAP.points(COLUMNS + 0.5, ROWS), MAP.points(COLUMNS, ROWS + 0.5)
WATER = ("QV", "QC", "QR")
PROJECTION = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": [30.0, 40.0],
    "longitude_of_central_meridian": 110.0,
    "latitude_of_projection_origin": 35.0,
    "false_easting": MAP.spacing * (0.5 - HALO) - MAP.origin[0],
    "false_northing": MAP.spacing * (0.5 - HALO) - MAP.origin[1],
}


def gas_constant_and_heat_capacity(fields):
    """Of the moist air, the second at constant volume."""
    vapour, liquid = fields["QV"], fields["QC"] + fields["QR"]
    dry = 1 - vapour - liquid
    return 287.04 * dry + 461.5 * vapour, 717.6 * dry + 1384.5 * vapour + 4218 * liquid


def _on_face_after(values, axis):
    """The mean of each cell and the next; the last cell has only itself."""
    return between(np.concatenate([values, values.take([-1], axis)], axis), axis)


def _fields(air):
    """As (z, y, x)."""
    sigma, interfaces, pressure = air.on_heights(CELLS, LAYERS)
    temperature = air.temperature(CELLS, sigma)
    water = {name: air.condensate(name, CELLS, sigma) for name in ("QC", "QR")}
    water["QV"] = air.humidity(CELLS, sigma)
    gas_constant, heat_capacity = gas_constant_and_heat_capacity(water)
    density = pressure / (gas_constant * temperature)
    theta = temperature * (1e5 / pressure) ** (gas_constant / (heat_capacity + gas_constant))
    u = air.wind(X_FACES, sigma, MAP.x_axis(COLUMNS + 0.5, ROWS))
    v = air.wind(Y_FACES, sigma, MAP.y_axis(COLUMNS, ROWS + 0.5))
    w = air.updraught(CELLS, np.linspace(1, 0, LAYERS + 1))
    # `zh` begins at the ground, so it is one longer than `z`.
    upward = w * np.concatenate([density[:1], _on_face_after(density, 0)])
    along_x, along_y = u * _on_face_after(density, 2), v * _on_face_after(density, 1)

    def prognostic(long_name, units, standard_name=None):
        named = {"standard_name": standard_name} if standard_name else {}
        return described(long_name, units, grid_mapping="lambert_conformal_conic", **named)

    # The model calls its momentum eastward and northward, though it lies along the map's axes.
    flux = "kg/m2/s"
    fields = {
        "DENS": ("y x z", density, prognostic("density", "kg/m3", "air_density")),
        "MOMZ": ("y x zh", upward, prognostic("momentum z", flux, "upward_mass_flux_of_air")),
        "MOMX": ("y xh z", along_x, prognostic("momentum x", flux, "eastward_mass_flux_of_air")),
        "MOMY": ("yh x z", along_y, prognostic("momentum y", flux, "northward_mass_flux_of_air")),
        "RHOT": ("y x z", density * theta, prognostic("rho * theta", "kg/m3*K")),
        "height": ("y x z", between(interfaces), described("height above sea level", "m")),
        "height_wxy": ("y x zh", interfaces, described("height above sea level (half level)", "m")),
        "topo": ("y x", interfaces[0], described("topography", "m")),
    }
    for name in WATER:
        fields[name] = ("y x z", water[name], prognostic(f"Ratio of {name} to total mass", "kg/kg"))
    for end, axes, points in [
        ("", "y x", CELLS),
        ("_uy", "y xh", X_FACES),
        ("_xv", "yh x", Y_FACES),
    ]:
        fields[f"lon{end}"] = (axes, points.lon, described("longitude", "degrees_east"))
        fields[f"lat{end}"] = (axes, points.lat, described("latitude", "degrees_north"))
    return fields


def _axes(name, cells, rank):
    """The axes of centres and of faces in the first or the second half of the domain."""
    own = np.split(cells, 2)[rank]
    attributes = {
        "standard_name": f"projection_{name}_coordinate",
        "size_global": np.int32(cells.size),
        "start_global": np.int32(own[0] + 1),
        "halo_global": np.int32([HALO, HALO]),
        "halo_local": np.int32([0, HALO] if rank else [HALO, 0]),
        "periodic": "false",
    }
    return {
        axis: (axis, MAP.spacing * (own - HALO + shift), described(axis.upper(), "m", **attributes))
        for axis, shift in [(name, 0.5), (f"{name}h", 1.0)]
    }


class Scale(Model):
    member_files = "mem{member}/init_20240115-000000.000.pe*.nc"
    length_radians = 0.035
    horizontal_sigma_km = 100
    flow_tolerance = 0.05
    analysed = ("DENS", "RHOT", "MOMX", "MOMY", "QV")
    static = ("height", "height_wxy", "topo", "lon", "lat")
    water = WATER

    def observations(self, air):
        sigma, interfaces, pressure = air.on_heights(CELLS, LAYERS)
        where = inside(CELLS.shape, HALO + 1)
        return air.observations(CELLS, sigma, pressure, between(interfaces), None, where)

    def join(self, files):
        def whole(name):
            halves = [files[:2], files[2:]]
            return np.vstack([np.hstack([file[name] for file in half]) for half in halves])

        return {name: whole(name) for name, values in files[0].items() if values.ndim > 1}

    def scored(self, values):
        return values[..., HALO:-HALO, HALO:-HALO, :]

    def write(self, folder, member, air):
        fields = _fields(air)
        flat = 16000 * np.linspace(0, 1, LAYERS + 1) ** 1.4
        for rank, (row, column) in enumerate(product(range(2), repeat=2)):
            variables = {
                "z": ("z", between(flat), described("Z", "m")),
                "zh": ("zh", flat, described("Z (half level)", "m")),
                **_axes("x", COLUMNS, column),
                **_axes("y", ROWS, row),
                "lambert_conformal_conic": ("", 0, PROJECTION),
            }
            for name, (dimensions, values, attributes) in fields.items():
                part = np.split(np.split(values, 2, axis=-2)[row], 2, axis=-1)[column]
                part = np.moveaxis(part, 0, -1) if part.ndim == 3 else part
                variables[name] = (dimensions, part, attributes)
            attributes = {
                "title": "SCALE-RM PROGNOSTIC VARIABLES",
                "source": "SCALE-RM ver. 5.5.3",
                "Conventions": "CF-1.6",
                "grid_name": "cartesC",
                "scale_cartesC_prc_rank_x": np.int32(column),
                "scale_cartesC_prc_rank_y": np.int32(row),
                "scale_cartesC_prc_num_x": np.int32(2),
                "scale_cartesC_prc_num_y": np.int32(2),
                "time_units": "seconds since 2024-01-15 00:00:00",
                "time_start": 0.0,
            }
            path = folder / self.member_files.format(member=member).replace("*", f"{rank:06d}")
            write_netcdf(path, variables, attributes, kind="NETCDF4")
