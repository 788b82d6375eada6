"""Reading an observation file with the reader that recognises it."""

import math
from collections.abc import Sequence
from pathlib import Path

from letkf.errors import InputError
from letkf.io.compressed import is_compressed_file
from letkf.io.observations.contents import Contents
from letkf.io.observations.tables import frame_contents
from letkf.io.reader import InputFile, Reader, input_file, reader_for
from letkf.limits import check_readable_size
from letkf.parallel.communicator import Communicator

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"GRIB": "GRIB",
}


class UnsupportedReader(Reader):
    """Names the well-known formats that hold no observations which we can read."""

    def recognises(self, file: InputFile) -> bool:
        return file.netcdf is not None or file.head.startswith(tuple(_OTHER_FORMATS))

    def read(self, file: InputFile) -> Contents:
        for signature, name in _OTHER_FORMATS.items():
            if file.head.startswith(signature):
                raise InputError(
                    f"{file.path}: this is {name}, not an observation file. Save the table as CSV."
                )
        raise InputError(
            f"{file.path}: NetCDF, but of no known product, and without positions that CF's"
            " conventions mark. Name its variables in a file for the key `description`."
        )


def read_file(
    path: Path,
    readers: Sequence[Reader],
    analysis_time_s: float = math.nan,
    sphere: bool | None = None,
    comm: Communicator | None = None,
) -> Contents:
    """This rank's rows. A format that is not read in parts goes whole to the first rank.

    So does a compressed file, which every rank would have to unpack.
    """
    comm = comm or Communicator()
    if comm.size > 1 and is_compressed_file(path):
        if comm.rank:
            return Contents.empty(sphere)
        comm = Communicator()
    with input_file(path, True, analysis_time_s=analysis_time_s, sphere=sphere, comm=comm) as file:
        reader = reader_for(file, readers)
        if not reader.in_parts:
            if comm.rank:
                return Contents.empty(sphere)
            check_readable_size(path, file.plain.stat().st_size)
        found = reader.read(file)
    if isinstance(found, Contents):
        return found
    import pandas as pd  # slow, and our own readers do without it

    if not isinstance(found, pd.DataFrame):
        raise InputError(
            f"{path}: the reader {reader.name} returned {type(found).__name__}. It must return a"
            " pandas DataFrame."
        )
    if not len(found):
        return Contents.empty(sphere)
    return frame_contents(found, path, readers, sphere)
