"""`letkf tune`: the localization, inflation and errors that predict left-out stations best."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from letkf.config.loading import load_settings
from letkf.config.parts import declares
from letkf.config.settings import Settings
from letkf.context.clock import Clock
from letkf.departures.keys import gross_limits
from letkf.diagnostics.terminal import Terminal, format_table
from letkf.errors import InputError
from letkf.io.output_folder import OutputFolder
from letkf.parallel.communicator import Communicator
from letkf.runner.setup import open_experiment
from letkf.tuning.advice import (
    changes_for,
    doubts_about,
    groups_text,
    inflation_in_cycles,
    is_advice,
)
from letkf.tuning.backgrounds import cases_of, own_work_folder
from letkf.tuning.knobs import knobs_of
from letkf.tuning.leave_one_out import LeaveOneOut, Score
from letkf.tuning.page import tuning_page
from letkf.tuning.search import Search

_PAGE = "tune.html"
_FEWEST, _FEW = 10, 100  # observations to score
_MOST_PASSES = 4
_BAR = 40


@dataclass(frozen=True)
class _Pass:
    """One search. `profiles` has, by key, the score of each value and the value chosen."""

    before: Score
    after: Score
    changes: list[str]
    profiles: dict[str, tuple[dict[float, float], float]]
    doubts: list[str]
    settled: bool  # whether the changes would leave the backgrounds much as they were


def tune(namelist: Path, overrides: Sequence[str], cycles: int | None, comm: Communicator) -> None:
    """Print the best setting, and write its page into the output folder."""
    terminal, given = Terminal(comm.rank == 0), load_settings(namelist, overrides)
    _check(given, cycles)
    folder, changes = OutputFolder(given.cycle.output), inflation_in_cycles(given)
    with comm.together():
        folder.refuse_to_overwrite([_PAGE])
    for number in range(_MOST_PASSES):
        if number:
            terminal.say(f"\nThe model is cycled again, with {shlex.join(changes)}")
        last = _search(namelist, [*overrides, *changes], cycles, comm, terminal)
        changes = list({word.partition("=")[0]: word for word in changes + last.changes}.values())
        if last.settled:
            break
    else:
        terminal.warn("The cycles have not settled. Tune again, from the lines below.")
    lines = groups_text(given, load_settings(namelist, [*overrides, *changes]))
    headline = (
        f"Left out, the observations are {last.after.share:.1%} as far from the analysis as from"
        f" the background. Before this search they were {last.before.share:.1%} as far."
    )
    table = _score_rows(given, last.before, last.after)
    terminal.say(f"\n{format_table(table)}")
    for key, (profile, value) in last.profiles.items():
        terminal.say(f"\n{key}\n{_bars(profile, value)}")
    terminal.say(f"\n{headline}")
    for doubt in last.doubts:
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
                page = tuning_page(namelist.name, headline, table, lines, last.profiles)
                path.write_text(page, encoding="utf-8")
    terminal.say(f"The plot is in {folder.path / _PAGE}")


def _search(
    namelist: Path,
    overrides: Sequence[str],
    cycles: int | None,
    comm: Communicator,
    terminal: Terminal,
) -> _Pass:
    given = load_settings(namelist, overrides)
    trial = ["analysis.smoother_lag=0", "analysis.impact_lead=0"]
    if not given.model:  # each setting then makes its own gross check
        own = (n + 1 for n, source in enumerate(given.observations) if source.gross_error)
        trial = ["analysis.gross_error=0", *(f"observations[{n}].gross_error=0" for n in own)]
    with (
        own_work_folder(load_settings(namelist, [*overrides, *trial]), comm) as settings,
        open_experiment(settings, comm, Clock(), terminal.warn) as (experiment, files),
    ):
        domain = experiment.domain
        cases = cases_of(experiment, files, settings, cycles, terminal)
        domain.share_notices()
        domain.inferences.show_with(terminal.infer)
        limits = gross_limits(given.observations, given.analysis.gross_error)
        score = LeaveOneOut(given, domain, cases, limits)
        search = Search(knobs_of(given, domain, cases), score)
        before = score(search.given)
        _check_count(sum(kind.count for kind in before.kinds), terminal)
        best = search.run()
        advice = {knob: value for knob, value in best.items() if value and is_advice(knob, given)}
        profiles = {knob.key: (search.profile(knob), value) for knob, value in advice.items()}
        terminal.say(f"{score.tried} settings were scored.")
        after, changes = score(best), list(changes_for(given, dict(advice)))
        moved = any(not k.given or not 0.5 < value / k.given < 2 for k, value in advice.items())
        unsettled = (
            given.model and changes and (moved or "divergence" in domain.warnings.by_subject)
        )
        doubts = list(doubts_about(advice, after))
        return _Pass(before, after, changes, profiles, doubts, not unsettled)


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


def _check_count(count: int, terminal: Terminal) -> None:
    if count < _FEWEST:
        raise InputError(
            f"Only {count} observations are assimilated, which is too few to tune by. `letkf check`"
            " says what becomes of the others."
        )
    if count < _FEW:
        terminal.warn(f"The choice rests on only {count} observations, so much of it is chance.")


def _score_rows(settings: Settings, before: Score, after: Score) -> list[tuple[object, ...]]:
    heading = ("source", "variable", "scored", "background RMS", "left out, before", "after")
    return [heading] + [
        (settings.source_names[a.source], a.variable, a.count, a.background, a.left_out, b.left_out)
        for a, b in zip(before.kinds, after.kinds, strict=True)
    ]


def _bars(profile: dict[float, float], best: float) -> str:
    least, most = min(profile.values()), max(profile.values())
    scale = _BAR / max(most - least, 0.02)
    return "\n".join(
        f"{value:>10g}  {share:7.2%}  {'#' * (1 + round(scale * (share - least)))}"
        + "  <- chosen" * (value == best)
        for value, share in profile.items()
    )
