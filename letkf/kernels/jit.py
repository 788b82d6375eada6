"""How kernels are compiled, and cached on disk safely for many processes at once."""

import fcntl
import hashlib
import json
import os
import re
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

# No fastmath: the order of every sum is part of the promise of equal bits.
_FLAGS = {"nogil": True, "error_model": "numpy"}
_KERNELS = Path(__file__).parent
_compiling = threading.RLock()
_depth = 0
_seconds = 0.0


def compile_seconds() -> float:
    """The time that this process has spent compiling kernels or loading them from the cache."""
    return _seconds


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It cannot allocate, so it counts no references."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_FLAGS)(
        function
    )


def allocating(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call, and that makes arrays."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_FLAGS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point when it is first called, or load it from the cache."""
    dispatcher = numba.njit(no_cfunc_wrapper=True, **_FLAGS)(function)
    root = _cache_root()
    folder = None
    if root is not None and hasattr(dispatcher, "enable_caching"):
        folder = root / _fingerprint(Path(function.__code__.co_filename))
        users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = users_choice
    if hasattr(dispatcher, "compile"):
        dispatcher.compile = _guarded(dispatcher.compile, function, folder)
    return dispatcher


def _guarded(
    compile_or_load: Callable[[Any], Any], function: Callable[..., Any], folder: Path | None
) -> Callable[[Any], Any]:
    def guarded(signature: Any) -> Any:
        global _depth, _seconds
        with _compiling:
            began = time.perf_counter()
            _depth += 1
            try:
                if folder is None:
                    return compile_or_load(signature)
                with _first_use_alone(folder, function, signature):
                    return compile_or_load(signature)
            finally:
                _depth -= 1
                _seconds += (time.perf_counter() - began) * (_depth == 0)

    return guarded


@contextmanager
def _first_use_alone(folder: Path, function: Callable[..., Any], signature: Any) -> Iterator[None]:
    """Let one process compile while the others wait, and then load side by side.

    Numba's cache can pair an index entry with another signature's code if two processes write it,
    and it runs damaged code. So a function's files are used only if they have their checksums.
    """
    from numba.core.registry import cpu_target

    source = Path(function.__code__.co_filename).stat()
    target = (numba.__version__, cpu_target.target_context.codegen().magic_tuple())
    key = repr((function.__qualname__, str(signature), target, source.st_mtime))
    key = hashlib.sha256(key.encode()).hexdigest()[:20]
    record, pattern = folder / f"{function.__name__}.json", f"*/*.{function.__name__}-*.nb[ic]"
    if key not in _whole_entries(record, pattern):
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "lock").open("a") as lock:
            if _depth == 1:  # a kernel that another calls must not wait for its caller's lock
                fcntl.flock(lock, fcntl.LOCK_EX)
            if key not in (entries := _whole_entries(record, pattern)):
                for path in () if entries else folder.glob(pattern):
                    path.unlink(missing_ok=True)
                yield
                files = _checksums(folder, pattern)
                record.write_text(json.dumps({"entries": [*entries, key], "files": files}))
                return
    yield


def _checksums(folder: Path, pattern: str) -> dict[str, int]:
    return {str(p.relative_to(folder)): zlib.crc32(p.read_bytes()) for p in folder.glob(pattern)}


def _whole_entries(record: Path, pattern: str) -> list[str]:
    """The keys of a function's compiled versions; none if any of its files is damaged."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(record.read_text())
        if stored["files"] == _checksums(record.parent, pattern):
            return list(stored["entries"])
    return []


@cache
def _cache_root() -> Path | None:
    """The first folder that can be written and locked; with none, nothing is cached."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    candidates = [
        _KERNELS / "__pycache__",
        Path(home_cache) / "letkf",
        Path(tempfile.gettempdir()) / f"letkf-{os.getuid()}",
    ]
    if numba.config.CACHE_DIR:
        candidates.insert(0, Path(numba.config.CACHE_DIR))
    for folder in candidates:
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o755)
            # Cached code is executed, so it must not come from another user's folder.
            if folder.stat().st_uid != os.getuid():
                continue
            with tempfile.TemporaryFile(dir=folder) as probe:
                fcntl.flock(probe, fcntl.LOCK_EX)
        except OSError:
            continue
        return folder
    return None


@cache
def _fingerprint(source: Path) -> str:
    """A hash of a module and the kernels that it imports: numba itself watches only the first."""
    text = source.read_bytes()
    imported = re.findall(rb"^from letkf\.kernels\.(\w+) import", text, flags=re.MULTILINE)
    parts = "".join(_fingerprint(_KERNELS / f"{name.decode()}.py") for name in imported)
    return hashlib.sha256(text + parts.encode()).hexdigest()[:16]
