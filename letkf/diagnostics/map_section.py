"""The report's maps: their controls, and the data from which `maps.js` draws them."""

import base64
import math
import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from letkf.diagnostics.charts import COLOURS, numbers
from letkf.diagnostics.map_series import MapSeries, read_series
from letkf.diagnostics.page import json_element
from letkf.diagnostics.projection import Projection, east_of
from letkf.diagnostics.regions import coast, graticule, middle_longitude_deg, regions
from letkf.diagnostics.stored_maps import MappedVariable, Sample, StoredMaps

_RASTER_STEPS, _LINE_STEPS = 8000, 65000
_TEXTS = ("source", "variable", "station", "fate", "units")
_VALUES = ("value", "background_departure", "analysis_departure")
_PA_PER_HPA = 100.0
_LOWEST_SURFACE_PA = 85_000.0
_ROUGHEST_FOR_CONTOURS = 0.12  # the mean second difference, in standard deviations
_PANEL = '<figure><select aria-label="What the map shows"></select><div class="map"></div></figure>'
_LEGEND = (
    '<p class="about">On a field, a dot is an assimilated observation, a diamond a monitored one'
    " and a cross a rejected one. They are of all levels, and a sample where there are many.</p>"
)
_CONTROLS = """<div class="controls">
<label>Variable <select name="variable"></select></label>
<label>Level <select name="level"></select></label>
<label>Region <select name="region"></select></label>
<label>Source <select name="source"></select></label>
<label><input type="checkbox" name="contours"> contours</label>
<label><input type="checkbox" name="stations"> observations</label>
<span class="player"><button type="button" name="play">Play</button>
<input type="range" name="time" aria-label="Time"><output name="when"></output></span></div>"""


def packed(values: np.ndarray, most_steps: int) -> dict[str, Any]:
    """As whole steps above `low`, with 0 for no value; their differences are then compressed.

    The step is round, so that 0 and counts come back exactly.
    """
    values = np.ravel(values).astype(np.float64)
    known = np.isfinite(values)
    least, most = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    rough = max((most - least) / most_steps, abs(most) * 1e-7, 1e-40)
    step = next(s for k in (1, 2, 5, 10) if (s := k * 10 ** math.floor(math.log10(rough))) >= rough)
    low = round(least / step) - 2
    steps = np.where(known, np.rint(values / step) - low, 0).astype("<u2")
    differences = np.diff(steps, prepend=np.uint16(0)).astype("<u2")
    planes = differences.view(np.uint8).reshape(-1, 2).T.tobytes()
    return {"low": low, "step": step, "data": base64.b64encode(zlib.compress(planes, 1)).decode()}


def _in_hectopascals(variable: MappedVariable, units: str) -> bool:
    values = variable.rasters.get("analysis", np.empty(0))
    return units == "Pa" and bool((values > _LOWEST_SURFACE_PA).any())


def _is_smooth(raster: np.ndarray) -> bool:
    bends = abs(np.diff(raster.astype(np.float64), 2))
    bends, values = bends[np.isfinite(bends)], raster[np.isfinite(raster)].astype(np.float64)
    return len(bends) > 0 and bool(bends.mean() < _ROUGHEST_FOR_CONTOURS * values.std())


def _is_amount(raster: np.ndarray) -> bool:
    """Whether it is like rain, of which most places have next to none."""
    values = raster[np.isfinite(raster)].astype(np.float64)
    return len(values) > 0 and bool(values.min() >= 0 and np.median(values) < values.max() / 20)


def _variable(
    variable: MappedVariable, units: str, series: MapSeries | None, x_order: np.ndarray
) -> dict[str, Any]:
    hectopascals, levels = _in_hectopascals(variable, units), []
    for level, name in enumerate(variable.level_names):
        rasters = {quantity: values[level] for quantity, values in variable.rasters.items()}
        rasters |= series.rasters.get((variable.name, level), {}) if series else {}
        if not np.nan_to_num(rasters.get("spread", 0)).any():
            rasters.pop("spread", None)
        for quantity in (
            rasters.keys() & {"analysis", "spread", "increment"} if hectopascals else ()
        ):
            rasters[quantity] = rasters[quantity] / _PA_PER_HPA
        shown = {q: packed(values[..., x_order], _RASTER_STEPS) for q, values in rasters.items()}
        levels.append({"name": name, "rasters": shown})
    analysis = variable.rasters.get("analysis")
    is_amount = analysis is not None and _is_amount(analysis[variable.first_level])
    is_smooth = analysis is not None and _is_smooth(analysis[variable.first_level])
    # A pressure at sea level gets its isobars even on a coarse grid.
    is_smooth |= hectopascals and not (variable.rasters["analysis"] < _LOWEST_SURFACE_PA).any()
    return {
        "name": variable.name,
        "units": "hPa" if hectopascals else units,
        "levels": levels,
        "firstLevel": variable.first_level,
        "amount": is_amount,
        "smooth": is_smooth and not is_amount,
    }


