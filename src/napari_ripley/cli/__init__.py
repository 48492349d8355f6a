"""The command line. Its modules import the science only when a command runs, so help is instant."""

import _thread
import gc
import io
import os
import sys
import threading
from collections.abc import Callable
from typing import Annotated, Any

import typer

from napari_ripley.base.errors import InputError
from napari_ripley.base.version import __version__
from napari_ripley.cli.analyze import analyze
from napari_ripley.cli.study import study
from napari_ripley.cli.terminal import complain
from napari_ripley.cli.train import train
from napari_ripley.cli.view import demo, view
from napari_ripley.running.heap import tune_process

_INTERRUPTED = 130
_COMMANDS: dict[str, Callable[..., None]] = {
    "view": view,
    "demo": demo,
    "analyze": analyze,
    "analyse": analyze,
    "study": study,
    "train": train,
}

app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _name, _command in _COMMANDS.items():
    app.command(_name, hidden=_name == "analyse")(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"napari-ripley {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Measure solute clustering in atom probe data and other 3D point clouds.

    With no command, "napari-ripley [FILE]" opens napari with the plugin.
    """


def run(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    if not arguments or not (arguments[0] in _COMMANDS or arguments[0].startswith("-")):
        arguments = ["view", *arguments]
    try:
        app(arguments, prog_name="napari-ripley")
    except InputError as error:
        complain(f"error: {error}")
        return 1
    except SystemExit as stop:
        return int(stop.code or 0)
    return 0


def _repeat_lost_interrupt(dropped: Any) -> None:
    """Python drops a Ctrl-C that arrives within a finaliser, such as a thread pool's."""
    if issubclass(dropped.exc_type, KeyboardInterrupt):
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(dropped)


def main() -> None:
    sys.unraisablehook = _repeat_lost_interrupt
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if is_batch := not {"analyze", "analyse", "study"}.isdisjoint(sys.argv[1:2]):
        tune_process()
    status = run(sys.argv[1:])
    if is_batch:
        gc.freeze()  # or the exit would spend half a second in search of cycles
    if status == _INTERRUPTED:
        complain("Stopped.")
        sys.stdout.flush()
        # A normal exit would wait for threads that are inside a kernel or the compiler.
        os._exit(status)
    sys.exit(status)
