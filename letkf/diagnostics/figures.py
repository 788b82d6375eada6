"""The report's figures. Each function gives only those that apply to the run."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from letkf.diagnostics.charts import COLOURS, Chart, fitted, over_cycles
from letkf.diagnostics.statistics import Kind, Statistics

_MOST = 6  # of any one kind of figure
_MAP_TITLES = {
    "increment": "Increment of {}",
    "spread": "Analysis spread of {}",
    "inflation": "Inflation ρ of {}",
    "observation_count": "Observations used for {}",
    "dfs": "Degrees of freedom for signal of {}",
}


def _busiest(statistics: Statistics) -> list[Kind]:
    kinds = [kind for kind in statistics.kinds.values() if kind.sums[:, 0].any()]
    return sorted(kinds, key=lambda kind: -kind.sums[:, 0].sum())[:_MOST]


def time_series(statistics: Statistics, units: dict[str, str]) -> Iterator[str]:
    """Error, spread, departures, parameters and inflation over the cycles."""
    series, spinup = statistics.series, statistics.spinup_cycles
    if statistics.cycles_done < 2:
        return

    def chosen(names: dict[str, str]) -> dict[str, list[float]]:
        return {
            label: series[key]
            for label, key in names.items()
            if np.nan_to_num(series.get(key, 0)).any()
        }

    for name in list(units)[:_MOST]:
        keys = {
            "analysis RMSE": "rmse/analysis",
            "background RMSE": "rmse/background",
            "analysis spread": "spread/analysis",
            "free run RMSE": "rmse/free",
            "smoothed RMSE": "smoother/rmse",
        }
        if f"parameter/{name}" in series:
            yield over_cycles(
                f"Estimate of {name}",
                "",
                {"": series[f"parameter/{name}"]},
                spinup,
                from_zero=False,
            )
        elif lines := chosen({label: f"{key}/{name}" for label, key in keys.items()}):
            title = "Error and spread" if "analysis RMSE" in lines else "Spread"
            yield over_cycles(f"{title} of {name}", units[name], lines, spinup)
    for kind in _busiest(statistics):
        keys = {
            "from the analysis": "analysis",
            "from the background": "background",
            "expected from the background": "expected",
        }
        if lines := chosen(
            {label: f"departure/{key}/{kind.source}/{kind.variable}" for label, key in keys.items()}
        ):
            yield over_cycles(
                f"RMS departure of {kind.variable}, {kind.source}",
                units.get(kind.variable, ""),
                lines,
                spinup,
            )
    if "inflation" in series:
        yield over_cycles("Mean inflation", "ρ", {"": series["inflation"]}, spinup, from_zero=False)
    for key in [key for key in series if key.startswith("bias_correction/")][:_MOST]:
        if np.isfinite(series[key]).any():
            yield over_cycles(
                f"Mean bias removed from {key.partition('/')[2]}", "", {"": series[key]}, spinup
            )


def impact(statistics: Statistics, summary: dict[str, Any]) -> Iterator[str]:
    """What each source does to the forecast, and the sum beside the real change."""
    if "impact" not in summary:
        return
    label, sources = "change of squared forecast error", summary["impact"]["sources"]
    ranked = sorted(sources, key=lambda name: -abs(sources[name]))
    bars = {name: sources[name] for name in ranked[: len(COLOURS) - 1]}
    if rest := ranked[len(bars) :]:
        bars[f"{len(rest)} other sources"] = sum(sources[name] for name in rest)
    chart = fitted([np.array([0.5, max(len(bars), 3) + 0.5])], [np.array(list(bars.values()))])
    for place, ((name, value), colour) in enumerate(zip(bars.items(), COLOURS, strict=False), 1):
        chart.box((place - 0.4, place + 0.4), (0, value), colour)
        chart.name(f"{place}: {name} {value:.3g}", colour)
    yield chart.figure("Impact per cycle by source; below 0 is a gain", "source", label, True)
    lines = {
        "sum over observations": statistics.series["impact/estimated"],
        "as verified": statistics.series["impact/actual"],
    }
    yield over_cycles("Impact of all observations", label, lines, statistics.spinup_cycles)


def maps(path: Path, units: dict[str, str]) -> Iterator[str]:
    """The newest analysis, from what `Maps` stored."""
    if not path.exists():
        return
    with np.load(path) as stored:
        arrays = dict(stored)
    about = json.loads(str(arrays["about"]))
    west, east, south, north = about["extent"]
    labels = ("longitude (°E)", "latitude (°N)") if about["sphere"] else ("x", "y")
    height = 388 * about["aspect"]
    panels = list(enumerate(about["panels"]))
    for number, panel in sorted(
        panels, key=lambda pair: list(_MAP_TITLES).index(pair[1]["quantity"])
    ):
        values, quantity = arrays[f"panel{number}"], panel["quantity"]
        unit = units.get(panel["variable"], "") if quantity in ("increment", "spread") else ""
        title = _MAP_TITLES[quantity].format(panel["variable"]) + f", {panel['where']}" * bool(
            panel["where"]
        )
        if quantity == "spread" and not np.nan_to_num(values).any():
            continue
        if height:
            chart = Chart((west, east), (south, north), height)
            chart.raster(values, diverging=quantity == "increment")
            yield chart.figure(title + f" ({unit})" * bool(unit), *labels)
        else:
            x = np.linspace(west, east, values.size)
            chart = fitted([x], [values], y_from_zero=quantity != "inflation")
            chart.line(x, values[0], COLOURS[0])
            yield chart.figure(title, labels[0], unit)
    if height and len(arrays.get("fate", ())):
        chart = Chart((west, east), (south, north), height)
        others = iter(COLOURS[3:] * 5)
        fixed = {b"assimilated": COLOURS[0], b"gross_error": COLOURS[1], b"monitored": COLOURS[2]}
        fates, counts = np.unique(arrays["fate"], return_counts=True)
        for fate in fates[np.argsort(-counts)]:
            rows = arrays["fate"] == fate
            chart.dots(
                arrays["x"][rows],
                arrays["y"][rows],
                fixed.get(fate) or next(others),
                fate.decode().replace("_", " "),
            )
        yield chart.figure("Observations by fate", *labels)


def profiles(statistics: Statistics, about: dict[str, Any]) -> Iterator[str]:
    """Departures by band of levels."""
    edges = np.array(about["band_edges"], dtype=float)
    for kind in (kind for kind in _busiest(statistics) if np.count_nonzero(kind.sums[1:, 0]) > 1):
        pressure = about["vertical"] == "pressure"
        padded = np.concatenate(
            [[0 if pressure else 1.5 * edges[0]], edges, [1e5 if pressure else 1.5 * edges[-1]]]
        )
        bands = np.flatnonzero(kind.sums[1:, 0])
        middles = (padded[bands] + padded[bands + 1]) / 2 / (100 if pressure else 1)
        keys = {
            "analysis RMS": "analysis_rms",
            "background RMS": "background_rms",
            "background bias": "background_bias",
            "estimated error": "error_std_estimate",
        }
        lines = {
            label: np.array([kind.tuning(int(band) + 1)[key] for band in bands], dtype=np.float64)
            for label, key in keys.items()
        }
        chart = fitted(list(lines.values()), [middles], x_from_zero=True, y_from_zero=False)
        chart.downwards = pressure
        for (label, values), colour in zip(lines.items(), COLOURS, strict=False):
            if np.isfinite(values).any():
                chart.line(values, middles, colour, label)
        title = f"Departures of {kind.variable} by level, {kind.source}"
        yield chart.figure(
            title,
            about["units"].get(kind.variable, ""),
            "pressure (hPa)" if pressure else "height (m)",
        )


def reliability(statistics: Statistics, units: dict[str, str]) -> Iterator[str]:
    """Rank histograms and spread against error, for the background ensemble."""
    for kind in (kind for kind in _busiest(statistics) if len(kind.ranks) > 2 and kind.ranks.any()):
        name = f"{kind.variable}, {kind.source}"
        shares = kind.ranks / kind.ranks.sum()
        ends = np.array([-0.5, len(shares) - 0.5])
        chart = fitted([ends], [shares])
        for rank, share in enumerate(shares):
            chart.box((rank - 0.42, rank + 0.42), (0, share), COLOURS[0])
        chart.line(
            ends, np.full(2, 1 / len(shares)), COLOURS[1], "a reliable ensemble", dashed=True
        )
        yield chart.figure(
            f"Rank histogram of {name}", "members below the observation", "share", whole_x=True
        )
        count, spread2, error2, _ = kind.reliability[
            kind.reliability[:, 0] >= max(20, kind.ranks.sum() / 100)
        ].T
        if len(count) > 1:
            spread = np.sqrt(spread2 / count)
            error = np.sqrt(error2.clip(0) / count)
            unit = units.get(kind.variable)
            chart = fitted([spread, error], [spread, error], x_from_zero=True)
            diagonal = np.array([0, max(*spread, *error)])
            chart.line(diagonal, diagonal, COLOURS[1], "a reliable ensemble", dashed=True)
            chart.line(spread, error, COLOURS[0], "observations, binned by spread")
            suffix = f" ({unit})" * bool(unit)
            yield chart.figure(
                f"Spread and error of {name}",
                f"background spread{suffix}",
                f"background error{suffix}",
            )


def times(seconds_by_rank: list[dict[str, float]]) -> Iterator[str]:
    """Each phase on each rank."""
    step = len(seconds_by_rank) // 128 + 1
    phases = [phase for phase in seconds_by_rank[0] if phase != "total"]
    ends = np.array([-0.5, max(len(seconds_by_rank), 4) - 0.5])
    chart = fitted([ends], [np.array([seconds["total"] for seconds in seconds_by_rank])])
    for rank in range(0, len(seconds_by_rank), step):
        tops = np.cumsum([0, *(seconds_by_rank[rank][phase] for phase in phases)])
        for k, colour in enumerate(COLOURS[: len(phases)]):
            chart.box((rank - 0.4, rank + step - 0.6), (tops[k], tops[k + 1]), colour)
    for phase, colour in zip(phases, COLOURS, strict=False):
        chart.name(f"{phase} {max(seconds[phase] for seconds in seconds_by_rank):.2f} s", colour)
    yield chart.figure("Time by phase and rank", "rank", "seconds", whole_x=True)
