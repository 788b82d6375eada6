"""A MOM6 restart in two files, with symmetric memory, on a grid turned by 30°.

The interfaces heave from member to member, so that some layers reach the floor in only some.
"""

import numpy as np

from tests.support.models.layout import OceanModel, checksum, described, surrounded, write_netcdf
from tests.support.models.nature import between, member_amplitudes, running_sum
from tests.support.models.sphere import Map

MAP = Map("+proj=stere +lat_0=35 +lon_0=-55 +R=6378000", 20e3, turn_degrees=30)
INTERFACES = 2600 * np.linspace(0, 1, 13) ** 1.5
# The model's least thickness when it remaps, and the one that it leaves on land.
VANISHED, ON_LAND = 1e-3, 1e-10


def _on_faces(values, axis):
    """The means of the cells on either side; the outermost faces have only one."""
    return between(
        np.concatenate([values.take([0], axis), values, values.take([-1], axis)], axis), axis
    )


class Mom6(OceanModel):
    member_files = "mem{member}/MOM.res*.nc"
    grid_file = "ocean_static.nc"
    analysed = ("Temp", "Salt", "u", "v")
    static = ("h", "Layer", "lonh", "latq", "Time")

    def __init__(self):
        face_columns, face_rows = (np.arange(n.size + 1) - 0.5 for n in (self.columns, self.rows))
        self.numbers = {
            "": (self.columns, self.rows),
            "_u": (face_columns, self.rows),
            "_v": (self.columns, face_rows),
            "_c": (face_columns, face_rows),
        }
        self.points = {end: MAP.points(*numbers) for end, numbers in self.numbers.items()}
        self.cells, walled = self.points[""], np.pad(self.coast(), 1)
        self.masks = {
            "": self.coast(),
            "_u": walled[1:-1, 1:] & walled[1:-1, :-1],
            "_v": walled[1:, 1:-1] & walled[:-1, 1:-1],
        }

    def scored(self, values):
        """The upper 500 m, where no layer vanishes at sea."""
        return values[..., :4, :, :]

    def _thickness(self, sea):
        bottom = sea.floor(self.cells) + sea.level(self.cells)
        heaved = self.cells.upright(INTERFACES) * (1 + 0.01 * sea.anomaly("heave", self.cells))
        # A layer is either metres thick or gone, so that no threshold is in question.
        thickness = np.diff(np.where(heaved > bottom - 5, bottom, heaved), axis=0)
        return np.where(self.coast(), np.maximum(thickness, VANISHED), ON_LAND)

    def observations(self, sea):
        states = [sea, *map(self.state, member_amplitudes())]
        always = np.all([self._thickness(state) > VANISHED for state in states], axis=0)
        depth = between(running_sum(self._thickness(sea)))
        return sea.observations(self.cells, depth, surrounded(always))

    def _axes(self, names):
        """The nominal axes, which are the positions along one row and one column."""
        values = [self.cells.lon[0], self.cells.lat[:, 0]]
        values += [self.points["_u"].lon[0], self.points["_v"].lat[:, 0]]
        lon = described("Longitude", "degrees_east", cartesian_axis="X")
        lat = described("Latitude", "degrees_north", cartesian_axis="Y")
        return {
            name: (name, positions, attributes)
            for name, positions, attributes in zip(names, values, [lon, lat] * 2, strict=True)
        }

    def write_grid(self, folder):
        # The model measures its angle clockwise, unlike WRF and ROMS.
        clockwise = -MAP.angle(self.columns, self.rows)
        turn = "of the clockwise angle of the ocean grid north to true north"
        floor = self.state().floor(self.cells) * self.coast()
        fields = {
            "sin_rot": ("yh xh", np.sin(clockwise), described(f"sine {turn}", "none")),
            "cos_rot": ("yh xh", np.cos(clockwise), described(f"cosine {turn}", "none")),
            "depth_ocean": ("yh xh", floor, described("Depth of the ocean at tracer points", "m")),
        }
        for end, axes in [("", "yh xh"), ("_u", "yh xq"), ("_v", "yq xh"), ("_c", "yq xq")]:
            points = self.points[end]
            fields[f"geolon{end}"] = (axes, points.lon, described("Longitude", "degrees_east"))
            fields[f"geolat{end}"] = (axes, points.lat, described("Latitude", "degrees_north"))
            if end in self.masks:
                attributes = described("0 if land, 1 if ocean", "none")
                fields[f"wet{end}"] = (axes, self.masks[end], attributes)
        variables = self._axes(["xh", "yh", "xq", "yq"])
        fill = {"_FillValue": np.float32(1e20), "missing_value": np.float32(1e20)}
        for name, (axes, values, attributes) in fields.items():
            variables[name] = (axes, values.astype("f4"), attributes | fill)
        write_netcdf(folder / self.grid_file, variables, {"grid_type": "regular"})

    def write(self, folder, member, sea):
        thickness, water = self._thickness(sea), self.coast()
        depth = between(running_sum(thickness))
        u = sea.current(self.points["_u"], _on_faces(depth, 2), MAP.x_axis(*self.numbers["_u"]))
        v = sea.current(self.points["_v"], _on_faces(depth, 1), MAP.y_axis(*self.numbers["_v"]))
        celsius, salinity = (
            water * field(self.cells, depth) for field in (sea.potential_celsius, sea.salinity)
        )
        level = water * sea.level(self.cells)
        files = {
            "MOM.res.nc": {
                "Temp": ("Layer lath lonh", celsius, "Potential Temperature", "degC"),
                "Salt": ("Layer lath lonh", salinity, "Salinity", "PPT"),
                "h": ("Layer lath lonh", thickness, "Layer Thickness", "m"),
                "u": ("Layer lath lonq", u * self.masks["_u"], "Zonal velocity", "m s-1"),
            },
            "MOM.res_1.nc": {
                "v": ("Layer latq lonh", v * self.masks["_v"], "Meridional velocity", "m s-1"),
                "ave_ssh": ("lath lonh", level, "Time average sea surface height", "meter"),
                "sfc": ("lath lonh", level, "Free surface Height", "m"),
            },
        }
        layer = described("Layer pseudo-depth, -z*", "meter", cartesian_axis="Z", positive="down")
        axes = self._axes(["lonh", "lath", "lonq", "latq"]) | {
            "Layer": ("Layer", between(INTERFACES), layer),
            "Time": ("Time", 738899.0, described("Time", "days", cartesian_axis="T")),
        }
        for file, fields in files.items():
            used = {"Time"}.union(*(dimensions.split() for dimensions, *_ in fields.values()))
            variables = {name: axis for name, axis in axes.items() if name in used}
            for name, (dimensions, values, *words) in fields.items():
                attributes = described(*words, checksum=checksum(values))
                variables[name] = (f"Time {dimensions}", values, attributes)
            path = self.path(folder, member).with_name(file)
            write_netcdf(path, variables, {"filename": f"RESTART/{file}"}, "Time")
