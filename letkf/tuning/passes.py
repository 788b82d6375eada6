"""A search on one set of backgrounds, and with a model the cycles that test its advice."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from letkf.config.loading import load_settings
from letkf.config.settings import Settings
from letkf.context.clock import Clock
from letkf.departures.keys import gross_limits
from letkf.diagnostics.terminal import Terminal
from letkf.errors import InputError
from letkf.parallel.communicator import Communicator
from letkf.runner.setup import open_experiment
from letkf.tuning.advice import (
    changes_for,
    doubts_about,
    inflation_in_cycles,
    is_advice,
)
from letkf.tuning.backgrounds import cases_of, own_work_folder
from letkf.tuning.knobs import Choice, knobs_of
from letkf.tuning.leave_one_out import LeaveOneOut, Score
from letkf.tuning.search import Search

_FEWEST, _FEW = 10, 100  # observations to score
_MOST_PASSES = 4


@dataclass(frozen=True)
class Advice:
    """`profiles` has, by key, the score of each value and the value that is advised."""

    changes: list[str]  # as `--set` takes them
    score: Score
    profiles: dict[str, tuple[dict[float, float], float]]
    doubts: list[str]


@dataclass(frozen=True)
class _Pass:
    given: Advice  # the settings that made the backgrounds
    found: Advice
    diverged: bool


@dataclass(frozen=True)
class Tuner:
    """For one namelist. All ranks call its methods together."""

    namelist: Path
    overrides: Sequence[str]
    cycles: int | None  # to score
    comm: Communicator
    terminal: Terminal

    def advise(self) -> tuple[Score, Advice]:
        """The score at the start, and the best setting.

        What is best for one analysis can ruin a cycle. So with a model a setting is advised only
        once it has been cycled, and if its forecasts have come nearest to the observations.
        """
        settings = load_settings(self.namelist, self.overrides)
        first = best = last = self._pass(inflation_in_cycles(settings))
        if not settings.model:
            return first.given.score, first.found
        for _ in range(_MOST_PASSES - 1):
            if last.found.changes == last.given.changes:
                break
            self.terminal.say(f"\nThe model is cycled again, with {shlex.join(last.found.changes)}")
            last = self._pass(last.found.changes)
            if _forecasts_better(last.given.score, best.given.score):
                best = last
            elif not best.diverged:
                self.terminal.say(
                    "Those forecasts are no better, so the settings before them stand."
                )
                break
        if best.diverged:
            best.given.doubts.append(
                "The filter has diverged with every setting that was tried. Look at the report of"
                " a run, and tune again from other values."
            )
        return first.given.score, best.given

    def _pass(self, changes: list[str]) -> _Pass:
        comm, terminal, overrides = self.comm, self.terminal, [*self.overrides, *changes]
        given = load_settings(self.namelist, overrides)
        trial = load_settings(self.namelist, [*overrides, *_left_off(given)])
        with (
            own_work_folder(trial, comm) as settings,
            open_experiment(settings, comm, Clock(), terminal.warn) as (experiment, files),
        ):
            domain = experiment.domain
            cases = cases_of(experiment, files, settings, self.cycles, terminal)
            domain.share_notices()
            domain.inferences.show_with(terminal.infer)
            limits = gross_limits(given.observations, given.analysis.gross_error)
            score = LeaveOneOut(given, domain, cases, limits)
            search = Search(knobs_of(given, domain, cases), score)
            _check_count(sum(kind.count for kind in score(search.given).kinds), terminal)

            def advice(choice: Choice, shown: bool) -> Advice:
                own = {k: value for k, value in choice.items() if value and is_advice(k, given)}
                words = [*changes, *changes_for(given, dict(own))]
                return Advice(
                    list({word.partition("=")[0]: word for word in words}.values()),
                    score(choice),
                    {k.key: (search.profile(k, choice), v) for k, v in own.items() if shown},
                    list(doubts_about(own, score(choice))),
                )

            cycled = given.model is not None
            both = advice(search.given, shown=cycled), advice(search.run(), shown=not cycled)
            terminal.say(f"{score.tried} settings were scored.")
            return _Pass(*both, "divergence" in domain.warnings.by_subject)


def _left_off(settings: Settings) -> list[str]:
    """With a model, what changes no analysis. Without one the gross check, as each setting has its
    own."""
    if settings.model:
        weights = (f"variable[{n + 1}].impact_weight=" for n in range(len(settings.variable)))
        return [
            "analysis.smoother_lag=0",
            "analysis.impact_lead=0",
            "analysis.impact_widening=1",
            *weights,
        ]
    own = (n + 1 for n, source in enumerate(settings.observations) if source.gross_error)
    return ["analysis.gross_error=0", *(f"observations[{n}].gross_error=0" for n in own)]


def _forecasts_better(new: Score, old: Score) -> bool:
    """By the departures from the backgrounds, of which each kind counts by its observations."""
    before = {(kind.source, kind.variable): kind.background for kind in old.kinds}
    pairs = ((kind, before.get((kind.source, kind.variable))) for kind in new.kinds)
    return sum(kind.count * ((kind.background / rms) ** 2 - 1) for kind, rms in pairs if rms) < 0


def _check_count(count: int, terminal: Terminal) -> None:
    if count < _FEWEST:
        raise InputError(
            f"Only {count} observations are assimilated, which is too few to tune by. `letkf check`"
            " says what becomes of the others."
        )
    if count < _FEW:
        terminal.warn(f"The choice rests on only {count} observations, so much of it is chance.")
