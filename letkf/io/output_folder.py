"""The output folder: one job at a time, files that appear whole, and a list of what is ours."""

import errno
import fcntl
import json
import os
import shutil
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from letkf.errors import InputError

PRIVATE = ".letkf"
_HEARTBEAT_S = 5.0
_SILENCE_OF_THE_DEAD_S = 30.0


def sync(path: Path) -> None:
    """Have a file, or the files in a folder, on the disk before they are given their name."""
    for item in (*path.rglob("*"), path) if path.is_dir() else (path,):
        descriptor = os.open(item, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove(path: Path) -> None:
    """Remove a file or a folder, if it exists."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path, draft: Path | None = None) -> Iterator[Path]:
    """A path to write to, which becomes `path` only if the block ends well."""
    draft = draft or path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield draft
        sync(draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


class OutputFolder:
    """Used by one rank. Names are relative to the folder."""

    def __init__(self, path: Path) -> None:
        self.path, self.drafts = path, path / PRIVATE / "drafts"
        self._list = path / PRIVATE / "written"
        self._written = set(self._list.read_text().splitlines()) if self._list.exists() else set()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder. Where locks do not reach other machines, a heartbeat shows life."""
        try:
            self.drafts.mkdir(parents=True, exist_ok=True)
            lock = (self.path / PRIVATE / "lock").open("a+")
        except OSError as error:
            raise InputError(
                f"cycle.output: cannot write to {self.path} ({error.strerror}). Choose another"
                " folder."
            ) from None
        stop = threading.Event()

        def beat() -> None:
            while not stop.wait(_HEARTBEAT_S):
                os.utime(lock.fileno())

        with lock:
            self._take(lock)
            self._written = OutputFolder(self.path)._written
            heart = threading.Thread(target=beat, daemon=True)
            heart.start()
            try:
                remove(self.drafts)
                self.drafts.mkdir()
                yield
            finally:
                stop.set()
                heart.join()
                lock.truncate(0)

    def _take(self, lock: Any) -> None:
        lock.seek(0)
        holder = lock.read()
        path = Path(lock.name)
        host = socket.gethostname()
        busy = InputError(
            f"{self.path} is in use by another job ({holder or 'starting'}). Wait for it, or set"
            " another cycle.output."
        )
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            surely_dead = holder.endswith(f" on {host}")
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise busy from None
            surely_dead = False
        last_beat = path.stat().st_mtime
        deadline = time.time() + min(last_beat - time.time(), 0) + _SILENCE_OF_THE_DEAD_S
        while holder and not surely_dead and time.time() < deadline:
            time.sleep(0.5)
            with path.open() as again:  # opening is what refreshes a network file's time
                if os.fstat(again.fileno()).st_mtime != last_beat:
                    raise busy
        lock.truncate(0)
        lock.write(f"process {os.getpid()} on {host}")
        lock.flush()

    def refuse_to_overwrite(self, names: Iterable[str]) -> None:
        """Stop if a file of one of these names is someone else's."""
        for name in names:
            if name not in self._written and (self.path / name).exists():
                raise InputError(
                    f"{self.path / name} exists, and letkf did not write it. Move it, or set"
                    " another cycle.output."
                )

    def claim(self, *names: str) -> None:
        """Note files or folders as ours, before they are made."""
        if new := [name for name in names if name not in self._written]:
            with self._list.open("a") as stream:
                stream.write("".join(f"{name}\n" for name in new))
            self._written.update(new)

    def ours(self, path: Path) -> bool:
        """Whether a path is, or is inside, something that letkf wrote."""
        path, root = path.resolve(), self.path.resolve()
        return any(
            p.is_relative_to(root) and str(p.relative_to(root)) in self._written
            for p in (path, *path.parents)
        )

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A path to write to, which appears whole under `name`."""
        self.claim(name)
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.path / name, self.drafts / name.replace("/", "%")) as draft:
            yield draft

    def discard(self, name: str) -> None:
        """Remove an output that has become stale."""
        if name in self._written:
            remove(self.path / name)

    def write_json(self, name: str, content: Any, indent: int | None = 1) -> None:
        """Store plain values."""
        with self.writing(name) as draft:
            draft.write_text(json.dumps(content, indent=indent, allow_nan=False) + "\n")

    def swap_in(self, name: str) -> None:
        """Replace a folder as a whole by the draft of that name. Others' files in it are kept."""
        draft = self.drafts / name
        target = self.path / name
        old = self.drafts / "old"
        self.claim(*(f"{name}/{p.relative_to(draft)}" for p in draft.rglob("*") if p.is_file()))
        for path in target.rglob("*"):
            if (path.is_symlink() or not path.is_dir()) and not self.ours(path):
                kept = draft / path.relative_to(target)
                kept.parent.mkdir(parents=True, exist_ok=True)
                (
                    kept.hardlink_to(path)
                    if not path.is_symlink()
                    else kept.symlink_to(path.readlink())
                )
        if target.exists():
            # Outside the drafts, which the next start clears, in case this one is killed here.
            old = self.path / f"{name}.{os.getpid()}.old"
            target.rename(old)
        draft.rename(target)
        remove(old)

    def clear(self) -> None:
        """Remove what letkf wrote, and the folders that this leaves empty."""
        for name in sorted(self._written, key=lambda name: not name.startswith("checkpoints")):
            if Path(name).is_absolute() or ".." in Path(name).parts or not Path(name).parts:
                continue
            remove(self.path / name)
            for parent in Path(name).parents[:-1]:
                if (self.path / parent).is_dir() and not any((self.path / parent).iterdir()):
                    (self.path / parent).rmdir()
        self._written.clear()
        self._list.unlink(missing_ok=True)
