"""The kinds that BUFR gives: their descriptors, units and meanings. Most names are ecCodes'."""

from typing import NamedTuple

from letkf.io.observations.contents import Meaning


class Kind(NamedTuple):
    """The same in every file."""

    name: str
    units: str
    meaning: Meaning = Meaning()


class Encoding(NamedTuple):
    """A descriptor of a kind, and what brings it to the kind's units."""

    code: int
    factor: float = 1.0
    offset: float = 0.0


def _kind(name: str, units: str, standard_name: str, former_name: str = "") -> Kind:
    return Kind(name, units, Meaning(standard_name, former_name=former_name))


TEMPERATURE = _kind("airTemperature", "K", "air_temperature")
VIRTUAL_TEMPERATURE = _kind("virtualTemperature", "K", "virtual_temperature")
DEW_POINT = _kind("dewpointTemperature", "K", "dew_point_temperature")
RELATIVE_HUMIDITY = _kind("relativeHumidity", "%", "relative_humidity")
MIXING_RATIO = _kind("mixingRatio", "kg/kg", "humidity_mixing_ratio")
SPECIFIC_HUMIDITY = _kind("specificHumidity", "kg/kg", "specific_humidity")
DIRECTION = _kind("windDirection", "deg", "wind_from_direction")
SPEED = _kind("windSpeed", "m/s", "wind_speed")
EASTWARD = _kind("windEastward", "m s-1", "eastward_wind")
NORTHWARD = _kind("windNorthward", "m s-1", "northward_wind")
STATION_PRESSURE = _kind("nonCoordinatePressure", "Pa", "surface_air_pressure")
SEA_LEVEL_PRESSURE = _kind("pressureReducedToMeanSeaLevel", "Pa", "air_pressure_at_mean_sea_level")
ALTIMETER_SETTING = Kind("altimeterSettingQnh", "Pa")
GEOPOTENTIAL = _kind("nonCoordinateGeopotential", "m2 s-2", "geopotential")
GEOPOTENTIAL_HEIGHT = _kind("nonCoordinateGeopotentialHeight", "gpm", "geopotential_height")
WATER_TEMPERATURE = _kind("oceanographicWaterTemperature", "K", "sea_water_temperature")
SALINITY = _kind("salinity", "1", "sea_water_practical_salinity")
SST = _kind("seaSurfaceTemperature", "K", "sea_surface_temperature", WATER_TEMPERATURE.name)
SURFACE_SALINITY = _kind("seaSurfaceSalinity", "1e-3", "sea_surface_salinity", SALINITY.name)
BENDING_ANGLE = Kind("bendingAngle", "rad")
REFRACTIVITY = _kind("atmosphericRefractivity", "1", "refractivity")
UNTIMED_RAIN = Kind("totalPrecipitationOrTotalWaterEquivalent", "kg m-2")

HUMIDITIES = (DEW_POINT, RELATIVE_HUMIDITY, MIXING_RATIO, SPECIFIC_HUMIDITY)
WINDS = (DIRECTION, SPEED, EASTWARD, NORTHWARD)
AIR = (TEMPERATURE, VIRTUAL_TEMPERATURE, *HUMIDITIES, *WINDS)
GEOPOTENTIALS = (GEOPOTENTIAL, GEOPOTENTIAL_HEIGHT)


def _plain(*codes: int) -> list[Encoding]:
    return [Encoding(code) for code in codes]


_ZERO_CELSIUS_K = 273.15
ENCODINGS = {  # in the order of preference
    TEMPERATURE: [*_plain(12101, 12001, 12104, 12004), Encoding(12023, 1, _ZERO_CELSIUS_K)],
    VIRTUAL_TEMPERATURE: _plain(12107, 12007),
    DEW_POINT: [*_plain(12103, 12003, 12106, 12006), Encoding(12024, 1, _ZERO_CELSIUS_K)],
    RELATIVE_HUMIDITY: _plain(13003, 13009),
    MIXING_RATIO: _plain(13002),
    SPECIFIC_HUMIDITY: _plain(13001),
    DIRECTION: _plain(11001, 11011),
    SPEED: [*_plain(11002, 11012), Encoding(11084, 1852 / 3600), Encoding(11083, 1 / 3.6)],
    EASTWARD: _plain(11003),
    NORTHWARD: _plain(11004),
    STATION_PRESSURE: _plain(10004),
    SEA_LEVEL_PRESSURE: _plain(10051),
    ALTIMETER_SETTING: _plain(10052),
    GEOPOTENTIAL: _plain(10008, 10003),
    GEOPOTENTIAL_HEIGHT: _plain(10009),
    WATER_TEMPERATURE: _plain(22045, 22043, 22042),
    SALINITY: _plain(22064, 22062),
    SST: _plain(22049, 22045, 22043, 22042),
    SURFACE_SALINITY: _plain(22059, 22064, 22062),
    BENDING_ANGLE: _plain(15037),
    REFRACTIVITY: _plain(15036),
}
_NAMES = {kind.name for kind in (*ENCODINGS, UNTIMED_RAIN)}


def codes_of(*kinds: Kind) -> set[int]:
    """Their descriptors."""
    return {encoding.code for kind in kinds for encoding in ENCODINGS[kind]}


def is_usual(name: str) -> bool:
    """Whether the name is taken, so that no other element may come under it."""
    return name in _NAMES or name.startswith("totalPrecipitationPast")


def rain_over(period_s: float) -> Kind:
    """Named as ecCodes names the descriptors that have a fixed period."""
    unit_s, unit = (3600, "Hour") if period_s % 3600 == 0 else (60, "Minute")
    name = f"totalPrecipitationPast{period_s / unit_s:g}{unit}{'s' * (period_s != unit_s)}"
    return Kind(name, "kg m-2", Meaning("precipitation_amount", period_s, UNTIMED_RAIN.name))
