"""`letkf plan`: how a run would be spread over ranks."""

from letkf.config.settings import Settings
from letkf.context.clock import Clock
from letkf.diagnostics.terminal import Terminal, format_table
from letkf.errors import InputError
from letkf.parallel.communicator import Communicator
from letkf.runner.loop import open_experiment
from letkf.runner.planning import plan


def print_plan(settings: Settings, ranks: int) -> None:
    """Needs no MPI, and writes nothing."""
    if ranks < 1 or settings.analysis.method != "letkf":
        raise InputError("`letkf plan` needs --ranks of at least 1, and analysis.method = 'letkf'.")
    terminal = Terminal(speaks=True)
    with open_experiment(settings, Communicator(), Clock(), terminal.warn, planning=True) as (
        experiment,
        _,
        files,
    ):
        figures = plan(experiment, files, ranks)
    cost, unbalanced = (
        c.max() / c.mean() if c.any() else 1.0
        for c in map(figures.pop, ("cost", "cost with equal slabs"))
    )
    terminal.say(
        f"{ranks:,} ranks: load imbalance {cost:.3f} (dearest rank ÷ mean); {unbalanced:.3f} with"
        " equal slabs\n"
    )
    rows = [
        (name, *(round(float(v)) for v in (each.min(), each.mean(), each.max(), each.sum())))
        for name, each in figures.items()
    ]
    terminal.say(format_table([("predicted per rank", "least", "mean", "most", "in all"), *rows]))
