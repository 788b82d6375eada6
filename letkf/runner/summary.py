"""The content of `summary.json`."""

from letkf.context.memory import peak_memory_bytes
from letkf.forecast.cycled import ModelEnsemble
from letkf.products.progress import Progress
from letkf.runner.loop import Experiment

FORMAT_VERSION = 1


def progress_of(experiment: Experiment) -> Progress:
    """How far a run has come, and its scores so far. All ranks call it together."""
    domain, ensemble, statistics = (
        experiment.domain,
        experiment.ensemble,
        experiment.scorer.statistics,
    )
    comm, method = domain.comm, experiment.analyser.method
    domain.share_notices()
    seconds = comm.allgather(domain.clock.seconds())
    summary = statistics.scores() | {
        "format_version": FORMAT_VERSION,
        "finished": statistics.cycles_done >= experiment.schedule.cycles,
        "method": method.name,
        "members": domain.members,
        "ranks": comm.size,
        "replaced": ensemble.replaced if isinstance(ensemble, ModelEnsemble) else [],
        "warnings": list(domain.warnings.by_subject.values()),
        "by_rank": {
            "routed_observations": comm.allgather(experiment.analyser.routed),
            "peak_memory_bytes": comm.allgather(peak_memory_bytes()),
        },
        "seconds": {phase: max(own[phase] for own in seconds) for phase in seconds[0]},
    }
    return Progress(
        summary,
        statistics,
        seconds,
        experiment.schedule.cycles,
        method.assumes_background_error,
        "ensemble" in method.honours,
    )
