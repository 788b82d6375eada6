"""Every observation with its departures, the ensemble's spread there, and its fate."""

from typing import TYPE_CHECKING

import numpy as np

from letkf.departures.comparison import Comparison
from letkf.io.observations.reading import ROWS_PER_FILE
from letkf.io.observations.writing import optional_columns, table_columns
from letkf.observations.fates import Fate
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator
from letkf.parallel.dealing import as_keys, spans
from letkf.parallel.exchange import Exchange
from letkf.solver.moments import Moments

if TYPE_CHECKING:
    import pandas as pd


def feedback_places(comm: Communicator, table: Observations) -> tuple[np.ndarray, int]:
    """Where this rank's rows come in the order of the files, and how many there are in all."""
    if comm.size == 1:
        return np.argsort(np.lexsort((table.row, table.source))), len(table)
    tie = np.arange(len(table)) * comm.size + comm.rank
    along = spans(comm, as_keys(table.source, table.row, tie), np.ones(len(table)))
    return along.start.astype(np.int64), int(along.total)


def fate_labels(fate: np.ndarray) -> np.ndarray:
    """As the files spell them."""
    return np.array([one.label.encode() for one in Fate])[fate]


def feedback_columns(
    comparison: Comparison, analysis: Moments, takers: np.ndarray | None
) -> dict[str, np.ndarray]:
    """The columns in the order of the files, of the rows that come to this rank.

    `analysis` has the moments (n,) of the analysis in observation space. Each row goes to the rank
    in `takers` (n,), and all ranks get the same columns. With None, each keeps its own.
    """
    domain, table = comparison.domain, comparison.table
    measured = np.vstack(
        [
            table.value - comparison.background.mean,
            table.value - analysis.mean,
            np.sqrt(comparison.background.variance),
            np.sqrt(analysis.variance),
            *comparison.remarks.values(),
        ]
    )
    # Of the units, of which the last are none: such a row has not been converted.
    units = np.array([*(m.units.encode() if m else b"" for m in comparison.measures), b""])
    kind = comparison.located.kind.astype(np.int32)
    is_quantity = np.array([bool(m and m.is_quantity) for m in comparison.measures], bool)[kind]
    kind[(is_quantity & comparison.located.given) | (table.fate == Fate.NOT_SELECTED)] = -1
    given = optional_columns(table)
    if takers is not None and domain.comm.size > 1:
        exchange, given = Exchange(domain.comm, takers), domain.comm.sum(given.astype(np.int64)) > 0
        table = table.map(exchange.forward)
        measured, kind = exchange.forward(measured.T).T, exchange.forward(kind)
    order = np.lexsort((table.row, table.source))
    table = table.take(order)
    file, row = np.divmod(table.row, ROWS_PER_FILE)
    sources = np.array([source.name.encode() for source in domain.sources], "S")
    columns = {
        "source": sources[table.source],
        "file": (file + 1).astype(np.int32),
        "row": row + 1,
        "type": table.kind,
    }
    columns |= table_columns(table, domain.grid.geometry.sphere, given)
    names = ("background_departure", "analysis_departure", "background_spread", "analysis_spread")
    columns |= dict(zip(names, measured[: len(names), order], strict=True))
    columns |= {"fate": fate_labels(table.fate), "units": units[kind[order]]}
    return columns | dict(zip(comparison.remarks, measured[len(names) :, order], strict=True))


def feedback_frame(columns: dict[str, np.ndarray]) -> "pd.DataFrame":
    """The columns with text and times as pandas has them."""
    import pandas as pd  # slow, and a run does without it

    frame = pd.DataFrame(
        {
            name: np.strings.decode(c, "utf-8", "replace") if c.dtype.kind == "S" else c
            for name, c in columns.items()
        }
    )
    if "time" in frame:
        frame["time"] = pd.to_datetime(frame["time"], unit="s")
    return frame
