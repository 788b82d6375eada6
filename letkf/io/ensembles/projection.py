"""From a file's horizontal coordinates to longitudes and latitudes in degrees."""

import re

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Variable
from letkf.units.conversion import Conversion, required_conversion


def to_degrees(coordinate: Variable) -> Conversion:
    """To degrees east or north."""
    units = coordinate.text("units").lower()
    if units.startswith("rad"):
        return Conversion(180 / np.pi)
    return Conversion(-1.0 if re.fullmatch(r"degrees?[ _](w|west|s|south)", units) else 1.0)


def look_like_radians(name: str, lon: np.ndarray, lat: np.ndarray) -> bool:
    """MPAS's lonCell always is. Under another name, only if that makes it the whole globe."""
    fits = abs(lat).max() <= np.pi / 2 + 1e-6 and abs(lon).max() <= 2 * np.pi + 1e-6
    return bool(fits) and bool(
        name.endswith("Cell") or (6 < np.ptp(lon) <= 2 * np.pi and np.ptp(lat) > 3)
    )


def unproject(
    label: str, mapping: Variable, x: np.ndarray, y: np.ndarray, axis: Variable
) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes from x and y, which have the units of `axis`."""
    import pyproj

    attrs, units = dict(mapping.attrs), axis.text("units")
    subject, remedy = f"{label}: {axis.name}", "Give longitude and latitude with grid.file."
    if "latitude_longitude" in mapping.text("grid_mapping_name"):
        convert = to_degrees(axis)
    elif "perspective_point_height" in attrs and units.lower().startswith("rad"):
        convert = Conversion(float(attrs["perspective_point_height"]))  # a satellite's scan angles
    else:
        convert = required_conversion(units, "m", subject, remedy)
    for key in attrs.keys() & {"false_easting", "false_northing"}:
        attrs[key] = convert(float(attrs[key]))  # CF gives them the units of x and y

    try:
        projection = pyproj.CRS.from_cf(attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(
            f"{label}: the grid_mapping {mapping.name} is not understood ({error}). Give longitude "
            "and latitude with grid.file."
        ) from None
    # A projection that is given as WKT may count in feet or in kilometres.
    unit_m = projection.axis_info[0].unit_conversion_factor if projection.is_projected else 1.0
    unit_m = unit_m if units else 1.0
    geographic = projection.source_crs or projection.geodetic_crs
    transformer = pyproj.Transformer.from_crs(projection, geographic, always_xy=True)
    return transformer.transform(convert(x) / unit_m, convert(y) / unit_m)
