"""What a needle holds besides clusters: boundaries, dislocations, phases, caps and poles.

Every size and strength here was set by judgement, from what is usual in steels and aluminium
alloys. None was fitted to data, or tuned to the survey. docs/simulation.md lists them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.running.stopping import checkpoint
from napari_ripley.simulation.elements import SOLUTE, Alloy
from napari_ripley.simulation.hosts import TAPER
from napari_ripley.simulation.placement import Layout
from napari_ripley.simulation.population import Population

FEATURES = {
    "pole": "pole",
    "boundary": "boundary",
    "curved boundary": "boundary",
    "line": "line",
    "loop": "line",
    "phase": "phase",
    "cap": "cap",
}
"""Each feature's kind in a survey. Where two overlap, the ions belong to the later one."""

_USUAL_INTENSITY = 30.0
"""Detected ions per nm³ in the needles that the sizes are meant for."""
_USUAL_WIDTH = 30.0
"""In nm. In a narrower specimen, features shrink in proportion."""
_PROFILE_REACH = 1.25
"""Where a Gaussian profile is cut off, in full widths at half its height: it is then at 1.3%."""
_PHASE_ASPECT = 1.5
_POLE_ELEMENTS = ("Si", "P")
"""These migrate to poles over the tip's surface."""
_TRIES = 30
_MOST_OVERLAP = 0.02
_N_PROBES = 20_000
_CHUNK = 1 << 20


def as_features(features: Any) -> tuple[str, ...]:
    """Return the names of features in the order of `FEATURES`, so that theirs does not matter."""
    if isinstance(features, str):
        features = [name for name in features.split(",") if name.strip()]
    elif not isinstance(features, list | tuple | set | np.ndarray):
        features = [] if features is None else [features]
    names = [" ".join(str(name).lower().replace("_", " ").split()) for name in features]
    if unknown := [name for name in names if name not in FEATURES]:
        raise InputError(f"features has {unknown[0]!r}, but can list only {', '.join(FEATURES)}.")
    if names.count("cap") > 1:
        raise InputError("features has more than one cap, and a needle has one tip. List it once.")
    return tuple(sorted(names, key=list(FEATURES).index))


