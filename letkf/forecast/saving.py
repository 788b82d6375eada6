"""Leaving the analysis ensemble in the output folder."""

from pathlib import Path

from letkf.forecast.cycled import ModelEnsemble
from letkf.forecast.stored import StoredEnsemble
from letkf.io.output_folder import OutputFolder, remove, sync
from letkf.parallel.communicator import Communicator
from letkf.parallel.slabs import State


def empty_draft(comm: Communicator, folder: OutputFolder, name: str) -> Path:
    """A folder that all ranks may write to, and that is to become `name`."""
    draft = folder.draft(name)
    with comm.together():
        if comm.rank == 0:
            remove(draft)  # of a job that was killed
    with comm.together():
        draft.mkdir(parents=True, exist_ok=True)
    return draft


def save_analysis(
    comm: Communicator,
    folder: OutputFolder,
    ensemble: StoredEnsemble | ModelEnsemble,
    state: State,
    time_s: float,
) -> None:
    """Replace `analysis/` as a whole. All ranks call it together, and share the writing."""
    draft = empty_draft(comm, folder, "analysis")
    ensemble.write(state, draft, time_s)
    names = ensemble.names
    comm.barrier()
    with comm.together():
        for name in names[comm.share(len(names))]:
            sync(draft / name)
    with comm.together():
        if comm.rank == 0:
            folder.swap_in("analysis")
