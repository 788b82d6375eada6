"""The command that runs a namelist."""

import argparse
import gc
import time


def cycle(arguments: argparse.Namespace) -> int:
    """Returns the exit status."""
    # Imported here, so that --help is quick and the clock counts the imports.
    started = time.monotonic()
    gc.set_threshold(200_000)  # collecting among the imports' objects is a sixth of the start
    from letkf.commands.failure import run_on_all_ranks
    from letkf.config.loading import load_settings
    from letkf.context.clock import Clock
    from letkf.diagnostics.terminal import Terminal
    from letkf.parallel.communicator import Communicator
    from letkf.runner.job import run_job

    def command(comm: Communicator) -> None:
        settings = load_settings(arguments.namelist, arguments.overrides)
        run_job(
            settings,
            comm,
            Terminal(comm.rank == 0),
            Clock(started),
            arguments.fresh,
            arguments.stage,
        )

    status = run_on_all_ranks(command)
    gc.freeze()  # and as much again at the exit
    return status
