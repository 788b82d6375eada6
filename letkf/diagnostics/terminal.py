"""What a run says: a progress bar on a terminal, plain lines in a log, and a closing table."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from letkf.diagnostics.statistics import Statistics
from letkf.errors import printable

_SECONDS_BETWEEN_LINES = 10.0


def cell_text(cell: object) -> str:
    """Reals get four digits, and None is left empty."""
    if isinstance(cell, float | int):
        return f"{cell:.4g}" if isinstance(cell, float) else f"{cell:,}"
    return "" if cell is None else str(cell)


def score_rows(summary: dict[str, Any]) -> list[Sequence[object]]:
    """The table of scores, under its heading."""
    stages = ("background", "analysis", "free")[: len(summary["rmse"])]
    rows: list[Sequence[object]] = [("score", "variable", *stages)]
    for score, title in (("rmse", "RMSE"), ("spread", "spread"), ("monitored", "monitored RMS")):
        for name in summary[score]["background"]:
            values = [summary[score].get(stage, {}).get(name) for stage in stages]
            if any(values):
                rows.append((title, name, *(value or None for value in values)))
    return rows


def format_table(rows: Sequence[Sequence[object]]) -> str:
    """Columns under the first row."""
    cells = [list(map(cell_text, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    textual = [
        any(isinstance(cell, str) for cell in column[1:]) for column in zip(*rows, strict=True)
    ]
    lines = (
        "  ".join(
            c.ljust(w) if t else c.rjust(w) for c, w, t in zip(row, widths, textual, strict=True)
        )
        for row in cells
    )
    return "\n".join(line.rstrip() for line in lines)


def _latest(statistics: Statistics) -> str:
    series = statistics.series
    scores = [name for name in sorted(series) if name.startswith("rmse/analysis/")]
    scores = scores or [name for name in sorted(series) if name.startswith("spread/analysis/")]
    words = (f"{name.replace('/analysis/', ' ')} {series[name][-1]:.4g}" for name in scores[:3])
    return f"{series['assimilated'][-1]:,.0f} observations, {', '.join(words)}"


class Terminal:
    """Silent unless it `speaks`, which one rank does."""

    def __init__(self, speaks: bool, on_warning: Callable[[str], None] | None = None) -> None:
        self._speaks, self._on_warning = speaks, on_warning

    def say(self, text: str) -> None:
        """Print a line."""
        if self._speaks:
            print(printable(text), flush=True)

    def infer(self, text: str) -> None:
        """Print something that was understood without being told."""
        self.say(f"inferred: {text}")

    def warn(self, text: str) -> None:
        """Print a warning."""
        if self._on_warning:
            self._on_warning(text)
        elif self._speaks:
            print(f"warning: {printable(text)}", file=sys.stderr, flush=True)

    @contextmanager
    def progress(
        self, statistics: Statistics, cycles: int
    ) -> Iterator[Callable[[list[str]], None]]:
        """Gives a function to call after each cycle, with the lines that its method logged."""
        if self._speaks and sys.stdout.isatty() and cycles > 1:
            from rich import progress

            columns = (
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(),
            )
            with progress.Progress(
                *columns, progress.TextColumn("{task.description}", markup=False)
            ) as bar:
                task = bar.add_task("", total=cycles, completed=statistics.cycles_done)
                yield lambda _: bar.update(
                    task, advance=1, description=printable(_latest(statistics))
                )
            return
        last_line = -_SECONDS_BETWEEN_LINES

        def advance(log: list[str]) -> None:
            nonlocal last_line
            if (
                statistics.cycles_done == cycles
                or time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES
            ):
                last_line = time.monotonic()
                for line in (
                    *log[:1],
                    *log[1:][-1:],
                    f"cycle {statistics.cycles_done}/{cycles}: {_latest(statistics)}",
                ):
                    self.say(line)

        yield advance

    def close(self, summary: dict[str, Any], output: Path, stopped_by: str | None) -> None:
        """The table of scores and times."""
        counts = summary["observations"]
        fates = {
            "assimilated": counts["assimilated"],
            "monitored": counts["monitored"],
            **counts["rejected"],
        }
        self.say(
            f"\n{counts['read']:,} observations: "
            + ", ".join(f"{n:,} {fate}" for fate, n in fates.items() if n)
        )
        if len(rows := score_rows(summary)) > 1:
            self.say(f"\n{format_table(rows)}")
        for name, count in summary["clipped"].items():
            if count:
                self.say(f"{count:,} values of {name} were clipped.")
        for name, count in summary.get("scaled", {}).items():
            self.say(f"{count:,} columns of {name} were scaled to their greatest sum.")
        for name, count in summary.get("left", {}).items():
            if count:
                self.say(f"{count:,} points of {name} exist in only some members, and were left.")
        for name, error in summary.get("smoother", {}).get("rmse", {}).items():
            self.say(f"The smoother's RMSE of {name} is {error:.4g}.")
        if impact := summary.get("impact"):
            rows = [("impact on the forecast's squared error", "per cycle")]
            rows += [*impact["sources"].items(), ("all, estimated", impact["estimated"])]
            self.say(f"\n{format_table([*rows, ('all, as verified', impact['actual'])])}")
        for name, estimate in summary["parameters"].items():
            self.say(
                f"The estimate of {name} is {estimate['last']:.5g}; its mean over the scored cycles"
                f" is {estimate['mean']:.5g}."
            )
        self.say(
            "\nseconds: "
            + ", ".join(f"{phase} {seconds:.2f}" for phase, seconds in summary["seconds"].items())
        )
        if stopped_by:
            self.say(
                f"Stopped by {stopped_by} after cycle {summary['cycles_done']}. The same command"
                " goes on from there."
            )
        self.say(f"The results are in {output}")
