"""The reader of every described product."""

import re
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from letkf.errors import InputError
from letkf.io.dataset import Dataset
from letkf.io.observations.contents import Contents
from letkf.io.observations.described.keys import DescriptionKeys
from letkf.io.reader import InputFile, Reader

if TYPE_CHECKING:
    from letkf.io.observations.described.schema import Description

_CDL = re.compile(rb"\s*netcdf\s+[^\s,;]+\s*\{")


class DescribedReader(Reader):
    """Its other modules are imported when it meets a NetCDF file."""

    keys: DescriptionKeys
    in_parts = True

    @cached_property
    def _named(self) -> "Description | None":
        from letkf.io.observations.described.loading import load_description

        return load_description(self.keys.description) if self.keys.description else None

    def _is_named_for(self, dataset: Dataset) -> bool:
        """One of ours is named for files that have lost their signs, so only a user's count."""
        from letkf.io.observations.described.loading import has_signs

        if self._named is None:
            return False
        return not isinstance(self.keys.description, Path) or has_signs(dataset, self._named.signs)

    def recognises(self, file: InputFile) -> bool:
        if (dataset := file.netcdf) is None:
            return bool(_CDL.match(file.head))
        from letkf.io.observations.described.loading import recognised_product, refusal

        return bool(self._is_named_for(dataset) or recognised_product(dataset) or refusal(dataset))

    def read(self, file: InputFile) -> Contents:
        from letkf.io.observations.described import loading
        from letkf.io.observations.described.product import read_product

        if (dataset := file.netcdf) is None:
            raise InputError(
                f"{file.path}: this is CDL, the text form of a NetCDF file. Run"
                f" `ncgen -o FILE.nc {file.path.name}`, and give that file."
            )
        if self._named and self._is_named_for(dataset):
            return read_product(dataset, self._named, file.comm.share)
        if name := loading.recognised_product(dataset):
            return read_product(dataset, loading.load_description(name), file.comm.share)
        raise InputError(f"{file.path}: {loading.refusal(dataset)}")
