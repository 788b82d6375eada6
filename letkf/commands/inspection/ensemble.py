"""The description of an ensemble: its members, its variables, and what can be observed."""

from collections.abc import Iterator

import numpy as np

from letkf.commands.discovery.opening import Ensemble
from letkf.derivation.nodes import MissingError
from letkf.derivation.recipes import Way
from letkf.derivation.search import is_flat
from letkf.diagnostics.terminal import format_table
from letkf.errors import InputError
from letkf.io.dataset import free_sizes
from letkf.io.ensembles.layout import Layout
from letkf.observations.vertical import is_ocean
from letkf.preflight.inferences import layout_inferences
from letkf.quantities.table import QUANTITIES

_WAY_WORDS: dict[Way, str] = {
    "pressure": "by pressure",
    "height": "by height",
    "surface": "at the surface",
}
_OWN_COORDINATE = {
    "pressure": ("air_pressure", "sea_water_pressure"),
    "height": ("altitude", "geopotential", "geopotential_height", "depth"),
}
_COMMON_IN_AIR = (
    *("air_temperature", "eastward_wind", "northward_wind", "specific_humidity"),
    *("relative_humidity", "geopotential_height", "surface_air_pressure"),
    "air_pressure_at_mean_sea_level",
)
_COMMON_IN_SEA = (
    *("sea_water_temperature", "sea_water_practical_salinity", "sea_surface_temperature"),
    *("eastward_sea_water_velocity", "northward_sea_water_velocity"),
    "sea_surface_height_above_geoid",
)


def counted(count: int, noun: str) -> str:
    """As in `1 file` and `2 files`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def has_spread(ensemble: Ensemble) -> bool:
    """Whether any member differs from the first, by more than another packing would explain."""
    files, (first, *others) = ensemble.files, ensemble.members
    for name in files.layout.shapes if others else ():
        values = files.read(first, name)
        step = abs(float(np.ravel(files.layout.described[name].attrs.get("scale_factor", 0))[0]))
        if not all(np.allclose(values, files.read(m, name), 0, step, True) for m in others):
            return True
    return False


def _heading(ensemble: Ensemble) -> Iterator[str]:
    files, states = ensemble.files, ensemble.states
    model, members = files.layout.convention.name, len(ensemble.members)
    size = counted(len(files.states[0].paths), "file")
    stored = f"of {size}{' each' * (members > 1)}"
    if len(states) < members:
        stored = f"in {counted(sum(len(state.paths) for state in states), 'file')}"
    yield f"Ensemble: {states[0]}" + f" to {states[-1]}" * (len(states) > 1)
    yield f"model: {model or 'none that letkf knows'}"
    yield f"members: {members:,}, {stored}"
    if beside := files.companions(files.states[0]):
        yield f"beside each: {', '.join(path.name for path in beside)}"
    time = f"time: {files.time or 'not stated'}"
    if len(times := ensemble.times) > 1:
        time += f", of {len(times):,} from {times[0]} to {times[-1]}"
    yield time


def _variables(layout: Layout) -> Iterator[str]:
    holdings, unplaced = layout.held.holdings, []
    rows: list[tuple[object, ...]] = [
        ("variable", "analysed", "units", "quantity", "grid", "levels")
    ]
    variables = holdings.dataset.variables
    for name in dict.fromkeys([*layout.shapes, *variables]):
        sizes = free_sizes(variables[name], holdings.fixed)
        is_label = name in layout.coordinates or name in layout.from_grid_file
        if name not in layout.shapes and (is_label or not sizes or variables[name].dims == (name,)):
            continue
        try:
            place = holdings.place(name)
        except InputError:
            unplaced.append(name)
            continue
        analysed = "yes" if name in layout.shapes else "no"
        shape = " × ".join(map(str, place.columns.mesh.array_shape))
        quantity = layout.held.quantity_of(name)
        rows.append((name, analysed, holdings.units(name), quantity, shape, place.level_count))
    yield format_table(rows)
    if unplaced:
        yield f"Not on the grid: {', '.join(unplaced)}."


def _ways(layout: Layout, quantity: str) -> tuple[list[Way], str]:
    """Those by which it can be observed, and what the first of the others lacks."""
    ways, lacks = [], []
    for way in (way for way in _WAY_WORDS if way == "surface" or not is_flat(quantity)):
        try:
            if quantity not in _OWN_COORDINATE.get(way, ()):
                ways.append(layout.planner.recipe(quantity, way).way)
        except MissingError as error:
            lacks.append(f"the files lack {error}.")
        except InputError as error:
            lacks.append(str(error))
    return ways, next(iter(lacks), "")


def _quantities(layout: Layout) -> Iterator[str]:
    names = [name for name, quantity in QUANTITIES.items() if quantity.observable]
    names += [name for name in layout.held.variables if name not in QUANTITIES]
    found = {name: _ways(layout, name) for name in names}
    rows = [
        (name, layout.held.units(name) or "", ", ".join(_WAY_WORDS[way] for way in ways))
        for name, (ways, _) in found.items()
        if ways
    ]
    if rows:
        yield format_table([("can be observed", "units", "how"), *rows])
    yield "An observation may also name an analysed variable itself."
    if not (rows or layout.convention.name):
        yield "No quantity can be observed until &variable gives the variables a standard_name."
        return
    in_sea = is_ocean(layout.grid) or layout.convention.vertical.quantities == ("depth",)
    for name in _COMMON_IN_SEA if in_sea else _COMMON_IN_AIR:
        ways, lack = found[name]
        if not ways:
            yield f"{name} cannot be observed: {lack}"


def describe_ensemble(ensemble: Ensemble) -> str:
    """In paragraphs."""
    layout = ensemble.files.layout
    inferences = [*layout.inferences.values(), *layout_inferences(layout)]
    paragraphs = [
        list(_heading(ensemble)),
        list(_variables(layout)),
        [f"inferred: {line}" for line in inferences]
        + [f"warning: {line}" for line in layout.warnings.values()],
        list(_quantities(layout)),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs)
