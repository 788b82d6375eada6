"""Whether observations pair with an ensemble, and the &observations group that reads them."""

from dataclasses import dataclass, field, replace

import numpy as np

from letkf.commands.discovery.draft import Entry
from letkf.commands.discovery.opening import Ensemble
from letkf.commands.discovery.scales import rounded
from letkf.commands.perturbation.sizes import usual_size
from letkf.config.groups.observations import SourceSettings
from letkf.derivation.nodes import MissingError
from letkf.derivation.recipes import Way
from letkf.derivation.search import is_flat
from letkf.errors import InputError
from letkf.io.ensembles.layout import Layout
from letkf.io.observations.contents import Contents
from letkf.io.observations.idle_keys import idle_on_file
from letkf.io.observations.sources import interpret, observed_measure, warn_of_idle_keys
from letkf.observations.fates import Fate
from letkf.observations.placement import placements
from letkf.observations.table import Observations, distinct_rows
from letkf.quantities.table import ALIASES


@dataclass
class Pairing:
    """`verdicts` are by the file's kinds. Without `entries`, nothing in it can be used."""

    verdicts: dict[bytes, str] = field(default_factory=dict)
    entries: dict[str, Entry] | None = None
    notes: list[str] = field(default_factory=list)


def _lack(layout: Layout, quantity: str, table: Observations, rows: np.ndarray) -> str:
    """Why a run could not take a quantity as these rows place it; empty if it could."""
    planner, usable, lack = layout.planner, False, ""
    for placement, _ in placements(table, np.flatnonzero(rows)):
        ways: list[Way] = ["pressure", "height"]
        ways = [way for way in ways if getattr(placement, way)]
        if is_flat(ALIASES.get(quantity, quantity)) or not ways:
            ways = ["surface"]
        elif placement.near_ground:
            ways = ["surface", *ways]
        for way in ways:
            try:
                usable = bool(planner.recipe(quantity, way))
                break
            except MissingError as error:
                lack = f"the members lack {error}"
            except InputError as error:
                return str(error)
        else:
            if (other := planner.placed_otherwise(quantity, ways)) is None:
                return lack
            lack = "it needs a pressure or a height"
            lack = "the members have it only at the surface" if other == "surface" else lack
    return "" if usable else lack


def _verdict(layout: Layout, name: str, table: Observations, rows: np.ndarray) -> tuple[bool, str]:
    """Whether the rows can be used, and as what or why not."""
    if (table.fate[rows] == Fate.NOT_SELECTED).all():
        return False, "no: `variable` leaves it out"
    if (table.fate[rows] == Fate.UNKNOWN_VARIABLE).all():
        return False, "nothing, without `types`"
    if np.isfinite(table.hx[rows]).any():
        return True, "its own H(x)"
    if name in layout.grid.fields:
        mistaken = layout.planner.mistaken_for(name)
        return True, f"the variable {name}" + f", or {mistaken} if they are that" * bool(mistaken)
    if layout.grid.quantity_units(name) is None:
        return False, "nothing by this name"
    lack = _lack(layout, name, table, rows)
    return not lack, f"no: {lack}" if lack else f"the quantity {name}"


def _placeholder(layout: Layout, source: SourceSettings, name: str, values: np.ndarray) -> float:
    """An error of a likely order: the quantity's usual spread, or a tenth of the values' own."""
    measure = observed_measure(source, name, layout.grid)
    quantity = layout.held.quantity_of(name) if name in layout.grid.fields else name
    size = usual_size(ALIASES.get(quantity, quantity), measure.units if measure else "")
    if size and size.std and not size.relative:
        return rounded(size.std, 1)
    values = values[abs(values) < 1e30]
    return rounded((values.std() or abs(values[0])) / 10 if len(values) else 0, 1) or 1.0


def pair(contents: Contents, source: SourceSettings, ensemble: Ensemble, label: str) -> Pairing:
    """It changes the table, as a run does."""
    layout, pairing, entries = ensemble.files.layout, Pairing(), dict[str, Entry]()
    if source.use_hx and contents.table.hx.shape[1] not in (0, max(len(ensemble.members), 2)):
        entries["use_hx"] = Entry(False, "its H(x) is another ensemble's")
    if not (source.variable or any(contents.table.kind)) and len(layout.shapes) == 1:
        entries["variable"] = Entry(tuple(layout.shapes), "the file names none: check this")
    source = source.model_copy(update={key: entry.value for key, entry in entries.items()})

    def note(text: str, _: str) -> None:
        pairing.notes.append(text)

    warn_of_idle_keys(idle_on_file(contents, source), source, label, note)
    table = interpret(replace(contents, inferences=[]), source, layout.grid, label, note, note)
    paired, refused = dict[str, np.ndarray](), False
    for kind, rows in distinct_rows(table.kind):
        name = table.variable[rows.argmax()].decode("utf-8", "replace")
        usable, pairing.verdicts[kind] = _verdict(layout, name, table, rows)
        if usable:
            paired[name] = rows | paired.get(name, False)
        refused |= not usable and layout.grid.quantity_units(name) is not None
    if table.offered.any() and any(np.isfinite(table.error_std[r]).any() for r in paired.values()):
        # The run chooses by itself, and `variable` or `error_std` would take that away.
        is_paired = np.any(list(paired.values()), axis=0)
        for kind, rows in distinct_rows(table.kind):
            if is_paired[rows].any() and np.isnan(table.error_std[rows]).all():
                pairing.verdicts[kind] += ", if `error_std` is set"
        pairing.entries = entries
        return pairing
    lacks_errors = any(np.isnan(table.error_std[rows]).all() for rows in paired.values())
    if not source.variable and (refused or (lacks_errors and len(paired) > 1)):
        entries["variable"] = Entry(tuple(paired))
    if lacks_errors:
        sizes = tuple(
            _placeholder(layout, source, name, table.value[paired.get(name, slice(0))])
            for name in source.variable or paired
        )
        entries["error_std"] = Entry(sizes, "a placeholder, since the file has no errors")
    pairing.entries = entries if paired else None
    return pairing
