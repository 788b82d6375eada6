"""CAM's initial files: finite volumes with staggered winds, and spectral elements."""

import numpy as np

from tests.support.models.layout import Model, described, write_netcdf
from tests.support.models.nature import between, hybrid_interfaces, running_sum
from tests.support.models.sphere import Points, cube_corners

A_PASCALS, B = hybrid_interfaces(8, top=300)
SIGMA = between(A_PASCALS / 1e5 + B)
LON, LAT = np.arange(0, 360, 10.0), np.linspace(-90, 90, 25)
CELLS = Points.at(LON, LAT[:, None])
U_POINTS, V_POINTS = Points.at(LON, between(LAT)[:, None]), Points.at(LON - 5, LAT[:, None])
NODES = Points(np.unique(cube_corners(9).vectors.reshape(-1, 3).round(12), axis=0))


def _interfaces(points, surface):
    return points.upright(A_PASCALS) + points.upright(B) * surface


def _write(path, fields):
    calendar = {"calendar": "noleap"}
    variables = {
        "time": ("time", 14.0, described("time", "days since 0001-01-01 00:00:00", **calendar)),
        "date": ("time", 10115, described("current date (YYYYMMDD)")),
        "datesec": ("time", 0, described("current seconds of current date")),
        "P0": ("", 1e5, described("reference pressure", "Pa")),
    }
    for axis, end, where, a, b in [
        ("lev", "m", "midpoints", between(A_PASCALS) / 1e5, between(B)),
        ("ilev", "i", "interfaces", A_PASCALS / 1e5, B),
    ]:
        attributes = described(
            f"hybrid level at {where} (1000*(A+B))",
            "hPa",
            positive="down",
            standard_name="atmosphere_hybrid_sigma_pressure_coordinate",
            formula_terms=f"a: hya{end} b: hyb{end} p0: P0 ps: PS",
        )
        variables |= {
            axis: (axis, 1000 * (a + b), attributes),
            f"hya{end}": (axis, a, described(f"hybrid A coefficient at layer {where}")),
            f"hyb{end}": (axis, b, described(f"hybrid B coefficient at layer {where}")),
        }
    write_netcdf(path, variables | fields, {"Conventions": "CF-1.0", "source": "CAM"}, "time")


def _scalars(air, points, columns):
    dimensions = f"time lev {columns}"
    return {
        "T": (dimensions, air.temperature(points, SIGMA), described("Temperature", "K")),
        "Q": (dimensions, air.humidity(points, SIGMA), described("Specific humidity", "kg/kg")),
    }


class CamFiniteVolume(Model):
    member_files = "case.cam_{member}.i.0001-01-15-00000.nc"
    flow_tolerance = 0.2  # the means of faces 10° apart
    analysed = ("US", "VS", "T", "Q", "PS")
    static = ("hyam", "hybm", "hyai", "hybi", "P0", "lev", "slat", "slon", "date")
    water = ("Q", "CLDLIQ")

    def observations(self, air):
        surface = air.surface_pressure(CELLS)
        pressure, where = between(_interfaces(CELLS, surface)), np.abs(CELLS.lat) < 89
        return air.observations(CELLS, SIGMA, pressure, None, surface, where)

    def write(self, folder, member, air):
        u, v = air.wind(U_POINTS, SIGMA, U_POINTS.east), air.wind(V_POINTS, SIGMA, V_POINTS.north)
        cloud, surface = air.condensate("cloud", CELLS, SIGMA), air.surface_pressure(CELLS)
        fields = {
            "lat": ("lat", LAT, described("latitude", "degrees_north")),
            "lon": ("lon", LON, described("longitude", "degrees_east")),
            "slat": ("slat", between(LAT), described("staggered latitude", "degrees_north")),
            "slon": ("slon", LON - 5, described("staggered longitude", "degrees_east")),
            "US": ("time lev slat lon", u, described("Zonal wind, staggered", "m/s")),
            "VS": ("time lev lat slon", v, described("Meridional wind, staggered", "m/s")),
            "CLDLIQ": ("time lev lat lon", cloud, described("Cloud liquid amount", "kg/kg")),
            "PS": ("time lat lon", surface, described("Surface pressure", "Pa")),
        }
        _write(self.path(folder, member), fields | _scalars(air, CELLS, "lat lon"))


class CamSpectralElement(Model):
    member_files = CamFiniteVolume.member_files
    analysed = ("U", "V", "T", "Q", "PSDRY")
    static = ("hyam", "hybm", "hyai", "hybi", "P0", "lev", "lat", "lon", "date")
    water = ("Q",)

    def observations(self, air):
        """An instrument feels the weight of the vapour too, which the levels leave out."""
        dry_layers = np.diff(_interfaces(NODES, air.surface_pressure(NODES)), axis=0)
        interfaces = A_PASCALS[0] + running_sum(dry_layers / (1 - air.humidity(NODES, SIGMA)))
        return air.observations(NODES, SIGMA, between(interfaces), None, interfaces[-1])

    def write(self, folder, member, air):
        u, v = (air.wind(NODES, SIGMA, direction) for direction in (NODES.east, NODES.north))
        surface = air.surface_pressure(NODES)
        fields = {
            "lat": ("ncol", NODES.lat, described("latitude", "degrees_north")),
            "lon": ("ncol", NODES.lon % 360, described("longitude", "degrees_east")),
            "U": ("time lev ncol", u, described("Zonal wind", "m/s")),
            "V": ("time lev ncol", v, described("Meridional wind", "m/s")),
            "PSDRY": ("time ncol", surface, described("Dry surface pressure", "Pa")),
        }
        _write(self.path(folder, member), fields | _scalars(air, NODES, "ncol"))
