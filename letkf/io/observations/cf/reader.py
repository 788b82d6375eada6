"""The reader of CF's points, stations, profiles and trajectories, and of grids and swaths."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from letkf.errors import InputError
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.horizontal import is_horizontal
from letkf.io.meaning.recognition import convention_of
from letkf.io.observations.cf.coordinates import positions, times, with_real_calendars
from letkf.io.observations.cf.flags import QC_LIMIT, flags_of, worse, worst_verdicts
from letkf.io.observations.cf.quantities import time_bounds
from letkf.io.observations.cf.ragged import Ragged
from letkf.io.observations.cf.survey import Observed, survey
from letkf.io.observations.cf.values import check_packing, valid_numbers
from letkf.io.observations.cf.vectors import Pair, pairs
from letkf.io.observations.cf.vertical import heights
from letkf.io.observations.collected import Collected, Kind
from letkf.io.observations.contents import Contents, Meaning
from letkf.io.observations.flattening import Flattening
from letkf.io.observations.relations import wind_components
from letkf.io.reader import InputFile, Reader
from letkf.quantities.table import QUANTITIES


class CfReader(Reader):
    """Any other NetCDF file with positions."""

    in_parts = True
    may_be_fields = True

    def recognises(self, file: InputFile) -> bool:
        dataset = file.netcdf
        return dataset is not None and (
            "featureType" in dataset.attrs or any(map(is_horizontal, dataset.variables.values()))
        )

    def read(self, file: InputFile) -> Contents:
        assert file.netcdf is not None
        with np.errstate(all="ignore"):  # damaged numbers are left out with their rows
            return _read_cf(file.netcdf, file.comm.share)


def _refuse_a_state(dataset: Dataset) -> None:
    """A member's fields would pass for perfect observations of the variables of their names."""
    if "featureType" not in dataset.attrs and (model := convention_of(dataset, None, None).name):
        raise InputError(
            f"{dataset.label}: this is a file of {model}, not of observations. Members belong in"
            " &ensemble. To use its values as observations, name them in observations.description."
        )


def _read_cf(dataset: Dataset, share: Callable[[int], slice]) -> Contents:
    _refuse_a_state(dataset)
    check_packing(dataset)
    dataset = with_real_calendars(dataset)
    ragged, found = Ragged(dataset), Collected()
    variables, reasons = survey(dataset, ragged)
    if not variables:
        why = "; ".join(f"{name} {reason}" for name, reason in list(reasons.items())[:5])
        raise InputError(
            f"{dataset.label}: NetCDF, but no variable can be read as observations"
            f" ({why or 'it has only coordinates'}). Give it CF's attributes, or give a CSV table."
        )
    for name, reason in reasons.items():
        found.leave_out(f"variable, {name}, which {reason}", share(1) == slice(0, 1))
    for observed in variables:
        _Rows(observed, ragged, share, found).add_own()
    vectors = list(pairs(variables, found.inferences))
    for pair in vectors:
        is_alone = sum(other.flow == pair.flow for other in vectors) == 1
        _Rows(pair.speed, ragged, share, found).add_components(pair, is_alone)
    found.inferences += _repeats(variables)
    return found.contents(QC_LIMIT, timed=variables[0].at.time is not None)


def _repeats(variables: list[Observed]) -> Iterator[str]:
    alike: dict[tuple, list[str]] = {}
    for observed in variables:
        if (name := observed.measured.standard_name) in QUANTITIES:
            alike.setdefault((name, observed.layout), []).append(observed.measured.kind)
    for (name, _), kinds in alike.items():
        if len(kinds) > 1:
            yield f"has {name} in the same places as {' and '.join(kinds)}; `types` chooses one"


