"""The door for file formats."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal

from letkf.config.parts import Part, is_ours
from letkf.errors import InputError
from letkf.io.compressed import is_compressed, unpacked
from letkf.io.dataset import Dataset
from letkf.io.netcdf import SIGNATURES, open_netcdf
from letkf.io.zarr_store import is_zarr_store
from letkf.parallel.communicator import Communicator

_HEAD_BYTES = 512


@dataclass(frozen=True)
class InputFile:
    """A file that is to be recognised and read. `head` is its first 512 bytes.

    A Zarr store is a folder, and its `head` is empty. Compressed observations have been unpacked:
    `head` and `plain` are of the unpacked bytes, and `path` names the file in messages.
    """

    path: Path
    head: bytes
    held: ExitStack  # closes what a reader has opened, once the file has been used
    analysis_time_s: float = math.nan  # for the formats whose times are relative
    sphere: bool | None = None  # whether the grid is on the sphere; None without a grid
    comm: Communicator = field(default_factory=Communicator)  # its `share` cuts a file into parts
    unpacked: Path | None = None

    @property
    def plain(self) -> Path:
        """Where the bytes are to be read."""
        return self.unpacked or self.path

    @cached_property
    def netcdf(self) -> Dataset | None:
        """The file's variables if it is NetCDF, opened once for all readers."""
        if not self.head.startswith(SIGNATURES):
            return None
        return self.held.enter_context(open_netcdf(self.plain, self.path))


class Reader(Part):
    """A format of observations or of fields. The first reader that recognises a file reads it."""

    door = "reader"
    required_hooks = ("recognises", "read")
    gives: ClassVar[Literal["observations", "fields"]] = "observations"
    in_parts: ClassVar[bool] = False
    """Whether each rank of `file.comm` reads its share of the rows. Otherwise one reads all."""
    may_be_fields: ClassVar[bool] = False
    """Whether members look like its files, so that only `observations.files` makes them its own."""
    used = False
    """Whether it has recognised a file on this rank."""

    def recognises(self, file: InputFile) -> bool:
        """Whether the file is of this format. Go by its content where that is possible."""
        raise NotImplementedError

    def read(self, file: InputFile) -> Any:
        """Observations as a pandas DataFrame with the CSV format's columns, or fields as an xarray
        Dataset. `Contents` and `Dataset`, into which those are turned, are taken too."""
        raise NotImplementedError


@contextmanager
def input_file(path: Path, unpack: bool = False, **context: Any) -> Iterator[InputFile]:
    """Open a file for the readers. `context` has the other fields of `InputFile`."""
    try:
        head = b""
        if not is_zarr_store(path):
            with path.open("rb") as stream:
                head = stream.read(_HEAD_BYTES)
    except IsADirectoryError:
        raise InputError(
            f"{path}: this is a folder, and no Zarr store (it has no zarr.json or .zgroup). Name"
            f" the files in it, with a pattern such as '{path.name}/*'."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    with ExitStack() as held:
        plain = None
        if unpack and is_compressed(head):
            plain = held.enter_context(unpacked(path, head))
            with plain.open("rb") as stream:
                head = stream.read(_HEAD_BYTES)
        yield InputFile(path, head, held, unpacked=plain, **context)


def reader_for(file: InputFile, readers: Sequence[Reader]) -> Reader:
    """The first that recognises the file. Our last one of each kind takes any file."""
    reader = next(reader for reader in readers if reader.recognises(file))
    if reader.gives == "observations" and is_ours(type(reader)) and file.path.is_dir():
        raise InputError(
            f"{file.path}: this is a Zarr store, not an observation file. Save the table as CSV."
        )
    reader.used = True
    return reader


def unused(readers: Sequence[Reader]) -> set[str]:
    """The names of a user's readers that have recognised nothing on this rank."""
    return {reader.name for reader in readers if not reader.used and not is_ours(type(reader))}


def giving(gives: str, readers: Sequence[Reader], named: Sequence[str], key: str) -> list[Reader]:
    """The readers of one kind. One of the other kind that `key` has `named` is refused."""
    for reader in readers:
        if reader.gives != gives and reader.name.lower() in map(str.lower, named):
            raise InputError(
                f"{key} = '{reader.name}' gives {reader.gives}, and this key takes readers with"
                f' gives = "{gives}".'
            )
    return [reader for reader in readers if reader.gives == gives]
