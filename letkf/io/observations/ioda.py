"""JEDI's IODA files, with the names of version 2 or 3."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from letkf.errors import InputError
from letkf.io.cf_times import real_seconds
from letkf.io.dataset import Dataset, Variable
from letkf.io.observations.contents import Contents
from letkf.io.reader import InputFile, Reader
from letkf.observations.table import Observations
from letkf.units.conversion import required_conversion

_PRESSURES = ("MetaData/pressure", "MetaData/air_pressure", "ObsValue/pressure")
_DEPTHS = ("MetaData/depth", "MetaData/depthBelowWaterSurface", "MetaData/depthBelowSoilSurface")


class _Columns:
    def __init__(self, dataset: Dataset, rows: dict[str, slice]) -> None:
        self.variables, self._label, self._rows = dataset.variables, dataset.label, rows

    def find(self, *names: str) -> Variable | None:
        return next((self.variables[name] for name in names if name in self.variables), None)

    def numbers(self, *names: str, units: str = "", is_difference: bool = False) -> np.ndarray:
        variable = self.find(*names)
        if variable is None:
            return np.array(np.nan)
        values = variable.read(self._rows).astype(np.float64)
        largest = 1e30 if variable.dtype.kind == "f" else 0.999 * np.iinfo(variable.dtype).max
        convert = required_conversion(
            variable.text("units"), units, f"{self._label}: {variable.name}", "Correct them."
        )
        values = np.where(abs(values) > largest, np.nan, values)
        return values * convert.scale if is_difference else convert(values)

    def texts(self, *names: str) -> np.ndarray:
        variable = self.find(*names)
        if variable is None:
            return np.array("")
        raw = variable.raw(variable.key(self._rows))
        texts = (
            [row.tobytes().decode("utf-8", "replace") for row in raw]
            if raw.dtype.kind == "S"
            else raw
        )
        cleaned = (str(text).strip("\0 ") for text in np.ravel(texts))
        return np.array(
            ["" if "MISSING" in text and "*" in text else text for text in cleaned], str
        )


def _times(dataset: Dataset, columns: _Columns) -> np.ndarray:
    if variable := columns.find("MetaData/dateTime"):
        return real_seconds(columns.numbers(variable.name), variable.text("units"))
    if columns.find("MetaData/datetime"):
        texts = columns.texts("MetaData/datetime")
        stamps = np.strings.rstrip(texts, "Z").astype("M8[s]")
        return np.where(np.isnat(stamps), np.nan, stamps.astype(np.float64))
    if "date_time" in dataset.attrs:
        start = datetime.strptime(str(np.ravel(dataset.attrs["date_time"])[0]), "%Y%m%d%H")
        return start.replace(tzinfo=UTC).timestamp() + 3600 * columns.numbers("MetaData/time")
    return np.array(np.nan)


class IodaReader(Reader):
    """Each rank reads a share of the locations."""

    in_parts = True

    def recognises(self, file: InputFile) -> bool:
        names = file.netcdf.variables if file.netcdf else ()
        return any(name.startswith("MetaData/") for name in names)

    def read(self, file: InputFile) -> Contents:
        assert file.netcdf is not None
        return _read_ioda(file.netcdf, file.comm.share)


def _read_ioda(dataset: Dataset, share: Callable[[int], slice]) -> Contents:
    latitude = dataset.variables.get("MetaData/latitude")
    if latitude is None or "MetaData/longitude" not in dataset.variables:
        raise InputError(f"{dataset.label}: an IODA file needs MetaData/latitude and longitude.")
    locations = share(latitude.shape[0])
    columns = _Columns(dataset, {latitude.dims[0]: locations})
    try:
        time = _times(dataset, columns)
    except ValueError as error:
        raise InputError(
            f"{dataset.label}: its times cannot be read ({error}). Mend their units."
        ) from None
    depth = columns.numbers(*_DEPTHS, units="m")
    height = columns.numbers("MetaData/height", "MetaData/altitude", units="m")
    common = {
        "x": columns.numbers("MetaData/longitude"),
        "y": columns.numbers("MetaData/latitude"),
        "pressure": columns.numbers(*_PRESSURES, units="Pa"),
        "height": -depth if depth.ndim else height,
        "elevation": columns.numbers(
            "MetaData/stationElevation", "MetaData/station_elevation", units="m"
        ),
        "station": columns.texts("MetaData/stationIdentification", "MetaData/station_id"),
        "time": time,
    }
    members = {int(m[1]) for name in dataset.variables if (m := re.match(r"hofx0_(\d+)/", name))}
    vertical = columns.find(*_PRESSURES)
    groups = ("ObsValue/", "DerivedObsValue/")
    names = [
        n.split("/")[1]
        for n, v in dataset.variables.items()
        if n.startswith(groups) and v is not vertical
    ]
    tables, flags, units, offset = [], [], {}, 0
    for name in dict.fromkeys(names):
        variable = columns.find(*(group + name for group in reversed(groups)))
        assert variable is not None
        if variable.dtype.kind not in "fiu":
            continue
        value, own_units = columns.numbers(variable.name), variable.text("units")

        def flat(array: np.ndarray, shape: tuple[int, ...] = value.shape) -> np.ndarray:
            return np.broadcast_to(
                array.reshape(array.shape + (1,) * (len(shape) - array.ndim)), shape
            ).ravel()

        extra = {key: flat(array) for key, array in common.items()}
        if value.ndim == 2 and variable.dims[1] in ("Channel", "nchans"):
            extra["channel"] = flat(
                np.nan_to_num(columns.numbers(variable.dims[1]), nan=-1).reshape(1, -1)
            )
        if members:
            hx = [
                flat(columns.numbers(f"hofx0_{k}/{name}", units=own_units)) for k in sorted(members)
            ]
            extra["hx"] = np.column_stack(hx)
        per_location = int(np.prod(variable.shape[1:]))
        tables.append(
            Observations.of(
                value.size,
                kind=name,
                value=value.ravel(),
                error_std=flat(
                    columns.numbers(f"ObsError/{name}", units=own_units, is_difference=True)
                ),
                row=offset + locations.start * per_location + np.arange(value.size),
                **extra,
            )
        )
        offset += variable.shape[0] * per_location
        flags.append(flat(columns.numbers(f"PreQC/{name}", f"QualityMarker/{name}")))
        if own_units:
            units[name.encode()] = own_units
    doubt = next(
        (n for n in dataset.variables if re.match("metadata/.*(time|date)", n.lower())), ""
    )
    table, qc = Observations.concatenate(tables), np.concatenate([[], *flags])
    return Contents(
        table,
        True,
        qc,
        3,
        units,
        timed=bool(time.ndim),
        time_doubt="" if time.ndim else doubt,
        rows_numbered=True,
    )
