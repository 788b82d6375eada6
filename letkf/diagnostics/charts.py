"""Charts, as descriptions that Plotly draws in the browser. A run never imports that library."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from letkf.diagnostics.page import json_element

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#aaaaaa")
_MOST_POINTS = 300
_WIDEST_LINEAR_RATIO = 10  # of the largest value to a curve's usual one
_LONGEST_LABEL = 44
_SHADE: dict[str, Any] = {
    "type": "rect",
    "yref": "paper",
    "y0": 0,
    "y1": 1,
    "fillcolor": "rgba(0,0,0,0.07)",
    "line": {"width": 0},
    "layer": "below",
    "showlegend": True,
}

Trace = dict[str, Any]


def numbers(values: Any) -> list[float | None]:
    """Short in JSON, which has no NaN."""
    return [float(f"{v:.6g}") if math.isfinite(v) else None for v in np.ravel(values).tolist()]


def label(text: str) -> str:
    """Plotly reads tags in any text that it shows, and makes room for all of it."""
    half = _LONGEST_LABEL // 2
    short = text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"
    return escape(short, quote=False)


def line(x: Any, y: Any, name: str = "", dashed: bool = False, **style: Any) -> Trace:
    """Joined points. They are marked too if they are few, or if some have no neighbour."""
    marked = not dashed and (len(x) < 25 or not np.isfinite(y).all())
    return {
        "x": numbers(x),
        "y": numbers(y),
        "name": label(name),
        "showlegend": bool(name),
        "mode": "lines+markers" if marked else "lines",
        "line": {"width": 1.7, "dash": "dash" if dashed else "solid"},
        "marker": {"size": 5 if len(x) < 25 else 3},
    } | style


def bars(x: Any, y: Any, name: str = "", **style: Any) -> Trace:
    """Several of them are stacked."""
    return line(x, y, name, type="bar", marker={}) | style


def axis(title: str, names: Mapping[Any, str] | None = None, **style: Any) -> dict[str, Any]:
    """`names` take the place of round numbers."""
    ticks = {"tickvals": list(names), "ticktext": [*map(label, names.values())]} if names else {}
    return {"title": {"text": label(title)}} | ticks | style


def chart(
    title: str,
    traces: Sequence[Trace],
    x: dict[str, Any],
    y: dict[str, Any],
    height_px: int = 320,
    **layout: Any,
) -> str:
    """A figure of the page, with these axes."""
    layout |= {"xaxis": x, "yaxis": y, "colorway": COLOURS}
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<div class="chart" style="height:{height_px}px"></div>'
        f"{json_element({'data': traces, 'layout': layout})}</figure>"
    )


def over_cycles(
    title: str,
    units: str,
    series: Mapping[str, Sequence[float]],
    spinup: int,
    from_zero: bool = True,
    logarithmic: bool | None = False,
) -> str:
    """Series as lines, averaged in blocks if they are long, with the spin-up shaded.

    With `logarithmic` None, the axis is so if large values would flatten a curve.
    """
    count = len(next(iter(series.values())))
    starts = np.arange(0, count, -(-count // _MOST_POINTS))

    def averaged(values: Sequence[float]) -> np.ndarray:
        known = np.add.reduceat(np.isfinite(values), starts, dtype=float)
        return np.add.reduceat(np.nan_to_num(values), starts) / np.where(known > 0, known, np.nan)

    cycles = averaged(range(1, count + 1))
    lines = {name: averaged(values) for name, values in series.items()}
    if logarithmic is None and (positive := [v[v > 0] for v in lines.values() if (v > 0).any()]):
        logarithmic = max(map(max, positive)) > _WIDEST_LINEAR_RATIO * min(map(np.median, positive))
    y = axis(units, rangemode="tozero" if from_zero else "normal")
    if logarithmic:
        y = axis(f"{units} (log scale)".strip(), type="log", minorloglabels="complete")
        shown = np.concatenate([v[v > 0] for v in lines.values()])
        if len(shown) and shown.max() > 4 * shown.min():  # finer labels would overlap
            y["dtick"] = "D2" if shown.max() < 1000 * shown.min() else None
    shade = _SHADE | {"x0": 0, "x1": min(spinup, count) + 0.5, "name": "spin-up"}
    blocks = f" (means of {starts[1]})" if len(starts) < count else ""
    return chart(
        title,
        [line(cycles, values, name) for name, values in lines.items()],
        axis(f"cycle{blocks}", range=[0, count + 0.5], dtick=1 if count < 8 else None),
        y,
        shapes=[shade] * bool(spinup),
        hovermode="x unified",
    )
