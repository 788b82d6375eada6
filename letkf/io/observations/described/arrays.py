"""This rank's part of the variables that belong to one array of values."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from letkf.calendars import Calendar
from letkf.errors import InputError
from letkf.io.cf_times import from_text
from letkf.io.dataset import Variable
from letkf.io.observations.described.stored import Stored, decoding, whole_texts
from letkf.io.observations.flattening import Flattening, is_text
from letkf.units.conversion import Conversion, required_conversion
from letkf.units.spelling import standard

_LARGEST = 1e30  # beyond which a number is a fill value that the file does not declare


@dataclass(frozen=True)
class Version:
    """A variable, and a mask of where it is the one that counts."""

    variable: Variable
    where: np.ndarray | np.bool_ = np.True_


class Arrays:
    """Its results broadcast to the shape of `flattening`, and must not be changed."""

    def __init__(self, stored: Stored, values: Variable, share: Callable[[int], slice]) -> None:
        self.stored, self._values = stored, values
        sizes = dict(zip(values.dims, values.shape, strict=True))
        self.flattening = Flattening(stored.label, sizes, share)
        self._numbers: dict[str, np.ndarray] = {}

    def as_stated(self, variable: Variable) -> np.ndarray:
        """Numbers in the variable's own units."""
        if variable.name not in self._numbers:
            with decoding(self.stored.label, variable), np.errstate(all="ignore"):
                numbers = self.flattening.numbers(variable)
                self._numbers[variable.name] = np.where(abs(numbers) < _LARGEST, numbers, np.nan)
        return self._numbers[variable.name]

    def conversion(self, variable: Variable, units: str, quantity: str = "") -> Conversion:
        """From a variable's units, which must be stated where they could be several."""
        subject, stated = f"{self.stored.label}: {variable.name}", variable.text("units")
        remedy = f"Give the right ones in a description: [variables.{variable.name}] units = ..."
        if units == "degree" and standard(stated) in ("", "1"):
            return Conversion()  # UDUNITS would take a plain number for radians
        if units and not stated and "salinity" not in quantity:
            raise InputError(f"{subject} states no units. {remedy}")
        return required_conversion(stated, units, subject, remedy, quantity)

    def numbers(self, versions: Sequence[Version], units: str, quantity: str = "") -> np.ndarray:
        """In `units`, and NaN where no version counts."""
        found = np.array(np.nan)
        for version in versions:
            convert = self.conversion(version.variable, units, quantity)
            numbers = convert(self.as_stated(version.variable))
            found = (
                numbers if version.where is np.True_ else np.where(version.where, numbers, found)
            )
        return found

    def texts(self, variable: Variable) -> np.ndarray:
        """As bytes."""
        with decoding(self.stored.label, variable):
            return self.flattening.texts(variable)

    def times(self, variable: Variable) -> np.ndarray:
        """Seconds since 1970, from numbers or from text."""
        with decoding(self.stored.label, variable), np.errstate(all="ignore"):
            if not is_text(variable):
                seconds = self.flattening.times(variable)
                return np.where(abs(seconds) < _LARGEST, seconds, np.nan)
            distinct, which = np.unique(texts := self.texts(variable), return_inverse=True)
            real = Calendar.named("")
            found = [from_text(t.decode(), real) if t else math.nan for t in distinct.tolist()]
            return np.array(found)[which].reshape(texts.shape)

    def within(self, count: Variable) -> np.ndarray:
        """A mask of the first `count` values along the dimension that it lacks."""
        sizes = dict(zip(self._values.dims, self._values.shape, strict=True))
        if len(along := [dim for dim in sizes if dim not in count.dims]) != 1:
            raise InputError(
                f"{self.stored.label}: {count.name} cannot count the levels of {self._values.name}."
                " It must lack exactly one of its dimensions."
            )
        places = Variable.of("level", (along[0],), np.arange(sizes[along[0]]))
        return self.flattening.numbers(places) < self.as_stated(count)

    def versions(self, variable: Variable) -> list[Version]:
        """Those that the description's modes choose between."""
        if (modes := self.stored.description.modes) is None:
            return [Version(variable)]
        mode, versions = self._mode_of(variable.name), []
        for suffix in dict.fromkeys(modes.suffixes.values()):
            name = variable.name + suffix
            letters = [m.encode() for m, s in modes.suffixes.items() if s == suffix]
            if name in self.stored.dataset.variables or self._has_any(mode, letters):
                version = self.stored.require([name], f"a version of {variable.name}")
                versions.append(Version(version, np.isin(self.texts(mode), letters)))
        return versions

    def _has_any(self, mode: Variable, letters: list[bytes]) -> bool:
        """In the whole file, so that all ranks agree."""
        sizes = zip(mode.dims, mode.shape, strict=True)
        own = {dim: size for dim, size in sizes if dim in self._values.dims}
        with decoding(self.stored.label, mode):
            texts = Flattening(self.stored.label, own, lambda count: slice(0, count)).texts(mode)
        return bool(np.isin(texts, letters).any())

    def _mode_of(self, name: str) -> Variable:
        """Where each parameter has its own mode, `labels` say which is whose in each report."""
        modes, label = self.stored.description.modes, self.stored.label
        assert modes is not None
        mode = self.stored.require(modes.variable, "the mode")
        # xarray gives each letter a last dimension of its own.
        dims = mode.dims[:-1] if mode.shape[-1:] == (1,) else mode.dims
        if not modes.labels or set(dims) <= set(self._values.dims):
            return mode
        labels = self.stored.require([modes.labels], "the modes' labels")
        with decoding(label, mode):
            is_its = np.reshape(whole_texts(labels, label), mode.shape[: len(dims)]) == name
            letters = np.asarray(mode.raw(mode.key({}))).astype("S").reshape(is_its.shape)
            own = np.take_along_axis(letters, is_its.argmax(axis=-1)[..., None], -1)[..., 0]
        return Variable.of(mode.name, dims[:-1], np.where(is_its.any(axis=-1), own, b""))
