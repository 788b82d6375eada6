"""The standard meteorological text files of the US National Data Buoy Center."""

import re
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator

from letkf.config.base import Many
from letkf.config.groups.source_files import GENERATED
from letkf.config.keys import Keys
from letkf.errors import InputError
from letkf.io.observations.collected import Collected, Kind
from letkf.io.observations.contents import Contents, Meaning
from letkf.io.observations.relations import signed_longitude, wind_components
from letkf.io.reader import InputFile, Reader
from letkf.observations.platforms import Platform
from letkf.units.conversion import required_conversion


class _Column(NamedTuple):
    standard_name: str
    stored_units: str
    units: str
    missing_from: float  # archives fill with nines, but 99° and 999 hPa are values


_COLUMNS = {
    "WDIR": _Column("wind_from_direction", "degree", "degree", 999),
    "WSPD": _Column("wind_speed", "m s-1", "m s-1", 99),
    "GST": _Column("wind_speed_of_gust", "m s-1", "m s-1", 99),
    "WVHT": _Column("sea_surface_wave_significant_height", "m", "m", 99),
    "DPD": _Column("sea_surface_wave_period_at_variance_spectral_density_maximum", "s", "s", 99),
    "APD": _Column("sea_surface_wave_mean_period", "s", "s", 99),
    "MWD": _Column(
        "sea_surface_wave_from_direction_at_variance_spectral_density_maximum",
        "degree",
        "degree",
        999,
    ),
    "PRES": _Column("air_pressure_at_mean_sea_level", "hPa", "Pa", 9999),
    "ATMP": _Column("air_temperature", "degC", "K", 99),
    "WTMP": _Column("sea_surface_temperature", "degC", "K", 99),
    "DEWP": _Column("dew_point_temperature", "degC", "K", 99),
    "VIS": _Column("visibility_in_air", "nautical_mile", "m", 99),
    "PTDY": _Column("", "hPa", "Pa", 99),
    "TIDE": _Column("", "ft", "m", 99),
}
_OLDER_NAMES = {"WD": "WDIR", "BAR": "PRES"}
_SPELLINGS = {"nmi": "nautical_mile", "mi": "mile"}
_OTHER_PRODUCTS = {
    r"GDR|GTIME": "continuous winds",
    r"DEP01": "current profiles (ADCP)",
    r"SwH": "wave summaries",
    r"Sep_Freq|\d*\.\d+|spec|alpha\d|r[12]": "wave spectra",
    r"OTMP": "oceanographic data",
    r"SRAD\d": "solar radiation",
    r"HEIGHT": "water-column heights (DART)",
}
_HEADER = re.compile(rb"(?:\xef\xbb\xbf)?#? *(?:YY|YYYY) +MM +DD +hh\b([^\r\n]*)")
_POSITION = re.compile(rb"(?i)(?<![a-z])(lat|latitude|lon|long|longitude|lng|x)(?![a-z])")
_IDENTIFIER = re.compile(r"(?i)\d[a-z\d]{4}|[a-z]{4}\d")
_DATE_LIMITS = ((1900, 2200), (1, 12), (1, 31), (0, 23), (0, 59))


def _checked_position(position: tuple[float, ...]) -> tuple[float, ...]:
    if position and not (
        len(position) in (2, 3) and -180 <= position[0] <= 360 and abs(position[1]) <= 90
    ):
        raise ValueError("it should be a longitude, a latitude and perhaps an elevation")
    return position


class NdbcKeys(Keys, group="observations"):
    position: Annotated[Many[float], AfterValidator(_checked_position), GENERATED] = ()
    """For NDBC's text files, which do not say where their station is: its longitude in degrees
    east, its latitude, and optionally its elevation in m."""


class NdbcReader(Reader):
    """Text that begins with NDBC's columns for the date, and has none for a position."""

    keys: NdbcKeys
    _stations: frozenset[str] = frozenset()

    def recognises(self, file: InputFile) -> bool:
        header = _HEADER.match(file.head)
        if not header or _POSITION.search(header[1]):
            return False
        # Noted here, since every rank is asked about every file and reads only some.
        name = file.path.name
        if _IDENTIFIER.match(name) and not name[5:6].isdigit():
            self._stations |= {_station(file.path)}
        return True

    def read(self, file: InputFile) -> Contents:
        path, position, found = file.path, self.keys.position, Collected()
        text = _Text(path, file.plain.read_bytes())
        if not position:
            lack = "does not say where its station is"
            cure = "Give it in &observations, as in position = -124.3, 44.6 (longitude, latitude)"
            if file.sphere is not None:
                raise InputError(f"{path}: an NDBC file {lack}. {cure}.")
            found.inferences.append(f"{lack}, so the positions are empty. {cure}")
        elif len(self._stations) > 1:
            raise InputError(
                f"{path}: one `position` is given for the stations"
                f" {', '.join(sorted(self._stations))}. Give each its own &observations group."
            )
        lon, lat, elevation = (*position, np.nan, np.nan, np.nan)[:3]
        times = text.times()

        def add(name: str, standard_name: str, units: str, values: np.ndarray) -> None:
            lines = np.flatnonzero(~np.isnan(values))
            found.add(
                Kind(name, units, Meaning(standard_name), Platform.BUOY),
                lines,
                len(values),
                value=values[lines],
                time=times[lines],
                x=signed_longitude(np.array(lon)),
                y=lat,
                elevation=elevation,
                station=_station(path),
            )

        measured = {name: text.values(name) for name in text.names if name in _COLUMNS}
        for name, values in measured.items():
            add(name, _COLUMNS[name].standard_name, _COLUMNS[name].units, values)
        if {"WSPD", "WDIR"} <= measured.keys():
            east, north = wind_components(measured["WSPD"], measured["WDIR"])
            add("eastward_wind", "eastward_wind", "m s-1", east)
            add("northward_wind", "northward_wind", "m s-1", north)
        return found.contents(timed=True)


