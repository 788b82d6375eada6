"""The memory that a rank will need. `letkf plan` prints it, and a run refuses what cannot fit."""

import contextlib
import resource
import socket
import sys
from pathlib import Path

from letkf.grid.fields import Grid
from letkf.limits import check_memory
from letkf.parallel.communicator import Communicator

PROCESS_BYTES = 260e6  # Python, the libraries and the compiled kernels
_BYTES_PER_MESH_COLUMN = 100  # coordinates, the curve and the locator, on every rank
_DIAGNOSTIC_BYTES_PER_POINT = 40  # mean and variance, before and after, and the kernel's report
_TABLE_BYTES_PER_OBSERVATION = 400


def state_bytes(grid: Grid, trajectories: int, ranks: int, cycling: bool) -> float:
    """For a rank's slabs, the whole fields that pass through it, and the meshes."""
    sizes = [f.levels.count * f.mesh.size * f.dtype.itemsize for f in grid.held.values()]
    points = sum(f.levels.count * f.mesh.size for f in grid.analysed)
    whole_members = 2 * sum(sizes) * -(-trajectories // ranks) if cycling else 0
    slabs = (trajectories * sum(sizes) + _DIAGNOSTIC_BYTES_PER_POINT * points) / ranks
    return (
        slabs
        + whole_members
        + 4 * max(sizes)
        + _BYTES_PER_MESH_COLUMN * sum(m.size for m in grid.meshes)
    )


def observation_bytes(own: float, routed: float, trajectories: int) -> float:
    """For the observations that a rank holds, and those that are routed to it."""
    return own * (_TABLE_BYTES_PER_OBSERVATION + 16 * trajectories) + routed * (
        150 + 10 * trajectories
    )


def check_state_fits(comm: Communicator, grid: Grid, trajectories: int, cycling: bool) -> None:
    """Refuse an ensemble that the ranks on some machine cannot hold."""
    neighbours = comm.allgather(socket.gethostname()).count(socket.gethostname())
    with comm.together():
        needed = neighbours * state_bytes(grid, trajectories, comm.size, cycling)
        remedy = "analyse fewer variables at a time" if cycling else "set cycle.memory_limit_gb"
        check_memory(needed, "This ensemble", f"Use more machines, or {remedy}.")


def peak_memory_bytes() -> int:
    """The most that this process has held so far."""
    with contextlib.suppress(OSError, IndexError):
        # Unlike getrusage, this does not count the process that started this one.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
