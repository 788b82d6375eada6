"""Who made a report, where and when."""

from collections.abc import Sequence

import numpy as np

from letkf.io.observations.bufr.reports import Reports, first_present
from letkf.io.observations.bufr.template import Element, Scope, Template, first_of

LATITUDES, LONGITUDES = (5001, 5002), (6001, 6002)
_ELEVATIONS = (7030, 7001)
_YEAR, _CLOCK = 4001, range(4001, 4007)
_TIME_SIGNIFICANCE, _LAST_KNOWN_POSITION = 8021, 26
_BLOCK, _STATION, _REGION, _SUB_AREA, _BUOY = 1001, 1002, 1003, 1020, 1005
_NAMES = (1011, 1008, 1006, 1015)  # ship, aircraft, flight and site
_NUMBERS = (1087, _BUOY, 1007)  # marine platform, buoy and satellite
_OTHER_NAMES = (1063, 1128, 1018, 1019, 1010)  # ICAO's, WIGOS', short, long and a buoy's
IDENTITIES = (_STATION, *_NAMES, 1087, _BUOY, *_OTHER_NAMES, 1102)


def outermost(template: Template) -> list[Element]:
    """The data that occur once in each report."""
    return [element for element in template.data if not element.scope]


def name_elements(template: Template) -> list[Element]:
    """The texts from which `stations` chooses."""
    found = (first_of([code], outermost(template)) for code in (*_NAMES, *_OTHER_NAMES))
    return [element for element in found if element]


def stations(reports: Reports) -> np.ndarray:
    """Each report's WMO number, or else the first name or number that it has, in UTF-8."""
    heading = outermost(reports.template)

    def numbers(code: int) -> np.ndarray:
        return reports.column(first_of([code], heading))

    def written(values: np.ndarray, digits: int = 1) -> list[str]:
        return [f"{value:0{digits}.0f}" if value == value else "" for value in values.tolist()]

    names = written(1000 * numbers(_BLOCK) + numbers(_STATION), 5)
    for code in (*_NAMES, *_NUMBERS, *_OTHER_NAMES, 1102):
        if not reports.template.has(code) or all(names):
            continue
        if code in reports.texts:
            others = [text.strip() for text in reports.texts[code]]
        elif code == _BUOY:
            own, area = numbers(code), 10 * numbers(_REGION) + numbers(_SUB_AREA)
            others = written(own + np.where(own < 1000, 1000 * np.nan_to_num(area), 0))
        else:
            others = written(numbers(code))
        names = [name or other for name, other in zip(names, others, strict=True)]
    return np.array([name.encode("utf-8", "replace") for name in names])


def elevation(reports: Reports, scope: Scope) -> np.ndarray:
    """Of the station's ground, in m."""
    heading = outermost(reports.template)
    return reports.first_present([first_of([code], heading) for code in _ELEVATIONS], scope)


def position(
    reports: Reports, elements: Sequence[Element], scope: Scope
) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude, from the first pair among the elements that is whole."""
    x, y = reports.column(None, scope), reports.column(None, scope)
    longitudes = (element for element in elements if element.code in LONGITUDES)
    latitudes = (element for element in elements if element.code in LATITUDES)
    for longitude, latitude in zip(longitudes, latitudes, strict=False):
        lacking = np.isnan(x + y)
        x = np.where(lacking, reports.column(longitude, scope), x)
        y = np.where(lacking, reports.column(latitude, scope), y)
    return x, y


def _seconds(reports: Reports, elements: Sequence[Element], scope: Scope) -> np.ndarray:
    """Since 1970, by the first clock among the elements; NaN where that shows no real time."""
    year, month, day, hour, minute, second = (
        reports.column(first_of([code], elements), scope) for code in _CLOCK
    )
    minute, second = np.nan_to_num(minute), np.nan_to_num(second)
    real = (year >= 1000) & (year < 4095) & (month >= 1) & (month <= 12) & (day >= 1)
    real &= (hour <= 24) & (minute < 60) & (second < 61)
    months = np.where(real, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    first_day, next_first_day = ((months + k).astype("M8[D]").astype(np.int64) for k in (0, 1))
    days = first_day + day - 1
    seconds = days * 86400 + hour * 3600 + minute * 60 + second
    return np.where(real & (days < next_first_day), seconds, np.nan)


def time(reports: Reports, elements: Sequence[Element], scope: Scope) -> np.ndarray:
    """By the first clock that is the observation's, and not that of a buoy's last position fix."""
    years = [k for k, element in enumerate(elements) if element.code == _YEAR]
    if not years:
        return reports.column(None, scope)
    first = _seconds(reports, elements, scope)
    if len(years) == 1:
        return first
    second = _seconds(reports, elements[years[1] :], scope)
    between = elements[years[0] : years[1]]
    if all(element.code in _CLOCK for element in between):  # a period, which is dated by its end
        return first_present(second, first)
    significance = reports.template.in_force([_TIME_SIGNIFICANCE], elements[years[0]])
    return np.where(reports.column(significance, scope) == _LAST_KNOWN_POSITION, second, first)
