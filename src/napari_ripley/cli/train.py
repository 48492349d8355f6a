"""The train command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_ripley.cli.options import Scheduler, Seed, Threads, connected, numbers, option
from napari_ripley.cli.terminal import progress_bar, say


def _range(text: str) -> Any:
    return option("LOW,HIGH", text)


def train(
    context: typer.Context,
    out: Annotated[Path, typer.Argument(metavar="OUT.npz", help="The model file to write.")],
    kind: Annotated[str, option("NAME", '"general" or "paper".')] = "general",
    patterns: Annotated[
        int | None, option("N", "Number of simulations to learn from.", least=1)
    ] = None,
    regressor: Annotated[
        str | None, option("NAME", 'For the paper kind: "brnn", "glm" or "forest".')
    ] = None,
    mean_radius: Annotated[str | None, _range("In ion spacings.")] = None,
    cluster_concentration: Annotated[str | None, _range("Solute fraction in clusters.")] = None,
    background_concentration: Annotated[str | None, _range("The same in the matrix.")] = None,
    solute_fraction: Annotated[str | None, _range("The same overall.")] = None,
    radius_blur: Annotated[str | None, _range("Spread of the radii over their mean.")] = None,
    position_blur: Annotated[str | None, _range("Shift of clusters over their spacing.")] = None,
    parts: Annotated[
        Path | None, option("DIR", "Keep the simulations here.  [default: OUT.npz.parts]")
    ] = None,
    seed: Seed = 0,
    workers: Threads = None,
    scheduler: Scheduler = None,
) -> None:
    """Train an estimator on simulations in your own ranges.

    Ranges that are left out keep those of the shipped model, and one number fixes a value. If
    the run is stopped, the same command resumes it.
    """
    from napari_ripley.estimation.ranges import DEFAULT_RANGES

    ranges = {}
    for name in DEFAULT_RANGES["general"]:
        if (text := context.params.get(name)) is not None:
            ends = numbers(f"--{name.replace('_', '-')}", text, "LOW,HIGH", 1, 2)
            ranges[name] = (ends[0], ends[-1])
    with connected(workers, scheduler) as pool, progress_bar() as progress:
        from napari_ripley.estimation import training

        path = training.train(
            out,
            kind=kind,
            n_patterns=patterns,
            ranges=ranges or None,
            regressor=regressor,
            parts=parts,
            seed=seed,
            workers=pool,
            progress=progress,
        )
    say(str(path))
