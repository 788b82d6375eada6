"""The backgrounds to tune on: the one in the files, or those of a model's cycles."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from letkf.config.settings import Settings
from letkf.departures.rejections import explain_rejections
from letkf.diagnostics.terminal import Terminal
from letkf.errors import InputError
from letkf.forecast.cycled import ModelEnsemble
from letkf.io.ensembles.files import EnsembleFiles
from letkf.models.external import External
from letkf.parallel.communicator import Communicator
from letkf.runner.loop import Experiment
from letkf.tuning.case import Case

_MOST_CYCLES = 200
_TARGETS_PER_SOURCE, _TARGETS_OVER_CYCLES = 3000, 10_000


@contextmanager
def own_work_folder(settings: Settings, comm: Communicator) -> Iterator[Settings]:
    """So that an executable does not run in the folders of a run that is under way."""
    if not (settings.model and settings.model.name == "external"):
        yield settings
        return
    with ExitStack() as held:
        with comm.together():
            if comm.rank == 0:
                settings.cycle.output.mkdir(parents=True, exist_ok=True)
            folder = comm.rank == 0 and held.enter_context(
                tempfile.TemporaryDirectory(prefix="tune-", dir=settings.cycle.output)
            )
        output = Path(comm.broadcast(folder))
        yield replace(settings, cycle=settings.cycle.model_copy(update={"output": output}))
        comm.barrier()


def cases_of(
    experiment: Experiment,
    files: EnsembleFiles | None,
    settings: Settings,
    cycles: int | None,
    terminal: Terminal,
) -> list[Case]:
    """With a model, those of so many cycles after the spin-up."""
    ensemble, keys, cases = experiment.ensemble, settings.cycle, []
    if not isinstance(ensemble, ModelEnsemble):
        cycle = experiment.background(1)
        explain_rejections(cycle.comparison, experiment.supply.keys)
        return [Case.of(experiment.analyser, cycle, _TARGETS_PER_SOURCE)]
    scored = cycles or min(max(keys.cycles - keys.spinup_cycles, 1), _MOST_CYCLES)
    external = ensemble.coupling if isinstance(ensemble.coupling, External) else None
    if external and not external.has_command:
        raise InputError("letkf tune runs the model itself, so it needs model.command.")
    ensemble.start(files)
    last = keys.spinup_cycles + scored
    with terminal.progress(experiment.scorer.statistics, last) as advance:
        for number in range(1, last + 1):
            if external:
                external.cycle = number
            cycle = experiment.background(number)
            if number > keys.spinup_cycles:
                most = -(-_TARGETS_OVER_CYCLES // scored)
                cases.append(Case.of(experiment.analyser, cycle, most))
            advance(experiment.analysis(cycle).log)
    return cases
