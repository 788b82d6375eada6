"""WRF 4's wrfinput, on a Lambert grid that is turned by about 20°."""

import numpy as np

from tests.support.models.layout import Model, characters, inside, write_netcdf
from tests.support.models.nature import between, running_sum
from tests.support.models.sphere import Map

MAP = Map("+proj=lcc +lat_1=30 +lat_2=60 +lat_0=40 +lon_0=-96 +R=6370000", 30e3, (-2.6e6, 3e5))
COLUMNS, ROWS = np.arange(18.0), np.arange(15.0)
FACE_COLUMNS, FACE_ROWS = np.arange(19.0) - 0.5, np.arange(16.0) - 0.5
CELLS = MAP.points(COLUMNS, ROWS)
WEST_FACES, SOUTH_FACES = MAP.points(FACE_COLUMNS, ROWS), MAP.points(COLUMNS, FACE_ROWS)
TOP_PRESSURE = 5000.0
ETA = np.linspace(1, 0, 11)
SIGMA = 0.05 + 0.95 * between(ETA)
GRAVITY, GAS_CONSTANT, VAPOUR_FACTOR = 9.81, 287.0, 461.6 / 287.0


def _variable(values, description, units, stagger=""):
    values = np.asarray(values, "f4")
    axes = list(zip("ZYX", ["bottom_top", "south_north", "west_east"], strict=True))
    axes = axes[:1] if values.ndim == 1 else axes[3 - values.ndim :]
    dimensions = [name + "_stag" * (letter == stagger) for letter, name in axes]
    attributes = {
        "FieldType": np.int32(104),
        "MemoryOrder": ["0  ", "Z  ", "XY ", "XYZ"][values.ndim],
        "description": description,
        "units": units,
        "stagger": stagger,
    }
    if values.ndim > 1:
        suffix = {"X": "_U", "Y": "_V"}.get(stagger, "")
        attributes["coordinates"] = f"XLONG{suffix} XLAT{suffix} XTIME"
    return " ".join(["Time", *dimensions]), values, attributes


def _column(air):
    """The mixing ratio, and the pressure and geopotential at interfaces, in hydrostatic balance."""
    humidity = air.humidity(CELLS, SIGMA)
    ratio = humidity / (1 - humidity)
    dry_layers = CELLS.upright(-np.diff(ETA)) * _dry_mass(air)
    pressure = TOP_PRESSURE + running_sum((dry_layers * (1 + ratio))[::-1])[::-1]
    warmth = air.temperature(CELLS, SIGMA) * (1 + VAPOUR_FACTOR * ratio)
    dry_volume = GAS_CONSTANT * warmth / between(pressure)
    return ratio, pressure, GRAVITY * air.terrain(CELLS) + running_sum(dry_volume * dry_layers)


def _dry_mass(air):
    return air.surface_pressure(CELLS) - TOP_PRESSURE - 250


def _global_attributes():
    sizes = {"WEST-EAST": COLUMNS.size, "SOUTH-NORTH": ROWS.size, "BOTTOM-TOP": SIGMA.size}
    whole = {"MAP_PROJ": 1, "USE_THETA_M": 1, "HYBRID_OPT": 0, "HYPSOMETRIC_OPT": 1, "GRID_ID": 1}
    for axis, size in sizes.items():
        whole[f"{axis}_GRID_DIMENSION"] = whole[f"{axis}_PATCH_END_STAG"] = size + 1
        whole[f"{axis}_PATCH_START_UNSTAG"] = whole[f"{axis}_PATCH_START_STAG"] = 1
        whole[f"{axis}_PATCH_END_UNSTAG"] = size
    real = {"DX": MAP.spacing, "DY": MAP.spacing, "TRUELAT1": 30, "TRUELAT2": 60, "STAND_LON": -96}
    real |= {"CEN_LON": CELLS.lon.mean(), "CEN_LAT": CELLS.lat.mean()}
    real |= {"MOAD_CEN_LAT": CELLS.lat.mean(), "POLE_LAT": 90, "POLE_LON": 0}
    return {
        "TITLE": " OUTPUT FROM REAL_EM V4.5.2 PREPROCESSOR",
        "START_DATE": "2024-01-15_00:00:00",
        "SIMULATION_START_DATE": "2024-01-15_00:00:00",
        "GRIDTYPE": "C",
        "MAP_PROJ_CHAR": "Lambert Conformal",
        **{name: np.int32(value) for name, value in whole.items()},
        **{name: np.float32(value) for name, value in real.items()},
    }


