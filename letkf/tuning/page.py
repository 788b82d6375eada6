"""`tune.html`: the score around the best value of each key."""

from collections.abc import Mapping
from html import escape

from letkf.diagnostics.charts import axis, chart, line
from letkf.diagnostics.page import html_grid, html_table, whole_page


def _chart(key: str, profile: Mapping[float, float], best: float) -> str:
    traces = [
        line(list(profile), list(profile.values())),
        line([best], [profile[best]], f"chosen: {best:g}", mode="markers", marker={"size": 11}),
    ]
    x = axis("value", {float(value): f"{value:g}" for value in profile}, type="log")
    return chart(key, traces, x, axis("left-out RMS ÷ background's"), showlegend=True)


def tuning_page(
    name: str,
    headline: str,
    scores: list[tuple[object, ...]],
    lines: str,
    profiles: Mapping[str, tuple[Mapping[float, float], float]],
) -> str:
    """`profiles` has, by key, the score of each value and the value that was chosen."""
    charts = html_grid(_chart(key, *profile) for key, profile in profiles.items())
    return whole_page(
        f"letkf tune: {name}",
        f"<header><h1>{escape(headline)}</h1></header><h2>Scores</h2>{html_table(scores)}"
        f"<h2>One key at a time</h2>{charts}"
        f'<h2>Namelist</h2><div class="table"><pre>{escape(lines)}</pre></div>',
    ).decode()
