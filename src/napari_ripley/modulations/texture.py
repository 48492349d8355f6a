"""Precipitates, fluctuations or a network? Measures of the rich regions, and a score for each."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from napari_ripley.base.stored import stored
from napari_ripley.data.pattern import Pattern
from napari_ripley.fields.concentration import Field
from napari_ripley.fields.objects import label
from napari_ripley.modulations.structure import Structure
from napari_ripley.running.beside import once_for
from napari_ripley.running.memory import select_rows

NOUNS = {
    "precipitates": "separate precipitates",
    "fluctuations": "fluctuations within one phase",
    "network": "a connected network",
    "gradient": "changes of composition over much of the specimen",
}
WITHOUT_SIZES = ("fluctuations", "network")
_BEYOND_NOISE = 5.0
_RIVALLING = 0.2
_USUAL_DRIFT = 0.12
"""A changing field moves a uniform alloy's composition along a needle by less. By judgement."""
_WEIGHTS = np.array(
    [
        [-1.66, 0.58, 0.65, 0.22, 1.43, -0.46, -0.16, -2.14, 0.9, 0.26, 0.49, 0.28],
        [6.26, -0.17, 0.83, 0.9, -2.43, 0.25, 0.31, -0.88, -0.01, -1.71, -0.03, 4.18],
        [2.0, -0.78, 1.21, -0.17, 1.29, -0.54, 0.18, 2.89, -1.29, 1.03, -0.15, -2.36],
        [-6.61, 0.37, -2.69, -0.95, -0.29, 0.75, -0.33, 0.13, 0.4, 0.43, -0.31, -2.1],
    ]
)
"""A row for each kind, fitted by ``python -m benchmarks.morphology weights --count 200``."""


@stored("Texture", "chances", "spanning", "excess_ions", "reach")
@dataclass(frozen=True)
class Texture:
    """How likely each kind is, with the evidence that is shown. No signal has no chances."""

    chances: dict[str, float]
    spanning: float = 0.0
    excess_ions: float = 0.0
    reach: float = 0.0

    @property
    def kind(self) -> str:
        return max(self.chances, key=self.chances.__getitem__, default="")

    @property
    def rival(self) -> str | None:
        others = (kind for kind, chance in self.chances.items() if chance > _RIVALLING)
        return next((kind for kind in others if kind != self.kind), None)


class Measures(NamedTuple):
    """All are free of units."""

    reach: float
    """The correlation's, in ion spacings."""
    n_waves: float
    falling: float
    """The share of the variance that lies in waves shorter than those of that reach."""
    contrast: float
    """The concentration's variance, over that of pure phases."""
    gathering: float
    """The structure factor in the longer waves, less that at random, over that at random."""
    skewness: float
    excess_ions: float
    """In one rich region, from the third moment over the second."""
    spanning: float
    """The share of the richest fifth of the volume that lies in one region."""
    spanning_quarter: float
    mean: float
    hollow: float
    """The log of the structure factor at its longest waves over that at the reach's. Phases that
    grow by diffusion lack those."""


def measure(structure: Structure) -> Measures:
    pattern = structure.pattern
    sigma = np.clip(structure.reach / structure.voxel, 0.5, min(structure.ions.shape) / 4)
    # A product of three separate thirds of the ions has no counting noise in its mean.
    thirds: list[Field] = []
    for start in range(3):
        points = pattern.positions.take(np.arange(start, len(pattern), 3), axis=0)
        marked = structure.grid.count(select_rows(points, pattern.is_solute[start::3]))
        surplus = marked - structure.trend * structure.grid.count(points)
        thirds.append(Field(3 * surplus, structure.ions, sigma, like=thirds[0] if thirds else None))
    ions = thirds[0].ions
    inside = ions > 0.6 * np.average(ions, weights=structure.ions)
    a, b, c = (each.values[inside] for each in thirds)
    second = max(np.mean(a * b + b * c + c * a, dtype=float) / 3, 1e-12)
    third = np.mean(a * b * c, dtype=float)
    values = a + b + c
    spanning = []
    for level in np.quantile(values[:: len(values) // 100_000 + 1], [0.8, 0.75]):
        rich = inside.copy()
        rich[inside] = values > level
        sizes = np.bincount(label(rich)[0][rich], minlength=2)
        spanning.append(float(sizes.max() / max(sizes.sum(), 1)))
    passed = np.exp(-((structure.k * structure.reach) ** 2))
    gathering, longest = (
        np.average(structure.excess, weights=passed**n * structure.modes + 1e-30) for n in (1, 16)
    )
    variance = max(structure.parts.sum(), second)
    return Measures(
        reach=structure.reach / pattern.spacing,
        n_waves=structure.n_waves,
        falling=float(1 - second / variance),
        contrast=float(variance / (structure.mean * (1 - structure.mean))),
        gathering=float(gathering),
        skewness=float(third / second**1.5),
        excess_ions=float(
            third / second * pattern.intensity * (6 * np.pi * (sigma * structure.voxel) ** 2) ** 1.5
        ),
        spanning=spanning[0],
        spanning_quarter=spanning[1],
        mean=structure.mean,
        hollow=float(np.log((1 + max(longest, 0)) / (1 + max(gathering, 0)))),
    )


def terms(found: Measures) -> np.ndarray:
    """Return what the scores weigh: each measure on a scale that has no ends."""
    logs = np.log(
        np.clip([found.reach, found.n_waves / 1000, found.contrast, found.gathering], 1e-3, None)
    )
    shares = special.logit(
        np.clip([found.spanning, found.spanning_quarter, found.mean], 0.02, 0.98)
    )
    signed = np.arcsinh([2 * found.skewness, found.excess_ions / 3])
    return np.r_[1, logs, shares, signed, found.falling, found.hollow]


def texture_of(pattern: Pattern, structure: Structure | None = None) -> Texture:
    """Return the pattern's, which is worked out once."""
    return once_for(pattern, "texture", lambda: _scored(structure or Structure(pattern)))


def _scored(structure: Structure) -> Texture:
    if not structure.significance > _BEYOND_NOISE:
        return Texture({"gradient": 1.0} if structure.drift > _USUAL_DRIFT else {})
    found = measure(structure)
    chances = special.softmax(_WEIGHTS @ terms(found)).tolist()
    scores = dict(zip(NOUNS, chances, strict=True))
    return Texture(scores, found.spanning, found.excess_ions, structure.reach)
