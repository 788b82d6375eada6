"""Text files as people save them."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from letkf.errors import InputError

_STRAY = "[\udc80-\udcff]"  # how bytes that are not UTF-8 are escaped
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, encoding: str | None = None, guess: bool = True) -> str:
    """The text with plain line ends. Bytes that are not Unicode are read as Windows-1252.

    Without `guess`, a run of them, which no Western word has, is refused.
    """
    try:
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read ({cause}). Check the path and file.") from None
    return decode_text(raw, path, encoding, guess)


def is_binary(head: bytes) -> bool:
    """Whether a file's first bytes are text in no encoding: they have control characters."""
    encoding = _wide_encoding(head) or "latin-1"
    text = head.decode(encoding, "ignore").rstrip("\0\x1a")
    controls = len(re.findall("[\0-\x08\x0e-\x19\x1c-\x1f]", text))
    return controls > 2


def _wide_encoding(head: bytes) -> str | None:
    """By its mark, or by the zeros of UTF-16."""
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def decode_text(raw: bytes, path: Path, encoding: str | None = None, guess: bool = True) -> str:
    """As `read_text`, from the bytes of the file at `path`."""
    if encoding is None or raw.startswith(tuple(mark for mark, _ in _MARKS)):
        encoding = _wide_encoding(raw[:400])
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise InputError(
                f"{path}: not text in {encoding} ({error}). Save it as UTF-8."
            ) from None
        text = raw.decode("utf-8", errors="surrogateescape")
        if not guess and (run := re.search(_STRAY + "{3}", text)):
            raise InputError(
                f"{path}, line {text.count(chr(10), 0, run.start()) + 1}: not Unicode, and not a "
                "Western code page. Save it as UTF-8, or set `encoding`, such as 'gbk' or 'cp1251'."
            ) from None
        text = re.sub(_STRAY, lambda b: bytes([ord(b[0]) % 256]).decode("cp1252", "replace"), text)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").replace("\ufeff", "")
