"""What a run stores for the report's maps: rasters of the newest analysis, and observations."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from letkf.diagnostics.projection import Projection
from letkf.io.output_folder import PRIVATE
from letkf.observations.fates import Fate

MAPS_FILE = f"{PRIVATE}/maps.npz"
MOST_OBSERVATIONS = 5000
OBSERVATION_COLUMNS = (
    *("x", "y", "source", "variable", "station", "fate", "units"),
    *("value", "background_departure", "analysis_departure"),
)
UNMAPPED_FATES = (
    *(Fate.OUTSIDE_WINDOW, Fate.OUTSIDE_GRID, Fate.BAD_POSITION),
    *(Fate.NOT_SELECTED, Fate.UNKNOWN_VARIABLE),
)
"""Such rows are not of the map's time, place or variables, and would crowd out those that are."""
_VERSION = 2
_GOLDEN_RATIO = (1 + 5**0.5) / 2

Sample = dict[str, np.ndarray]
"""Some observations, as those of `OBSERVATION_COLUMNS` that are known."""


@dataclass
class MappedVariable:
    """`rasters` are (levels, y, x), by quantity: `analysis`, `increment`, `spread` and so on."""

    name: str
    level_names: list[str]
    rasters: dict[str, np.ndarray] = field(default_factory=dict)
    first_level: int = 0  # among `level_names`: the one that is shown at first
    levels_descend: bool = False  # whether the first is the top
    # Where the rasters come from in a file of fields, so that those of other times can be read.
    levels: list[int] = field(default_factory=list)
    level_dim: str | None = None
    column_dims: list[str] = field(default_factory=list)
    columns: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))  # −1 is outside


@dataclass
class StoredMaps:
    """`time` is empty where it is not known."""

    projection: Projection
    variables: list[MappedVariable]
    observations: Sample
    cycle: int = 0
    time: str = ""

    def observed_units(self) -> dict[str, str]:
        """Of the observed variables, which need not be the model's own."""
        columns = (self.observations.get(name, np.empty(0)) for name in ("variable", "units"))
        pairs = sorted(set(zip(*(column.tolist() for column in columns), strict=True)))
        return {name.decode(errors="replace"): units.decode() for name, units in pairs if units}

    def save(self, path: Path) -> None:
        """As arrays, with the rest in JSON."""
        projection, described = self.projection, []
        arrays: dict[str, Any] = {f"observed/{k}": v for k, v in self.observations.items()}
        arrays |= {name: getattr(projection, name) for name in ("x", "y", "places_deg")}
        for number, variable in enumerate(self.variables):
            arrays |= {f"{number}/{quantity}": v for quantity, v in variable.rasters.items()}
            arrays[f"columns{number}"] = variable.columns
            described.append(vars(variable) | {"rasters": list(variable.rasters), "columns": None})
        about = {"version": _VERSION, "kind": projection.kind, "variables": described}
        when = {"cycle": self.cycle, "time": self.time}
        with path.open("wb") as stream:
            np.savez(stream, about=json.dumps(about | when), **arrays)

    @classmethod
    def load(cls, path: Path) -> "StoredMaps":
        """What this release or an earlier one has saved."""
        with np.load(path) as stored:
            arrays = dict(stored)
        about = json.loads(str(arrays["about"]))
        if "version" not in about:
            return _of_first_release(about, arrays)
        if about["version"] > _VERSION:
            raise ValueError(f"{path} was written by a newer letkf")
        variables = [MappedVariable(**described) for described in about["variables"]]
        for number, variable in enumerate(variables):
            variable.rasters = {name: arrays[f"{number}/{name}"] for name in variable.rasters}
            variable.columns = arrays[f"columns{number}"]
        return cls(
            Projection(about["kind"], arrays["x"], arrays["y"], arrays["places_deg"]),
            variables,
            {k: arrays[f"observed/{k}"] for k in OBSERVATION_COLUMNS if f"observed/{k}" in arrays},
            about["cycle"],
            about["time"],
        )


def _of_first_release(about: dict[str, Any], arrays: dict[str, np.ndarray]) -> StoredMaps:
    """It had one level of each variable, with the top row first."""
    variables: dict[str, MappedVariable] = {}
    for number, panel in enumerate(about["panels"]):
        name = panel["variable"]
        variable = variables.setdefault(name, MappedVariable(name, [panel["where"]]))
        variable.rasters[panel["quantity"]] = arrays[f"panel{number}"][None, ::-1]
    (west, east, south, north), (height, width) = about["extent"], arrays["panel0"].shape
    axes = np.linspace(west, east, width), np.linspace(south, north, height)
    return StoredMaps(
        Projection("degrees" if about["sphere"] else "plane", *axes),
        list(variables.values()),
        {name: arrays[name] for name in ("x", "y", "fate") if name in arrays},
    )


def sampled(group: np.ndarray, place: np.ndarray, counts: np.ndarray, most: int) -> np.ndarray:
    """About `most` rows, chosen by their `place`: small groups whole, and as many of each other."""
    sizes = np.sort(counts[counts > 0])
    shares = (most - np.cumsum(sizes) + sizes) / np.arange(len(sizes), 0, -1)
    # A fixed stride could meet only one of several variables that take turns in a file.
    return np.flatnonzero(place * _GOLDEN_RATIO % 1 * counts[group] < shares.max(initial=0))
