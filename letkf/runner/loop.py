"""From settings to the parts of a run, and the cycle that they make together."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from letkf.analysis.analyser import Assimilation, Outcome
from letkf.analysis.dense import DenseMethod
from letkf.config.settings import Settings
from letkf.context.clock import Clock
from letkf.context.domain import Domain
from letkf.context.from_settings import make_domain, trajectories_of
from letkf.context.memory import check_state_fits, peak_memory_bytes
from letkf.departures.comparison import Comparison
from letkf.departures.keys import observing_keys
from letkf.departures.supply import ObservationSupply
from letkf.departures.window import ObservationWindow
from letkf.diagnostics.statistics import Statistics
from letkf.errors import InputError
from letkf.forecast.cycled import ModelEnsemble, with_parameters
from letkf.forecast.stored import StoredEnsemble
from letkf.io.ensembles.files import EnsembleFiles, Member, existing_paths
from letkf.io.ensembles.keys import file_keys
from letkf.io.ensembles.layout import Layout
from letkf.models.coupling import Coupling
from letkf.models.external import External
from letkf.models.in_process import InProcess
from letkf.models.keys import coupling_keys
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator
from letkf.parallel.slabs import State
from letkf.preflight.consistency import check_against_grid, check_settings
from letkf.preflight.idle_keys import idle_keys
from letkf.products.alerts import explain_rejections, watch_divergence, watch_spread
from letkf.products.scoring import count_fates, score_cycle

_DEFAULT_START_S = 946684800.0  # 2000-01-01


class Ensemble(Protocol):
    """Where backgrounds come from, and analyses go."""

    def forecast(self, start_s: float, duration_s: float) -> State: ...

    def accept(self, state: State) -> None: ...


class Experiment:
    """One loop for every method, with or without a model."""

    def __init__(
        self,
        domain: Domain,
        ensemble: Ensemble,
        layout: Layout | None,
        time_s: float | None,
        supplied: Sequence[Observations] | None = None,
    ) -> None:
        self.domain = domain
        self.ensemble = ensemble
        settings = domain.settings
        with settings.at_fault():
            check_against_grid(settings, domain.grid, domain.members)
        for warning in (*idle_keys(settings, domain.grid), *(layout.warnings if layout else ())):
            domain.warnings.add(warning)
        with domain.comm.together(), settings.at_fault():
            self.supply = ObservationSupply(
                domain, observing_keys(settings, not settings.analysis.dense), supplied
            )
        self.assimilation = Assimilation(domain, layout, getattr(ensemble, "coupling", None))
        self.statistics = Statistics(settings.cycle.spinup_cycles if settings.model else 0)
        unknown_s = _DEFAULT_START_S if settings.model else math.nan
        self._start_s = (
            settings.cycle.start.timestamp()
            if settings.cycle.start
            else unknown_s
            if time_s is None
            else time_s
        )
        if math.isnan(self._start_s) and "window" in settings.cycle.model_fields_set:
            domain.warnings.add(
                "cycle.window has no effect, since the time is unknown. Set cycle.start."
            )

    def time_s(self, cycle: int) -> float:
        """The time of a cycle's analysis; NaN if a stored ensemble does not tell it."""
        settings = self.domain.settings
        return self._start_s + (cycle * settings.cycle.window if settings.model else 0)

    def background(self, cycle: int) -> tuple[State, Comparison]:
        """Forecast through the window, comparing with the observations, and judge those."""
        domain, clock = self.domain, self.domain.clock
        with clock.phase("observe"):
            window = ObservationWindow(domain, self.supply, cycle, self.time_s(cycle))
        self._open_window(cycle)
        step_s = domain.settings.cycle.window / self.supply.stops
        for stop in range(self.supply.stops):
            state = self.ensemble.forecast(self.time_s(cycle - 1) + stop * step_s, step_s)
            with clock.phase("observe"):
                window.look_at(state, stop)
        with clock.phase("observe"):
            comparison = self.assimilation.judge(state, window.close(), self.supply.keys)
        return state, comparison

    def run_cycle(self) -> tuple[State, Comparison, Outcome]:
        """Make the next analysis."""
        domain = self.domain
        state, comparison = self.background(self.statistics.cycles_done + 1)
        fates = count_fates(domain, comparison)
        explain_rejections(domain, comparison, fates)
        outcome = self.assimilation.update(state, comparison)
        self.ensemble.accept(state)
        with domain.clock.phase("statistics"):
            scores = score_cycle(domain, self.statistics, state, comparison, outcome, fates)
            if self.assimilation.rho:
                scores["inflation"] = self.assimilation.mean_inflation()
            self.statistics.add_cycle(scores)
            watch_spread(domain, self.statistics)
            watch_divergence(domain, self.statistics)
        return state, comparison, outcome

    def _open_window(self, cycle: int) -> None:
        """The methods that run the model themselves need the state at the window's start."""
        method = self.assimilation.method
        vector = self.assimilation.vector
        ensemble = self.ensemble
        if vector and isinstance(method, DenseMethod) and isinstance(ensemble, ModelEnsemble):
            with self.domain.clock.phase("analysis"):
                state = ensemble.in_slabs()
                self.assimilation.ensure_covariance(state)
                first = (
                    ensemble.states[0]
                    if self.domain.trajectories[0] in ensemble.trajectories
                    else None
                )
                method.forecast(vector.window(state, first, self.time_s(cycle - 1)))

    def summary(self) -> tuple[dict[str, Any], list[dict[str, float]]]:
        """The content of `summary.json`, and each rank's seconds."""
        domain = self.domain
        domain.warnings.share(domain.comm)
        by_rank = domain.comm.allgather(domain.clock.seconds())
        used = domain.comm.allgather((self.assimilation.routed, peak_memory_bytes()))
        return self.statistics.scores() | {
            "format_version": 1,
            "finished": self.statistics.cycles_done >= domain.settings.cycle.cycles,
            "method": domain.settings.analysis.method,
            "members": domain.members,
            "ranks": domain.comm.size,
            "replaced": getattr(self.ensemble, "replaced", []),
            "warnings": list(domain.warnings.by_subject.values()),
            "by_rank": {
                "routed_observations": [use[0] for use in used],
                "peak_memory_bytes": [use[1] for use in used],
            },
            "seconds": {phase: max(seconds[phase] for seconds in by_rank) for phase in by_rank[0]},
        }, by_rank


