"""Opening a file of fields with the reader that recognises it."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import ClassVar

from letkf.errors import InputError
from letkf.io.dataset import Dataset
from letkf.io.ensembles.fms_clock import is_fms_clock, read_fms_clock
from letkf.io.netcdf import edit_netcdf, open_netcdf
from letkf.io.reader import InputFile, Reader, input_file, reader_for
from letkf.io.zarr_store import edit_zarr, is_zarr_store, open_zarr


class EditingReader(Reader):
    """A format of our own into whose files an analysis can be written. Others become NetCDF."""

    gives = "fields"
    converted_by_default: ClassVar[bool] = False
    """Whether its analyses become NetCDF too, unless the user asks for this format."""

    def edit(self, path: Path) -> AbstractContextManager[Dataset]:
        """A file whose variables have a `storage`. It is complete when the block has ended."""
        raise NotImplementedError


class GribReader(EditingReader):
    """A bulletin's heading may come before the first message."""

    converted_by_default = True

    def recognises(self, file: InputFile) -> bool:
        return b"GRIB" in file.head[:256] and not file.head.startswith((b"CDF", b"\x89HDF"))

    def read(self, file: InputFile) -> Dataset:
        from letkf.io.ensembles.grib.dataset import open_grib

        return file.held.enter_context(open_grib(file.path))

    def edit(self, path: Path) -> AbstractContextManager[Dataset]:
        from letkf.io.ensembles.grib.editing import edit_grib

        return edit_grib(path)


class ZarrReader(EditingReader):
    """A store is a folder."""

    def recognises(self, file: InputFile) -> bool:
        return is_zarr_store(file.path)

    def read(self, file: InputFile) -> Dataset:
        return open_zarr(file.path)

    def edit(self, path: Path) -> AbstractContextManager[Dataset]:
        return edit_zarr(path)


class FmsClockReader(EditingReader):
    """It gives the other files of a member their time. No analysis changes it."""

    def recognises(self, file: InputFile) -> bool:
        return is_fms_clock(file.head)

    def read(self, file: InputFile) -> Dataset:
        return read_fms_clock(file.path)

    def edit(self, path: Path) -> AbstractContextManager[Dataset]:
        return nullcontext(read_fms_clock(path))


class NetcdfReader(EditingReader):
    """It takes every file that no other reader has recognised, for the library to explain."""

    def recognises(self, file: InputFile) -> bool:
        return True

    def read(self, file: InputFile) -> Dataset:
        return file.netcdf or file.held.enter_context(open_netcdf(file.path))

    def edit(self, path: Path) -> AbstractContextManager[Dataset]:
        return edit_netcdf(path)


class FieldFormats:
    """The readers of fields in a run. With `converts`, the analysis of GRIB becomes NetCDF."""

    def __init__(self, readers: Sequence[Reader], converts: bool = True) -> None:
        self.readers, self._converts = readers, converts

    @property
    def has_read_grib(self) -> bool:
        """On this rank."""
        return any(isinstance(reader, GribReader) and reader.used for reader in self.readers)

    @contextmanager
    def open(self, path: Path) -> Iterator[Dataset]:
        """A file's variables, which can be read until the block ends."""
        with input_file(path) as file:
            reader = reader_for(file, self.readers)
            found = reader.read(file)
            yield found if isinstance(found, Dataset) else _converted(found, file, reader)

    def rewritable(self, path: Path) -> bool:
        """Whether an analysis can be written into a copy of the file."""
        with input_file(path) as file:
            reader = reader_for(file, self.readers)
            return isinstance(reader, EditingReader) and not (
                reader.converted_by_default and self._converts
            )

    def edit(self, path: Path) -> AbstractContextManager[Dataset]:
        """Open a copy that `copy_background` has made."""
        with input_file(path) as file:
            ours = [reader for reader in self.readers if isinstance(reader, EditingReader)]
            return next(reader for reader in ours if reader.recognises(file)).edit(path)


def _converted(found: object, file: InputFile, reader: Reader) -> Dataset:
    import xarray as xr  # slow, and our own readers do without it

    from letkf.io.from_xarray import as_dataset, storable

    if not isinstance(found, xr.Dataset):
        raise InputError(
            f"{file.path}: the reader {reader.name} returned {type(found).__name__}. It must return"
            " an xarray Dataset."
        )
    return as_dataset(storable(file.held.enter_context(found)), str(file.path))
