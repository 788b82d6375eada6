"""What kind of file each is, by its content. No field's values are read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from letkf.config.settings import Settings
from letkf.conventions.schema import Convention
from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.axes import time_dimensions
from letkf.io.ensembles.formats import FieldFormats, NetcdfReader
from letkf.io.ensembles.horizontal import is_horizontal
from letkf.io.ensembles.keys import file_keys
from letkf.io.ensembles.tiles import tile_marks
from letkf.io.ensembles.valid_time import is_dated
from letkf.io.meaning.annotation import variables_of
from letkf.io.meaning.defaults import candidates
from letkf.io.meaning.recognition import convention_of
from letkf.io.observations.detection import UnsupportedReader
from letkf.io.observations.keys import source_readers
from letkf.io.observations.tables import TableReader
from letkf.io.reader import InputFile, Reader, input_file

_OF_OBSERVATIONS = ("point", "profile", "trajectory", "trajectoryprofile", "timeseriesprofile")


def possible_fields(dataset: Dataset) -> list[Variable]:
    """The variables of real numbers that are no coordinates; if some have a time, only those."""
    variables = dataset.variables.values()
    keys = ("coordinates", "bounds")
    declared = {name for v in variables for key in keys for name in v.text(key).split()}
    has_axes = any(is_horizontal(v) and v.dims == (v.name,) for v in variables)
    fields = [
        v
        for v in variables
        if (v.dtype.kind == "f" or v.packed) and v.name not in declared and not is_dated(v)
        if v.dims != (v.name,) and set(v.dims) - set(time_dimensions(dataset, v))
        # A toy model may call its state x.
        if not is_horizontal(v) or (v.name in ("x", "y") and (has_axes or len(variables) < 3))
    ]
    return [v for v in fields if time_dimensions(dataset, v)] or fields


@dataclass(frozen=True, eq=False)
class FieldFile:
    """`dataset` is closed: it has the variables' names, dimensions and attributes."""

    path: Path
    dataset: Dataset
    convention: Convention
    asked_for: Sequence[str]  # ensemble.variables

    @cached_property
    def state_variables(self) -> frozenset[str]:
        """Those that the user or the model's convention names."""
        convention = self.convention
        names = (*convention.analyse, *convention.rebuild, *convention.follow, *self.asked_for)
        return frozenset(own for n in names for own in variables_of(self.dataset, convention, n))

    @cached_property
    def has_quantities(self) -> bool:
        """Whether standard names or usual names say that it holds a state."""
        with suppress(InputError):
            return bool(candidates(self.dataset, Convention()))
        return False

    @cached_property
    def has_positions(self) -> bool:
        """Other than plain axes."""
        return any(
            is_horizontal(v) and v.dims != (v.name,) for v in self.dataset.variables.values()
        )

    @cached_property
    def is_only_a_grid(self) -> bool:
        """Whether it has no fields, or is a UGRID mesh on which none says that it lies."""
        variables, fields = self.dataset.variables.values(), possible_fields(self.dataset)
        is_mesh = any(variable.text("cf_role") == "mesh_topology" for variable in variables)
        return not fields or (
            is_mesh and not self.timed and not any(f.text("mesh") for f in fields)
        )

    @cached_property
    def timed(self) -> bool:
        """Whether a field has a dimension of time."""
        return any(time_dimensions(self.dataset, v) for v in possible_fields(self.dataset))

    @cached_property
    def part(self) -> frozenset[tuple[str, str]]:
        """Which tile or patch it is."""
        return frozenset(tile_marks(self.path, self.dataset).items())

    @cached_property
    def contents(self) -> frozenset[str]:
        """The variables by which files of one kind are known."""
        fields = frozenset(variable.name for variable in possible_fields(self.dataset))
        return self.state_variables or fields or frozenset(self.dataset.variables)


class Surveyor:
    """`settings` have one &observations group, whose readers are asked first."""

    def __init__(self, settings: Settings) -> None:
        self._ensemble = settings.ensemble
        self._formats: FieldFormats = file_keys(settings).formats
        self._readers = source_readers(settings, 0)

    def _reader_of_observations(self, file: InputFile) -> Reader | None:
        reader = next(reader for reader in self._readers if reader.recognises(file))
        if not (isinstance(reader, UnsupportedReader | TableReader) or reader.may_be_fields):
            return reader
        own = next(reader for reader in self._formats.readers if reader.recognises(file))
        if not isinstance(own, NetcdfReader):
            return None
        if file.netcdf is None:
            return reader
        feature = str(file.netcdf.attrs.get("featureType", "")).lower()
        is_radar = "radial" in str(file.netcdf.attrs.get("Conventions", "")).lower()
        return reader if is_radar or feature in _OF_OBSERVATIONS else None

    def survey(self, path: Path) -> FieldFile | Reader:
        """A file of fields, or else the reader that takes it for observations."""
        with input_file(path, unpack=True) as file:
            if not file.head and not path.is_dir():
                raise InputError(f"{path}: is empty. Leave it out.")
            if reader := self._reader_of_observations(file):
                return reader
        with self._formats.open(path) as dataset:
            convention = convention_of(dataset, None, self._ensemble.convention)
            return FieldFile(path, dataset, convention, self._ensemble.variables)
