"""What the commands show: results on standard output, and all else on standard error."""

import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from napari_ripley.running.progress import Progress, as_shown

if TYPE_CHECKING:
    import pandas as pd

    from napari_ripley.analysis.answer import Answer
    from napari_ripley.report.batch import Outcome

_LOG_SECONDS = 10


def _one_line(text: str) -> str:
    """Keep a name from breaking the line or steering the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(text: str = "", *, wrap: bool = False) -> None:
    """With `wrap`, a terminal gets lines that end between words."""
    line = _one_line(text)
    if wrap and sys.stdout.isatty():
        indent = " " * (len(line) - len(line.lstrip()))
        line = textwrap.fill(line, shutil.get_terminal_size().columns - 1, subsequent_indent=indent)
    print(line, flush=True)


def complain(text: str) -> None:
    print(_one_line(text), file=sys.stderr, flush=True)


def show_findings(file: str, answer: "Answer") -> None:
    say(file)
    say(f"  {answer.summary}", wrap=True)
    show_table(answer.table)
    show_notes(answer.warnings)


def show_outcome(
    outcome: "Outcome", shown: "Answer | None" = None, *, evidence: bool = False
) -> None:
    """Show what the answer adds to the one that was `shown` while the analysis went on."""
    assert outcome.answer is not None
    sentences, _, warnings = outcome.answer
    if shown is None:
        show_findings(outcome.file, outcome.answer)
    else:
        if added := " ".join(each for each in sentences if each not in shown.sentences):
            say(f"  {added}", wrap=True)
        show_notes(note for note in warnings if note not in shown.warnings)
    if evidence:
        for finding in (f"Window: {outcome.window}", *outcome.findings):
            say(f"  {finding}", wrap=True)
        show_table(outcome.comparison)
        show_notes(note for note in outcome.notes if note not in warnings)
    if outcome.report is not None:
        say(f"  Report: {outcome.report}")
    elif not evidence:
        say("  For the evidence and other methods' values, add --evidence or --out DIR.")


def show_table(table: "pd.DataFrame") -> None:
    say()
    if len(table):
        rows = [list(table.columns), *table.to_numpy().tolist()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            say("  " + "   ".join(map(str.ljust, row, widths)).rstrip())
        say()


def show_notes(notes: Iterable[str]) -> None:
    from napari_ripley.base.wording import warnings_and_remarks

    for lead, some in zip(("Note", "Method"), warnings_and_remarks(notes), strict=True):
        for note in some:
            say(f"  {lead}: {note}", wrap=True)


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
