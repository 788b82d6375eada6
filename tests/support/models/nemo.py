"""A leapfrog NEMO restart from four processes whose halos overlap, on a grid turned by 40°."""

from itertools import product

import numpy as np

from tests.support.models.layout import OceanModel, inside, surrounded, write_netcdf
from tests.support.models.nature import between
from tests.support.models.sphere import Map

MAP = Map("+proj=stere +lat_0=30 +lon_0=-45 +R=6371229", 20e3, turn_degrees=40)
INTERFACES = 2900 * np.linspace(0, 1, 13) ** 1.5
DEPTHS = between(INTERFACES)
AXES = {1: "time_counter nav_lev", 2: "time_counter y x", 3: "time_counter nav_lev y x"}
# What each process holds and what it owns, as (y, x). The domain is not cut in the middle.
HELD = list(product([slice(0, 8), slice(6, 16)], [slice(0, 12), slice(10, 20)]))
OWNED = list(product([slice(0, 7), slice(7, 16)], [slice(0, 11), slice(11, 20)]))


class Nemo(OceanModel):
    member_files = "mem{member}/GYRE_00000336_restart_*.nc"
    grid_file = "mesh_mask.nc"
    analysed = ("tn", "sn", "un", "vn", "sshn", "tb", "sb", "ub", "vb", "sshb")
    static = ("nav_lon", "nav_lat", "nav_lev", "kt", "ndastp", "rdt")

    def __init__(self):
        shifts = {"t": (0, 0), "u": (0.5, 0), "v": (0, 0.5), "f": (0.5, 0.5)}
        self.numbers = {kind: (self.columns + x, self.rows + y) for kind, (x, y) in shifts.items()}
        self.points = {kind: MAP.points(*numbers) for kind, numbers in self.numbers.items()}
        self.cells = self.points["t"]
        self.depth = np.broadcast_to(self.cells.upright(DEPTHS), (DEPTHS.size, *self.cells.shape))
        water = self.coast() & inside(self.cells.shape)
        water = water & (self.depth < self.state().floor(self.cells))
        self.masks = {"t": water}
        self.masks |= {
            kind: water & np.roll(water, -1, axis) for kind, axis in [("u", 2), ("v", 1)]
        }

    def observations(self, sea):
        return sea.observations(self.cells, self.depth, surrounded(self.masks["t"]))

    def join(self, files):
        """From the cells that each process owns."""
        whole = dict(files[0])
        for name in [name for name, values in whole.items() if values.ndim > 1]:
            whole[name] = np.zeros((*whole[name].shape[:-2], *self.cells.shape))
            for file, held, owned in zip(files, HELD, OWNED, strict=True):
                placed = np.zeros_like(whole[name])
                placed[..., *held] = file[name]
                whole[name][..., *owned] = placed[..., *owned]
        return whole

    def _write(self, path, fields, number, total, held, owned):
        variables = {
            "nav_lon": ("y x", self.cells.lon[held].astype("f4"), {}),
            "nav_lat": ("y x", self.cells.lat[held].astype("f4"), {}),
            "nav_lev": ("nav_lev", DEPTHS.astype("f4"), {}),
            "time_counter": ("time_counter", 0.0, {}),
        }
        for name, values in fields.items():
            part = values[..., *held] if np.ndim(values) > 1 else values
            variables[name] = (AXES.get(np.ndim(values), ""), part, {})
        first, last, own_first, own_last = (
            np.array([getattr(x, end), getattr(y, end)])
            for (y, x), end in product([held, owned], ["start", "stop"])
        )
        numbers = {
            "number_total": total,
            "number": number,
            "dimensions_ids": [1, 2],
            "size_global": self.cells.shape[::-1],
            "size_local": last - first,
            "position_first": first + 1,
            "position_last": last,
            "halo_size_start": own_first - first,
            "halo_size_end": last - own_last,
        }
        attributes = {f"DOMAIN_{name}": np.int32(value) for name, value in numbers.items()}
        write_netcdf(path, variables, attributes | {"DOMAIN_type": "BOX"}, "time_counter")

    def write_grid(self, folder):
        fields = {f"{kind}mask": mask.astype("i1") for kind, mask in self.masks.items()}
        for kind, points in self.points.items():
            fields |= {f"glam{kind}": points.lon, f"gphi{kind}": points.lat}
            fields[f"e1{kind}"] = fields[f"e2{kind}"] = np.full(points.shape, MAP.spacing)
        fields |= {
            "mbathy": self.masks["t"].sum(axis=0),
            "gdept_1d": DEPTHS,
            "gdepw_1d": INTERFACES[:-1],
            "e3t_1d": np.diff(INTERFACES),
            "gdept_0": self.depth,
        }
        everything = tuple(slice(0, size) for size in self.cells.shape)
        self._write(folder / self.grid_file, fields, 0, 1, everything, everything)

    def write(self, folder, member, sea):
        fields = {"kt": 336.0, "ndastp": 20240114.0, "adatrj": 14.0, "ntime": 0.0, "rdt": 3600.0}
        along_x, along_y = MAP.x_axis(*self.numbers["u"]), MAP.y_axis(*self.numbers["v"])
        for end, state in [("b", sea.earlier()), ("n", sea)]:
            for name, values, mask in [
                ("u", state.current(self.points["u"], self.depth, along_x), self.masks["u"]),
                ("v", state.current(self.points["v"], self.depth, along_y), self.masks["v"]),
                ("t", state.potential_celsius(self.cells, self.depth), self.masks["t"]),
                ("s", state.salinity(self.cells, self.depth), self.masks["t"]),
                ("ssh", state.level(self.cells), self.masks["t"][0]),
            ]:
                fields[name + end] = np.where(mask, values, 0.0)
        for number, (held, owned) in enumerate(zip(HELD, OWNED, strict=True)):
            path = folder / self.member_files.format(member=member).replace("*", f"{number:04d}")
            self._write(path, fields, number, len(HELD), held, owned)
