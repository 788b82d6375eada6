"""Finding where a variable's levels lie."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from letkf.config.groups.grid import GridSettings
from letkf.derivation.nodes import Node
from letkf.errors import InputError, did_you_mean
from letkf.grid.fields import VerticalKind
from letkf.io.dataset import Dataset, Variable
from letkf.io.ensembles.horizontal import is_horizontal
from letkf.io.ensembles.valid_time import is_dated
from letkf.units.conversion import conversion, required_conversion, to_metres

_MOST_HPA = 1100
_OF_REANALYSES = ("level", "pressure_level", "isobaricinhpa")
_SAME_LEVEL_M = 10.0
_STANDARD_NAMES = ("air_pressure", "altitude", "depth", "geopotential_height")

Term = tuple[np.ndarray | float, str | None]
"""A factor (a number, or one per level) times a variable, or times 1."""


@dataclass(frozen=True)
class Coordinate:
    """A vertical coordinate in Pa or metres upwards, as a sum of terms."""

    kind: VerticalKind
    terms: tuple[Term, ...]
    sources: tuple[str, ...]  # the variables without columns that it was made from
    origin: str  # for the user: how it was found
    node: Node | None = None  # instead of the terms, where it is no such sum

    @property
    def varies(self) -> bool:
        """Whether it differs between columns or states."""
        return self.node is not None or any(source for _, source in self.terms)

    def evaluate(self, read: Callable[[str], np.ndarray]) -> np.ndarray:
        """(levels, columns), or (levels, 1) if no term has a variable."""
        parts = (np.reshape(f, (-1, 1)) * (read(name) if name else 1.0) for f, name in self.terms)
        return sum(parts, np.zeros((1, 1)))


class LevelFinder:
    """`dataset` holds a member's variables and those of `grid.file`; `fixed` picks time and
    member."""

    def __init__(self, dataset: Dataset, fixed: dict[str, int], settings: GridSettings) -> None:
        self._dataset = dataset
        self._fixed = fixed
        self._settings = settings
        self.used: set[str] = set()
        """Those of `features.OF_LAYOUTS` that the levels found so far bear out."""

    def _variable(self, name: str, key: str) -> Variable:
        if name not in self._dataset.variables:
            hint = (
                did_you_mean(name, self._dataset.variables)
                or " Add the file that has it as grid.file."
            )
            raise InputError(
                f"{self._dataset.label}: no variable '{name}', which {key} names.{hint}"
            )
        return self._dataset.variables[name]

    def scale(self, variable: Variable) -> tuple[VerticalKind, float] | None:
        """What turns the variable's values into Pa or metres upwards."""
        units = self._settings.vertical_units or variable.text("units")
        if not units and variable.name.lower() in ("pressure", "plev"):
            units = "Pa" if np.nanmax(variable.read(self._fixed)) > _MOST_HPA else "hPa"
        elif not units and variable.name.lower() in ("height", "depth"):
            units = "m"
        elif (
            not units and variable.name.lower() in _OF_REANALYSES and self._are_usual_hpa(variable)
        ):
            units = "hPa"
        elif not units:
            return None
        if units != "m" and (pascals := conversion(units, "Pa")) is not None:
            return "pressure", pascals.scale
        if (metres := to_metres(units)) is None:
            return None
        scale = metres.scale
        named_depth = "dep" in f"{variable.name} {variable.text('standard_name')}".lower()
        direction = self._settings.positive or variable.text("positive").lower()
        return "height", -scale if direction == "down" or (not direction and named_depth) else scale

    def _are_usual_hpa(self, variable: Variable) -> bool:
        """Beyond the numbers of any model's levels, and all among those of the reanalyses."""
        values = variable.read(self._fixed)
        usual = np.isin(values, (1, 2, 3, 5, 7, 10, 20, 30, 70)) | (values % 25 == 0)
        return bool(usual.all() and 150 <= values.max() <= 1000 and values.min() > 0)

    def _term(self, factor: np.ndarray | float, variable: Variable, level_dim: str | None) -> Term:
        if set(variable.dims) - set(self._fixed) <= {level_dim}:
            return factor * np.ravel(variable.read(self._fixed)).astype(np.float64), None
        return factor, variable.name

    def _sum(
        self, variables: Sequence[Variable], level_dim: str | None, declared: bool
    ) -> Coordinate | None:
        scales = [scale for v in variables if (scale := self.scale(v))]
        if len(scales) < len(variables) or len({kind for kind, _ in scales}) > 1:
            if not declared:
                return None
            raise InputError(
                f"{self._dataset.label}: the units of grid.vertical"
                f" ({', '.join(v.name for v in variables)}) are not all a pressure, or all a"
                " height. Give them as grid.vertical_units."
            )
        terms = tuple(
            self._term(s[1], v, level_dim) for s, v in zip(scales, variables, strict=True)
        )
        sources = tuple(v.name for v, term in zip(variables, terms, strict=True) if term[1] is None)
        kind, factor = scales[0]
        stated = variables[0].text("units") or self._settings.vertical_units
        how = f"in {stated}" if stated else f"which states no units, × {abs(factor):g}"
        how += f", {'downwards' if factor < 0 else 'upwards'}" * (kind == "height")
        self.used |= {"vertical_coordinate", *["heights"] * (kind == "height")}
        return Coordinate(kind, terms, sources, f"{' + '.join(v.name for v in variables)} ({how})")

    def _factor(self, variable: Variable, units: str = "Pa") -> float:
        subject = f"{self._dataset.label}: {variable.name}"
        return required_conversion(variable.text("units"), units, subject, "Correct them.").scale

    def _from_keys(self, level_dim: str) -> Coordinate:
        settings, count = self._settings, self._dataset.sizes[level_dim]
        surface = self._variable(str(settings.surface_pressure), "grid.surface_pressure")
        b = np.array(
            settings.hybrid_b
            or self._variable(level_dim, "grid.surface_pressure, without hybrid_b,").read()
        )
        a = np.array(settings.hybrid_a or np.zeros(len(b)))
        if len(a) == len(b) == count + 1:  # given at the interfaces
            a, b = (a[1:] + a[:-1]) / 2, (b[1:] + b[:-1]) / 2
        if not len(a) == len(b) == count or b.max() > 1.001:
            raise InputError(
                f"grid.hybrid_a and hybrid_b must have a value for each of the {count} levels of "
                f"{self._dataset.label}, or for each interface, and b at most 1."
            )
        self.used.add("hybrid_levels")
        terms = ((a, None), (b * self._factor(surface), surface.name))
        return Coordinate("pressure", terms, (), f"a + b × {surface.name}")

    def _from_formula(self, axis: Variable, level_dim: str) -> Coordinate | None:
        names = dict(re.findall(r"(\w+):\s*(\S+)", axis.text("formula_terms")))
        formula = axis.text("standard_name")
        if not formula.startswith("atmosphere_") or not ({"ps", "orog"} & set(names)):
            return None
        terms = {
            key: self._variable(name, f"{axis.name}:formula_terms") for key, name in names.items()
        }

        def value(key: str, units: str = "") -> np.ndarray:
            if key not in terms:
                return np.zeros(1)
            factor = self._factor(terms[key], units)
            return factor * np.ravel(terms[key].read(self._fixed)).astype(np.float64)

        sources = tuple(v.name for key, v in terms.items() if key not in ("ps", "orog"))
        origin = f"the formula_terms of {axis.name}"
        if "orog" in terms:
            b = value("b") * self._factor(terms["orog"], "m")
            return Coordinate(
                "height", ((value("a", "m"), None), (b, names["orog"])), sources, origin
            )
        a = (
            value("ap", "Pa")
            + value("a") * value("p0", "Pa")
            + value("ptop", "Pa") * (1 - value("sigma"))
        )
        b = (value("b") + value("sigma")) * self._factor(terms["ps"])
        return Coordinate("pressure", ((a, None), (b, names["ps"])), sources, origin)

    def layer(
        self, variable: Variable, coordinate: Coordinate, position: float
    ) -> tuple[float, float]:
        """The positions that a variable with one level stands for: its bounds, if it has some."""
        variables = self._dataset.variables
        for axis in (variables[name] for name in coordinate.sources):
            if (bounds := variables.get(axis.text("bounds"))) and (scale := self.scale(axis)):
                ends = np.ravel(bounds.read(self._fixed)) * scale[1]
                return float(ends.min() - 1e-6 * np.ptp(ends)), float(
                    ends.max() + 1e-6 * np.ptp(ends)
                )
        reach = 0.01005 * position if coordinate.kind == "pressure" else _SAME_LEVEL_M
        if position < 0 and not variable.text("standard_name").startswith(("sea_", "ocean_")):
            reach = min(reach, -1.000001 * position)  # a top layer of soil, about its middle
        return position - reach, position + reach

    def find(self, variable: Variable, level_dim: str | None) -> Coordinate | None:
        """None where the levels have no position."""
        variables, sizes = self._dataset.variables, self._dataset.sizes
        declared = [
            variables[name] for name in variable.text("coordinates").split() if name in variables
        ]
        if level_dim is None or sizes[level_dim] == 1:
            named = [self._variable(name, "grid.vertical") for name in self._settings.vertical]
            per_point = [v for v in declared if v.name.lower() in ("pressure", "height", "depth")]
            for option in filter(None, (named, per_point[:1])):
                dims = set(option[0].dims) - set(self._fixed)
                if dims and dims <= set(variable.dims) - {level_dim}:
                    self.used.update(["named_vertical"] * (option is named))
                    return self._sum(option, level_dim, True)
            # A height on its own is a screen height, such as 2 m, and no place in the vertical.
            for single in (*declared, *filter(None, [variables.get(level_dim or "")])):
                is_single = np.prod([sizes[d] for d in single.dims if d not in self._fixed]) == 1
                scale = self.scale(single) if is_single and single.dtype.kind in "fiu" else None
                if scale and single.text("units") and (scale[0] == "pressure" or scale[1] < 0):
                    return self._sum([single], level_dim, False)
            return None

        def spans_levels(candidates: Sequence[Variable]) -> bool:
            stems = {dim.removesuffix("_stag") for v in candidates for dim in v.dims}
            return level_dim.removesuffix("_stag") in stems

        named = [self._variable(name, "grid.vertical") for name in self._settings.vertical]
        if named and spans_levels(named):
            self.used.add("named_vertical")
            return self._sum(named, level_dim, True)
        if self._settings.surface_pressure:
            return self._from_keys(level_dim)
        axis, found = variables.get(level_dim), None
        # The formula may be that of an auxiliary coordinate, beside an axis of level numbers.
        for other in (v for v in declared if v.dims == (level_dim,) and v is not axis):
            with suppress(InputError):
                found = found or self._from_formula(other, level_dim)
        if axis:
            found = (
                self._from_formula(axis, level_dim) or found or self._sum([axis], level_dim, False)
            )
        options = [
            [v]
            for v in declared
            if v.text("standard_name") in _STANDARD_NAMES or "positive" in v.attrs
        ]
        if "P" in variables and "PB" in variables:
            options.append([variables["P"], variables["PB"]])
        for option in filter(spans_levels, options):
            found = found or self._sum(option, level_dim, False)
        return found or None


