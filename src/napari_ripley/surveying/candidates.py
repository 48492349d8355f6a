"""What the survey proposes, and the one score that tells a feature from precipitates."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import resources

import numpy as np

from napari_ripley.fields.maps import SOLUTE
from napari_ripley.fields.ridges import Ridge

WEIGHTS_FILE = resources.files(__package__) / "weights.json"
"""For each form, the weight of each measure. `python -m benchmarks.survey_score` writes it."""
_WEIGHTS: dict[str, dict[str, float]] = json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))

_TRACE = 0.025
"""An excess below this, of an element that is not the solute, makes no feature."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A possible feature. Lengths are in voxels of the finest grid."""

    kind: str
    """What the table would call it."""
    points: np.ndarray
    """Its middle surface, its centre line, or all its voxels if it is a solid."""
    direction: np.ndarray = field(default_factory=lambda: np.zeros(3))
    form: str | None = None
    """Which weights judge its `measures`: "sheet", "curve", "solid", "gap" or "trough"."""
    measures: dict[str, float] = field(default_factory=dict)
    channel: int = SOLUTE
    level: int = 0
    ridge: Ridge | None = None
    is_solid: bool = False
    area: float = np.nan
    length: float = np.nan
    width: float = np.nan
    trough: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    """The voxels of low density around a pole."""
    zone_lines: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    """Those of the zone lines that meet it."""
    finish: "Callable[[Candidate], Candidate]" = lambda candidate: candidate
    """Works out the exact geometry, which is too dear for candidates that are turned down."""


def score(candidate: Candidate) -> float:
    """Return the log of the odds of a feature. Above 0, it is taken for one."""
    if candidate.form is None:
        return np.inf
    weights = _WEIGHTS[candidate.form]
    return weights["bias"] + sum(weights[name] * x for name, x in candidate.measures.items())


def log_within(value: float | np.ndarray, least: float, most: float) -> float:
    """Make a ratio into a measure. The limits keep any one from outweighing all others."""
    return math.log(min(float(value), most) if value > least else least)


def is_trace(channel: int, excess: float) -> bool:
    return channel != SOLUTE and excess < _TRACE
