"""A GRIB file as a dataset, with cfgrib's variable names. Messages are decoded when read."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.plugins import import_eccodes
from letkf.times import EPOCH_UNITS

_LEVEL_ATTRS = {
    "isobaricInhPa": {"units": "hPa", "positive": "down", "standard_name": "air_pressure"},
    "isobaricInPa": {"units": "Pa", "positive": "down", "standard_name": "air_pressure"},
    "heightAboveSea": {"units": "m", "positive": "up", "standard_name": "altitude"},
    "depthBelowSea": {"units": "m", "positive": "down", "standard_name": "depth"},
}
_Address = tuple[float, float, float]  # member, time, level


class _Index:
    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self._path = path
        self._stream = stream
        self._codes = import_eccodes(path, "grib")
        self.variables: dict[str, Variable] = {}
        self._grids: dict[str, tuple[dict[str, int], str]] = {}
        self._messages: dict[tuple[str, str], dict[_Address, tuple[int, int]]] = {}
        self._about: dict[tuple[str, str], tuple[str, dict[str, str]]] = {}
        try:
            while handle := self._codes.codes_grib_new_from_file(stream):
                self._note(handle)
                self._codes.codes_release(handle)
        except self._codes.CodesInternalError as error:
            raise InputError(
                f"{path}: cannot be read as GRIB ({error}). If it is truncated, copy it again; "
                "spectral fields must be put on a grid first."
            ) from None
        for name, level_type in self._messages:
            self._assemble(name, level_type)

    def _get(self, handle: Any, key: str, default: Any = None) -> Any:
        defined = self._codes.codes_is_defined(handle, key)
        return self._codes.codes_get(handle, key) if defined else default

    def _note(self, handle: Any) -> None:
        get = partial(self._get, handle)
        name = get("cfVarName") if get("cfVarName", "unknown") != "unknown" else get("shortName")
        if name == "unknown":
            name = f"parameter{get('indicatorOfParameter', get('parameterNumber'))}"
        valid = datetime.strptime(
            f"{get('validityDate'):08d}{get('validityTime'):04d}", "%Y%m%d%H%M"
        )
        address = (get("number", 0), valid.replace(tzinfo=UTC).timestamp(), float(get("level")))
        key = (name, get("typeOfLevel"))
        messages = self._messages.setdefault(key, {})
        # Two fields at one address (two accumulations, say) are both kept, under two names.
        while address in messages:
            key = (key[0] + "_again", key[1])
            messages = self._messages.setdefault(key, {})
        messages[address] = (int(get("offset")), get("totalLength"))
        grid = get("md5GridSection")
        if grid not in self._grids:
            self._grids[grid] = self._add_grid(handle)
        attrs = {"units": get("units").replace("**", ""), "long_name": get("name")}
        if self._about.setdefault(key, (grid, attrs))[0] != grid:
            raise InputError(
                f"{self._path}: the messages of {name} lie on different grids. Split it."
            )

    def _add_grid(self, handle: Any) -> tuple[dict[str, int], str]:
        get = partial(self._get, handle)
        suffix = f"_{len(self._grids) + 1}" * bool(self._grids)
        lon, lat = (self._codes.codes_get_array(handle, k) for k in ("longitudes", "latitudes"))
        sizes = {f"values{suffix}": len(lon)}
        if get("Ni", 0) * get("Nj", 0) == len(lon) and not get("alternativeRowScanning", 0):
            sizes = {f"y{suffix}": get("Nj"), f"x{suffix}": get("Ni")}
            sizes = dict(reversed(sizes.items())) if get("jPointsAreConsecutive", 0) else sizes
        lon = lon.reshape(*sizes.values())
        lat = lat.reshape(*sizes.values())
        names = (f"longitude{suffix}", f"latitude{suffix}")
        dims = [tuple(sizes)] * 2
        if lon.ndim == 2 and (lon == lon[0]).all() and (lat[:, 0] == lat.T).all():
            lon, lat, dims = lon[0], lat[:, 0], [names[:1], names[1:]]
            sizes = {names[1]: len(lat), names[0]: len(lon)}
        for name, dim, values, units in zip(
            names, dims, (lon, lat), ("east", "north"), strict=True
        ):
            self.variables[name] = Variable.of(name, dim, values, units=f"degrees_{units}")
        return sizes, " ".join(names)

    def _axis(self, base: str, values: list[Any], attrs: dict[str, str]) -> str:
        """The name of a dimension with these values, shared among the variables that have it."""
        name, number = base, 1
        while (
            name in self.variables and self.variables[name].raw((slice(None),)).tolist() != values
        ):
            number += 1
            name = f"{base}_{number}"
        self.variables[name] = Variable.of(name, (name,), values, **attrs)
        return name

    def _assemble(self, name: str, level_type: str) -> None:
        messages = self._messages[name, level_type]
        (grid, attrs) = self._about[name, level_type]
        axes = [sorted({address[k] for address in messages}) for k in range(3)]
        wanted = [
            ("number", {"standard_name": "realization"}) if len(axes[0]) > 1 else None,
            ("time", {"units": EPOCH_UNITS, "standard_name": "time"}),
            (level_type, _LEVEL_ATTRS.get(level_type, {}))
            if len(axes[2]) > 1 or level_type in _LEVEL_ATTRS
            else None,
        ]
        kept = [k for k in range(3) if wanted[k]]
        sizes = {self._axis(w[0], a, w[1]): len(a) for w, a in zip(wanted, axes, strict=True) if w}
        horizontal, coordinates = self._grids[grid]
        name = f"{name}_{level_type}" if name in self.variables else name

        def raw(key: tuple) -> np.ndarray:
            places = np.arange(np.prod(list(sizes.values()))).reshape(*sizes.values())[
                key[: len(kept)]
            ]
            values = np.empty((np.size(places), *horizontal.values()), np.float32)
            for target, place in zip(values, np.ravel(places), strict=True):
                i, j, k = np.unravel_index(place, list(map(len, axes)))
                target.flat = self._decode(messages.get((axes[0][i], axes[1][j], axes[2][k])))
            return values.reshape(*np.shape(places), *values.shape[1:])[..., *key[len(kept) :]]

        sizes_of_all = sizes | horizontal
        self.variables[name] = Variable(
            name,
            tuple(sizes_of_all),
            tuple(sizes_of_all.values()),
            np.dtype("f4"),
            {**attrs, "coordinates": coordinates, "_FillValue": np.float32("nan")},
            raw,
        )

    def _decode(self, extent: tuple[int, int] | None) -> np.ndarray:
        """A message that is absent reads as no values, which the check of the members reports."""
        if extent is None:
            return np.array([np.nan])
        self._stream.seek(extent[0])
        handle = self._codes.codes_new_from_message(self._stream.read(extent[1]))
        self._codes.codes_set(handle, "missingValue", 1e38)
        values = self._codes.codes_get_values(handle)
        self._codes.codes_release(handle)
        return np.where(values == 1e38, np.nan, values)


@contextmanager
def open_grib(path: Path) -> Iterator[Dataset]:
    """Open a file to read."""
    with path.open("rb", buffering=0) as stream:
        yield Dataset(str(path), _Index(path, stream).variables, {"Conventions": "CF-1.8"})