class Wrf(Model):
    member_files = "wrfinput_d01.{member}"
    length_radians = 0.05
    horizontal_sigma_km = 150
    flow_tolerance = 0.05
    analysed = ("U", "V", "T", "THM", "QVAPOR", "PH", "MU")
    static = ("PB", "PHB", "MUB", "HGT", "XLAT", "XLONG", "COSALPHA", "SINALPHA", "ZNU", "Times")
    water = ("QVAPOR", "QRAIN")

    def observations(self, air):
        _, pressure, geopotential = _column(air)
        height, where = between(geopotential) / GRAVITY, inside(CELLS.shape)
        return air.observations(CELLS, SIGMA, between(pressure), height, pressure[0], where)

    def write(self, folder, member, air):
        ratio, interfaces, geopotential = _column(air)
        pressure, temperature = between(interfaces), air.temperature(CELLS, SIGMA)
        theta = temperature * (1e5 / pressure) ** (2 / 7)
        moist_theta = theta * (1 + VAPOUR_FACTOR * ratio)
        terrain, angle = air.terrain(CELLS), MAP.angle(COLUMNS, ROWS)
        base_mass = 1e5 * np.exp(-terrain / 8400) - TOP_PRESSURE
        base_pressure = TOP_PRESSURE + CELLS.upright(between(ETA)) * base_mass
        base_volume = GAS_CONSTANT * (290 + 40 * np.log(base_pressure / 1e5)) / base_pressure
        base_layers = base_volume * base_mass * CELLS.upright(-np.diff(ETA))
        base = GRAVITY * terrain + running_sum(base_layers)
        u = air.wind(WEST_FACES, SIGMA, MAP.x_axis(FACE_COLUMNS, ROWS))
        v = air.wind(SOUTH_FACES, SIGMA, MAP.y_axis(COLUMNS, FACE_ROWS))
        rain = air.condensate("rain", CELLS, SIGMA)
        since = "minutes since 2024-01-15 00:00:00"
        fields = {
            "XTIME": (0, since, since),
            "ZNU": (between(ETA), "eta values on half (mass) levels", ""),
            "ZNW": (ETA, "eta values on full (w) levels", "", "Z"),
            "U": (u, "x-wind component", "m s-1", "X"),
            "V": (v, "y-wind component", "m s-1", "Y"),
            "W": (air.updraught(CELLS, ETA), "z-wind component", "m s-1", "Z"),
            "PH": (geopotential - base, "perturbation geopotential", "m2 s-2", "Z"),
            "PHB": (base, "base-state geopotential", "m2 s-2", "Z"),
            "T": (theta - 300, "perturbation potential temperature theta-t0", "K"),
            "THM": (moist_theta - 300, "pert moist pot temp=(1+Rv/Rd Qv)*(theta)-T0", "K"),
            "MU": (_dry_mass(air) - base_mass, "perturbation dry air mass in column", "Pa"),
            "MUB": (base_mass, "base state dry air mass in column", "Pa"),
            "P": (pressure - base_pressure, "perturbation pressure", "Pa"),
            "PB": (base_pressure, "BASE STATE PRESSURE", "Pa"),
            "P_TOP": (TOP_PRESSURE, "PRESSURE TOP OF THE MODEL", "Pa"),
            "QVAPOR": (ratio, "Water vapor mixing ratio", "kg kg-1"),
            "QRAIN": (rain, "Rain water mixing ratio", "kg kg-1"),
            "Q2": (ratio[0], "QV at 2 M", "kg kg-1"),
            "T2": (temperature[0] + 3, "TEMP at 2 M", "K"),
            "PSFC": (interfaces[0], "SFC PRESSURE", "Pa"),
            "U10": (0.6 * between(u[0], axis=1), "U at 10 M", "m s-1"),
            "V10": (0.6 * between(v[0]), "V at 10 M", "m s-1"),
            "HGT": (terrain, "Terrain Height", "m"),
            "LANDMASK": (terrain > 50, "LAND MASK (1 FOR LAND, 0 FOR WATER)", ""),
            "COSALPHA": (np.cos(angle), "Local cosine of map rotation", ""),
            "SINALPHA": (np.sin(angle), "Local sine of map rotation", ""),
        }
        for end, points, axis in [
            ("", CELLS, ""),
            ("_U", WEST_FACES, "X"),
            ("_V", SOUTH_FACES, "Y"),
        ]:
            fields[f"XLAT{end}"] = (points.lat, "LATITUDE, SOUTH IS NEGATIVE", "degree_north", axis)
            fields[f"XLONG{end}"] = (points.lon, "LONGITUDE, WEST IS NEGATIVE", "degree_east", axis)
        variables = {"Times": ("Time DateStrLen", characters("2024-01-15_00:00:00", 19), {})}
        variables |= {name: _variable(*field) for name, field in fields.items()}
        write_netcdf(self.path(folder, member), variables, _global_attributes(), "Time")
