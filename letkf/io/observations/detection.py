"""Recognising an observation file by its content, and reading it."""

from dataclasses import replace
from pathlib import Path

from letkf.config.groups.source_files import SourceFiles
from letkf.errors import InputError
from letkf.io.netcdf import SIGNATURES, open_netcdf
from letkf.io.observations.bufr import read_bufr
from letkf.io.observations.contents import Contents
from letkf.io.observations.dart import read_dart
from letkf.io.observations.ioda import read_ioda
from letkf.io.observations.miyoshi import read_miyoshi
from letkf.io.observations.native import VERSION_ATTRIBUTE, read_native
from letkf.io.observations.records import byte_order
from letkf.io.observations.tables import read_table
from letkf.limits import check_readable_size
from letkf.observations.table import Observations
from letkf.text import read_text

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"GRIB": "GRIB",
}


def read_file(
    path: Path,
    keys: SourceFiles,
    analysis_time: float = float("nan"),
    sphere: bool | None = None,
    share: tuple[int, int] = (0, 1),
    reader: int = 0,
) -> Contents:
    """Part `share[0]` of `share[1]`. Formats that cannot be read in parts go whole to `reader`."""
    try:
        with path.open("rb") as stream:
            head = stream.read(512)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if head.startswith(SIGNATURES):
        with open_netcdf(path) as dataset:
            if VERSION_ATTRIBUTE in dataset.attrs:
                return read_native(dataset, share)
            if any(name.startswith("MetaData/") for name in dataset.variables):
                return read_ioda(dataset, share)
        raise InputError(
            f"{path}: NetCDF, but neither IODA nor letkf's own format. Give a CSV table."
        )
    if share[0] != reader or not head.strip():
        return replace(Contents(Observations.of(0)), sphere=sphere is not False)
    for signature, name in _OTHER_FORMATS.items():
        if head.startswith(signature):
            raise InputError(
                f"{path}: this is {name}, not an observation file. Save the table as CSV."
            )
    check_readable_size(path)
    if byte_order(head):
        if head[4:16] == b"obs_sequence":
            return read_dart(path, binary=True)
        return read_miyoshi(path, keys.binary_layout, analysis_time)
    if b"BUFR" in head and head[head.index(b"BUFR") + 7 :][:1] in (b"\x02", b"\x03", b"\x04"):
        return read_bufr(path, keys.types or keys.variable)
    if head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"obs_sequence"):
        return read_dart(path, binary=False)
    return read_table(path, read_text(path, keys.encoding, guess=False), keys, sphere)
