"""`report.html`: one file, with no scripts and nothing fetched."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from letkf.diagnostics import figures
from letkf.diagnostics.statistics import FORMAT_VERSION, Statistics, fate_counts
from letkf.diagnostics.terminal import cell_text, score_rows
from letkf.diagnostics.verdict import verdict
from letkf.errors import InputError
from letkf.io.output_folder import PRIVATE, OutputFolder

_STYLE = Path(__file__).with_name("report.css").read_text()
_TUNING = {
    "background_bias": "background bias",
    "background_rms": "background RMS",
    "analysis_rms": "analysis RMS",
    "error_std": "error as set",
    "error_std_estimate": "error, estimated",
    "background_std": "background error as assumed",
    "background_std_estimate": "background error, estimated",
    "consistency_ratio": "consistency ratio",
    "crps": "CRPS",
}


def html_table(rows: Sequence[Sequence[object]]) -> str:
    """Under its first row, and without the columns that are empty."""
    columns = [
        column
        for column in zip(*rows, strict=True)
        if any(cell not in (None, "") for cell in column[1:])
    ]
    classes = [
        ' class="text"' * any(isinstance(cell, str) for cell in column[1:]) for column in columns
    ]
    lines = []
    for number, row in enumerate(zip(*columns, strict=True)):
        tag = "td" if number else "th"
        lines.append(
            "".join(
                f"<{tag}{c}>{escape(cell_text(cell))}</{tag}>"
                for cell, c in zip(row, classes, strict=True)
            )
        )
    return (
        f'<div class="table"><table><tr>{"</tr><tr>".join(lines)}</tr></table></div>'
        if columns
        else ""
    )


def _grid(charts: Iterable[str]) -> str:
    content = "".join(charts)
    return content and f'<div class="grid">{content}</div>'


def _observation_tables(statistics: Statistics, units: dict[str, str]) -> tuple[str, str]:
    fates: list[Sequence[object]] = [
        ("source", "variable", "read", "assimilated", "monitored", "rejected")
    ]
    tuning: list[Sequence[object]] = [("source", "variable", "units", *_TUNING.values())]
    for kind in statistics.kinds.values():
        counts, scores = fate_counts(kind.fates), kind.tuning()
        used = [counts.pop(fate, None) for fate in ("assimilated", "monitored")]
        rejected = ", ".join(
            f"{count:,} {fate.replace('_', ' ')}" for fate, count in counts.items()
        )
        fates.append((kind.source, kind.variable, int(kind.fates.sum()), *used, rejected))
        if scores["count"]:
            tuning.append(
                (
                    kind.source,
                    kind.variable,
                    units.get(kind.variable, ""),
                    *map(scores.get, _TUNING),
                )
            )
    note = (
        '<p class="about">Departures are observation minus model. The estimates are those of'
        " Desroziers and others (2005).</p>"
    )
    return html_table(fates), html_table(tuning) and html_table(tuning) + note


def report_html(folder: Path) -> str:
    """The report on the run in an output folder, finished or not."""
    try:
        about: dict[str, Any] = json.loads((folder / "statistics.json").read_text())
    except (OSError, ValueError):
        raise InputError(
            f"{folder} has no statistics.json. Give a run's cycle.output, after its first cycle."
        ) from None
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a newer letkf. Upgrade this one.")
    statistics = Statistics.from_json(about)
    summary = about["summary"]
    units = about["units"]
    # The first release stored only the method's name, and scm alone assumed no such error.
    assumes_error = about.get("assumes_background_error", summary["method"] != "scm")
    headline, findings, well = verdict(
        statistics, summary, assumes_error, about.get("uses_members")
    )
    fates, tuning = _observation_tables(statistics, units)
    facts = [summary["method"], f"members: {summary['members']}", f"ranks: {summary['ranks']}"]
    facts += [
        f"cycles: {summary['cycles_done']:,} of {about['cycles']:,}",
        f"{summary['seconds']['total']:.1f} s",
    ]
    sections = {
        "Warnings": "".join(
            f"<p>{escape(text)}</p>" for text in summary["warnings"][:30] if text not in findings
        ),
        "Scores": html_table(score_rows(summary)),
        "Over time": _grid(figures.time_series(statistics, units)),
        "The newest analysis": _grid(figures.maps(folder / PRIVATE / "maps.npz", units)),
        "Observations": fates,
        "Departures and error estimates": tuning + _grid(figures.profiles(statistics, about)),
        "Impact of the observations": _grid(figures.impact(statistics, summary)),
        "Reliability of the background ensemble": _grid(figures.reliability(statistics, units)),
        "Time": _grid(figures.times(about["seconds_by_rank"])),
    }
    name = folder.resolve().name
    return html_page(
        f"letkf: {name}",
        f'<header class="{"" if well is None else "well" if well else "ill"}">'
        f"<h1>{headline}</h1>{''.join(f'<p>{escape(text)}</p>' for text in findings)}</header>"
        f'<p class="about">{escape(" · ".join([name, *facts]))}</p>'
        + "".join(f"\n<h2>{title}</h2>{content}" for title, content in sections.items() if content),
    )


def html_page(title: str, body: str) -> str:
    """A whole page in the report's style."""
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8"><meta name="viewport"'
        f' content="width=device-width"><title>{escape(title)}</title>'
        f"<style>{_STYLE}</style></head><body>{body}</body></html>\n"
    )


def write_report(folder: Path) -> Path:
    """Write `report.html` into an output folder, which its job may still be using."""
    page, output = report_html(folder), OutputFolder(folder)
    output.refuse_to_overwrite(["report.html"])
    with output.writing("report.html") as draft:
        draft.write_text(page, encoding="utf-8")
    return folder / "report.html"