@dataclass(frozen=True)
class Feature:
    """One feature. `Simulation.features` explains the fields."""

    name: str
    point: np.ndarray
    axis: np.ndarray
    concentration: float
    element: str = SOLUTE
    radius: float = np.nan
    width: float = np.nan
    reach: float = 0.0
    density: float = 1.0

    @property
    def is_solid(self) -> bool:
        """Whether it is another material, which replaces all that was there."""
        return self.name in ("phase", "cap")

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Return how far points are from its surface or line. Inside a solid it is negative."""
        offsets = points - self.point
        along = np.einsum("ij,j->i", offsets, self.axis)
        across = np.sqrt(np.maximum(np.einsum("ij,ij->i", offsets, offsets) - along**2, 0))
        match self.name:
            case "boundary":
                return np.abs(along)
            case "curved boundary":
                return np.abs(np.hypot(across, along - self.radius) - self.radius)
            case "loop":
                return np.hypot(across - self.radius, along)
            case "phase":
                return np.hypot(across, along / _PHASE_ASPECT) - self.radius
            case "cap":  # all that lies above a dome
                under = self.radius - np.hypot(across, along - self.radius)
                return np.where(along < self.radius, under, np.inf)
        return across

    def holds(self, points: np.ndarray) -> np.ndarray:
        return self.distance(points) < self.reach

    def profile(self, points: np.ndarray) -> np.ndarray:
        """Return its strength, from 0 to 1, at points that it holds."""
        if self.is_solid:
            return np.ones(len(points))
        return 0.5 ** ((2 * self.distance(points) / self.width) ** 2)


@dataclass(frozen=True)
class Surroundings:
    """What features must suit: the specimen, its ions per unit volume and its clusters."""

    size: np.ndarray
    shape: str
    intensity: float
    population: Population
    solute: tuple[str, ...]

    @property
    def unit(self) -> float:
        """The length that stands for 1 nm: as many ion spacings, unless the specimen is small."""
        return float(min(np.cbrt(_USUAL_INTENSITY / self.intensity), self.width / _USUAL_WIDTH))

    @property
    def width(self) -> float:
        return float(self.size.min())

    @property
    def cluster_radius(self) -> float:
        return self.population.mean_radius if self.population.volume_fraction else 0.0

    def place(self, depth: float, off_axis: float, angle: float) -> np.ndarray:
        """Return the point at a share of the length, and at a share of the radius there."""
        if self.shape == "cone":
            off_axis *= TAPER + (1 - TAPER) * depth
        x, y = (1 + off_axis * np.array([np.cos(angle), np.sin(angle)])) / 2
        return self.size * (x, y, depth)


def draw_features(
    names: Sequence[str], around: Surroundings, points: np.ndarray, rng: np.random.Generator
) -> list[Feature]:
    """Place features at random, clear of one another among `points` where there is room."""
    probes = points[rng.integers(len(points), size=_N_PROBES)]
    # A pole runs through everything, so it keeps clear only of other poles.
    taken = {is_pole: np.zeros(_N_PROBES, bool) for is_pole in (True, False)}
    features = {}
    # The cap has no choice of place, and boundaries need most room.
    for index in sorted(range(len(names)), key=lambda index: names[index] != "cap"):
        others = taken[names[index] == "pole"]
        tried = []
        for attempt in range(_TRIES):
            checkpoint()
            feature = _draw(names[index], around, rng)
            held = feature.holds(probes)
            tried.append((others[held].mean() if held.any() else 1.0, attempt, feature, held))
            if tried[-1][0] <= _MOST_OVERLAP:
                break
        *_, features[index], held = min(tried)
        others |= held
    return [features[index] for index in range(len(names))]


def _draw(name: str, around: Surroundings, rng: np.random.Generator) -> Feature:
    between = rng.uniform
    unit = around.unit
    angle = between(0, 2 * np.pi)

    def somewhere(off_axis: float) -> np.ndarray:
        return around.place(between(0.2, 0.85), off_axis * np.sqrt(rng.random()), angle)

    def tilted(least: float, most: float) -> np.ndarray:
        z = between(*np.cos(np.radians([most, least])))
        turn = between(0, 2 * np.pi)
        return np.array([*(np.sqrt(1 - z**2) * np.array([np.cos(turn), np.sin(turn)])), z])

    def beside_clusters(length: float, radii: float) -> float:
        """Lengthen to some cluster radii, as far as the specimen allows."""
        return max(length, min(radii * around.cluster_radius, around.width / 4))

    made = partial(Feature, name)
    match FEATURES[name]:
        case "boundary":
            feature = made(somewhere(0), tilted(0, 50), between(0.08, 0.2))
            if name == "curved boundary":
                radius = between(0.8, 1.6) * around.size[:2].max()
                feature = replace(feature, radius=radius, axis=feature.axis * rng.choice([-1, 1]))
            free_zone = beside_clusters(between(3, 5) * unit, 2)
            return replace(feature, width=between(0.8, 1.4) * unit, reach=free_zone)
        case "line":
            width = between(1.5, 2.2) * unit
            feature = made(somewhere(0.4), tilted(40, 90), between(0.15, 0.3))
            if name == "loop":
                feature = replace(feature, axis=tilted(0, 90), radius=between(4, 6) * unit)
            return replace(feature, width=width, reach=_PROFILE_REACH * width)
        case "phase":
            radius = beside_clusters(between(4.5, 6.5) * unit, 3)
            return made(somewhere(0.8), tilted(0, 90), 0.25, "C", radius, density=between(0.7, 1))
        case "cap":
            apex = around.place(between(3, 5) * unit / around.size[2], 0, 0)
            radius = around.size[:2].max() * (TAPER if around.shape == "cone" else 1.5)
            return made(apex, np.array([0.0, 0, 1]), between(0.4, 0.6), "O", radius)
    # A pole keeps its place on the detector, so it leans as the needle widens.
    off_axis = 0.6 * np.sqrt(rng.random())
    width = between(2, 5) * unit
    top, bottom = (around.place(depth, off_axis, angle) for depth in (0, 1))
    return made(
        (top + bottom) / 2,
        (bottom - top) / np.linalg.norm(bottom - top),
        min(between(0.5, 2) * around.population.solute_fraction, 0.1),
        next((symbol for symbol in _POLE_ELEMENTS if symbol in around.solute), SOLUTE),
        width=width,
        reach=_PROFILE_REACH * width,
        density=between(0.2, 0.7),
    )


def clear_clusters(layout: Layout, features: Sequence[Feature]) -> Layout:
    """Drop the clusters whose centres lie in a feature. A pole only distorts those it crosses."""
    kept = np.ones(len(layout.radii), bool)
    for feature in features:
        if feature.name != "pole":
            kept &= ~feature.holds(layout.centres)
    return replace(
        layout, centres=layout.centres[kept], radii=layout.radii[kept], axes=layout.axes[kept]
    )


def imprint(
    features: Sequence[Feature],
    points: np.ndarray,
    clusters: np.ndarray,
    codes: np.ndarray,
    alloy: Alloy,
    background: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Change the species `codes` and the labels of `clusters` in place.

    Returns each point's feature, from 1, and whether the point is still detected.
    """
    labels = np.zeros(len(points), np.min_scalar_type(len(features)))
    detected = np.ones(len(points), bool)
    for start in range(0, len(points), _CHUNK):
        for label, feature in enumerate(features, 1):
            checkpoint()
            held = start + np.flatnonzero(feature.holds(points[start : start + _CHUNK]))
            if feature.is_solid:
                clusters[held] = 0
                codes[held] = alloy.codes(rng.random(len(held)) < background, rng)
            elif feature.name != "pole":
                held = held[clusters[held] == 0]  # clusters that reach in stay whole, and bulk
            strength = feature.profile(points[held])
            replaced = held[rng.random(len(held)) < feature.concentration * strength]
            codes[replaced] = alloy.draw(feature.element, len(replaced), rng)
            detected[held] &= rng.random(len(held)) >= (1 - feature.density) * strength
            labels[held] = label
    return labels, detected


def tabulate(features: Sequence[Feature] = (), labels: np.ndarray | None = None) -> pd.DataFrame:
    """Return the table of `Simulation.features`."""
    settings = ("radius", "width", "reach", "element", "concentration", "density")
    rows = [
        (
            *(label, FEATURES[feature.name], feature.name, np.mean(labels == label)),
            *(*feature.point, *feature.axis, *(getattr(feature, name) for name in settings)),
        )
        for label, feature in enumerate(features, 1)
    ]
    geometry = ("x", "y", "z", "axis_x", "axis_y", "axis_z")
    return pd.DataFrame(rows, columns=["label", "kind", "name", "share", *geometry, *settings])
