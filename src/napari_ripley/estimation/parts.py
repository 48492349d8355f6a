"""Long runs of simulations, kept on disk part by part so that they can be resumed."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_ripley.base.files import make_folder, whole_file
from napari_ripley.estimation.ranges import Ranges
from napari_ripley.running.parallel import Workers, run_tasks
from napari_ripley.running.progress import Progress, portion


class TrainingSet(NamedTuple):
    """The simulations that are asked for, where they are kept, and who makes them."""

    kind: str
    n_patterns: int
    ranges: Ranges
    seed: int
    folder: Path
    workers: Workers
    progress: Progress | None


def gather_parts(
    wanted: TrainingSet,
    make_part: Callable[[Any, int], np.ndarray],
    prepare: Callable[[], Any],
    part_size: int,
    revision: object,
) -> np.ndarray:
    """Return the rows of ``make_part(prepare(), i)`` for all parts, making only those not on disk.

    Parts are named after all that their rows depend on, so that different runs can share a folder
    and never take one another's parts.
    """
    recipe = {
        "kind": wanted.kind,
        "revision": revision,
        "ranges": wanted.ranges,
        "seed": wanted.seed,
    }
    name = hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:12]
    folder = make_folder(wanted.folder)
    n_parts = -(-wanted.n_patterns // part_size)
    paths = [folder / f"{name}-{index:05d}.npy" for index in range(n_parts)]
    parts = {index: part for index, path in enumerate(paths) if (part := _read(path)) is not None}
    missing = [index for index in range(n_parts) if index not in parts]
    if missing:
        made = run_tasks(
            make_part,
            prepare(),
            missing,
            workers=wanted.workers,
            progress=portion(wanted.progress, len(parts) / n_parts, 1),
            step="Simulating",
        )
        for index, part in zip(missing, made, strict=True):
            with whole_file(paths[index]) as stream:
                np.save(stream, part)
            parts[index] = part
    return np.concatenate([parts[index] for index in range(n_parts)])[: wanted.n_patterns]


def _read(path: Path) -> np.ndarray | None:
    try:
        return np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError):
        return None
