"""`tune.html`: the score around the best value of each key."""

from collections.abc import Mapping
from html import escape

import numpy as np

from letkf.diagnostics.charts import COLOURS, fitted
from letkf.diagnostics.report import html_page, html_table


def _chart(key: str, profile: Mapping[float, float], best: float) -> str:
    doublings, shares = np.log2(np.array(list(profile)) / best), np.array(list(profile.values()))
    chart = fitted([doublings], [shares], y_from_zero=False)
    chart.line(doublings, shares, COLOURS[0])
    chart.dots(np.zeros(1), np.array([profile[best]]), COLOURS[1], f"chosen: {best:g}", size=10)
    labels = {x: f"{value:g}" for x, value in zip(doublings.tolist(), profile, strict=True)}
    return chart.figure(key, "value", "left-out RMS ÷ background's", x_ticks=labels)


def tuning_page(
    name: str,
    headline: str,
    scores: list[tuple[object, ...]],
    lines: str,
    profiles: Mapping[str, tuple[Mapping[float, float], float]],
) -> str:
    """`profiles` has, by key, the score of each value and the value that was chosen."""
    charts = "".join(_chart(key, *profile) for key, profile in profiles.items())
    return html_page(
        f"letkf tune: {name}",
        f"<header><h1>{escape(headline)}</h1></header><h2>Scores</h2>{html_table(scores)}"
        f'<h2>One key at a time</h2><div class="grid">{charts}</div>'
        f'<h2>Namelist</h2><div class="table"><pre>{escape(lines)}</pre></div>',
    )
