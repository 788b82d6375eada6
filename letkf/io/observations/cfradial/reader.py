"""The reader of a radar's radial velocities and reflectivities."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.observations.cf.flags import (
    QC_LIMIT,
    Verdict,
    flags_of,
    is_flag,
    worse,
    worst_verdicts,
)
from letkf.io.observations.cf.values import check_packing, valid_numbers
from letkf.io.observations.cfradial.moments import (
    VELOCITY,
    Moment,
    best_fields,
    moment_of,
    own_name,
)
from letkf.io.observations.cfradial.rays import Rays, said
from letkf.io.observations.collected import Collected, Kind
from letkf.io.observations.contents import Contents, Meaning
from letkf.io.observations.flattening import Flattening
from letkf.io.observations.relations import signed_longitude
from letkf.io.reader import InputFile, Reader
from letkf.observations.beams import gates_along
from letkf.observations.platforms import Platform
from letkf.quantities.table import QUANTITIES

_EXTRAS = ("antenna_azimuth", "antenna_elevation", "range")


def _groups(dataset: Dataset) -> list[str]:
    """Those that hold rays, in the file's order."""
    groups = [name[:-5] for name in dataset.variables if name.rpartition("/")[2] == "range"]
    return [group for group in groups if f"{group}azimuth" in dataset.variables]


class CfradialReader(Reader):
    """NetCDF that says that it is CfRadial, or has its coordinates."""

    in_parts = True

    def recognises(self, file: InputFile) -> bool:
        if (dataset := file.netcdf) is None:
            return False
        # Grids that were made from sweeps often keep their conventions.
        conventions = " ".join(
            str(dataset.attrs.get(key)) for key in ("Conventions", "Sub_conventions")
        )
        if re.search(r"(?i)cf.?radial", conventions) and "range" in dataset.sizes:
            return True
        return any(f"{group}elevation" in dataset.variables for group in _groups(dataset))

    def read(self, file: InputFile) -> Contents:
        assert file.netcdf is not None
        with np.errstate(all="ignore"):  # damaged numbers are left out with their rows
            return _Volume(file.netcdf, file.comm.share).read()


class _Volume:
    def __init__(self, dataset: Dataset, share: Callable[[int], slice]) -> None:
        self._dataset, self._share, self._found = dataset, share, Collected()
        self._extras: dict[str, list[np.ndarray]] = {name: [np.empty(0)] for name in _EXTRAS}

    def read(self) -> Contents:
        dataset, found = self._dataset, self._found
        check_packing(dataset)
        sweeps = [Rays(dataset, group) for group in _groups(dataset) or [""]]
        fields = [(rays, field) for rays in sweeps for field in rays.fields() if not is_flag(field)]
        if not fields:
            raise InputError(f"{dataset.label}: CfRadial without any field. Fetch the file again.")
        best = best_fields(field for _, field in fields)
        others = {}
        for rays, field in fields:
            if (moment := moment_of(field)) is None:
                others[own_name(field)] = True
                continue
            name, chosen = own_name(field), best[moment.quantity]
            if name != chosen:
                found.inferences.append(f"has {chosen} as {moment.quantity}, rather than {name}")
                name += "_other" * (name in QUANTITIES)  # or it would be taken for that by name
            meaning = Meaning(moment.quantity if name == chosen else "")
            kind = Kind(name, QUANTITIES[moment.quantity].units, meaning, Platform.RADAR)
            self._add(kind, rays, field, moment)
        if others and self._share(1) == slice(0, 1):
            what = (
                f"of its fields, as no radial velocity or reflectivity in dBZ: {', '.join(others)}"
            )
            found.left_out[what] = len(others)
        if VELOCITY in best:
            found.inferences.append(
                f"has radial velocities in {best[VELOCITY]}, which letkf does not dealias: unfold"
                " them first if the wind may exceed the Nyquist velocity"
            )
        extras = {name: np.concatenate(parts) for name, parts in self._extras.items()}
        return found.contents(QC_LIMIT, timed=True, extras=extras)

    def _values(self, flat: Flattening, field: Variable) -> np.ndarray:
        """A gate that was scanned without an echo has no value either."""
        if "_Undetect" in field.attrs:
            absent = [
                *np.ravel(field.attrs.get("missing_value", [])),
                *np.ravel(field.attrs["_Undetect"]),
            ]
            field = replace(field, attrs=field.attrs | {"missing_value": absent})
        return valid_numbers(flat, field, self._found)

    def _add(self, kind: Kind, rays: Rays, field: Variable, moment: Moment) -> None:
        dataset, found = self._dataset, self._found
        flat = Flattening(
            dataset.label, dict(zip(field.dims, field.shape, strict=True)), self._share
        )
        values = self._values(flat, field)
        present = ~np.isnan(values)
        places = flat.places(present)
        at = rays.gates(field, places)
        range_m, time_s = rays.range_m(at), rays.time_s[at.ray]
        azimuth, elevation = rays.azimuth_deg[at.ray], rays.elevation_deg[at.ray]
        kept = (at.ray >= 0) & (range_m > 0) & (range_m < np.inf) & np.isfinite(time_s)
        kept &= (abs(azimuth) <= 720) & (abs(elevation) <= 360)
        found.leave_out(f"gates of {kind.name} without a range, a direction or a time", ~kept)
        antenna = azimuth[kept], elevation[kept], range_m[kept]
        gate, beam = gates_along(rays.radar, *antenna)
        qc = worst_verdicts(dataset, flat, flags_of(dataset, field), found.inferences)
        qc = None if qc is None else flat.rows(qc, present)[kept]
        if rays.in_transition.any():
            qc = worse(qc, Verdict.SUSPECT * rays.in_transition[at.ray[kept]])
        found.add(
            kind,
            places[kept],
            flat.whole_size,
            qc,
            value=moment.scale * flat.rows(values, present)[kept],
            x=signed_longitude(gate.lon_deg),
            y=gate.lat_deg,
            height=gate.height_m,
            time=time_s[kept],
            beam=beam,
            station=said(dataset, "instrument_name") or said(dataset, "site_name"),
        )
        for name, column in zip(_EXTRAS, antenna, strict=True):
            self._extras[name].append(column)
