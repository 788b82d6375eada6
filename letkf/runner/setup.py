"""From settings to the stages of a run. Each gets its own keys here, and none gets them all."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

from letkf.analysis.analyser import Analyser
from letkf.analysis.keys import analysis_keys
from letkf.config.settings import Settings
from letkf.context.clock import Clock
from letkf.context.domain import Domain
from letkf.context.from_settings import make_domain, trajectories_of
from letkf.context.memory import PROCESS_BYTES, check_state_fits, state_bytes
from letkf.context.scratch import Scratch
from letkf.departures.keys import observing_keys
from letkf.departures.supply import ObservationSupply
from letkf.errors import InputError
from letkf.forecast.cycled import ModelEnsemble, with_parameters
from letkf.forecast.divided import DividedEnsemble
from letkf.forecast.ensemble import Ensemble
from letkf.forecast.stored import StoredEnsemble
from letkf.grid.fields import Grid
from letkf.io.ensembles.assembly.members import StateFiles, member_files
from letkf.io.ensembles.files import EnsembleFiles, Member, open_grid_file
from letkf.io.ensembles.keys import file_keys
from letkf.io.ensembles.users_mend import users_function
from letkf.io.ensembles.valid_time import ValidTime
from letkf.io.reader import unused
from letkf.models.coupling import Coupling
from letkf.models.divided import Divided, Division, is_divided
from letkf.models.external import External
from letkf.models.in_process import InProcess, Models
from letkf.models.keys import coupling_keys
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator
from letkf.parallel.hosts import sharing_host_memory
from letkf.preflight.consistency import check_against_grid, check_settings
from letkf.preflight.effects import doubtful_values, idle_keys, run_features
from letkf.preflight.inferences import layout_inferences
from letkf.products.scoring import Scorer
from letkf.runner.loop import Experiment
from letkf.runner.schedule import Schedule, make_schedule


def make_experiment(
    settings: Settings,
    domain: Domain,
    ensemble: Ensemble,
    time: ValidTime | None,
    supplied: Sequence[Observations] | None = None,
) -> Experiment:
    """The stages around an ensemble, whose own time is `time` if that is known.

    `supplied` stands in for the sources' files.
    """
    with settings.at_fault():
        domain.share_notices()  # which may explain a refusal
        check_against_grid(settings, domain.grid, domain.members)
        for line in layout_inferences(domain.layout) if domain.layout else ():
            domain.inferences.add(line)
        method, keys = settings.method(), settings.cycle
        schedule = make_schedule(keys, domain, time, bool(settings.ensemble.files or supplied))
        dates = (
            domain.layout and domain.layout.increments and domain.layout.convention.increments.dates
        )
        if dates and math.isnan(schedule.start_s):
            domain.warnings.add(
                f"The ensemble has no date, so the increment files lack {', '.join(dates)}, which"
                " the model reads. Set cycle.start."
            )
        idle = idle_keys(settings, run_features(settings, domain, schedule.start_s))
        for warning in (*idle, *doubtful_values(settings, domain.grid)):
            domain.warnings.add(warning)
        domain.share_notices()
        with domain.comm.together():
            supply = ObservationSupply(
                domain,
                observing_keys(
                    settings,
                    method.analyses_observations,
                    method.samples_covariance,
                    _day_zero_s(schedule, time),
                ),
                supplied,
            )
        analyser = Analyser(domain, analysis_keys(settings), method, settings.components())
    if domain.layout and settings.ensemble.readers:
        for name in sorted(
            set.intersection(*domain.comm.allgather(unused(domain.layout.keys.formats.readers)))
        ):
            domain.warnings.add(
                f"The reader {name} recognises no file, so another has read them all."
            )
    if settings.model and keys.spinup_cycles >= keys.cycles:
        domain.warnings.add("cycle.spinup_cycles leaves no cycle to score.")
    scorer = Scorer(domain, method, keys.cycles, keys.spinup_cycles if settings.model else 0)
    return Experiment(domain, schedule, ensemble, supply, analyser, scorer)


def _day_zero_s(schedule: Schedule, time: ValidTime | None) -> float:
    """When a toy model's clock began: at the start, unless the members say how long it has run."""
    elapsed_s = time.value if time and not time.calendar and time.units == "s" else 0.0
    return schedule.start_s - elapsed_s


