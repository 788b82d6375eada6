"""What the builders share: the description of a model, and writing and reading its files."""

from pathlib import Path

import netCDF4
import numpy as np
from scipy.ndimage import binary_erosion

from tests.support.models.nature import TRUE_AMPLITUDES, Air, Sea

# At a cell's centre on a level nothing is interpolated. These allow for single precision, for
# constants that differ in the fourth digit, and for another formula for saturation.
TOLERANCES = {
    "air_temperature": 0.02,
    "specific_humidity": 5e-6,
    "relative_humidity": 0.005,
    "surface_air_pressure": 1.0,
    "sea_water_potential_temperature": 0.005,
    "sea_water_temperature": 0.005,
    "sea_water_practical_salinity": 0.001,
    "sea_surface_height_above_geoid": 1e-4,
}


class Model:
    """A builder adds `write(folder, member, state)` and `observations(state)`."""

    nature = Air
    length_radians = 0.8
    horizontal_sigma_km = 3000
    vertical_sigma = 1.2
    member_files: str  # the pattern for one member, with {member}
    grid_file = None
    flow_tolerance = 0.01  # m/s; more where faces or edges are averaged
    analysed: tuple  # an analysis must bring these closer to the truth
    static = ()  # and leave these alone
    water = ()  # and keep these from going below zero

    def state(self, amplitudes=TRUE_AMPLITUDES, least_water=0.0):
        return self.nature(amplitudes, self.length_radians, least_water)

    def tolerance(self, quantity):
        is_flow = quantity.startswith(("eastward", "northward"))
        return self.flow_tolerance if is_flow else TOLERANCES[quantity]

    def namelist(self, use="assimilate", localized=True):
        several = "/" in self.member_files
        files = self.member_files if several else self.member_files.format(member="*")
        groups = [f"&ensemble files = '{files}' /"]
        if self.grid_file:
            groups.append(f"&grid file = '{self.grid_file}' /")
        groups.append(f"&observations files = 'obs.csv', use = '{use}' /")
        if localized:
            groups.append(
                f"&localization horizontal_sigma = {self.horizontal_sigma_km}, "
                f"vertical_sigma = {self.vertical_sigma} /"
            )
        return "\n".join(groups) + "\n"

    def write_grid(self, folder):
        """Nothing, where the members hold their own grid."""

    def path(self, folder, member):
        return Path(folder) / self.member_files.format(member=member)

    def paths(self, folder, member):
        return sorted(Path(folder).glob(self.member_files.format(member=member)))

    def read_file(self, path):
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            return {name: variable[...] for name, variable in file.variables.items()}

    def read(self, folder, member):
        """A member's variables as stored, over the whole domain."""
        return self.join([self.read_file(path) for path in self.paths(folder, member)])

    def join(self, files):
        return {name: values for file in files for name, values in file.items()}

    def scored(self, values):
        """The part of a variable that an analysis is meant to improve."""
        return values


class OceanModel(Model):
    nature = Sea
    length_radians = 0.04
    horizontal_sigma_km = 120
    vertical_sigma = 1000
    flow_tolerance = 0.002
    columns, rows = np.arange(20.0), np.arange(16.0)

    def coast(self):
        """True on water, as (y, x): all but a corner and an island."""
        water = self.columns + self.rows[:, None] > 4
        water[9:11, 12:15] = False
        return water


def surrounded(water):
    """The points with water beside them, above them and below them."""
    return binary_erosion(water, np.ones((3,) * water.ndim))


def inside(shape, margin=1):
    return np.pad(np.ones(np.subtract(shape, 2 * margin), bool), margin)


def characters(text, length):
    return np.frombuffer(text.ljust(length).encode(), "S1")


def checksum(values):
    """As FMS has it: the sum of the bit patterns, modulo 2^64."""
    return f"{int(np.ascontiguousarray(values, 'f8').view('u8').sum()):16X}"


def write_netcdf(path, variables, attributes=(), record=None, kind="NETCDF3_64BIT_OFFSET"):
    """Variables are (dimensions, values, attributes). Values may lack a first axis of length 1."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.setncatts(dict(attributes))
        if record:
            file.createDimension(record, None)
        arrays = {}
        for name, (dimensions, values, described) in variables.items():
            dimensions = dimensions.split()
            values = np.array(values, ndmin=len(dimensions))
            arrays[name] = values = values.astype("i4") if values.dtype == "i8" else values
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            fill = described.get("_FillValue")
            variable = file.createVariable(name, values.dtype, dimensions, fill_value=fill)
            variable.setncatts({k: v for k, v in described.items() if k != "_FillValue"})
        for name, values in arrays.items():
            file[name][...] = values


def described(long_name, units=None, **more):
    return {"long_name": long_name, **({} if units is None else {"units": units}), **more}
