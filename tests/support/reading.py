"""Observation files as a user sees them, as several ranks read them, and damaged."""

import os
import pickle
import resource
import signal
import sys
import traceback
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd

from letkf.__main__ import main
from letkf.config.loading import settings_from
from letkf.errors import InputError
from letkf.io.observations.detection import read_file
from letkf.io.observations.keys import source_readers
from tests.support.runs import ROOT, command
from tests.support.threads import on_ranks

_MOST_BYTES, _MOST_SECONDS = 2 << 30, 20


def convert(path, *keys):
    """The table that `letkf convert` writes."""
    assert main(["convert", str(path), "converted.csv", *(["--set", *keys] if keys else [])]) == 0
    return pd.read_csv("converted.csv", dtype={"station": str})


def read(path, comm=None, **keys):
    """The file's `Contents`."""
    return read_file(
        Path(path), source_readers(settings_from({"observations": keys}), 0), comm=comm
    )


def _joined(parts):
    rows, before = [], 0
    for part in parts:
        columns = {name: c for name, c in vars(part.table).items() if c.ndim == 1}
        for name in ("hx", "beam"):
            columns |= {f"{name}{k}": c for k, c in enumerate(getattr(part.table, name).T)}
        for name in ("qc", "platform", "evaluate_only", "flagged", "level_unknown", "at_surface"):
            columns |= {} if getattr(part, name) is None else {name: getattr(part, name)}
        count = len(part.table)
        columns["row"] = columns["row"] if part.rows_numbered else before + np.arange(count)
        columns["units"] = [part.units.get(kind) for kind in part.table.kind.tolist()]
        columns["meaning"] = [repr(part.meanings.get(kind)) for kind in part.table.kind.tolist()]
        before += count
        columns = {n: c.tolist() if isinstance(c, np.ndarray) else c for n, c in columns.items()}
        rows += [pd.DataFrame(columns | part.extras)] * bool(count)
    return pd.concat(rows).sort_values("row").reset_index(drop=True).sort_index(axis=1)


def assert_same_in_parts(path, ranks=3, **keys):
    """Several ranks read the rows that one reads, under the same numbers. Returns their counts."""
    whole, parts = read(path, **keys), on_ranks(ranks, lambda comm: read(path, comm, **keys))
    pd.testing.assert_frame_equal(_joined(parts), _joined([whole]), check_exact=True)
    assert len(set(whole.table.row)) == len(whole.table) or not whole.rows_numbered
    left_out = {what: sum(p.left_out.get(what, 0) for p in parts) for what in whole.left_out}
    assert left_out == whole.left_out
    return [len(part.table) for part in parts]


def _damaged(data, random):
    data, at = bytearray(data), int(len(data) * random.random() ** random.choice([1, 4]))
    match random.integers(6):
        case 0:
            del data[at:]
        case 1:
            data[at] ^= 1 << random.integers(8)
        case 2:
            data[at : at + 4] = [b"\xff" * 4, b"\x7f\xff\xff\x7f", b"\0" * 4][random.integers(3)]
        case 3:
            del data[at : at + random.integers(1, 200)]
        case 4:
            data[at:at] = [b"99999999999", b"-", b"\n", b"*", b"1e400"][random.integers(5)]
        case _:
            data[at : at + 16] = random.bytes(16)
    return bytes(data)


def _fuzz():
    path, count, keys = pickle.loads(bytes.fromhex(sys.argv[1]))
    data, target = path.read_bytes(), Path("damaged", path.name)
    target.parent.mkdir(exist_ok=True)
    read(path, **keys)  # so that its libraries are loaded before the cap is set
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    cap = pages * resource.getpagesize() + _MOST_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    warnings.simplefilter("error", RuntimeWarning)
    for seed in range(count):
        print("seed", seed, flush=True)
        target.unlink(missing_ok=True)  # a library may still hold the one before
        target.write_bytes(_damaged(data, np.random.default_rng(seed)))
        signal.alarm(_MOST_SECONDS)
        try:
            with redirect_stdout(sys.stderr):
                read(target, **keys)
        except InputError as error:
            if path.name not in str(error):
                sys.exit(f"The message does not name the file: {error}")
        except Exception:
            sys.exit(traceback.format_exc())


def assert_survives_damage(path, count=60, **keys):
    """Seeded damage gives rows or a refusal: no traceback, crash, hang or huge allocation.

    LETKF_TEST_DAMAGES sets another count. The copy that failed is left in `damaged/`.
    """
    count = int(os.environ.get("LETKF_TEST_DAMAGES", count))
    job = pickle.dumps((Path(path).resolve(), count, keys)).hex()
    code = "from tests.support.reading import _fuzz; _fuzz()"
    done = command("-c", code, job, env=os.environ | {"PYTHONPATH": str(ROOT)}, timeout=3000)
    last = done.stdout.splitlines()[-1:]
    assert done.returncode == 0, f"{last}, status {done.returncode}: {done.stderr[-3000:]}"
    assert last == [f"seed {count - 1}"]
