"""Charts as inline SVG. Importing a plotting library would take longer than a short run does."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
from PIL import Image

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#aaaaaa")
_SEQUENTIAL = [(255, 252, 214), (161, 218, 180), (65, 182, 196), (44, 110, 176), (24, 36, 110)]
_DIVERGING = [(25, 80, 160), (120, 175, 215), (250, 250, 250), (240, 150, 115), (165, 20, 40)]
_WIDTH, _LEFT, _TOP, _PLOT_WIDTH = 466, 64, 8, 388
_MOST_POINTS = 300

Range = tuple[float, float]


def _ticks(low: float, high: float) -> list[float]:
    rough = (high - low) / 6
    step = next(
        s for s in (k * 10 ** math.floor(math.log10(rough)) for k in (1, 2, 5, 10)) if s >= rough
    )
    return [
        k * step + 0.0
        for k in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    ]


def _range(values: Sequence[np.ndarray], from_zero: bool, margin: float = 0.04) -> Range:
    finite = np.concatenate(
        [np.ravel(v)[np.isfinite(np.ravel(v))] for v in values] + [np.zeros(int(from_zero))]
    )
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    pad = margin * (high - low) if high - low > 1e-6 * abs(high) else abs(high) / 10 or 1.0
    return low - pad * (low != 0 or not from_zero), high + pad


class Chart:
    """Axes on which marks are drawn; `figure` gives the HTML."""

    def __init__(self, x: Range, y: Range, height: float = 190) -> None:
        self._x, self._y, self._height = x, y, height
        self.downwards = False
        self._marks: list[str] = []
        self._legend: list[str] = []

    def _at(self, x: float, y: float) -> tuple[float, float]:
        across = (x - self._x[0]) / (self._x[1] - self._x[0])
        up = (y - self._y[0]) / (self._y[1] - self._y[0])
        return round(_LEFT + across * _PLOT_WIDTH, 1), round(
            _TOP + (up if self.downwards else 1 - up) * self._height, 1
        )

    def _points(self, x: np.ndarray, y: np.ndarray) -> list[tuple[float, float]]:
        inside = (x >= self._x[0]) & (x <= self._x[1]) & (y >= self._y[0]) & (y <= self._y[1])
        return [self._at(a, b) for a, b in zip(x[inside].tolist(), y[inside].tolist(), strict=True)]

    def name(self, label: str, colour: str) -> None:
        """Add to the legend."""
        if label:
            self._legend.append(f'<span><i style="background:{colour}"></i>{escape(label)}</span>')

    def line(
        self, x: np.ndarray, y: np.ndarray, colour: str, label: str = "", dashed: bool = False
    ) -> None:
        """Join the points; few of them are marked too."""
        points = self._points(x, y)
        dashes = ' stroke-dasharray="5 4"' * dashed
        path = " ".join(f"{a},{b}" for a, b in points)
        self._marks.append(
            f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="1.5"{dashes}/>'
        )
        if len(points) < 25 and not dashed:
            self.dots(x, y, colour, size=5)
        self.name(label, colour)

    def dots(
        self, x: np.ndarray, y: np.ndarray, colour: str, label: str = "", size: float = 3
    ) -> None:
        """Mark the points."""
        path = "".join(f"M{a} {b}h0" for a, b in self._points(x, y))
        self._marks.append(
            f'<path d="{path}" stroke="{colour}" stroke-width="{size}" stroke-linecap="round"/>'
        )
        self.name(label, colour)

    def box(self, x: Range, y: Range, colour: str) -> None:
        """Fill a rectangle."""
        (left, bottom) = self._at(x[0], y[0])
        (right, top) = self._at(x[1], y[1])
        self._marks.append(f'<path d="M{left} {top}H{right}V{bottom}H{left}z" fill="{colour}"/>')

    def raster(self, values: np.ndarray, diverging: bool) -> None:
        """Fill the axes with an array whose first row is the top, and add its colour scale."""
        finite = values[np.isfinite(values)]
        low, high = np.percentile(finite, [0.2, 99.8]) if len(finite) else (0.0, 1.0)
        if diverging:
            high = max(-low, high) or abs(finite).max(initial=0) or 1.0
            low = -high
        anchors = np.array(_DIVERGING if diverging else _SEQUENTIAL)
        share = np.nan_to_num((values - low) / ((high - low) or 1.0))
        pixels = np.stack(
            [np.interp(share, np.linspace(0, 1, 5), channel) for channel in anchors.T], -1
        )
        pixels[~np.isfinite(values)] = 200
        png = io.BytesIO()
        Image.fromarray(pixels.astype(np.uint8)).save(png, "PNG", compress_level=3)
        self._marks.append(
            f'<image x="{_LEFT}" y="{_TOP}" width="{_PLOT_WIDTH}" height="{self._height:.1f}"'
            ' preserveAspectRatio="none"'
            f' href="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"/>'
        )
        stops = ",".join(f"rgb({r},{g},{b})" for r, g, b in anchors)
        self._legend.append(
            f'<span>{low:.3g} <b style="background:linear-gradient(90deg,{stops})"></b>'
            f" {high:.3g}</span>"
        )
        self.name("no value" * (len(finite) < values.size), "#c8c8c8")

    def figure(
        self,
        title: str,
        x_label: str,
        y_label: str,
        whole_x: bool = False,
        x_ticks: Mapping[float, str] | None = None,
    ) -> str:
        """The finished chart. `x_ticks` replaces the round numbers along x."""
        bottom, axes = _TOP + self._height, []
        round_ticks = {t: f"{t:g}" for t in _ticks(*self._x) if t.is_integer() or not whole_x}
        for tick, label in (x_ticks or round_ticks).items():
            axes.append(
                f'<text x="{self._at(tick, 0)[0]}" y="{bottom + 15:.0f}"'
                f' text-anchor="middle">{escape(label)}</text>'
            )
        for tick in _ticks(*self._y):
            y = self._at(0, tick)[1]
            axes.append(
                f'<path d="M{_LEFT} {y}h{_PLOT_WIDTH}" stroke="#e8e8e8"/><text x="{_LEFT - 5}"'
                f' y="{y + 4}" text-anchor="end">{tick:g}</text>'
            )
        return (
            f'<figure><figcaption>{escape(title)}</figcaption><svg viewBox="0 0 {_WIDTH}'
            f' {bottom + 36:.0f}" role="img">{"".join(axes + self._marks)}<rect x="{_LEFT}"'
            f' y="{_TOP}" width="{_PLOT_WIDTH}" height="{self._height:.1f}" fill="none"'
            f' stroke="#888"/><text x="{_LEFT + _PLOT_WIDTH / 2}" y="{bottom + 31:.0f}"'
            f' text-anchor="middle">{escape(x_label)}</text><text transform="translate(11'
            f' {_TOP + self._height / 2:.0f}) rotate(-90)"'
            f' text-anchor="middle">{escape(y_label)}</text></svg><div'
            f' class="legend">{"".join(self._legend)}</div></figure>'
        )


def fitted(
    x: Sequence[np.ndarray],
    y: Sequence[np.ndarray],
    x_from_zero: bool = False,
    y_from_zero: bool = True,
) -> Chart:
    """Axes that hold the data."""
    return Chart(_range(x, x_from_zero), _range(y, y_from_zero))


def over_cycles(
    title: str,
    units: str,
    series: Mapping[str, Sequence[float]],
    spinup: int,
    from_zero: bool = True,
) -> str:
    """Series as lines, averaged in blocks if they are long, with the spin-up shaded."""
    count = len(next(iter(series.values())))
    starts = np.arange(0, count, -(-count // _MOST_POINTS))

    def averaged(values: Sequence[float]) -> np.ndarray:
        known = np.add.reduceat(np.isfinite(values), starts, dtype=float)
        return np.add.reduceat(np.nan_to_num(values), starts) / np.where(known > 0, known, np.nan)

    cycles = averaged(range(1, count + 1))
    lines = {label: averaged(values) for label, values in series.items()}
    y = _range(list(lines.values()), from_zero)
    chart = Chart((0, count + 0.5), y)
    if spinup:
        chart.box((0, min(spinup, count) + 0.5), y, "#00000012")
    for (label, values), colour in zip(lines.items(), COLOURS, strict=False):
        chart.line(cycles, values, colour, label)
    chart.name("spin-up" * bool(spinup), "#e6e6e6")
    blocks = f" (means of {starts[1]})" if len(starts) < count else ""
    return chart.figure(title, f"cycle{blocks}", units, whole_x=True)
