"""Leaving the analysis ensemble in the output folder."""

from letkf.forecast.cycled import ModelEnsemble
from letkf.forecast.stored import StoredEnsemble
from letkf.io.output_folder import OutputFolder, sync
from letkf.parallel.communicator import Communicator
from letkf.parallel.slabs import State


def save_analysis(
    comm: Communicator,
    folder: OutputFolder,
    ensemble: StoredEnsemble | ModelEnsemble,
    state: State,
    time_s: float,
) -> None:
    """Replace `analysis/` as a whole. All ranks call it together, and share the writing."""
    draft = folder.drafts / "analysis"
    with comm.together():
        draft.mkdir(exist_ok=True)
    ensemble.write(state, draft, time_s)
    names = list(ensemble.names.values())
    comm.barrier()
    with comm.together():
        for name in names[comm.share(len(names))]:
            sync(draft / name)
    with comm.together():
        if comm.rank == 0:
            folder.swap_in("analysis")