def _station(path: Path) -> str:
    """NDBC's names begin with the station's five characters, as in 46097h2019.txt.gz."""
    known = _IDENTIFIER.match(path.name)
    return known[0].upper() if known else path.name.partition(".")[0]


class _Text:
    """The file's numbers, with a row for each report."""

    def __init__(self, path: Path, data: bytes) -> None:
        self._path = path
        lines = data.removeprefix(b"\xef\xbb\xbf").splitlines()
        self.names = [_OLDER_NAMES.get(word, word) for word in _words(lines[0])]
        self._date_columns = 5 if self.names[4:5] == ["mm"] else 4
        self._check_product()
        has_units = len(lines) > 1 and _words(lines[1])[:1] == ["yr"]
        if has_units and len(_words(lines[1])) != len(self.names):
            raise self._damaged(2, "does not have a unit for each column")
        self._units = dict(zip(self.names, _words(lines[1]), strict=True)) if has_units else {}
        header = lines[: 1 + has_units]  # which comes again where files were joined
        self._line_numbers = [
            n for n, line in enumerate(lines, 1) if line.strip() and line not in header
        ]
        reports = [lines[n - 1] for n in self._line_numbers]
        if not data.endswith((b"\n", b"\r")) and (
            not reports or len(reports[-1]) < min(map(len, reports[-3:-1]), default=0)
        ):
            raise self._damaged(len(lines), "is cut short")
        self._numbers = self._parsed(reports)

    def _damaged(self, line: int, fault: str) -> InputError:
        return InputError(f"{self._path}: line {line} {fault}. Mend it, or fetch the file again.")

    def _check_product(self) -> None:
        measured = self.names[self._date_columns :]
        if len(set(measured)) < len(measured) or not measured:
            raise self._damaged(1, "does not name each column once")
        if unknown := [name for name in measured if name not in _COLUMNS]:
            products = (
                f"NDBC's {product}"
                for form, product in _OTHER_PRODUCTS.items()
                if any(re.fullmatch(form, name) for name in unknown)
            )
            what = next(products, f"NDBC's dates and the column {unknown[0]}")
            raise InputError(
                f"{self._path}: this file has {what}, and only its standard meteorological files"
                " are read. Give one of those, or a table with lon and lat."
            )

    def _parsed(self, reports: list[bytes]) -> np.ndarray:
        width = len(self.names)
        counts = np.array([len(report.split()) for report in reports], int)
        if self.names[-1] == "TIDE" and not self._units and len(reports):
            # Old archives gain this column part of the way through. The others stay in line.
            last = reports[-1].rsplit(None, 1)[0] if counts[-1] == width else reports[-1].rstrip()
            for k in np.flatnonzero(counts == width - 1).tolist():
                if len(reports[k].rstrip()) == len(last):
                    reports[k], counts[k] = reports[k] + b" MM", width
        if len(wrong := np.flatnonzero(counts != width)):
            fault = f"has {counts[wrong[0]]} columns, and the header has {width}"
            raise self._damaged(self._line_numbers[wrong[0]], fault)
        if not reports:
            return np.empty((0, width))
        try:
            return _numbers(reports)
        except ValueError:
            for number, report in zip(self._line_numbers, reports, strict=True):
                try:
                    _numbers([report])
                except ValueError:
                    raise self._damaged(number, "has something that is no number") from None
            raise

    def values(self, name: str) -> np.ndarray:
        """In CF's units, and NaN where missing."""
        column, stored = _COLUMNS[name], self._numbers[:, self.names.index(name)]
        units = self._units.get(name, column.stored_units)
        convert = required_conversion(
            _SPELLINGS.get(units, units), column.units, f"{self._path}: {name}", "Mend line 2."
        )
        return convert(np.where(abs(stored) < column.missing_from, stored, np.nan))

    def times(self) -> np.ndarray:
        """Seconds since 1970. Years had two digits until 1998."""
        date = np.zeros((len(self._numbers), 5))
        date[:, : self._date_columns] = self._numbers[:, : self._date_columns]
        date[:, 0] += 1900 * ((date[:, 0] >= 70) & (date[:, 0] < 100))
        lowest, highest = np.transpose(_DATE_LIMITS)
        right = ((date >= lowest) & (date <= highest) & (date == np.floor(date))).all(axis=1)
        year, month, day, hour, minute = np.where(right[:, None], date, lowest).astype(int).T
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
        right &= days.astype("datetime64[M]") == months
        if not right.all():
            raise self._damaged(self._line_numbers[right.argmin()], "has no valid date and time")
        return days.astype(np.int64) * 86400.0 + 3600 * hour + 60 * minute


def _words(line: bytes) -> list[str]:
    return line.decode("latin-1").lstrip("#").split()


def _numbers(reports: list[bytes]) -> np.ndarray:
    text = b" ".join(reports)
    if text.replace(b"MM", b"").translate(None, b"0123456789+-. \t"):
        raise ValueError
    return np.loadtxt([report.replace(b"MM", b"nan") for report in reports], ndmin=2)
