"""The only place where the studies reach behind the public interface.

`nr.envelope` and `nr.estimate` relabel every pattern afresh, which would take days for the paper's
tens of thousands. The paper relabels its one host once, and so do these functions. The study of the
regressors reports how far their answers are from the public ones.
"""

from functools import cache
from pathlib import Path

import numpy as np

import napari_ripley as nr
from napari_ripley.estimation.general import apply as general_model
from napari_ripley.estimation.general.descriptors.measure import measure
from napari_ripley.estimation.model_file import load_model
from napari_ripley.estimation.paper import apply as paper_model
from napari_ripley.estimation.paper import training_set as paper_data
from reproduce.run import TARGETS

_cube = cache(paper_data.make_cube)


def metrics(pattern: nr.Pattern, weighted_radius: float) -> np.ndarray:
    """The five metrics in a 60-cube of the packing. The radius only hints how far to count."""
    solute = pattern.positions[pattern.is_solute]
    return _cube(0.0511, 1).metrics(solute, paper_data.REACH_PER_RADIUS * weighted_radius)


def prepare() -> None:
    """Relabel the host now, before several threads would each do so."""
    _cube(0.0511, 1)


def descriptors(pattern: nr.Pattern) -> np.ndarray:
    solute = pattern.positions[pattern.is_solute]
    return measure(pattern.positions, solute, *pattern.window.bounds, pattern.spacing)[0]


def explained_variance(model: Path) -> list[float]:
    return load_model(model).record["explained_variance"]


def regress(model: Path | str, metric_rows: np.ndarray) -> np.ndarray:
    return paper_model.predict(load_model(model), metric_rows)


def paper_intervals(model: Path | str, metric_rows: np.ndarray) -> np.ndarray:
    """Return (patterns, targets, [value, low, high]), with NaN where the model refuses."""
    loaded = load_model(model)
    return _stack(paper_model.apply_to_metrics(loaded, row, 1.0, 0.9) for row in metric_rows)


def general_intervals(descriptor_rows: np.ndarray) -> np.ndarray:
    loaded = load_model("general-1")
    return _stack(
        general_model.apply_to_descriptors(loaded, row[None], paper_model.SPACING, 0.9)
        for row in descriptor_rows
    )


def _stack(outputs) -> np.ndarray:
    return np.array([[r.values.get(name, [np.nan] * 3) for name in TARGETS] for r in outputs])
