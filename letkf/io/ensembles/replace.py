"""Analysis files: copies of the background files with the analysed values replaced."""

import itertools
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Storage, Variable
from letkf.io.ensembles.formats import FieldFormats
from letkf.io.ensembles.gate import Role, admit
from letkf.io.ensembles.layout import Layout
from letkf.io.ensembles.missing import undeclared_fills, valid_range, within_valid_range
from letkf.io.netcdf import copy_into, write_netcdf
from letkf.units.conversion import Conversion

_OF_OLD_VALUES = (
    r"(.*_)?(checksum|chksum|md5|crc32|sha\d+)|(actual|data)_(range|min|max|mean)|min|max"
)


def _as_netcdf(name: Path) -> Path:
    replaced = name.suffix.lower().startswith(".gr") or name.suffix == ".nc"
    return Path(f"{name.with_suffix('') if replaced else name}.nc")


def analysis_names(paths: list[Path], formats: FieldFormats) -> dict[Path, Path]:
    """Each file's name in `analysis/`; with as many of its folders as tell the files apart."""
    converted = not formats.rewritable(paths[0])
    for depth in range(1, max(len(path.parts) for path in paths) + 1):
        names = [Path(*(part for part in p.parts[1:][-depth:] if part != "..")) for p in paths]
        if converted:
            names = [_as_netcdf(name) for name in names]
        if len(set(names)) == len(paths):
            return dict(zip(paths, names, strict=True))
    raise InputError("ensemble.files: two files would get the same name in analysis/. Rename one.")


def copy_background(source: Path, target: Path, formats: FieldFormats) -> None:
    """A NetCDF copy of a background file."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if formats.rewritable(source):
        (shutil.copytree if source.is_dir() else shutil.copyfile)(source, target)
        return
    with formats.open(source) as dataset, write_netcdf(target) as handle:
        handle.setncatts(dataset.attrs)
        for variable in dataset.variables.values():
            if "unreadable" not in variable.attrs:
                copy_into(handle, variable)


class Replacer:
    """Replaces values in a dataset that is open for editing. NaN leaves a value as it is."""

    def __init__(self, dataset: Dataset, layout: Layout) -> None:
        self._layout = layout
        self.input = admit(layout, dataset, Role.STATE)
        assert self.input.own is not None
        self._dataset = self.input.own

    def _in_own_units(self, name: str, pair: tuple[float, float]) -> np.ndarray:
        return self.input.conversions.get(name, Conversion()).undone(np.array(pair, np.float64))

    def make_room(self, ranges: Mapping[str, tuple[float, float]]) -> None:
        """Widen the packing of variables whose new values would not fit."""
        for name, extremes in ranges.items():
            variable = self._dataset.variables[name]
            lowest, highest = self._in_own_units(name, extremes)
            if not _packs_valid_range(variable):
                lowest, highest = np.clip([lowest, highest], *valid_range(variable))
            if variable.dtype.kind not in "iu" or not lowest <= highest:
                continue
            first, last = _usable_numbers(variable)
            ends = np.rint(variable.stored(np.array([lowest, highest])))
            if first <= ends.min() and ends.max() <= last:
                continue
            if not variable.packed:
                raise InputError(
                    f"{name} is stored as {variable.dtype}, which cannot hold the analysis "
                    f"({lowest:g} to {highest:g}). Store it as reals, or bound it with &variable."
                )
            self._repack(variable, lowest, highest)
            self._layout.warnings[f"packing {name}"] = (
                f"The analysis of {name} does not fit the packing of its files, so they have a new "
                "scale_factor and add_offset."
            )

    def _repack(self, variable: Variable, lowest: float, highest: float) -> None:
        old = _valid_values(variable)
        lowest = np.nanmin(old, initial=lowest)
        highest = np.nanmax(old, initial=highest)
        first, last = _usable_numbers(variable)
        real = np.asarray(variable.attrs.get("scale_factor", 1.0)).dtype
        real = real if real.kind == "f" else np.dtype("f8")
        # A margin, since the attributes themselves are rounded.
        margin = 1e-3 * (highest - lowest) + 4 * np.finfo(real).eps * max(abs(lowest), abs(highest))
        # With few digits in the scale and whole steps in the offset, zero stays exactly zero.
        mantissa, exponent = np.frexp((highest - lowest + 2 * margin) / (last - first - 1))
        scale = np.ldexp(np.ceil(mantissa * 128) / 128, exponent)
        packing = {
            "scale_factor": real.type(scale),
            "add_offset": real.type((np.floor((lowest - margin) / scale) - first) * scale),
        }
        _storage(variable).set_attributes(packing)
        variable.attrs.update(packing)
        self.store(variable, variable.key({}), old)

    def replace(self, member: int, name: str, values: np.ndarray) -> None:
        """Put a field (levels, columns) into a member."""
        variable = self._dataset.variables[name]
        values = self.input.as_stored(variable, values)
        lowest, highest = valid_range(variable)
        if (lowest > -np.inf or highest < np.inf) and (
            (values < lowest) | (values > highest)
        ).any():
            values = values.clip(lowest, highest)
            self._layout.warnings[f"valid range {name}"] = (
                f"The analysis of {name} leaves its valid_range, where readers would take it for"
                " missing, so the files have it clipped. Give &variable a minimum and a maximum."
            )
        self.store(variable, variable.key(self.input.selection(member)), values)

    def store(self, variable: Variable, key: tuple, values: np.ndarray) -> None:
        """Put unpacked values into a part of one of the dataset's own variables."""
        absent = np.isnan(values)
        if variable.packed or variable.dtype.kind != "f":
            values = variable.stored(np.where(absent, 0.0, values))
        if variable.dtype.kind != "f":
            values = np.where(absent, 0, self._rounded(variable, values)).astype(
                variable.stored_dtype
            )
        values = values.astype(variable.dtype, copy=False)
        if absent.any():
            values = np.where(absent, variable.raw(key), values)
        stale = [name for name in variable.attrs if describes_values(name)]
        if stale and not np.array_equal(values, variable.raw(key), equal_nan=True):
            _storage(variable).set_attributes(dict.fromkeys(stale))
        _storage(variable).write(key, values)

    def _rounded(self, variable: Variable, numbers: np.ndarray) -> np.ndarray:
        """To the nearest integers, but never from within the variable's bounds to outside them."""
        bounds = self._layout.keys.bounds.get(variable.name, (-np.inf, np.inf))
        lowest, highest = np.sort(variable.stored(self._in_own_units(variable.name, bounds)))
        rounded, slack = np.rint(numbers), 1e-9
        rounded += (rounded < lowest - slack) & (numbers >= lowest - 1e-3)
        return rounded - ((rounded > highest + slack) & (numbers <= highest + 1e-3))


