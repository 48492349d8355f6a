"""Progress reports, which are also how a job is cancelled."""

from collections.abc import Callable

from napari_ripley.base.errors import Cancelled

Progress = Callable[[float, str], object]
"""Called on the caller's thread with the fraction done and the name of the current step.

Returning ``False``, or raising anything, stops the job.
"""


COMPILING: set[int] = set()
"""The threads that are compiling a kernel."""


def as_shown(step: str) -> str:
    """Return a step's name for a progress bar, which says so if it waits for the compiler."""
    return f"Compiling, first run only: {step.lower()}" if COMPILING else step


def report(progress: Progress | None, fraction: float, step: str) -> None:
    """Pass on the fraction done, and raise `Cancelled` if the callback returns False."""
    if progress is not None and progress(min(fraction, 1.0), step) is False:
        raise Cancelled(f"Cancelled during: {step}.")


def portion(progress: Progress | None, start: float, stop: float) -> Progress | None:
    """Return the callback for a sub-job that fills `start` to `stop` of the whole."""
    if progress is None:
        return None
    return lambda fraction, step: progress(start + fraction * (stop - start), step)
