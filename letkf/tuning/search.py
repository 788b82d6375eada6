"""Finding the best setting among round values, from any first guess."""

import itertools
import math
from collections.abc import Callable, Sequence

from letkf.tuning.knobs import Choice, Knob, step_near, value_at
from letkf.tuning.leave_one_out import Score

_LEAST_GAIN = 1e-4  # of the score, for which a knob moves
_TOLERATED_LOSS = 3e-3  # for errors of the right size
_NO_LOSS = 5e-4  # for the scale that the user had
_COARSE = 3  # steps, which make a factor of two
# The steps by which a knob goes with one of every error_scale, and leaves the gain as it is.
_WITH_THE_ERRORS = {"error_scale": 1, "background_std": 1, "inflation": 2, "library_scale": 2}


def _moved(knob: Knob, value: float | None, steps: int) -> float | None:
    """The round value so many steps on, within the knob's limits."""
    if value is None:
        return None
    return value_at(min(max(step_near(value) + steps, knob.steps[0]), knob.steps[-1]))


def _stride(knob: Knob) -> int:
    """The steps that double a length or a standard deviation."""
    return _COARSE * _WITH_THE_ERRORS.get(knob.role, 1)


class Search:
    """`given` is the namelist's choice, and `best` the best so far."""

    def __init__(self, knobs: Sequence[Knob], score: Callable[[Choice], Score]) -> None:
        self._knobs, self._score = knobs, score
        self._scales = [knob for knob in knobs if knob.role not in _WITH_THE_ERRORS]
        self._errors = [knob for knob in knobs if knob.role == "error_scale"]
        self._sizes = [knob for knob in knobs if knob not in (*self._scales, *self._errors)]
        self.given: Choice = {knob: knob.given for knob in knobs}
        self.best: Choice = {knob: _moved(knob, knob.given, 0) for knob in knobs}

    def run(self) -> Choice:
        """Scan widely, since the score has flat valleys, and then close in on its least."""
        for knob in (knob for knob in self._scales if knob.role == "horizontal"):
            self.best[knob] = value_at(knob.steps[len(knob.steps) // 3])
        for knob in self._sizes or self._errors:
            self._size_errors(tolerated=math.inf)
            self._scan(knob, [])
        self._size_errors(tolerated=math.inf)
        for knob in self._scales:
            self._scan(knob, self._sizes or self._errors)
        for knob in self._errors if len(self._errors) > 1 else ():
            self._scan(knob, [])
        for _ in range(2):
            self._size_errors(_TOLERATED_LOSS)
            for steps in (_COARSE, 1):
                while self._step(steps):
                    pass
        self._size_errors(_TOLERATED_LOSS)
        self._keep_what_was_as_good()
        return self.best

    def _share(self, choice: Choice) -> float:
        return self._score(choice).share

    def _better(self, choice: Choice, than: Choice) -> bool:
        return self._share(choice) < (1 - _LEAST_GAIN) * self._share(than)

    def _scan(self, knob: Knob, following: Sequence[Knob]) -> None:
        """From small to large, while other knobs may move a stride for each value.

        It ends once the score has fallen and then risen twice, since long scales are dear to try.
        """
        shares = []
        for step in knob.steps[:: _stride(knob)]:
            choice = self.best | {knob: value_at(step)}
            for other in following:
                values = (_moved(other, choice[other], n * _stride(other)) for n in (0, -1, 1))
                choice = min((choice | {other: v} for v in values), key=self._share)
            if self._better(choice, self.best):
                self.best = choice
            shares.append(self._share(choice))
            if len(shares) > 3 and shares[-3] < shares[-2] < shares[-1] and min(shares) < shares[0]:
                break

    def _step(self, steps: int) -> bool:
        """Move one knob, or else a scale with the size of B, as their best values go together."""
        pairs = itertools.product(self._scales, self._sizes)
        for knobs in (*((knob,) for knob in self._knobs), *pairs):
            for signs in itertools.product((-steps, steps), repeat=len(knobs)):
                moves = {k: _moved(k, self.best[k], n) for k, n in zip(knobs, signs, strict=True)}
                if self._better(self.best | moves, self.best):
                    self.best = self.best | moves
                    return True
        return False

    def _size_errors(self, tolerated: float) -> None:
        """The RMS departure tells only B ÷ R. Scale both, so that they expect that RMS."""
        score, sources = self._score(self.best), {n for k in self._errors for n in k.sources}
        if not (self._sizes and score.misfit and all(k.source in sources for k in score.kinds)):
            return
        wanted = step_near(math.sqrt(score.misfit))
        for steps in range(wanted, 0, -1 if wanted > 0 else 1):
            moves = {
                knob: _moved(knob, self.best[knob], steps * _WITH_THE_ERRORS[knob.role])
                for knob in (*self._sizes, *self._errors)
            }
            if self._share(self.best | moves) < (1 + tolerated) * score.share:
                self.best = self.best | moves
                return

    def _keep_what_was_as_good(self) -> None:
        """A scale that the score hardly feels stays as the user had it."""
        most = (1 + _NO_LOSS) * self._share(self.best)
        for knob in (knob for knob in self._scales if knob.given or knob.role == "vertical"):
            if self._share(choice := self.best | {knob: knob.given}) < most:
                self.best = choice

    def profile(self, knob: Knob, centre: Choice) -> dict[float, float]:
        """The score by the value of one knob, around a choice."""
        steps = range(-2 * _COARSE, 2 * _COARSE + 1, _COARSE)
        values = {_moved(knob, centre[knob], n) if n else centre[knob] for n in steps}
        return {v: self._share(centre | {knob: v}) for v in sorted(filter(None, values))}
