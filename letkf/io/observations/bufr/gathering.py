"""One table, in the file's order, from the rows of all templates."""

from collections.abc import Mapping

import numpy as np

from letkf.io.observations.bufr import flags
from letkf.io.observations.bufr.kinds import Kind
from letkf.io.observations.contents import Contents
from letkf.io.observations.relations import signed_longitude
from letkf.observations.table import Observations

_REALS = ("value", "x", "y", "pressure", "height", "elevation", "time")
_EXTRAS = ("impact_parameter",)


def gather(rows: list[tuple[Kind, dict[str, np.ndarray]]], left_out: Mapping[str, int]) -> Contents:
    """The columns are taken out of `rows` as they are joined, which spares memory."""
    if not rows:
        return Contents(Observations.of(0), timed=True, left_out=dict(left_out))
    counts = [len(columns["value"]) for _, columns in rows]
    order = np.argsort(np.concatenate([c.pop("ordinal") for _, c in rows]), kind="stable")

    def joined(name: str) -> np.ndarray:
        parts = [
            columns.pop(name) if name in columns else np.full(count, np.nan)
            for (_, columns), count in zip(rows, counts, strict=True)
        ]
        return np.concatenate(parts)[order]

    def reals(name: str) -> np.ndarray:
        # Decoding leaves dust such as −90.00000000000001. Adding 0 turns −0 into 0.
        column = joined(name)
        return column if name == "time" else np.round(column, 10) + 0.0

    table = Observations.of(len(order))
    for name in _REALS:
        setattr(table, name, reals(name))
    table.x = signed_longitude(table.x)
    names = np.array([kind.name.encode() for kind, _ in rows])
    table.kind = names[np.repeat(np.arange(len(rows)), counts)[order]]
    table.station = joined("station")
    qc = joined("qc")
    return Contents(
        table,
        qc=qc,
        qc_limit=flags.LIMIT,
        units={kind.name.encode(): kind.units for kind, _ in rows},
        timed=True,
        meanings={kind.name.encode(): kind.meaning for kind, _ in rows},
        platform=joined("platform"),
        extras={name: reals(name) for name in _EXTRAS if any(name in c for _, c in rows)},
        left_out=dict(left_out),
    )
