"""CF standard names from GRIB's parameter codes, since ecCodes' own ignore the type of level."""

from letkf.io.ensembles.grib.levels import NUMBERED, Level
from letkf.io.ensembles.grib.messages import Handle

_CLOUD, _ICE, _RAIN, _SNOW, _GRAUPEL = (
    f"mass_fraction_of_{kind}_in_air"
    for kind in ("cloud_liquid_water", "cloud_ice", "rain", "snow", "graupel")
)
_VAPOUR_COLUMN = "atmosphere_mass_content_of_water_vapor"
_SEA_LEVEL_PRESSURE = "air_pressure_at_mean_sea_level"
_REFLECTIVITY = "equivalent_reflectivity_factor"

# By discipline, category and number.
_EDITION_2 = {
    (0, 0, 0): "air_temperature",
    (0, 0, 1): "virtual_temperature",
    (0, 0, 2): "air_potential_temperature",
    (0, 0, 6): "dew_point_temperature",
    (0, 1, 0): "specific_humidity",
    (0, 1, 1): "relative_humidity",
    (0, 1, 2): "humidity_mixing_ratio",
    (0, 1, 3): _VAPOUR_COLUMN,
    (0, 1, 22): _CLOUD,
    (0, 1, 23): _ICE,
    (0, 1, 24): _RAIN,
    (0, 1, 25): _SNOW,
    (0, 1, 32): _GRAUPEL,
    (0, 1, 64): _VAPOUR_COLUMN,
    (0, 1, 82): _ICE,
    (0, 1, 83): _CLOUD,
    (0, 1, 84): _ICE,
    (0, 1, 85): _RAIN,
    (0, 1, 86): _SNOW,
    (0, 2, 2): "eastward_wind",
    (0, 2, 3): "northward_wind",
    (0, 2, 9): "upward_air_velocity",
    (0, 3, 0): "air_pressure",
    (0, 3, 1): _SEA_LEVEL_PRESSURE,
    (0, 3, 4): "geopotential",
    (0, 3, 5): "geopotential_height",
    (0, 3, 6): "altitude",
    (0, 15, 1): _REFLECTIVITY,
    (0, 16, 4): _REFLECTIVITY,
    (2, 0, 7): "altitude",
    (10, 3, 0): "sea_surface_temperature",
}
_NCEP_EDITION_2 = {(0, 16, 195): _REFLECTIVITY}
# Edition 1, by number: WMO's table 2, NCEP's additions to it, and ECMWF's table 128.
_WMO = {
    1: "air_pressure",
    2: _SEA_LEVEL_PRESSURE,
    6: "geopotential",
    7: "geopotential_height",
    8: "altitude",
    11: "air_temperature",
    12: "virtual_temperature",
    13: "air_potential_temperature",
    17: "dew_point_temperature",
    33: "eastward_wind",
    34: "northward_wind",
    40: "upward_air_velocity",
    51: "specific_humidity",
    52: "relative_humidity",
    53: "humidity_mixing_ratio",
    54: _VAPOUR_COLUMN,
    80: "sea_surface_temperature",
}
_NCEP = {153: _CLOUD, 170: _RAIN, 171: _SNOW, 178: _ICE, 179: _GRAUPEL}
_ECMWF = {
    3: "air_potential_temperature",
    34: "sea_surface_temperature",
    54: "air_pressure",
    75: _RAIN,
    76: _SNOW,
    129: "geopotential",
    130: "air_temperature",
    131: "eastward_wind",
    132: "northward_wind",
    133: "specific_humidity",
    134: "air_pressure",
    137: _VAPOUR_COLUMN,
    151: _SEA_LEVEL_PRESSURE,
    156: "geopotential_height",
    157: "relative_humidity",
    246: _CLOUD,
    247: _ICE,
}
_ECMWF_SCREEN = {  # filed at the surface
    165: "eastward_wind",
    166: "northward_wind",
    167: "air_temperature",
    168: "dew_point_temperature",
}
_NCEP_CENTRE, _ECMWF_CENTRE = 7, 98

_ALONG_GRID = {"eastward_wind": "x_wind", "northward_wind": "y_wind"}
_ALONG_GRID_FLAG = 8
_GRIDS_ALONG_PARALLELS = ("regular_ll", "reduced_ll", "regular_gg", "reduced_gg")
_STATE_TEMPLATES = (0, 1, 60)  # a forecast, a member, and a member of a reforecast
_ERRORS = (6, 7)  # as the generating process

