"""`bias.json`: the coefficients of bias correction, with what a later run needs to go on."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from letkf.errors import InputError
from letkf.text import read_text

FORMAT_VERSION = 1
SEPARATOR = b"\t"


@dataclass(frozen=True)
class BiasTable:
    """One source's g groups, each with k terms."""

    by: str
    terms: list[str]
    groups: np.ndarray  # (g,) rising: the variable, `SEPARATOR`, and any channel or station
    coefficients: np.ndarray  # (g, k)
    information: np.ndarray  # (g, k, k): Σ p pᵀ / r over the observations that are remembered
    count: np.ndarray  # (g,) of those


def bias_json(tables: Mapping[str, BiasTable], time: str | None) -> dict[str, Any]:
    """The file's content, for the tables by source after the analysis at `time`."""
    sources = {}
    for source, table in tables.items():
        groups = []
        for k, group in enumerate(table.groups):
            variable, _, label = (p.decode("utf-8", "replace") for p in group.partition(SEPARATOR))
            groups.append(
                {"variable": variable}
                | ({table.by: label} if label else {})
                | {
                    "coefficients": table.coefficients[k].tolist(),
                    "count": table.count[k],
                    "information": table.information[k].tolist(),
                }
            )
        sources[source] = {"by": table.by, "terms": table.terms, "groups": groups}
    return {"format_version": FORMAT_VERSION, "time": time, "sources": sources}


def read_bias(path: Path) -> tuple[dict[str, BiasTable], str | None]:
    """The reverse: the tables by source, and the time."""
    text = read_text(path)
    try:
        stored = json.loads(text)
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer letkf. Upgrade this one.")
        time = stored["time"] and str(stored["time"])
        return {name: _table(entry) for name, entry in stored["sources"].items()}, time
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is not the bias.json of a run ({type(error).__name__}: {error}). Give one."
        ) from None


def _table(entry: Mapping[str, Any]) -> BiasTable:
    by, k = entry["by"], len(entry["terms"])
    groups = {
        group["variable"].encode() + SEPARATOR + str(group.get(by, "")).encode(): group
        for group in entry["groups"]
    }
    if len(groups) < len(entry["groups"]):
        raise ValueError("a group is there twice")
    names, arrays = sorted(groups), []
    for key, shape in (("coefficients", (k,)), ("information", (k, k)), ("count", ())):
        array = np.array([groups[name][key] for name in names], np.float64)
        arrays.append(array.reshape(len(names), *shape))
        if not np.isfinite(array).all():
            raise ValueError(f"{key} is not finite")
    return BiasTable(by, list(entry["terms"]), np.array(names, "S"), *arrays)
