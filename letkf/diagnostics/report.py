"""`report.html`: what a run's output folder says of it, as one page that fetches nothing."""

import json
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from letkf.diagnostics import figures
from letkf.diagnostics.map_section import map_section
from letkf.diagnostics.page import html_grid, html_paragraph, html_table, whole_page
from letkf.diagnostics.statistics import FORMAT_VERSION, Statistics, fate_counts
from letkf.diagnostics.stored_maps import MAPS_FILE, StoredMaps
from letkf.diagnostics.terminal import score_rows
from letkf.diagnostics.verdict import verdict
from letkf.errors import InputError
from letkf.io.output_folder import OutputFolder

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


def _maps(folder: Path, units: dict[str, str]) -> tuple[str, str, dict[str, str]]:
    """The maps, their fields' profiles and their observations' units. The rest can do without."""
    if not (folder / MAPS_FILE).exists():
        return "", "", {}
    try:
        maps = StoredMaps.load(folder / MAPS_FILE)
        profiles = "".join(figures.field_profiles(maps, units))
        return map_section(folder, maps, units), profiles, maps.observed_units()
    except Exception as error:
        return f"<p>The maps could not be made: {escape(repr(error))}</p>", "", {}


def report_html(folder: Path) -> str:
    """The body of the report on the run in an output folder, finished or not."""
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
    maps, field_profiles, observed_units = _maps(folder, about["units"])
    units = about["units"] | observed_units
    # The first release stored only the method's name, and scm alone assumed no such error.
    assumes_error = about.get("assumes_background_error", summary["method"] != "scm")
    headline, findings, well = verdict(
        statistics, summary, assumes_error, about.get("uses_members")
    )
    fates, tuning = _observation_tables(statistics, units)
    profiles = figures.profiles(statistics, about["vertical"], about["band_edges"], units)
    facts = [summary["method"], f"members: {summary['members']}", f"ranks: {summary['ranks']}"]
    facts += [
        f"cycles: {summary['cycles_done']:,} of {about['cycles']:,}",
        f"{summary['seconds']['total']:.1f} s",
    ]
    sections = {
        "Warnings": "".join(
            html_paragraph(text) for text in summary["warnings"][:30] if text not in findings
        ),
        "Scores": html_table(score_rows(summary)),
        "Maps": maps,
        "Over time": html_grid(figures.time_series(statistics, units)),
        "Observations": fates + html_grid(figures.usage(statistics)),
        "Departures and error estimates": tuning,
        "Vertical profiles": html_grid([*profiles, field_profiles]),
        "Impact of the observations": html_grid(figures.impact(statistics, summary)),
        "Reliability of the background ensemble": html_grid(figures.reliability(statistics, units)),
        "Time": html_grid(figures.times(about["seconds_by_rank"])),
    }
    shown = {title: content for title, content in sections.items() if content}
    anchors = {title: title.split()[0].lower() + "-section" for title in shown}
    links = "".join(f'<a href="#{anchors[title]}">{title}</a>' for title in shown)
    return (
        f'<header class="{"" if well is None else "well" if well else "ill"}">'
        f"<h1>{headline}</h1>{''.join(map(html_paragraph, findings))}</header>"
        f'<p class="about">{escape(" · ".join([folder.resolve().name, *facts]))}</p>'
        f"<nav>{links}</nav>"
        + "".join(f'\n<h2 id="{anchors[title]}">{title}</h2>{shown[title]}' for title in shown)
    )


def write_report(folder: Path) -> Path:
    """Write `report.html` into an output folder, which its job may still be using."""
    title, output = f"letkf: {folder.resolve().name}", OutputFolder(folder)
    page = whole_page(title, report_html(folder), ["map_traces.js", "maps.js"])
    output.refuse_to_overwrite(["report.html"])
    with output.writing("report.html") as draft:
        draft.write_bytes(page)
    return folder / "report.html"
