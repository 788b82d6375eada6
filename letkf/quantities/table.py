"""Every quantity and rule, and the other names by which the quantities go."""

from letkf.quantities import air, air_column, radar, sea, vectors, water_vapour
from letkf.quantities.rule import Quantity, Rule

_SUBJECTS = (air, water_vapour, air_column, vectors, radar, sea)

QUANTITIES: dict[str, Quantity] = {
    quantity.name: quantity for subject in _SUBJECTS for quantity in subject.QUANTITIES
}

RULES: tuple[Rule, ...] = tuple(rule for subject in _SUBJECTS for rule in subject.RULES)
"""Those that give one quantity are in the order of preference."""

_OTHER_NAMES = {
    "air_pressure_at_mean_sea_level": ("air_pressure_at_sea_level",),
    "altitude": ("height_above_mean_sea_level",),
    "water_vapor_partial_pressure_in_air": ("water_vapor_pressure",),
    "atmosphere_mass_content_of_water_vapor": ("atmosphere_water_vapor_content",),
    "lwe_thickness_of_atmosphere_mass_content_of_water_vapor": (
        "lwe_thickness_of_atmosphere_water_vapor_content",
    ),
    "x_wind": ("grid_eastward_wind",),
    "y_wind": ("grid_northward_wind",),
    "mass_fraction_of_cloud_liquid_water_in_air": ("cloud_liquid_water_mixing_ratio",),
    "mass_fraction_of_cloud_ice_in_air": ("cloud_ice_mixing_ratio",),
    "mass_fraction_of_rain_in_air": (
        "mass_fraction_of_liquid_precipitation_in_air",
        "mass_fraction_of_rain_and_drizzle_in_air",
        "rain_mixing_ratio",
        "rain_water_mixing_ratio",
    ),
    "mass_fraction_of_snow_in_air": ("snow_mixing_ratio",),
    "mass_fraction_of_graupel_in_air": ("graupel_mixing_ratio",),
    "sea_water_practical_salinity": ("sea_water_salinity",),
    "sea_water_pressure": ("sea_water_pressure_due_to_sea_water",),
    "sea_water_x_velocity": ("x_sea_water_velocity",),
    "sea_water_y_velocity": ("y_sea_water_velocity",),
    # Not the height above (mean) sea level: under that name altimeters give the anomaly, which
    # lacks the mean dynamic topography of up to a metre or two.
    "sea_surface_height_above_geoid": (
        "sea_surface_height",
        "sea_surface_height_above_geopotential_datum",
        "sea_surface_elevation",
        "sea_surface_elevation_anomaly",
    ),
}

ALIASES: dict[str, str] = {other: name for name, others in _OTHER_NAMES.items() for other in others}
