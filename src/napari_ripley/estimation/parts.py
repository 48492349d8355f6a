"""Long runs of simulations, kept on disk part by part so that they can be resumed."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_ripley.base.files import make_folder, whole_file
from napari_ripley.running.parallel import Workers, run_tasks
from napari_ripley.running.progress import Progress, portion


def gather_parts(
    make_part: Callable[[Any, int], np.ndarray],
    prepare: Callable[[], Any],
    n_parts: int,
    *,
    folder: Path,
    recipe: dict[str, Any],
    workers: Workers = None,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return the rows of ``make_part(prepare(), i)`` for all parts, making only those not on disk.

    `recipe` must hold all that the rows depend on. Parts are named after it, so that different runs
    can share a folder and never take one another's parts.
    """
    name = hashlib.sha256(json.dumps(recipe, sort_keys=True).encode()).hexdigest()[:12]
    make_folder(folder)
    paths = [folder / f"{name}-{index:05d}.npy" for index in range(n_parts)]
    parts = {index: part for index, path in enumerate(paths) if (part := _read(path)) is not None}
    missing = [index for index in range(n_parts) if index not in parts]
    if missing:
        made = run_tasks(
            make_part,
            prepare(),
            missing,
            workers=workers,
            progress=portion(progress, len(parts) / n_parts, 1),
            step="Simulating",
        )
        for index, part in zip(missing, made, strict=True):
            with whole_file(paths[index]) as stream:
                np.save(stream, part)
            parts[index] = part
    return np.concatenate([parts[index] for index in range(n_parts)])


def _read(path: Path) -> np.ndarray | None:
    try:
        return np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError):
        return None