def _members_in_files(
    comm: Communicator, settings: Settings, files: EnsembleFiles
) -> tuple[int, list[Member]]:
    """How many members there are, and where every trajectory of the state starts from."""
    members = files.members(comm, files.paths)
    count = len(members)
    extra = {
        "ensemble.control_file": settings.ensemble.control_file,
        "nature.file": settings.nature and settings.nature.file,
    }
    for key, path in extra.items():
        if path:
            with comm.together():
                paths = existing_paths([path], key)
            found = files.members(comm, paths)
            if len(found) > 1 or found[0] in members:
                raise InputError(
                    f"{key}: {path} must hold one state, which ensemble.files does not match too."
                )
            members += found
    return count, members + members[:1] * (len(trajectories_of(settings, count)) - len(members))


@contextmanager
def open_experiment(
    settings: Settings,
    comm: Communicator,
    clock: Clock,
    show_warning: Callable[[str], None],
    planning: bool = False,
) -> Iterator[tuple[Experiment, Layout, EnsembleFiles | None]]:
    """The parts of a namelist's run. Nothing is written, and no member is read yet."""
    with settings.at_fault():
        check_settings(settings)
    with ExitStack() as held:
        files, reading = None, file_keys(settings)
        count = settings.ensemble.members or 1
        members = list[Member]()
        if settings.ensemble.files:
            with clock.phase("io"):
                with comm.together():
                    files = EnsembleFiles(reading)
                held.callback(files.close)
                count, members = _members_in_files(comm, settings, files)
        coupling: Coupling | None = None
        held.enter_context(one_blas_thread())
        with clock.phase("forecast"), comm.together(), settings.at_fault():
            if settings.model and settings.model.name == "external" and files:
                coupling = External(coupling_keys(settings), files)
            elif settings.model:
                static = (
                    held.enter_context(reading.formats.open(settings.grid.file))
                    if settings.grid.file
                    else None
                )
                coupling = InProcess(coupling_keys(settings), reading, static)
        layout = coupling.layout if coupling else files.layout if files else None
        assert layout is not None
        grid = with_parameters(layout.grid, settings.model.estimate if settings.model else ())
        if not planning:
            check_state_fits(comm, grid, len(trajectories_of(settings, count)), settings)
        domain = make_domain(
            settings, comm, grid, count, show_warning, clock=clock, layout=layout, coupling=coupling
        )
        ensemble: Ensemble
        if coupling:
            ensemble = ModelEnsemble(domain, coupling, members)
        else:
            assert files is not None
            ensemble = StoredEnsemble(domain, files, members)
        yield (
            Experiment(domain, ensemble, layout, files.layout.time if files else None),
            layout,
            files,
        )


def one_blas_thread() -> threadpool_limits:
    """Ranks already fill the cores, and a BLAS's bits can depend on its threads."""
    import scipy.linalg  # noqa: F401  # numba would load this BLAS later, beyond the limit's reach

    return threadpool_limits(1, "blas")
