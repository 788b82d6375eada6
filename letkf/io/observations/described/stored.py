"""A file's variables, found by a description's names and with its mendings."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from letkf.conventions.schema import matches
from letkf.errors import InputError, did_you_mean
from letkf.io.dataset import Dataset, Variable
from letkf.io.observations.described.schema import Description, Mending
from letkf.io.observations.flattening import Flattening, is_text
from letkf.units.conversion import conversion

_DEFAULT_FILLS = {"int16": -32767, "int32": -2147483647}  # where NetCDF had nothing written
_ROUNDING = 1e-6  # of a single-precision limit


@contextmanager
def decoding(label: str, variable: Variable) -> Iterator[None]:
    """Refuse a variable whose attributes or type make no sense."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, IndexError, OverflowError) as error:
        raise InputError(
            f"{label}: {variable.name} cannot be decoded ({error}). If the file is damaged, copy or"
            " make it again."
        ) from None


def whole_texts(variable: Variable, label: str) -> list[str]:
    """All of a small variable, on every rank. Characters lie along the last dimension."""
    sizes = dict(zip(variable.dims, variable.shape, strict=True))
    if variable.dtype.kind == "S" and sizes:
        sizes.popitem()
    with decoding(label, variable):
        texts = Flattening(label, sizes, lambda count: slice(0, count)).texts(variable)
    return [text.decode("utf-8", "replace").strip("\0 ") for text in texts.ravel().tolist()]


class Stored:
    """`inferences` collects what was understood otherwise than the file says."""

    def __init__(self, dataset: Dataset, description: Description) -> None:
        self.dataset, self.description, self.label = dataset, description, dataset.label
        self.inferences: list[str] = []

    def find(self, names: Sequence[str], purpose: str) -> Variable | None:
        """The first that the file has. None if there are no names, or the file may lack them."""
        for name in names:
            if name in self.dataset.variables:
                return self._mended(self.dataset.variables[name])
        if all(matches(name, self.description.optional) for name in names):
            return None
        raise self.lack(names, purpose)

    def require(self, names: Sequence[str], purpose: str) -> Variable:
        """The same, where nothing can be done without it."""
        if (variable := self.find(names, purpose)) is None:
            raise self.lack(names, purpose)
        return variable

    def lack(self, names: Sequence[str], purpose: str) -> InputError:
        """The error for variables of which the file has none."""
        return InputError(
            f"{self.label}: has no variable {' or '.join(names)}, which {self.description.name}"
            f" needs as {purpose}.{did_you_mean(names[0], self.dataset.variables)} Give the whole"
            " file, or a description that fits it in observations.description."
        )

    def check_mendings(self) -> None:
        """Under a misspelled name, a correction would be lost."""
        for name, entry in self.description.variables.items():
            if entry.model_fields_set - {"default_units"} and not set(name) & set("*?["):
                self.find([name], "an entry of [variables]")

    def mending(self, variable: Variable) -> Mending:
        """All entries that match its name, of which the later prevail."""
        entries = self.description.variables.items()
        fitting = (entry for form, entry in entries if matches(variable.name, (form,)))
        return Mending.model_construct(
            **{key: getattr(entry, key) for entry in fitting for key in entry.model_fields_set}
        )

    def _mended(self, variable: Variable) -> Variable:
        if is_text(variable):
            return variable
        mending, attrs, stated = (
            self.mending(variable),
            dict(variable.attrs),
            variable.text("units"),
        )
        units = mending.units or stated
        if mending.default_units and conversion(units or "?", mending.default_units) is None:
            units = mending.default_units
        if stated and units != stated:
            self.inferences.append(f"has {variable.name} in '{units}', though it says '{stated}'")
        attrs["units"] = self._with_date(units)
        missing = [*np.ravel(attrs.get("missing_value", ())).tolist(), *mending.missing]
        if "_FillValue" not in attrs and variable.stored_dtype.name in _DEFAULT_FILLS:
            missing.append(_DEFAULT_FILLS[variable.stored_dtype.name])
        if missing:
            attrs["missing_value"] = np.array(missing, object)
        return replace(variable, attrs=attrs)

    def _with_date(self, units: str) -> str:
        """MADIS puts a time's origin in brackets, and NEMO names a variable that holds it."""
        if not (match := re.fullmatch(r"(\w+ since) \(?(.*?)\)?", units)):
            return units
        holder = self.dataset.variables.get(match[2])
        origin = " ".join(whole_texts(holder, self.label)) if holder else match[2]
        return f"{match[1]} {origin}"

    def valid_range(self, variable: Variable) -> tuple[float, float] | None:
        """Unpacked, and a little wider than stated."""
        attrs, limits = variable.attrs, self.mending(variable).valid_range
        if limits is None and not attrs.keys() & {"valid_range", "valid_min", "valid_max"}:
            return None
        with decoding(self.label, variable), np.errstate(all="ignore"):
            if limits is None:
                ends = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
                stated = [np.ravel(end)[0] for end in attrs.get("valid_range", ends)]
                # By CF they are stored numbers, but reals beside packed integers are values.
                are_stored = variable.dtype.kind == "f" or any(e.dtype.kind in "iu" for e in stated)
                if variable.stored_dtype != variable.dtype:
                    stated = [
                        e.astype(variable.stored_dtype) if e.dtype == variable.dtype else e
                        for e in stated
                    ]
                numbers = np.array([float(end) for end in stated])
                limits = tuple(np.sort(variable.unpacked(numbers) if are_stored else numbers))
            low, high = limits
            return low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)
