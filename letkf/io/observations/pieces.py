"""For readers that decode a file piece by piece: sharing, sifting and joining the pieces."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from letkf.io.observations.contents import Contents
from letkf.observations.table import Observations
from letkf.parallel.communicator import Communicator

_BY_ROW = ("qc", "platform", "evaluate_only", "flagged", "level_unknown", "at_surface")


def share_by_size(sizes: Sequence[int], comm: Communicator) -> slice:
    """This rank's pieces: those that begin in its share of the total."""
    starts = np.cumsum([0, *sizes])
    share = comm.share(int(starts[-1]))
    first, last = np.searchsorted(starts[:-1], [share.start, share.stop]).tolist()
    return slice(first, last)


def kept(contents: Contents, present: np.ndarray, faults: Mapping[str, np.ndarray]) -> Contents:
    """The `present` rows without a fault. The others of those are counted under their first."""
    rows, left_out = present.copy(), Counter(contents.left_out)
    for what, faulty in faults.items():
        left_out[what] += int(np.count_nonzero(rows & faulty))
        rows &= ~faulty
    by_row = {n: column[rows] for n in _BY_ROW if (column := getattr(contents, n)) is not None}
    return replace(
        contents,
        table=contents.table.take(rows),
        extras={name: column[rows] for name, column in contents.extras.items()},
        left_out=dict(+left_out),
        **by_row,
    )


def joined(pieces: Sequence[Contents]) -> Contents:
    """Pieces from one reader, in order. An extra column is NaN in those that lack it."""
    if not pieces:
        return Contents.empty(True)
    table = Observations.concatenate([piece.table for piece in pieces])
    table.row = np.arange(len(table))
    by_row = {
        name: np.concatenate([getattr(piece, name) for piece in pieces])
        for name in _BY_ROW
        if getattr(pieces[0], name) is not None
    }
    extras = {
        name: np.concatenate([p.extras.get(name, np.full(len(p.table), np.nan)) for p in pieces])
        for name in dict.fromkeys(name for piece in pieces for name in piece.extras)
    }
    return replace(
        pieces[0],
        table=table,
        extras=extras,
        timed=any(piece.timed for piece in pieces),
        units={kind: units for piece in pieces for kind, units in piece.units.items()},
        meanings={kind: meaning for piece in pieces for kind, meaning in piece.meanings.items()},
        inferences=list(dict.fromkeys(said for piece in pieces for said in piece.inferences)),
        left_out=dict(sum((Counter(piece.left_out) for piece in pieces), Counter())),
        **by_row,  # type: ignore[arg-type]
    )
