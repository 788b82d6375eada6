"""The report's figures. Each function gives only those that apply to the run."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from letkf.diagnostics.charts import COLOURS, Trace, axis, bars, chart, label, line, over_cycles
from letkf.diagnostics.statistics import Kind, Statistics
from letkf.diagnostics.stored_maps import StoredMaps
from letkf.observations.fates import Fate

_MOST = 6  # of any one kind of figure
_MOST_BARS = 12


def _busiest(statistics: Statistics) -> list[Kind]:
    kinds = [kind for kind in statistics.kinds.values() if kind.sums[:, 0].any()]
    return sorted(kinds, key=lambda kind: -kind.sums[:, 0].sum())[:_MOST]


def _chosen(series: dict[str, list[float]], keys: dict[str, str]) -> dict[str, list[float]]:
    return {
        name: series[key] for name, key in keys.items() if np.nan_to_num(series.get(key, 0)).any()
    }


def _fields_over_cycles(statistics: Statistics, units: dict[str, str]) -> Iterator[str]:
    series, spinup = statistics.series, statistics.spinup_cycles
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
        elif lines := _chosen(series, {curve: f"{key}/{name}" for curve, key in keys.items()}):
            title = "Error and spread" if "analysis RMSE" in lines else "Spread"
            logarithmic = "free run RMSE" in lines or None
            yield over_cycles(
                f"{title} of {name}", units[name], lines, spinup, logarithmic=logarithmic
            )


def _departures_over_cycles(statistics: Statistics, units: dict[str, str]) -> Iterator[str]:
    series, spinup = statistics.series, statistics.spinup_cycles
    for kind in _busiest(statistics):
        keys = {
            "from the analysis": "analysis",
            "from the background": "background",
            "expected from the background": "expected",
        }
        if lines := _chosen(
            series,
            {name: f"departure/{key}/{kind.source}/{kind.variable}" for name, key in keys.items()},
        ):
            yield over_cycles(
                f"RMS departure of {kind.variable}, {kind.source}",
                units.get(kind.variable, ""),
                lines,
                spinup,
                logarithmic=None,
            )


def time_series(statistics: Statistics, units: dict[str, str]) -> Iterator[str]:
    """Error, spread, departures, parameters and inflation over the cycles."""
    series, spinup = statistics.series, statistics.spinup_cycles
    if statistics.cycles_done < 2:
        return

    charts = [_fields_over_cycles(statistics, units), _departures_over_cycles(statistics, units)]
    # Without a truth, the departures say most.
    has_truth = any(key.startswith("rmse/") for key in series)
    yield from chain(*(charts if has_truth else reversed(charts)))
    if "inflation" in series:
        yield over_cycles("Mean inflation", "ρ", {"": series["inflation"]}, spinup, from_zero=False)
    for key in [key for key in series if key.startswith("bias_correction/")][:_MOST]:
        if np.isfinite(series[key]).any():
            yield over_cycles(
                f"Mean bias removed from {key.partition('/')[2]}", "", {"": series[key]}, spinup
            )


def _bars_in_rows(title: str, traces: list[Trace], x_title: str, names: list[str]) -> str:
    """Each has its name above it, which leaves a narrow screen's width to the bars."""
    y = axis(
        "", range=[len(names) - 0.6, -0.8], showgrid=False, zeroline=False, showticklabels=False
    )
    above = {"xref": "paper", "x": 0, "xanchor": "left", "yanchor": "bottom", "showarrow": False}
    named = sum(trace["showlegend"] for trace in traces)
    return chart(
        title,
        [trace | {"orientation": "h", "width": 0.4} for trace in traces],
        axis(x_title),
        y,
        height_px=90 + 42 * len(names) + 20 * -(-named // 2),
        annotations=[
            above | {"y": row - 0.2, "text": label(name)} for row, name in enumerate(names)
        ],
        showlegend=bool(named),
    )


def usage(statistics: Statistics) -> Iterator[str]:
    """What was rejected of each source and why, and how many observations each cycle used."""
    # A file's other variables and other dates would dwarf the rejections that say something.
    offered = [fate for fate in Fate if fate not in (Fate.NOT_SELECTED, Fate.OUTSIDE_WINDOW)]
    rejected = [fate for fate in offered if fate > Fate.MONITORED]
    kinds = [kind for kind in statistics.kinds.values() if kind.fates[rejected].any()]
    kinds = sorted(kinds, key=lambda kind: -kind.fates[rejected].sum())[:_MOST_BARS]
    if kinds:
        counts = np.array([kind.fates for kind in kinds])
        causes = [fate for fate in rejected if counts[:, fate].any()]
        traces = [
            bars(
                100 * counts[:, fate] / counts[:, offered].sum(axis=1),
                range(len(kinds)),
                fate.label.replace("_", " "),
                customdata=counts[:, fate].tolist(),
                hovertemplate="%{customdata:,} (%{x:.3~g}%)",
                marker={"pattern": {"shape": ["", "/", "."][k // len(COLOURS)]}},
            )
            for k, fate in enumerate(causes)
        ]
        names = [f"{kind.source}: {kind.variable}" for kind in kinds]
        yield _bars_in_rows(
            "Rejections by source and cause", traces, "% of those in the window", names
        )
    keys = {"assimilated": "assimilated", "gross errors": "gross_errors"}
    lines = {name: statistics.series[key] for name, key in keys.items() if key in statistics.series}
    if lines and statistics.cycles_done > 1:
        yield over_cycles("Observations in each cycle", "count", lines, statistics.spinup_cycles)


def impact(statistics: Statistics, summary: dict[str, Any]) -> Iterator[str]:
    """What each source does to the forecast, and the sum beside the real change."""
    if "impact" not in summary:
        return
    change, sources = "change of squared forecast error", summary["impact"]["sources"]
    ranked = sorted(sources, key=lambda name: -abs(sources[name]))
    shown = {name: sources[name] for name in ranked[: _MOST_BARS - 1]}
    if rest := ranked[len(shown) :]:
        shown[f"{len(rest)} other sources"] = sum(sources[name] for name in rest)
    values = list(shown.values())
    marker = {"color": [COLOURS[value > 0] for value in values]}
    trace = bars(values, range(len(values)), marker=marker, texttemplate="%{x:.3~g}")
    title = "Impact per cycle by source; below 0 is a gain"
    yield _bars_in_rows(title, [trace], change, list(shown))
    lines = {
        "sum over observations": statistics.series["impact/estimated"],
        "as verified": statistics.series["impact/actual"],
    }
    yield over_cycles("Impact of all observations", change, lines, statistics.spinup_cycles)


def _band_middles(statistics: Statistics, vertical: str, edges: list[float]) -> np.ndarray:
    """In hPa, or in m above the sea."""
    if vertical == "pressure":
        bounds = np.array([0, *edges, 1e5]) / 100
    else:
        bounds = np.array([1.5 * edges[0], *edges, 1.5 * edges[-1]])
        observed = sum(kind.sums[1:, 0] for kind in statistics.kinds.values())
        # One band holds both the top of the sea and the bottom of the air.
        if (bounds[:-1][observed > 0] < 0).all():
            bounds = bounds.clip(max=0)
    return (bounds[:-1] + bounds[1:]) / 2


def profiles(
    statistics: Statistics, vertical: str, band_edges: list[float], units: dict[str, str]
) -> Iterator[str]:
    """Departures and spread by band of levels."""
    pressure = vertical == "pressure"
    kinds = [k for k in statistics.kinds.values() if np.count_nonzero(k.sums[1:, 0]) > 1]
    for kind in sorted(kinds, key=lambda kind: -kind.sums[:, 0].sum())[: 2 * _MOST]:
        bands = np.flatnonzero(kind.sums[1:, 0])
        middles = _band_middles(statistics, vertical, band_edges)[bands]
        scores = [kind.tuning(int(band) + 1) for band in bands]
        keys = {
            "analysis RMS": "analysis_rms",
            "background RMS": "background_rms",
            "background spread": "background_std",
            "background bias": "background_bias",
            "estimated error": "error_std_estimate",
        }
        lines = {name: np.array([s[key] for s in scores], float) for name, key in keys.items()}
        counts = [f"{s['count']:,} observations" for s in scores]
        yield chart(
            f"Departures and spread of {kind.variable} by level, {kind.source}",
            [line(values, middles, name, hovertext=counts) for name, values in lines.items()],
            axis(units.get(kind.variable, ""), rangemode="tozero"),
            axis("pressure (hPa)", autorange="reversed") if pressure else axis("height (m)"),
        )


def field_profiles(maps: StoredMaps, units: dict[str, str]) -> Iterator[str]:
    """The RMS of the newest spread and increment, over the levels and pixels of the maps."""
    layered = [v for v in maps.variables if len(v.level_names) > 1]
    for variable in [v for v in layered if np.nan_to_num(v.rasters["increment"]).any()][:_MOST]:
        places, traces = np.arange(len(variable.level_names)), []
        for name, quantity in {"analysis spread": "spread", "increment": "increment"}.items():
            squares = np.ma.masked_invalid(variable.rasters[quantity].astype(float)) ** 2
            traces.append(line(np.sqrt(squares.mean(axis=(1, 2)).filled(np.nan)), places, name))
        names = dict(list(enumerate(variable.level_names))[:: -(-len(places) // 10)])
        yield chart(
            f"Newest spread and increment of {variable.name} by level",
            traces,
            axis(
                f"RMS ({units[variable.name]})" if units.get(variable.name) else "RMS",
                rangemode="tozero",
            ),
            axis("", names, autorange="reversed" if variable.levels_descend else True),
        )


def reliability(statistics: Statistics, units: dict[str, str]) -> Iterator[str]:
    """Rank histograms and spread against error, for the background ensemble."""
    for kind in (kind for kind in _busiest(statistics) if len(kind.ranks) > 2 and kind.ranks.any()):
        name, ideal = f"{kind.variable}, {kind.source}", "a reliable ensemble"
        ranks = len(kind.ranks)
        yield chart(
            f"Rank histogram of {name}",
            [
                bars(range(ranks), kind.ranks / kind.ranks.sum()),
                line([-0.5, ranks - 0.5], [1 / ranks] * 2, ideal, dashed=True),
            ],
            axis("members below the observation", dtick=1 if ranks < 8 else None),
            axis("share"),
            showlegend=True,
        )
        count, spread2, error2, _ = kind.reliability[
            kind.reliability[:, 0] >= max(20, kind.ranks.sum() / 100)
        ].T
        if len(count) > 1:
            spread, error = np.sqrt(spread2 / count), np.sqrt(error2.clip(0) / count)
            diagonal = [0, max(*spread, *error)]
            suffix = f" ({units[kind.variable]})" if units.get(kind.variable) else ""
            yield chart(
                f"Spread and error of {name}",
                [
                    line(spread, error, "observations, binned by spread"),
                    line(diagonal, diagonal, ideal, dashed=True),
                ],
                axis(f"background spread{suffix}"),
                axis(f"background error{suffix}"),
            )


def times(seconds_by_rank: list[dict[str, float]]) -> Iterator[str]:
    """Each phase on each rank."""
    count = len(seconds_by_rank)
    ranks = range(0, count, count // 128 + 1)
    traces = [
        bars(
            ranks,
            [seconds_by_rank[rank][phase] for rank in ranks],
            f"{phase} {max(seconds[phase] for seconds in seconds_by_rank):.2f} s",
        )
        for phase in seconds_by_rank[0]
        if phase != "total"
    ]
    x = axis("rank", range=[-1, count], tickvals=list(ranks) if count < 8 else None)
    yield chart("Time by phase and rank", traces, x, axis("seconds"))
