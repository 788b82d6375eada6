"""Files of Argo profiles."""

import numpy as np

from tests.support.formats.described import chars, write_netcdf

FILL = 99999.0
_UNITS = {"PRES": "decibar", "TEMP": "degree_Celsius", "PSAL": "psu", "DOXY": "micromole/kg"}
_DAYS_TO_2020 = 25567
_LEVELS = 100


def argo_variables(raw, adjusted, modes, lon=0.0, lat=30.0, days=0.0, data_type="Argo profile"):
    """`raw` and `adjusted` have (profiles, levels) for each parameter. Every flag is 1."""
    count = len(modes)

    def each(values):
        return np.broadcast_to(values, count).astype(float)

    variables = {
        "DATA_TYPE": ("STRING32", chars(data_type.ljust(32))),
        "PLATFORM_NUMBER": ("N_PROF STRING8", chars(1900000 + np.arange(count), 8)),
        "DATA_MODE": ("N_PROF", np.array(list(modes), "S1")),
        "LONGITUDE": ("N_PROF", each(lon), {"units": "degree_east", "_FillValue": FILL}),
        "LATITUDE": ("N_PROF", each(lat), {"units": "degree_north", "_FillValue": FILL}),
        "JULD": (
            "N_PROF",
            _DAYS_TO_2020 + each(days),
            {"units": "days since 1950-01-01 00:00:00 UTC"},
        ),
        "POSITION_QC": ("N_PROF", np.full(count, b"1")),
        "JULD_QC": ("N_PROF", np.full(count, b"1")),
    }
    for suffix, version in {"": raw, "_ADJUSTED": adjusted}.items():
        for name, values in version.items():
            attrs = {"units": _UNITS[name], "_FillValue": FILL}
            variables[name + suffix] = ("N_PROF N_LEVELS", np.float32(values), attrs)
            variables[f"{name}{suffix}_QC"] = ("N_PROF N_LEVELS", np.full(np.shape(values), b"1"))
    return variables


def write_many(path, count):
    """Profiles of temperature and salinity in all three modes."""
    random, profiles = np.random.default_rng(0), max(1, count // (2 * _LEVELS))
    shape = (profiles, _LEVELS)
    pressure = np.linspace(5, 995, _LEVELS) + random.uniform(-2, 2, shape)
    raw = {
        "PRES": pressure,
        "TEMP": 21 - 0.013 * pressure + random.uniform(-0.5, 0.5, shape),
        "PSAL": random.normal(35, 0.1, shape),
    }
    variables = argo_variables(
        raw,
        {name: values + 0.01 for name, values in raw.items()},
        random.choice(list("RAD"), profiles),
        lon=random.uniform(-180, 180, profiles),
        lat=np.degrees(np.arcsin(random.uniform(-0.98, 0.98, profiles))),
        days=random.uniform(-1, 1, profiles) / 25,
    )
    write_netcdf(path, variables, "NETCDF3_64BIT_OFFSET")