def value_range(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest that is not NaN; infinite if there is none."""
    return np.fmin.reduce(values, None, initial=np.inf), np.fmax.reduce(
        values, None, initial=-np.inf
    )


def _storage(variable: Variable) -> Storage:
    assert variable.storage is not None
    return variable.storage


def describes_values(attribute: str) -> bool:
    """Whether an attribute was computed from a variable's values, and is false of any others."""
    return bool(re.fullmatch(_OF_OLD_VALUES, attribute.lower()))


def _valid_values(variable: Variable) -> np.ndarray:
    values = within_valid_range(variable, variable.read())
    return np.where(np.isin(values, undeclared_fills(variable, values)), np.nan, values)


def _packs_valid_range(variable: Variable) -> bool:
    """If so, a new packing moves the valid range with it."""
    keys = variable.attrs.keys() & {"valid_range", "valid_min", "valid_max"}
    return variable.packed and all(np.asarray(variable.attrs[k]).dtype.kind in "iu" for k in keys)


def _usable_numbers(variable: Variable) -> tuple[int, int]:
    """The longest run of integers that are valid and that mean a value."""
    limits, attrs = np.iinfo(variable.stored_dtype), variable.attrs
    valid = attrs.get(
        "valid_range", (attrs.get("valid_min", limits.min), attrs.get("valid_max", limits.max))
    )
    first, last = (
        (int(v) for v in valid)
        if np.asarray(valid).dtype.kind in "iu"
        else (limits.min, limits.max)
    )
    fills = [int(fill) for fill in variable.fill_values()]
    if "_FillValue" not in attrs and limits.bits > 8:
        fills.append(limits.min + 1 if limits.min else limits.max)  # NetCDF's default
    walls = sorted({first - 1, last + 1, *(fill for fill in fills if first <= fill <= last)})
    below, above = max(itertools.pairwise(walls), key=lambda pair: pair[1] - pair[0])
    return below + 1, above - 1
