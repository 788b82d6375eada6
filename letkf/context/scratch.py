"""Arrays in scratch files, of which only the parts in use are in memory.

They are mapped, so every stage and every user's part takes them for ordinary arrays and gives the
same bits. A thread lets go of the pages that have been touched whenever there are too many.
"""

import math
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from letkf.errors import RunError

_PAGE_COUNTS = Path("/proc/self/statm")
_LEAST_MAPPED_BYTES = 24e6
_PAUSE_S = 0.002


class Scratch:
    """For one rank, whose memory is to stay under `limit_bytes`."""

    def __init__(self, folder: Path, limit_bytes: float) -> None:
        self._folder, self._limit_bytes = folder, limit_bytes
        self._maps: list[weakref.ref[mmap.mmap]] = []

    def empty(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """Its file has no name, so that even a killed run leaves nothing behind."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if not size:
            return np.empty(shape, dtype)
        try:
            with tempfile.TemporaryFile(dir=self._folder) as file:
                file.truncate(size)
                if hasattr(os, "posix_fallocate"):  # or a full disk would show as a crash
                    os.posix_fallocate(file.fileno(), 0, size)
                mapped = mmap.mmap(file.fileno(), size)
        except OSError as error:
            raise RunError(
                f"{self._folder} cannot hold a scratch file of {size / 1e9:.2g} GB"
                f" ({error.strerror}). Set cycle.scratch to a folder that can."
            ) from None
        self._maps.append(weakref.ref(mapped))
        return np.frombuffer(mapped, dtype).reshape(shape)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Keep to the limit. Without Linux's counts, the system alone decides what stays."""
        done = threading.Event()
        thread = threading.Thread(target=self._watch, args=(done,), daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _watch(self, done: threading.Event) -> None:
        if not _PAGE_COUNTS.exists():
            return
        with _PAGE_COUNTS.open("rb", buffering=0) as counts:

            def resident_and_mapped() -> list[int]:
                words = os.pread(counts.fileno(), 200, 0).split()
                return [int(pages) * mmap.PAGESIZE for pages in words[1:3]]

            libraries = resident_and_mapped()[1]
            while not done.wait(_PAUSE_S):
                resident, mapped = resident_and_mapped()
                ours = mapped - libraries
                # Most of the room is left for what may be allocated before the next look.
                if ours > max((self._limit_bytes - resident + ours) / 3, _LEAST_MAPPED_BYTES):
                    self.let_go()
                    libraries = min(resident_and_mapped()[1], libraries + ours // 8)

    def let_go(self) -> None:
        """Of every page. What has been written is kept, in the system's cache or the file."""
        for mapped in [reference() for reference in self._maps]:
            if mapped is not None:
                mapped.madvise(mmap.MADV_DONTNEED)
