"""An FV3 restart at C12: six tiles with no coordinates, D-grid winds and checksums."""

import numpy as np

from tests.support.models.layout import Model, checksum, described, write_netcdf
from tests.support.models.nature import GRAVITY, between, hybrid_interfaces, running_sum, virtual
from tests.support.models.sphere import Points, cube_corners, unit

CORNERS = cube_corners(12)
CELLS = Points(between(between(CORNERS.vectors, axis=1), axis=2))
U_EDGES, V_EDGES = (Points(between(CORNERS.vectors, axis=axis)) for axis in (2, 1))
U_TANGENTS, V_TANGENTS = (unit(np.diff(CORNERS.vectors, axis=axis)) for axis in (2, 1))
AK, BK = hybrid_interfaces(8, top=5000)
SIGMA = between(AK / 1e5 + BK)
COUPLER = """\
     2        (Calendar: no_calendar=0, thirty_day_months=1, julian=2, gregorian=3, noleap=4)
  2024     1    14    18     0     0        Model start time:   year, month, day, hour, minute, second
  2024     1    15     0     0     0        Current model time: year, month, day, hour, minute, second
"""  # noqa: E501


def _column(air):
    """Pressure at the interfaces, and the layers' thickness in ln p and in metres."""
    interfaces = CELLS.upright(AK) + CELLS.upright(BK) * air.surface_pressure(CELLS)
    log_thickness = np.diff(np.log(interfaces), axis=0)
    warmth = virtual(air.temperature(CELLS, SIGMA), air.humidity(CELLS, SIGMA))
    return interfaces, log_thickness, 287.05 * warmth * log_thickness / GRAVITY


def _write_restart(path, fields, checksums):
    """Fields are (dimensions, values); FMS gives every dimension an axis that only counts."""
    variables = {}
    for dimensions, values in fields.values():
        for name, size in zip(dimensions.split(), values.shape, strict=True):
            attributes = described(name, "none", cartesian_axis=name[0].upper())
            variables[name] = (name, np.arange(1.0, size + 1), attributes)
    variables["Time"] = ("Time", 1.0, described("Time", "time level", cartesian_axis="T"))
    for name, (dimensions, values) in fields.items():
        attributes = described(name, "none", checksum=checksums[name])
        variables[name] = (f"Time {dimensions}", values, attributes)
    write_netcdf(path, variables, {"filename": f"RESTART/{path.name}"}, "Time")


class Fv3(Model):
    member_files = "mem{member}/fv_*.tile?.nc"
    grid_file = "grid_spec.tile?.nc"
    flow_tolerance = 0.2  # the means of edges 8° apart
    analysed = ("u", "v", "T", "delp", "sphum")
    static = ("phis",)
    water = ("sphum", "liq_wat")

    def observations(self, air):
        interfaces, log_thickness, thickness = _column(air)
        pressure = np.diff(interfaces, axis=0) / log_thickness
        height = air.terrain(CELLS) + between(running_sum(thickness[::-1])[::-1])
        return air.observations(CELLS, SIGMA, pressure, height, interfaces[-1])

    def join(self, files):
        """With the tiles along a first axis."""
        names = {name for file in files for name in file if "axis" not in name}
        return {name: np.array([file[name] for file in files if name in file]) for name in names}

    def write_grid(self, folder):
        for tile in range(6):
            variables = {}
            for end, points in [("", CORNERS), ("t", CELLS)]:
                x, y, numbers = f"grid_x{end}", f"grid_y{end}", np.arange(points.shape[1]) + 1.0
                variables |= {
                    x: (x, numbers, {"cartesian_axis": "X"}),
                    y: (y, numbers, {"cartesian_axis": "Y"}),
                    f"grid_lon{end}": (f"{y} {x}", points.lon[tile] % 360, {"units": "degrees_E"}),
                    f"grid_lat{end}": (f"{y} {x}", points.lat[tile], {"units": "degrees_N"}),
                }
            write_netcdf(folder / f"grid_spec.tile{tile + 1}.nc", variables)

    def write(self, folder, member, air):
        folder = self.path(folder, member).parent
        interfaces, _, thickness = _column(air)
        core, tracer = "zaxis_1 yaxis_2 xaxis_1", "zaxis_1 yaxis_1 xaxis_1"
        files = {
            "fv_core": {
                "u": ("zaxis_1 yaxis_1 xaxis_1", air.wind(U_EDGES, SIGMA, U_TANGENTS)),
                "v": ("zaxis_1 yaxis_2 xaxis_2", air.wind(V_EDGES, SIGMA, V_TANGENTS)),
                "W": (core, air.updraught(CELLS, SIGMA)),
                "DZ": (core, -thickness),
                "T": (core, air.temperature(CELLS, SIGMA)),
                "delp": (core, np.diff(interfaces, axis=0)),
                "phis": ("yaxis_2 xaxis_1", GRAVITY * air.terrain(CELLS)),
            },
            "fv_tracer": {
                "sphum": (tracer, air.humidity(CELLS, SIGMA)),
                "liq_wat": (tracer, air.condensate("cloud", CELLS, SIGMA)),
            },
            "fv_srf_wnd": {
                "u_srf": ("yaxis_1 xaxis_1", air.wind(CELLS, SIGMA, CELLS.east)[-1]),
                "v_srf": ("yaxis_1 xaxis_1", air.wind(CELLS, SIGMA, CELLS.north)[-1]),
            },
        }
        for stem, fields in files.items():
            checksums = {name: checksum(values) for name, (_, values) in fields.items()}
            for tile in range(6):
                part = {
                    name: (dimensions, values[..., tile, :, :])
                    for name, (dimensions, values) in fields.items()
                }
                _write_restart(folder / f"{stem}.res.tile{tile + 1}.nc", part, checksums)
        levels = {"ak": ("xaxis_1", AK), "bk": ("xaxis_1", BK)}
        _write_restart(folder / "fv_core.res.nc", levels, {"ak": checksum(AK), "bk": checksum(BK)})
        (folder / "coupler.res").write_text(COUPLER)
