"""letkf's own NetCDF format for observations, of which each rank reads a part."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from letkf.config.groups.source_files import SourceFiles
from letkf.errors import InputError
from letkf.io.cf_times import real_seconds
from letkf.io.dataset import Dataset
from letkf.io.netcdf import write_netcdf
from letkf.io.observations.contents import Contents
from letkf.io.observations.descriptive_columns import TEXT_COLUMNS, described
from letkf.io.reader import InputFile, Reader
from letkf.observations.beams import BEAM_COLUMNS, beams
from letkf.observations.table import Observations
from letkf.times import EPOCH_UNITS
from letkf.units.conversion import required_conversion

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "letkf_observations_version"
_UNITS = {"lon": "degrees_east", "lat": "degrees_north", "pressure": "Pa", "time": EPOCH_UNITS}
_UNITS |= {"analysis_time": EPOCH_UNITS}
_UNITS |= {"height": "m", "elevation": "m", "period": "s"} | dict.fromkeys(BEAM_COLUMNS, "degree")


def write_native(
    path: Path,
    columns: Mapping[str, np.ndarray],
    units: Mapping[str, str],
    room_for: int | None = None,
) -> None:
    """Each column is a variable along `observation`; text is UTF-8 in a character array.

    With `room_for` so many rows, the values are left to be written past the library.
    """
    with write_netcdf(path) as handle:
        handle.setncatts(
            {VERSION_ATTRIBUTE: FORMAT_VERSION, "variable_units": json.dumps(dict(units))}
        )
        handle.createDimension("observation", room_for or len(columns["value"]))
        for name, column in columns.items():
            second = f"{name}_length" if column.dtype.kind == "S" else "member"
            if column.dtype.kind == "S":
                column = (
                    np.ascontiguousarray(column).view("S1").reshape(len(column), column.itemsize)
                )
            if column.ndim == 2:
                handle.createDimension(second, column.shape[1])
            dims = ("observation", second)[: column.ndim]
            stored = handle.createVariable(name, column.dtype, dims, fill_value=False)
            stored.setncatts({"units": _UNITS[name]} if name in _UNITS else {})
            if room_for:
                stored[-1] = np.zeros(column.shape[1:], column.dtype)
            else:
                stored[:] = column


class NativeReader(Reader):
    """What `write_native` wrote."""

    in_parts = True
    source: SourceFiles

    def recognises(self, file: InputFile) -> bool:
        return file.netcdf is not None and VERSION_ATTRIBUTE in file.netcdf.attrs

    def read(self, file: InputFile) -> Contents:
        assert file.netcdf is not None
        return _read_native(file.netcdf, file.comm.share, self.source.qc_limit is not None)


def _read_native(dataset: Dataset, share: Callable[[int], slice], has_qc_limit: bool) -> Contents:
    variables = dataset.variables
    if int(dataset.attrs[VERSION_ATTRIBUTE]) > FORMAT_VERSION:
        raise InputError(f"{dataset.label}: written by a newer letkf. Upgrade this one.")
    sphere = "lon" in variables
    for name in ("value", "lat" if sphere else "x"):
        if name not in variables:
            raise InputError(f"{dataset.label}: has no variable '{name}'. Add it.")
    (dim, *_) = variables["value"].dims
    (count, *_) = variables["value"].shape
    rows = share(count)

    def column(name: str) -> np.ndarray:
        variable = variables[name]
        if variable.dtype.kind in "fiu":
            values, units = variable.read({dim: rows}), variable.text("units")
            if name == "time" and units not in ("", EPOCH_UNITS):
                try:
                    return real_seconds(values, units)
                except ValueError as error:
                    raise InputError(f"{dataset.label}: time: {error}. Correct it.") from None
            wanted = "" if name == "time" else _UNITS.get(name, "")
            subject = f"{dataset.label}: {name}"
            return required_conversion(units, wanted, subject, "Correct them.")(values)
        text = np.ascontiguousarray(variable.raw(variable.key({dim: rows})))
        return text.view(f"S{text.shape[1]}")[:, 0] if text.ndim == 2 else text.astype(str)

    stored_as = {"kind": "variable"} | ({"x": "lon", "y": "lat"} if sphere else {})
    names = ("kind", "value", "error_std", "x", "y", "pressure", "height", "elevation", "time")
    columns: dict[str, Any] = {"y": 0.0} | {
        name: column(stored_as.get(name, name))
        for name in (*names, "station", "channel", "hx")
        if stored_as.get(name, name) in variables
    }
    if all(name in variables for name in BEAM_COLUMNS):
        columns["beam"] = beams(*map(column, BEAM_COLUMNS))
    table = Observations.of(rows.stop - rows.start, row=np.arange(rows.start, rows.stop), **columns)
    units = json.loads(dataset.attrs.get("variable_units", "{}"))
    qc = column("qc") if "qc" in variables else None
    units = {name.encode(): text for name, text in units.items()}
    contents = Contents(
        table, sphere, qc, units=units, timed="time" in variables, rows_numbered=True
    )
    about = {name: column(name) for name in (*TEXT_COLUMNS, "period") if name in variables}
    about = {n: np.strings.encode(c) if c.dtype.kind == "U" else c for n, c in about.items()}
    return described(contents, about, dataset.label, has_qc_limit)