def levels_by_dimension(dataset: Dataset, keys: GridSettings) -> dict[str, dict[str, np.ndarray]]:
    """By dimension and kind, the pressures (Pa) or heights (m) that a coordinate states."""
    finder = LevelFinder(dataset, {}, keys.model_copy(update={"vertical_units": None}))
    found: dict[str, dict[str, np.ndarray]] = {}
    for name, axis in sorted(dataset.variables.items(), key=lambda pair: pair[1].dims != pair[:1]):
        is_vertical = (
            axis.dims == (name,)
            or axis.text("standard_name") in _STANDARD_NAMES
            or "positive" in axis.attrs
            or name.lower()
            in ("pressure", "plev", "height", "depth", *map(str.lower, keys.vertical))
        )
        stated = len(axis.dims) == 1 and axis.dtype.kind in "fiu" and axis.text("units")
        placing = is_vertical and stated and not is_horizontal(axis) and not is_dated(axis)
        if placing and (scale := finder.scale(axis)):
            # Without the sign: files disagree on that of a depth, and no grid has both.
            values = axis.read().astype(np.float64) * scale[1]
            kinds = found.setdefault(axis.dims[0], {})
            kinds.setdefault(scale[0], abs(values) if (values <= 0).all() else values)
    return found


def screen_heights(dataset: Dataset, variables: Sequence[Variable]) -> dict[str, float]:
    """In metres, for the variables that declare a scalar `height`."""
    found = {}
    for variable in variables:
        for axis in filter(None, map(dataset.variables.get, variable.text("coordinates").split())):
            is_height = not axis.dims and "height" in (axis.name, axis.text("standard_name"))
            if is_height and (convert := to_metres(axis.text("units") or "m")) is not None:
                found[variable.name] = round(float(convert(axis.read())), 3)
    return found
