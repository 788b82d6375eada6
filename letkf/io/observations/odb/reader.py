"""The reader of ODB-2 files."""

from pathlib import Path
from types import ModuleType

from letkf.errors import InputError
from letkf.io.observations.contents import Contents
from letkf.io.observations.odb.columns import Columns
from letkf.io.observations.odb.frames import SIGNATURE, Frame, check_rows, damage, find_frames
from letkf.io.observations.odb.rows import frame_contents
from letkf.io.observations.pieces import joined, share_by_size
from letkf.io.reader import InputFile, Reader

_NEEDED = (("lat",), ("lon",), ("varno",), ("obsvalue", "initial_obsvalue"))


class OdbReader(Reader):
    """Each rank decodes some of the frames, which may differ in their columns."""

    in_parts = True

    def recognises(self, file: InputFile) -> bool:
        return file.head.startswith(SIGNATURE)

    def read(self, file: InputFile) -> Contents:
        codc, pyodc = _import_decoders(file.path)
        pieces = []
        with file.plain.open("rb") as stream:
            frames = [frame for frame in find_frames(stream, file.path) if frame.rows]
            share = share_by_size([frame.rows for frame in frames], file.comm)
            place = "a frame's header"
            try:
                # Its frames crash the process once this object has been freed.
                decoder = codc.Reader(str(file.plain), aggregated=False)
                decodable = [found for found in decoder.frames if found.nrows]
                for frame, found in zip(frames[share], decodable[share], strict=True):
                    place = frame.place
                    check_rows(stream, frame, file.path)
                    if frame.byte_order == ">":  # on which the compiled decoder fails
                        stream.seek(frame.offset)
                        found = pyodc.Frame(stream)
                    columns = Columns(found, file.path)
                    _check_columns(columns, frame, file.path)
                    pieces.append(frame_contents(columns))
            except (codc.ODCException, UnicodeDecodeError, AssertionError, LookupError):
                raise damage(file.path, place, "cannot be decoded, and may be damaged") from None
        return joined(pieces)


def _check_columns(columns: Columns, frame: Frame, path: Path) -> None:
    if lacking := [names[0] for names in _NEEDED if columns.names.isdisjoint(names)]:
        raise InputError(
            f"{path}: {frame.place} has no column {', '.join(lacking)}. Select at least lat, lon,"
            " date, time, varno, obsvalue, vertco_type and vertco_reference_1, under those names."
        )
    if len(columns.names & {"date", "time"}) == 1:
        raise InputError(
            f"{path}: {frame.place} has only one of the columns date and time. Select both."
        )


def _import_decoders(path: Path) -> tuple[ModuleType, ModuleType]:
    try:
        import codc
        import pyodc
    except (ImportError, RuntimeError, OSError):
        raise InputError(
            f'{path}: reading ODB-2 needs pyodc. Install it with: pip install "letkf[odb]"'
        ) from None
    # codc sets this only for the thread that imports it. Others would get the bits of reals.
    codc.lib.lib.odc_integer_behaviour(codc.lib.lib.ODC_INTEGERS_AS_LONGS)
    return codc, pyodc