def _members_in_files(
    comm: Communicator, settings: Settings, files: EnsembleFiles
) -> tuple[int, list[Member]]:
    """How many members there are, and where every trajectory of the state starts from."""
    members = files.members(comm, files.states)
    only_monitors = all(source.use == "monitor" for source in settings.observations)
    if (
        len(members) == 1
        and only_monitors
        and not settings.model
        and "ensemble" in settings.method().honours
    ):
        members *= 2  # an ensemble without spread, which is all that H(x) of one state needs
    count = len(members)
    extra = {
        "ensemble.control_file": settings.ensemble.control_file,
        "nature.file": settings.nature and settings.nature.file,
    }
    for key, path in extra.items():
        if path:
            with comm.together():
                states = member_files([path], key)
            if len(members[0].files.paths) > 1:  # as a member has several, so does this state
                states = [StateFiles.of(path for state in states for path in state.paths)]
            found = files.members(comm, states)
            if len(found) > 1 or found[0] in members:
                raise InputError(
                    f"{key}: {path} must hold one state, which ensemble.files does not match too."
                )
            members += found
    return count, members + members[:1] * (len(trajectories_of(settings, count)) - len(members))


def _scratch(
    settings: Settings, comm: Communicator, grid: Grid, trajectories: int
) -> Scratch | None:
    """Where the slabs go, unless they leave half of the memory limit for all else."""
    keys = settings.cycle
    needed = PROCESS_BYTES + state_bytes(grid, trajectories, comm.size, parts=0)
    if keys.memory_limit_gb is None or needed < keys.memory_limit_gb * 1e9 / 2:
        return None
    # `letkf check` makes no output folder.
    beside_output = next(path for path in (keys.output, *keys.output.parents) if path.is_dir())
    return Scratch(keys.scratch or beside_output, keys.memory_limit_gb * 1e9)


def _coupling(
    settings: Settings,
    comm: Communicator,
    files: EnsembleFiles | None,
    members: Sequence[Member],
    count: int,
    held: ExitStack,
) -> Coupling:
    run, reading, trajectories = (
        coupling_keys(settings),
        file_keys(settings),
        trajectories_of(settings, count),
    )
    with comm.together(), settings.at_fault():
        if run.model.name == "external" and files:
            return External(run, files, dict(zip(trajectories, members, strict=True)))
        static, models = held.enter_context(open_grid_file(reading)), Models.of(run)
        if not is_divided(models):
            return InProcess(run, models, reading, static)
    division = Division(comm, run, models, len(trajectories))
    with comm.together(), settings.at_fault():
        return Divided(run, models, division, reading, static)


@contextmanager
def open_experiment(
    settings: Settings,
    comm: Communicator,
    clock: Clock,
    show_warning: Callable[[str], None],
    planning: bool = False,
) -> Iterator[tuple[Experiment, EnsembleFiles | None]]:
    """A namelist's run, and any files of members. Nothing is written, and no member is read."""
    with settings.at_fault():
        check_settings(settings)
    with ExitStack() as held:
        held.enter_context(sharing_host_memory(comm))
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
        if settings.model:
            with clock.phase("forecast"):
                coupling = _coupling(settings, comm, files, members, count, held)
        if coupling:
            held.callback(coupling.close)
        layout = coupling.layout if coupling else files.layout if files else None
        assert layout is not None
        if files:  # a Python model has a layout of its own
            layout.features |= files.layout.features
            layout.from_earlier_run = files.layout.from_earlier_run
        if settings.ensemble.mend:
            with comm.together():
                users_function(layout)  # so that a wrong name shows before any work
        grid = with_parameters(layout.grid, settings.model.estimate if settings.model else ())
        trajectories = len(trajectories_of(settings, count))
        scratch = None if coupling else _scratch(settings, comm, grid, trajectories)
        if scratch:
            held.enter_context(scratch.watching())
        elif not planning:
            check_state_fits(comm, grid, trajectories, coupling.parts if coupling else 0)
        time = files.time if files else None
        domain = make_domain(
            settings,
            comm,
            grid,
            count,
            show_warning,
            clock=clock,
            layout=layout,
            coupling=coupling,
            time=time,
            scratch=scratch,
        )
        ensemble: Ensemble
        if isinstance(coupling, Divided):
            ensemble = DividedEnsemble(domain, coupling, coupling_keys(settings))
        elif coupling:
            ensemble = ModelEnsemble(domain, coupling, coupling_keys(settings), files, members)
        else:
            assert files is not None
            ensemble = StoredEnsemble(domain, files, members)
        yield make_experiment(settings, domain, ensemble, time), files


def one_blas_thread() -> threadpool_limits:
    """Ranks already fill the cores, and a BLAS's bits can depend on its threads."""
    import scipy.linalg  # noqa: F401  # numba would load this BLAS later, beyond the limit's reach

    return threadpool_limits(1, "blas")
