"""An IODA file's variables, as they belong to the values of one shape."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from letkf.errors import InputError
from letkf.io.cf_times import real_seconds
from letkf.io.dataset import Dataset, Variable
from letkf.io.observations.flattening import Flattening, is_text
from letkf.units.conversion import required_conversion

PRESSURES = ("MetaData/pressure", "MetaData/air_pressure", "ObsValue/pressure")
HEIGHTS: tuple[str, ...] = ("MetaData/height", "MetaData/altitude")
HEIGHTS += ("MetaData/geopotentialHeight", "MetaData/geopotential_height")
DEPTHS = ("MetaData/depth", "MetaData/depthBelowWaterSurface")
TIMES = ("MetaData/dateTime", "MetaData/datetime")
_ABSENT = np.array(np.nan)


def in_groups(dataset: Dataset) -> Dataset:
    """With version 1's name@Group as Group/name."""
    variables = {}
    for name, variable in dataset.variables.items():
        # HDF5 without dimension scales has other dimensions in every group.
        dims = tuple(
            f"axis {k} of {size}" if dim.startswith("phony_dim") else dim
            for k, (dim, size) in enumerate(zip(variable.dims, variable.shape, strict=True))
        )
        variables["/".join(reversed(name.split("@")))] = replace(variable, dims=dims)
    return replace(dataset, variables=variables)


def find(dataset: Dataset, *names: str) -> Variable | None:
    """The first that the file has."""
    return next((dataset.variables[name] for name in names if name in dataset.variables), None)


def without_fills(values: np.ndarray, variable: Variable) -> np.ndarray:
    """JEDI's own missing values lie near a type's limits, and are not always declared."""
    kind = variable.dtype.kind
    largest = 0.999 * np.iinfo(variable.dtype).max if kind in "iu" else 1e30
    return np.where(abs(values) > largest, np.nan, values)


class Columns:
    """This rank's part. Results broadcast to the part's shape, and are NaN where there are none."""

    def __init__(self, dataset: Dataset, like: Variable, share: Callable[[int], slice]) -> None:
        self._dataset, self._dims = dataset, like.dims
        self.flat = Flattening(dataset.label, dict(zip(like.dims, like.shape, strict=True)), share)
        self._metadata: dict[tuple[str, ...], np.ndarray] = {}

    def numbers(self, *names: str, units: str = "", is_difference: bool = False) -> np.ndarray:
        """Of the first of these variables that the file has."""
        variable = find(self._dataset, *names)
        if variable is None:
            return _ABSENT
        subject = f"{self._dataset.label}: {variable.name}"
        convert = required_conversion(variable.text("units"), units, subject, "Correct them.")
        values = without_fills(self.flat.numbers(variable), variable)
        return values * convert.scale if is_difference else convert(values)

    def metadata(self, *names: str, units: str = "") -> np.ndarray:
        """The same, of those that have no other dimension than the values."""
        if names not in self._metadata:
            variables = self._dataset.variables
            fitting = (n for n in names if n in variables and self.flat.fits(variables[n]))
            self._metadata[names] = self.numbers(*fitting, units=units)
        return self._metadata[names]

    def _texts(self, variable: Variable) -> np.ndarray:
        texts = np.strings.strip(self.flat.texts(variable), b"\0 ")
        is_fill = (np.strings.find(texts, b"MISSING") >= 0) & (np.strings.find(texts, b"*") >= 0)
        return np.where(is_fill, b"", texts)

    @cached_property
    def station(self) -> np.ndarray:
        """As UTF-8 bytes."""
        variable = find(self._dataset, "MetaData/stationIdentification", "MetaData/station_id")
        return self._texts(variable) if variable and self.flat.fits(variable) else np.array(b"")

    @cached_property
    def channel(self) -> np.ndarray:
        """−1 where there is none."""
        numbers = self.metadata(*(dim for dim in self._dims if dim in ("Channel", "nchans")))
        return np.where(abs(numbers) < 2**31, numbers, -1)

    @cached_property
    def time(self) -> np.ndarray:
        """Seconds since 1970."""
        try:
            return self._time()
        except (ValueError, OverflowError) as error:
            variable = find(self._dataset, *TIMES, "MetaData/time")
            raise InputError(
                f"{self._dataset.label}: its times cannot be read"
                f" ({variable.name if variable else 'date_time'}: {error}). Mend their units."
            ) from None

    def _time(self) -> np.ndarray:
        variable, attrs = find(self._dataset, *TIMES), self._dataset.attrs
        if variable and is_text(variable):
            stamps = np.strings.rstrip(self._texts(variable), b"Z").astype(str).astype("M8[s]")
            return np.where(np.isnat(stamps), np.nan, stamps.astype(np.float64))
        if variable:
            return real_seconds(self.numbers(*TIMES), variable.text("units"))
        if "date_time" in attrs:
            start = datetime.strptime(str(np.ravel(attrs["date_time"])[0]), "%Y%m%d%H")
            return start.replace(tzinfo=UTC).timestamp() + 3600 * self.numbers("MetaData/time")
        return _ABSENT


def members(dataset: Dataset) -> list[str]:
    """The groups that hold the members' H(x), in the members' order."""
    numbers = {int(m[1]) for name in dataset.variables if (m := re.match(r"hofx0_(\d+)/", name))}
    return [f"hofx0_{k}" for k in sorted(numbers)]
