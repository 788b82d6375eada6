"""Running a namelist from Python."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from letkf.config.loading import load_settings
from letkf.context.clock import Clock
from letkf.diagnostics.terminal import Terminal
from letkf.parallel.world import communicator
from letkf.runner.job import run_job


def run(
    namelist: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    fresh: bool = False,
    comm: Any = None,
    verbose: bool = False,
) -> dict[str, Any]:
    """Run a namelist as the command does, and return the content of its `summary.json`.

    `overrides` maps `group.key` to a value, as `--set` does. With an mpi4py communicator `comm`,
    its ranks share the run; without one, this process does it alone.
    """
    texts = [f"{key}={_as_typed(value)}" for key, value in (overrides or {}).items()]
    with communicator(comm) as ours:
        with ours.together():
            settings = load_settings(Path(namelist), texts)
        terminal = Terminal(verbose and ours.rank == 0, warnings.warn if ours.rank == 0 else None)
        return run_job(settings, ours, terminal, Clock(), fresh)


def _as_typed(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(
            f'"{item}"' if isinstance(item, str | Path) else str(item) for item in value
        )
    return "" if value is None else str(value)
