"""A recycled ROMS restart whose first record is the newer, on a grid turned by 35°."""

import numpy as np

from tests.support.models.layout import OceanModel, described, surrounded, write_netcdf
from tests.support.models.nature import between
from tests.support.models.sphere import Map

MAP = Map("+proj=stere +lat_0=38 +lon_0=-128 +R=6371000", 20e3, turn_degrees=35)
S_W = np.linspace(-1, 0, 13)
S_RHO = between(S_W)
CRITICAL_DEPTH, THETA_S, FILL = 200.0, 3.0, 1e37


def stretching(s):
    return (1 - np.cosh(THETA_S * s)) / (np.cosh(THETA_S) - 1)


def depths(s, zeta, floor):
    """Below the free surface, by Vtransform 2."""
    s = s[:, None, None]
    return -(zeta + floor) * (CRITICAL_DEPTH * s + stretching(s) * floor) / (CRITICAL_DEPTH + floor)


def depth_mean(velocity, zeta, floor, axis):
    """On the faces along `axis`, whose layers are as thick as the mean of the cells beside them."""
    thickness = between(-np.diff(depths(S_W, zeta, floor), axis=0), axis)
    return (velocity * thickness).sum(axis=0) / thickness.sum(axis=0)


class Roms(OceanModel):
    member_files = "ocean_rst.{member}.nc"
    grid_file = "ocean_grd.nc"
    analysed = ("temp", "salt", "u", "v", "zeta", "ubar", "vbar")
    static = ("ocean_time", "s_rho", "Cs_r", "hc")

    def __init__(self):
        self.numbers = {
            "rho": (self.columns, self.rows),
            "u": (between(self.columns), self.rows),
            "v": (self.columns, between(self.rows)),
        }
        self.points = {kind: MAP.points(*numbers) for kind, numbers in self.numbers.items()}
        water = self.coast()
        self.masks = {"rho": water, "u": water[:, 1:] & water[:, :-1], "v": water[1:] & water[:-1]}
        self.floor = self.state().floor(self.points["rho"])

    def scored(self, values):
        return values[..., 0, :, :, :] if values.shape[-3] == S_RHO.size else values[..., 0, :, :]

    def observations(self, sea):
        cells = self.points["rho"]
        depth = depths(S_RHO, sea.level(cells), self.floor)
        where = surrounded(np.broadcast_to(self.masks["rho"], depth.shape))
        return sea.observations(cells, depth, where)

    def write_grid(self, folder):
        cells, angle = "eta_rho xi_rho", MAP.angle(self.columns, self.rows)
        metric = np.full(angle.shape, 1 / MAP.spacing)
        variables = {
            "spherical": ("", 1, described("grid type logical switch")),
            "h": (cells, self.floor, described("bathymetry at RHO-points", "meter")),
            "angle": (cells, angle, described("angle between XI-axis and EAST", "radians")),
            "pm": (cells, metric, described("curvilinear coordinate metric in XI", "meter-1")),
            "pn": (cells, metric, described("curvilinear coordinate metric in ETA", "meter-1")),
        }
        for kind, points in self.points.items():
            axes, at = f"eta_{kind} xi_{kind}", f"{kind.upper()}-points"
            variables |= {
                f"lon_{kind}": (axes, points.lon, described(f"longitude of {at}", "degree_east")),
                f"lat_{kind}": (axes, points.lat, described(f"latitude of {at}", "degree_north")),
                f"mask_{kind}": (axes, self.masks[kind] * 1.0, described(f"mask on {at}")),
            }
        write_netcdf(folder / self.grid_file, variables, {"type": "ROMS GRID file"})

    def _record(self, sea):
        cells = self.points["rho"]
        zeta = sea.level(cells)
        depth = depths(S_RHO, zeta, self.floor)
        u = sea.current(self.points["u"], between(depth, -1), MAP.x_axis(*self.numbers["u"]))
        v = sea.current(self.points["v"], between(depth, -2), MAP.y_axis(*self.numbers["v"]))
        return {
            "zeta": zeta,
            "ubar": depth_mean(u, zeta, self.floor, -1),
            "vbar": depth_mean(v, zeta, self.floor, -2),
            "u": u,
            "v": v,
            "temp": sea.potential_celsius(cells, depth),
            "salt": sea.salinity(cells, depth),
        }

    def write(self, folder, member, sea):
        since = "seconds since 2024-01-01 00:00:00"
        time = described("time since initialization", since, calendar="proleptic_gregorian")
        variables = {
            "ocean_time": ("ocean_time", [14 * 86400.0, 13 * 86400.0], time),
            "Vtransform": ("", 2, described("vertical terrain-following transformation equation")),
            "Vstretching": ("", 4, described("vertical terrain-following stretching function")),
            "theta_s": ("", THETA_S, described("S-coordinate surface control parameter")),
            "theta_b": ("", 0.0, described("S-coordinate bottom control parameter")),
            "hc": ("", CRITICAL_DEPTH, described("S-coordinate critical depth", "meter")),
        }
        for axis, curve, s in [("s_rho", "Cs_r", S_RHO), ("s_w", "Cs_w", S_W)]:
            attributes = described(
                "S-coordinate",
                valid_min=-1.0,
                valid_max=0.0,
                positive="up",
                standard_name="ocean_s_coordinate_g2",
                formula_terms=f"s: {axis} C: {curve} eta: zeta depth: h depth_c: hc",
            )
            variables[axis] = (axis, s, attributes)
            variables[curve] = (axis, stretching(s), described("S-coordinate stretching curves"))
        records = [self._record(sea), self._record(sea.earlier())]
        speed = "meter second-1"
        for name, kind, levels, attributes in [
            ("zeta", "rho", "", described("free-surface", "meter")),
            ("ubar", "u", "", described("vertically integrated u-momentum component", speed)),
            ("vbar", "v", "", described("vertically integrated v-momentum component", speed)),
            ("u", "u", "s_rho ", described("u-momentum component", speed)),
            ("v", "v", "s_rho ", described("v-momentum component", speed)),
            ("temp", "rho", "s_rho ", described("potential temperature", "Celsius")),
            ("salt", "rho", "s_rho ", described("salinity")),
        ]:
            values = np.where(self.masks[kind], [record[name] for record in records], FILL)
            attributes["time"], attributes["_FillValue"] = "ocean_time", FILL
            attributes["coordinates"] = f"lon_{kind} lat_{kind} {levels}ocean_time"
            variables[name] = (f"ocean_time {levels}eta_{kind} xi_{kind}", values, attributes)
        attributes = {"type": "ROMS/TOMS restart file", "Conventions": "CF-1.4, SGRID-0.3"}
        write_netcdf(self.path(folder, member), variables, attributes, "ocean_time")
