"""`letkf plan`: how a run would be spread over ranks."""

from letkf.config.settings import Settings
from letkf.context.clock import Clock
from letkf.diagnostics.terminal import Terminal, format_table
from letkf.errors import InputError
from letkf.parallel.communicator import Communicator
from letkf.runner.planning import plan
from letkf.runner.setup import open_experiment


def print_plan(settings: Settings, ranks: int) -> None:
    """Needs no MPI, and writes nothing."""
    if ranks < 1 or "routing" not in settings.method().honours:
        raise InputError(
            "`letkf plan` needs --ranks of at least 1, and a method that routes observations"
            " as 'letkf' does."
        )
    terminal = Terminal(speaks=True)
    with open_experiment(settings, Communicator(), Clock(), terminal.warn, planning=True) as (
        experiment,
        files,
    ):
        figures = plan(experiment, files, ranks)
    cost, unbalanced = (
        c.max() / c.mean() if c.any() else 1.0
        for c in map(figures.pop, ("cost", "cost with equal slabs"))
    )
    terminal.say(
        f"{ranks:,} ranks: load imbalance {cost:.3f} (dearest rank ÷ mean); {unbalanced:.3f} with"
        " equal slabs. Both are for the exact solver.\n"
    )
    rows = [
        (name, *(round(float(v)) for v in (each.min(), each.mean(), each.max(), each.sum())))
        for name, each in figures.items()
    ]
    terminal.say(format_table([("predicted per rank", "least", "mean", "most", "in all"), *rows]))
