"""A run's domain, from its settings."""

from collections.abc import Callable, Mapping

from letkf.calendars import Calendar
from letkf.config.settings import Settings
from letkf.context.clock import Clock
from letkf.context.domain import Domain, Source
from letkf.context.notices import Notices
from letkf.context.scratch import Scratch
from letkf.grid.fields import Grid, Mesh
from letkf.io.ensembles.layout import Layout
from letkf.io.ensembles.valid_time import ValidTime
from letkf.models.coupling import Coupling, Trajectory
from letkf.parallel.communicator import Communicator
from letkf.parallel.slabs import Slab, make_slabs


def trajectories_of(settings: Settings, members: int) -> list[Trajectory]:
    """The members, then the control, nature and free runs that the settings ask for."""
    extras = {
        "control": settings.ensemble.control_file is not None,
        "nature": settings.twin,
        "free": settings.twin and settings.cycle.free_run,
    }
    trajectories = [Trajectory("member", number) for number in range(1, members + 1)]
    return trajectories + [Trajectory(kind) for kind, present in extras.items() if present]


def make_domain(
    settings: Settings,
    comm: Communicator,
    grid: Grid,
    members: int,
    show_warning: Callable[[str], None],
    *,
    clock: Clock | None = None,
    layout: Layout | None = None,
    coupling: Coupling | None = None,
    slabs: Mapping[Mesh, Slab] | None = None,
    time: ValidTime | None = None,
    scratch: Scratch | None = None,
) -> Domain:
    """The ranks share the grid evenly, unless `slabs` says otherwise. `time` is the members'."""
    sources = [
        Source(name, source.use == "monitor", source.operator, bool(source.network))
        for name, source in zip(settings.source_names, settings.observations, strict=True)
    ]
    return Domain(
        comm,
        grid,
        dict(slabs or make_slabs(comm, grid)),
        trajectories_of(settings, members),
        sources,
        Notices(show_warning),
        clock or Clock(),
        layout,
        coupling,
        settings.model.estimate if settings.model else (),
        settings.grid.mask_value,
        coupling.calendar if coupling else (time and time.calendar) or Calendar(),
        scratch=scratch,
    )
