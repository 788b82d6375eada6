"""`letkf tune`: the localization, inflation and errors that predict left-out stations best."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from letkf.config.loading import load_settings
from letkf.config.parts import declares
from letkf.config.settings import Settings
from letkf.diagnostics.terminal import Terminal, format_table
from letkf.errors import InputError
from letkf.io.output_folder import OutputFolder
from letkf.parallel.communicator import Communicator
from letkf.tuning.advice import (
    groups_text,
)
from letkf.tuning.leave_one_out import Score
from letkf.tuning.page import tuning_page
from letkf.tuning.passes import Tuner

_PAGE = "tune.html"
_BAR = 40


def tune(namelist: Path, overrides: Sequence[str], cycles: int | None, comm: Communicator) -> None:
    """Print the best setting, and write its page into the output folder."""
    terminal, given = Terminal(comm.rank == 0), load_settings(namelist, overrides)
    _check(given, cycles)
    folder = OutputFolder(given.cycle.output)
    with comm.together():
        folder.refuse_to_overwrite([_PAGE])
    before, advice = Tuner(namelist, overrides, cycles, comm, terminal).advise()
    changes = advice.changes
    lines = groups_text(given, load_settings(namelist, [*overrides, *changes]))
    headline = (
        f"Left out, the observations are {advice.score.share:.1%} as far from the analysis as from"
        f" the background. At the start they were {before.share:.1%} as far."
    )
    table = _score_rows(given, before, advice.score)
    terminal.say(f"\nRMS departures:\n{format_table(table)}")
    for key, (profile, value) in advice.profiles.items():
        terminal.say(f"\n{key}\n{_bars(profile, value)}")
    terminal.say(f"\n{headline}")
    for doubt in advice.doubts:
        terminal.warn(doubt)
    if changes:
        terminal.say(f"Put these in place of the same groups in {namelist}:\n\n{lines}")
        terminal.say(f"Or add to the command: --set {shlex.join(changes)}")
    else:
        terminal.say(f"No better setting than that of {namelist} was found.")
    with comm.together():
        if comm.rank == 0:
            folder.drafts.mkdir(parents=True, exist_ok=True)
            with folder.writing(_PAGE) as path:
                page = tuning_page(namelist.name, headline, table, lines, advice.profiles)
                path.write_text(page, encoding="utf-8")
    terminal.say(f"The plot is in {folder.path / _PAGE}")


def _check(settings: Settings, cycles: int | None) -> None:
    method = settings.method()
    modelled = declares(type(method), "analysis", "geostrophic") and method.analyses_observations
    with settings.at_fault():
        if not (method.samples_covariance or modelled):
            raise InputError(
                f"letkf tune does not work with analysis.method = '{method.name}'"
                f"{method.qualifier}. It takes the ensemble methods, 'enoi', and 'oi' or '3dvar'"
                " with covariance = 'model'."
            )
        if cycles and not settings.model:
            raise InputError("--cycles needs a &model. Leave it out.")
        if settings.analysis.single_observation:
            raise InputError(
                "letkf tune needs all observations. Remove analysis.single_observation."
            )


def _score_rows(settings: Settings, before: Score, after: Score) -> list[tuple[object, ...]]:
    """Only a model's backgrounds change with the settings."""
    first = {(kind.source, kind.variable): kind for kind in before.kinds}
    rows: list[tuple[object, ...]] = [
        (
            "source",
            "variable",
            "scored",
            "background at first",
            "left out at first",
            "background",
            "left out",
        )
    ]
    for kind in after.kinds:
        old = first.get((kind.source, kind.variable))
        then = (old.background, old.left_out) if old else (None, None)
        name = settings.source_names[kind.source]
        rows.append((name, kind.variable, kind.count, *then, kind.background, kind.left_out))
    return rows if settings.model else [(*row[:3], row[5], row[4], row[6]) for row in rows]


def _bars(profile: dict[float, float], best: float) -> str:
    least, most = min(profile.values()), max(profile.values())
    scale = _BAR / max(most - least, 0.02)
    return "\n".join(
        f"{value:>10g}  {share:7.2%}  {'#' * (1 + round(scale * (share - least)))}"
        + "  <- chosen" * (value == best)
        for value, share in profile.items()
    )
