"""What the commands show: results on standard output, and all else on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from napari_ripley.running.progress import Progress, as_shown

if TYPE_CHECKING:
    from napari_ripley.report.batch import Outcome

_LOG_SECONDS = 10


def _one_line(text: str) -> str:
    """Keep a name from breaking the line or steering the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(text: str = "") -> None:
    print(_one_line(text), flush=True)


def complain(text: str) -> None:
    print(_one_line(text), file=sys.stderr, flush=True)


def show_outcome(outcome: "Outcome") -> None:
    say(outcome.file)
    say(f"  {outcome.values['summary']}")
    say(f"  Window: {outcome.window}")
    for finding in outcome.findings:
        say(f"  {finding}")
    if (table := outcome.comparison) is not None and len(table):
        say()
        rows = [list(table.columns), *table.to_numpy().tolist()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            say("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
    say()
    for lead, notes in zip(("Note", "Method"), outcome.notes, strict=True):
        for note in notes:
            if note not in outcome.data_notes:
                say(f"  {lead}: {note}")
    if outcome.report is not None:
        say(f"  Report: {outcome.report}")


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show a bar on a terminal, and in a log a line now and then."""
    if not sys.stderr.isatty():
        yield _Log()
        return
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description:<28}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        # Redirected results must not be drawn into the bar's stream.
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task("Starting", total=1)
        yield lambda fraction, step: bar.update(
            task, completed=fraction, description=as_shown(step)
        )


class _Log:
    def __init__(self) -> None:
        self._last = time.monotonic()

    def __call__(self, fraction: float, step: str) -> None:
        if time.monotonic() - self._last >= _LOG_SECONDS:
            self._last = time.monotonic()
            complain(f"[{'#' * round(20 * fraction):<20}] {fraction:4.0%} {as_shown(step)}")