def _observations(
    sample: Sample, projection: Projection, in_hpa: Sequence[bytes], texts: dict[bytes, int]
) -> dict[str, Any]:
    """Text is given by its number in `texts`, which grows."""
    if not sample or min(projection.shape) < 2:
        return {"x": []}
    placed = projection.place(sample["x"], sample["y"])
    rows = np.isfinite(placed).all(axis=0)
    count = np.count_nonzero(rows)
    columns = {
        name: sample[name][rows] if name in sample else np.full(count, b"") for name in _TEXTS
    }
    converted = np.isin(columns["variable"], in_hpa) & (columns["units"] == b"Pa")
    columns["units"] = np.where(converted, b"hPa", columns["units"])
    shown: dict[str, Any] = dict(zip("xy", placed[:, rows].round(5).tolist(), strict=True))
    for name in _VALUES:
        values = sample[name][rows] if name in sample else np.full(count, np.nan)
        shown[name] = numbers(values / np.where(converted, _PA_PER_HPA, 1))
    for name, column in columns.items():
        shown[name] = [texts.setdefault(text, len(texts)) for text in column.tolist()]
    return shown


def _used(samples: Sequence[Sample], column: str) -> np.ndarray:
    """A column of the observations that were not rejected, at all times."""
    parts = [
        sample[column][np.isin(sample["fate"], [b"assimilated", b"monitored"])]
        for sample in samples
        if column in sample
    ]
    return np.concatenate(parts) if parts else np.empty(0)


def _stormiest(samples: Sequence[Sample], variable: bytes) -> int:
    """The time with the lowest assimilated value, or else the last."""
    lowest = [
        s["value"][(s["variable"] == variable) & (s["fate"] == b"assimilated")].min(initial=np.inf)
        if s
        else np.inf
        for s in samples
    ]
    return len(samples) - 1 - int(np.argmin(lowest[::-1]))


def map_section(folder: Path, maps: StoredMaps, units: Mapping[str, str]) -> str:
    """It opens on the variable that is observed most, and a pressure at its lowest report."""
    projection, x_order = maps.projection, np.arange(len(maps.projection.x))
    cycles, times, samples = [maps.cycle], [maps.time], [maps.observations]
    if series := read_series(folder, maps.variables, maps.cycle):
        cycles, times, samples = series.cycles, series.times, series.observations
    if projection.is_global:
        turned = east_of(projection.x, middle_longitude_deg(_used(samples, "x")) - 180)
        x, x_order = np.unique(turned, return_index=True)
        projection = replace(projection, x=x)
    choices = regions(projection, projection.place(_used(samples, "x"), _used(samples, "y")))
    counts = Counter(_used(samples, "variable").tolist())
    animated = {name for name, _ in series.rasters} if series else set()
    first = max(maps.variables, key=lambda v: (v.name in animated, counts[v.name.encode()]))
    in_hpa = [v.name.encode() for v in maps.variables if _in_hectopascals(v, units.get(v.name, ""))]
    texts: dict[bytes, int] = {}
    content = {
        "kind": projection.kind,
        "x": projection.x.tolist(),
        "y": projection.y.tolist(),
        "colours": COLOURS,
        "regions": [vars(region) for region in choices],
        "variables": [_variable(v, units.get(v.name, ""), series, x_order) for v in maps.variables],
        "firstVariable": [v.name for v in maps.variables].index(first.name),
        "times": [
            {
                "cycle": cycle,
                "time": time,
                "observations": _observations(s, projection, in_hpa, texts),
            }
            for cycle, time, s in zip(cycles, times, samples, strict=True)
        ],
        "firstTime": len(times) - 1,
        "texts": [text.decode("utf-8", "replace") for text in texts],
    }
    note = ""
    if series and first.name.encode() in in_hpa and counts[first.name.encode()]:
        content["firstTime"] = _stormiest(samples, first.name.encode())
        note = '<p class="about">The maps open at the time of the lowest assimilated pressure.</p>'
    if projection.has_geography:
        content["coasts"] = [
            [packed(along, _LINE_STEPS) for along in coast(projection, region)]
            for region in choices
        ]
    if projection.kind == "rows":
        lines, ticks = graticule(projection)
        content["graticule"] = [packed(along, _LINE_STEPS) for along in lines]
        content["ticks"] = [list(along.items()) for along in ticks]
    panels = f'<div class="maps">{_PANEL * (4 if texts else 2)}</div>'
    legend = _LEGEND * bool(texts)
    return f'{note}<form id="maps">{_CONTROLS}{panels}{legend}{json_element(content)}</form>'
