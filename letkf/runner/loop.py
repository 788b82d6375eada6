"""The cycle: forecast, observe, analyse, score. It is the same for every method."""

from dataclasses import dataclass

from letkf.analysis.analyser import Analyser
from letkf.analysis.cycle import Cycle, FinishedCycle
from letkf.context.domain import Domain
from letkf.departures.quality import check_quality
from letkf.departures.rejections import explain_rejections
from letkf.departures.supply import ObservationSupply
from letkf.departures.window import ObservationWindow
from letkf.forecast.ensemble import Ensemble, Window
from letkf.products.scoring import Scorer
from letkf.runner.schedule import Schedule


@dataclass(frozen=True)
class Experiment:
    """The stages of a run, with or without a model."""

    domain: Domain
    schedule: Schedule
    ensemble: Ensemble
    supply: ObservationSupply
    analyser: Analyser
    scorer: Scorer

    def run_cycle(self) -> FinishedCycle:
        """Make the next analysis. A job then has the products write it."""
        return self.analysis(self.background(self.scorer.statistics.cycles_done + 1))

    def analysis(self, cycle: Cycle) -> FinishedCycle:
        """Analyse and score a cycle, and start the next forecast from it."""
        fates = explain_rejections(cycle.comparison, self.supply.keys)
        if cycle.number == 1:
            self.domain.share_notices()
        finished = self.analyser.analyse(cycle)
        self.ensemble.accept(finished.state)
        self.scorer.add(finished, fates)
        return finished

    def window(self, number: int) -> ObservationWindow:
        """A cycle's observations, read and screened."""
        schedule = self.schedule
        return ObservationWindow(
            self.domain, self.supply, number, schedule.time_s(number), schedule.occasion(number)
        )

    def background(self, number: int) -> Cycle:
        """Forecast through a window, observing at each stop, and check the observations."""
        clock, keys, stops = self.domain.clock, self.supply.keys, self.supply.stops
        start_s, step_s = self.schedule.time_s(number - 1), keys.window_s / stops
        with clock.phase("observe"):
            window = self.window(number)
        self.analyser.before_forecast(
            self.ensemble, Window(start_s, keys.window_s, keys.time_slots)
        )
        for stop in range(stops):
            state = self.ensemble.forecast(start_s + stop * step_s, step_s)
            with clock.phase("observe"):
                window.look_at(state, stop)
        with clock.phase("observe"):
            cycle = self.analyser.after_hx(Cycle(state, window.close(), scores={}))
            check_quality(cycle.comparison, keys)
            return cycle.with_comparison(self.analyser.with_error_families(cycle.comparison))
