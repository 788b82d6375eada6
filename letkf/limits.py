"""The sizes past which a run is refused at once, rather than killed later."""

import contextlib
import os
from pathlib import Path

from letkf.errors import InputError

MOST_MEMBERS = 2000
MOST_OBSERVATIONS = 2_000_000_000
_MEMORY_PER_FILE_BYTE = 8  # to parse text or BUFR


def memory_bytes() -> int:
    """This machine's memory, or less where a batch system or container sets a limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for folder in (group, *group.parents):
                for name in (f"{folder}/memory.max", f"memory/{folder}/memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def check_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Refuse what cannot fit into this machine."""
    if needed_bytes > 1e8 and needed_bytes > (available := memory_bytes()):
        raise InputError(
            f"{what} needs about {needed_bytes / 1e9:.1f} GB on one machine, which has "
            f"{available / 1e9:.1f} GB. {remedy}"
        )


def check_readable_size(path: Path, size_bytes: int) -> None:
    """Refuse an observation file that one rank would have to parse and cannot."""
    check_memory(
        _MEMORY_PER_FILE_BYTE * size_bytes,
        f"Reading {path}",
        "Split it into several files; NetCDF from `letkf convert` is read in parallel.",
    )