class _Rows:
    """This rank's part of one variable, with the place and time of each value."""

    def __init__(
        self, observed: Observed, ragged: Ragged, share: Callable[[int], slice], found: Collected
    ) -> None:
        self._observed, self._found = observed, found
        near, at, variable = observed.near, observed.at, observed.variable
        self._dataset = dataset = near.dataset
        sizes = dict(zip(variable.dims, variable.shape, strict=True))
        self._flat = flat = Flattening(dataset.label, sizes, share)
        lon, lat = positions(flat, near, at)
        column = heights(flat, near, observed.vertical, observed.measured.realm)
        self._columns = {"x": lon, "y": lat, "pressure": column.pressure, "height": column.height}
        self._columns["elevation"] = column.elevation
        if observed.measured.standard_name == "surface_air_pressure":
            self._columns["elevation"] = column.elevation + column.on_mast_m  # the barometer's
        if at.station is not None and flat.fits(near.along(at.station)):
            self._columns["station"] = flat.texts(near.along(at.station))
        elif code := str(dataset.attrs.get("platform_code", "")).strip():
            self._columns["station"] = np.array(code.encode(errors="replace"))
        self._lacks = [
            ("that belong to no feature", flat.numbers(m) > 0)
            for m in ragged.orphans(variable.dims)
        ]
        self._lacks += [
            ("without a position", np.isnan(lon) | np.isnan(lat)),
            ("above a station whose altitude is not given", column.lacks_ground),
            ("without a usable vertical position", ~column.known),
        ]
        if at.time is not None:
            self._columns["time"] = self._times(at.time)
            self._lacks.append(("without a time", ~np.isfinite(self._columns["time"])))

    def _times(self, variable: Variable) -> np.ndarray:
        return times(self._flat, self._dataset.label, self._observed.near.along(variable))

    def _verdicts(self, *variables: Variable) -> np.ndarray | None:
        """By their own flags, and by those of their place and time."""
        dataset, inferences, worst = self._dataset, self._found.inferences, None
        for flagged, of_place in ((variables, False), (self._observed.placing, True)):
            flags = [flag for variable in flagged for flag in flags_of(dataset, variable)]
            flags += [] if of_place else self._observed.report_flags
            flags = [self._observed.near.along(flag) for flag in flags]
            worst = worse(worst, worst_verdicts(dataset, self._flat, flags, inferences, of_place))
        return worst

    def _placed(self, name: str, values: np.ndarray) -> np.ndarray:
        kept = ~np.isnan(values)
        for lack, lacking in self._lacks:
            if lacking.any():
                self._found.leave_out(f"values of {name} {lack}", self._flat.rows(lacking, kept))
                kept = kept & ~lacking
        return kept

    def _add(self, kind: Kind, kept: np.ndarray, qc: np.ndarray | None, **own: np.ndarray) -> None:
        flat = self._flat
        columns = {
            name: column.reshape(()) if column.size == 1 else flat.rows(column, kept)
            for name, column in (self._columns | own).items()
        }
        qc = None if qc is None else flat.rows(qc, kept)
        self._found.add(kind, flat.places(kept), flat.whole_size, qc, **columns)

    def add_own(self) -> None:
        """The variable's values. An accumulation has a kind for each of its periods."""
        observed, flat, measured = self._observed, self._flat, self._observed.measured
        self._found.inferences += [measured.remark] * bool(measured.remark)
        own = {"value": measured.convert(valid_numbers(flat, observed.variable, self._found))}
        if observed.error is not None:
            error = observed.error_scale * valid_numbers(flat, observed.near.along(observed.error))
            own["error_std"] = np.where(error > 0, error, np.nan)
        meaning = Meaning(measured.standard_name, may_name_variable=True)
        kind = Kind(measured.kind, measured.units, meaning, observed.platform)
        kept, qc = self._placed(kind.name, own["value"]), self._verdicts(observed.variable)
        bounds = time_bounds(self._dataset, observed.at.time)
        if not measured.periods_s or bounds is None:
            self._add(kind, kept, qc, **own)
            return
        start, end = map(self._times, bounds)
        period_s, own["time"] = np.round(abs(end - start)), np.maximum(start, end)
        lacking = flat.rows(~np.isin(period_s, measured.periods_s), kept)
        self._found.leave_out(f"values of {kind.name} without a period", lacking)
        for seconds in measured.periods_s:
            name = kind.name + f"_{seconds / 3600:.7g}h" * (len(measured.periods_s) > 1)
            one = replace(kind, name=name, meaning=replace(meaning, period_s=seconds))
            self._add(one, kept & (period_s == seconds), qc, **own)

    def add_components(self, pair: Pair, is_alone: bool) -> None:
        """They have the worse of the speed's and the direction's flags."""
        speed = pair.speed.measured.convert(valid_numbers(self._flat, pair.speed.variable))
        degrees = pair.to_degrees * valid_numbers(self._flat, pair.direction.variable)
        qc = self._verdicts(pair.speed.variable, pair.direction.variable)
        for towards, values in zip(
            ("eastward", "northward"), wind_components(speed, degrees), strict=True
        ):
            name = standard_name = f"{towards}_{pair.flow}"
            if not is_alone or name in self._dataset.variables:
                name += f"_of_{pair.speed.variable.name}"
            kind = Kind(name, "m s-1", Meaning(standard_name), pair.speed.platform)
            self._add(
                kind,
                self._placed(name, values),
                qc,
                value=0.0 - values if pair.is_reversed else values,
            )