_LEVELS_IN_AIR = ("isobaricInhPa", "isobaricInPa", "heightAboveSea", "sigma", *NUMBERED)
_WHOLE_COLUMN = ("entireAtmosphere", "atmosphere", "atmosphereSingleLayer")
_WINDS = (*_ALONG_GRID, *_ALONG_GRID.values())
_IN_SCREEN = (
    *("air_temperature", "virtual_temperature", "air_potential_temperature"),
    *("dew_point_temperature", "specific_humidity", "relative_humidity", "humidity_mixing_ratio"),
)
_ON_LEVELS = (
    *(*_WINDS, *_IN_SCREEN, _CLOUD, _ICE, _RAIN, _SNOW, _GRAUPEL, _REFLECTIVITY),
    *("upward_air_velocity", "air_pressure", "geopotential", "geopotential_height"),
)
_AT_GROUND = {
    "air_pressure": "surface_air_pressure",
    "geopotential": "surface_geopotential",
    "geopotential_height": "surface_altitude",
    "altitude": "surface_altitude",
    **{name: name for name in ("sea_surface_temperature", _VAPOUR_COLUMN, _SEA_LEVEL_PRESSURE)},
}


def parameter_codes(handle: Handle) -> tuple[int, ...]:
    """The table and the number; or in edition 2 the discipline, the category and the number."""
    keys = ["discipline", "parameterCategory", "parameterNumber"]
    keys = ["table2Version", "indicatorOfParameter"] if handle.get("edition") == 1 else keys
    return tuple(handle.get(key, -1, int) for key in keys)


def _has_ecmwf_table(handle: Handle, codes: tuple[int, ...]) -> bool:
    centres = (handle.get(key, 0, int) for key in ("centre", "subCentre"))
    return codes[:-1] == (128,) and _ECMWF_CENTRE in centres


def _is_state(handle: Handle) -> bool:
    """As against a statistic over time or members."""
    return (
        handle.get("stepType") == "instant"
        and handle.get("productDefinitionTemplateNumber", 0, int) in _STATE_TEMPLATES
        and handle.get("typeOfGeneratingProcess", 0, int) not in _ERRORS
        and handle.get("marsType", "", str) not in ("es", "ep")
    )


def read_quantity(handle: Handle, codes: tuple[int, ...]) -> str:
    """What a field holds, whatever its level; empty if that is none that we know."""
    by_ncep, number = handle.get("centre", 0, int) == _NCEP_CENTRE, codes[-1]
    if len(codes) == 3:
        by_codes: dict = _EDITION_2 | _NCEP_EDITION_2 if by_ncep else _EDITION_2
        quantity = by_codes.get(codes, "")
    elif _has_ecmwf_table(handle, codes):
        quantity = (_ECMWF | _ECMWF_SCREEN).get(number, "")
    else:
        quantity = (_WMO | _NCEP if by_ncep else _WMO).get(number, "") if codes[0] <= 3 else ""
    if not quantity or not _is_state(handle):
        return ""
    along_grid = handle.get("resolutionAndComponentFlags", 0, int) & _ALONG_GRID_FLAG
    if along_grid and handle.get("gridType") not in _GRIDS_ALONG_PARALLELS:
        return _ALONG_GRID.get(quantity, quantity)
    return quantity


def implies_screen(handle: Handle, codes: tuple[int, ...]) -> bool:
    """Whether the parameter itself says that it is at 2 m or 10 m."""
    return codes[-1] in _ECMWF_SCREEN and _has_ecmwf_table(handle, codes)


def is_screen_level(quantity: str, level_type: str, level: Level) -> bool:
    """Whether stations observe that quantity at that height."""
    at_height = level.value == 10 if quantity in _WINDS else 1.5 <= level.value <= 2
    return level_type == "heightAboveGround" and quantity in (*_WINDS, *_IN_SCREEN) and at_height


def name_on_levels(quantity: str, level_type: str) -> str:
    """The standard name of a variable with a dimension of levels; empty if it has none."""
    return quantity if quantity in _ON_LEVELS and level_type in _LEVELS_IN_AIR else ""


def name_without_levels(quantity: str, level_type: str, level: Level) -> str:
    """The same for one without. With a name of the air, it would be taken for the screen level."""
    if is_screen_level(quantity, level_type, level):
        return quantity
    if level_type == "surface" or (level_type, level.value) == ("heightAboveGround", 0):
        return _AT_GROUND.get(quantity, "")
    if level_type == "meanSea" and quantity in ("air_pressure", _SEA_LEVEL_PRESSURE):
        return _SEA_LEVEL_PRESSURE
    if (quantity, level_type, level.value) == ("geopotential", "hybrid", 1):
        return _AT_GROUND[quantity]
    return quantity if quantity == _VAPOUR_COLUMN and level_type in _WHOLE_COLUMN else ""
