"""Files that gzip, bzip2 or xz has packed."""

import importlib
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from lzma import LZMAError
from pathlib import Path

from letkf.errors import InputError
from letkf.limits import check_memory

_MODULES = {rb"\x1f\x8b\x08": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_CHUNK_BYTES = 1 << 24


def _module(head: bytes) -> str | None:
    return next((name for start, name in _MODULES.items() if re.match(start, head)), None)


def is_compressed(head: bytes) -> bool:
    """By a file's first bytes."""
    return _module(head) is not None


def is_compressed_file(path: Path) -> bool:
    """False too if it cannot be read, which whoever opens it will say."""
    try:
        with path.open("rb") as stream:
            return is_compressed(stream.read(16))
    except OSError:
        return False


@contextmanager
def unpacked(path: Path, head: bytes) -> Iterator[Path]:
    """A temporary copy of a compressed file, under its name without the last suffix."""
    library = importlib.import_module(str(_module(head)))
    with tempfile.TemporaryDirectory(prefix="letkf-") as folder:
        plain, size = Path(folder, path.stem), 0
        with library.open(path) as source, plain.open("wb") as target:
            while True:
                try:
                    chunk = source.read(_CHUNK_BYTES)
                except (OSError, EOFError, zlib.error, LZMAError) as error:
                    raise InputError(
                        f"{path}: cannot be read, since its compressed data is cut short or"
                        f" damaged within its first {path.stat().st_size:,} bytes ({error}). Copy"
                        " it again."
                    ) from None
                if not chunk:
                    break
                size += len(chunk)
                check_memory(size, f"Unpacking {path}", "Unpack it yourself, and split it.")
                if shutil.disk_usage(folder).free < 2 * _CHUNK_BYTES:
                    raise InputError(
                        f"{path}: there is no room to unpack it in {Path(folder).parent}. Set"
                        " TMPDIR to a larger folder."
                    )
                target.write(chunk)
        yield plain
