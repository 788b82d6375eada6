"""NetCDF variables as the columns of a table that has a row for each value of one of them."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from letkf.errors import InputError
from letkf.io.cf_times import decode
from letkf.io.dataset import Variable
from letkf.limits import check_memory
from letkf.units.conversion import required_conversion

_BYTES_PER_ROW = 250


def is_text(variable: Variable) -> bool:
    """Whether it holds characters or strings."""
    return variable.dtype.kind in "SUO"


class Flattening:
    """This rank's part of an array of values, cut along its longest dimension.

    Another variable may have any of those dimensions, in any order, and is repeated along the rest.
    Results broadcast to `shape`, and `rows` turns them into columns.
    """

    def __init__(self, label: str, sizes: Mapping[str, int], share: Callable[[int], slice]) -> None:
        self._label, self._sizes = label, dict(sizes)
        self._parts = {dim: slice(0, size) for dim, size in sizes.items()}
        self._is_mine = bool(sizes) or share(1) == slice(0, 1)
        if sizes:
            longest = max(sizes, key=sizes.__getitem__)
            self._parts[longest] = share(sizes[longest])
        self.shape = tuple(part.stop - part.start for part in self._parts.values())
        self.whole_size = math.prod(sizes.values())
        check_memory(
            _BYTES_PER_ROW * math.prod(self.shape), f"Reading {label}", "Use more machines."
        )

    def fits(self, variable: Variable) -> bool:
        """Whether it says something of each value."""
        return all(dim in self._sizes or size == 1 for dim, size in self._own(variable).items())

    def _own(self, variable: Variable) -> dict[str, int]:
        """Its dimensions, without that along which a text's characters lie."""
        sizes = dict(zip(variable.dims, variable.shape, strict=True))
        if variable.dtype.kind == "S" and sizes and variable.dims[-1] not in self._sizes:
            sizes.popitem()
        return sizes

    def _arranged(self, variable: Variable, values: np.ndarray) -> np.ndarray:
        dims = [dim for dim in self._own(variable) if dim in self._sizes]
        values = values.reshape([self._parts[d].stop - self._parts[d].start for d in dims])
        order = [dims.index(dim) for dim in self._sizes if dim in dims]
        shape = [n if dim in dims else 1 for dim, n in zip(self._sizes, self.shape, strict=True)]
        return values.transpose(order).reshape(shape)

    def _check(self, variable: Variable) -> None:
        if not self.fits(variable) or len(set(variable.dims)) < len(variable.dims):
            raise InputError(
                f"{self._label}: {variable.name} has the dimensions ({', '.join(variable.dims)}),"
                f" and the values that it belongs to have ({', '.join(self._sizes)})."
            )

    def numbers(self, variable: Variable, units: str = "", difference: bool = False) -> np.ndarray:
        """Unpacked, NaN where missing, and in `units` if it states its own."""
        self._check(variable)
        if variable.dtype.kind not in "fiub":
            raise InputError(f"{self._label}: {variable.name} does not hold numbers.")
        subject = f"{self._label}: {variable.name}"
        convert = required_conversion(variable.text("units"), units, subject, "Correct them.")
        with np.errstate(all="ignore"):  # damaged numbers are rejected with their rows
            values = self._arranged(variable, variable.read(self._parts)).astype(np.float64)
            return values * abs(convert.scale) if difference else convert(values)

    def texts(self, variable: Variable) -> np.ndarray:
        """As UTF-8 bytes without padding. Numbers are spelled out, and missing ones are empty."""
        if not is_text(variable):
            distinct, which = np.unique(numbers := self.numbers(variable), return_inverse=True)
            spelled = np.array([f"{n:.15g}" if n == n else "" for n in distinct.tolist()], "S")
            return spelled[which].reshape(numbers.shape)
        self._check(variable)
        raw = np.asarray(variable.raw(variable.key(self._parts)))
        if raw.dtype.kind != "S":
            raw = np.strings.encode(raw.astype(str), "utf-8")
        elif len(self._own(variable)) < raw.ndim:
            width = raw.shape[-1]
            joined = np.ascontiguousarray(raw).view(f"S{width}")[..., 0] if width else None
            raw = np.zeros(raw.shape[:-1], "S1") if joined is None else joined
        return self._arranged(variable, np.asarray(np.strings.strip(raw)))

    def times(self, variable: Variable, units: str = "") -> np.ndarray:
        """Seconds since 1970, by `units` or else by its own."""
        try:
            seconds, calendar = decode(
                self.numbers(variable), units or variable.text("units"), variable.text("calendar")
            )
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{self._label}: {variable.name} cannot be read as times ({error}). Mend its units."
            ) from None
        if not calendar.real:
            raise InputError(
                f"{self._label}: {variable.name} has the calendar {calendar.name}, and observations"
                " need real dates."
            )
        return seconds

    def rows(self, values: np.ndarray | float | bytes, kept: np.ndarray) -> np.ndarray:
        """A column, with a row for each value in the mask `kept`."""
        return np.broadcast_to(values, self.shape)[
            np.broadcast_to(kept, self.shape) & self._is_mine
        ]

    def places(self, kept: np.ndarray) -> np.ndarray:
        """Where those rows lie in the whole flattened array, whatever the number of ranks."""
        place = np.zeros((), np.int64)
        for dim, part in self._parts.items():
            place = place[..., None] * self._sizes[dim] + np.arange(part.start, part.stop)
        return self.rows(place, kept)
