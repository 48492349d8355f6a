"""Simulated specimens with known clusters."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from napari_ripley.base.checks import number, positive, whole_number
from napari_ripley.base.errors import InputError
from napari_ripley.base.results import Result, plain
from napari_ripley.base.stored import stored
from napari_ripley.base.wording import figure, settings
from napari_ripley.data.pattern import Pattern, require_labels
from napari_ripley.running.memory import require_memory
from napari_ripley.running.parallel import run_cancellable
from napari_ripley.running.progress import Progress
from napari_ripley.simulation.hosts import HOSTS, PAPER_INTENSITY, fill_box, in_cone
from napari_ripley.simulation.placement import fit_layout, mark_fractions, mark_independently
from napari_ripley.simulation.population import PLACEMENTS, RADIUS_DISTRIBUTIONS, Population
from napari_ripley.spatial.regions import Box, as_triple

DEPTH_NOISE_SHARE = 1 / 3
"""Set by judgement: an atom probe resolves depth several times better than width."""
_FULLEST = 0.55
"""Set by judgement, somewhat below the 0.64 of randomly packed equal spheres."""
_BYTES_PER_POINT = 130


@stored("Simulation", "pattern", "centers", "radii", "labels", "truth", "arguments")
@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """A simulated pattern, and the truth behind it.

    Attributes
    ----------
    pattern : Pattern
    centers, radii : arrays of float
        In nm, of every cluster that reaches into the specimen's bounding box.
    labels : (n,) array of int
        For each point, 0 in the matrix, or 1 plus the index of its cluster.
    truth : dict
        The population's values, under the names that an `Estimate` uses.
    arguments : dict
        The keywords of `simulate` that make this again. A twin has only its seed.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> nr.simulate(size=20, mean_radius=2.5, radius_blur=0).truth["weighted_radius"]
    2.5
    """

    pattern: Pattern
    centers: np.ndarray
    radii: np.ndarray
    labels: np.ndarray
    truth: dict[str, float]
    arguments: dict[str, Any]

    kind: ClassVar[str] = "simulation"
    _function: ClassVar[str] = "simulate"
    _title: ClassVar[str] = "Simulation"
    _json_key: ClassVar[str | None] = None

    def __post_init__(self) -> None:
        require_labels(self.pattern, self.labels, len(self.radii))

    @property
    def notes(self) -> tuple[str, ...]:
        return self.pattern.notes

    @property
    def _subject(self) -> None:
        return None

    def _methods(self) -> str:
        return f"The data were simulated ({settings(self.arguments)})."

    def _compared(self) -> dict[str, dict[str, str]]:
        return {"Truth": {name: figure(value) for name, value in self.truth.items()}}

    def __repr__(self) -> str:
        return (
            f"<Simulation: {len(self.radii):,} clusters of weighted radius "
            f"{self.truth['weighted_radius']:.4g} among {len(self.pattern):,} points>"
        )

    def to_dict(self) -> dict[str, Any]:
        return plain(
            {
                "pattern": self.pattern,
                "n_clusters": len(self.radii),
                "truth": self.truth,
                "arguments": self.arguments,
            }
        )


def simulate(
    *,
    mean_radius: float = 4.5,
    cluster_concentration: float = 0.212,
    background_concentration: float = 0.03,
    radius_blur: float = 0.238,
    position_blur: float = 0.2,
    solute_fraction: float = 0.0511,
    size: ArrayLike = 60,
    seed: int = 0,
    host: str = "packing",
    density: float = PAPER_INTENSITY,
    detection_efficiency: float = 1.0,
    shape: str = "box",
    placement: str = "even",
    radius_distribution: str = "normal",
    aspect_ratio: float = 1.0,
    position_noise: ArrayLike = 0.0,
    interface_width: float = 0.0,
    density_ratio: float = 1.0,
    progress: Progress | None = None,
) -> Simulation:
    """Simulate solute clusters. The defaults are the paper's twin of its AlMgZn alloy.

    Lengths are in the unit that `density` sets: give it per nm³ (60.2 for aluminium) to work in nm.

    Parameters
    ----------
    mean_radius : float
        In nm.
    cluster_concentration, background_concentration : float
        The solute's fraction inside and outside clusters.
    radius_blur : float
        The standard deviation of the radii over their mean.
    position_blur : float
        How far evenly placed clusters are shifted, as a fraction of their separation.
    solute_fraction : float
        The solute's fraction overall, which sets the number of clusters. Equal to
        `background_concentration`, it gives random solute.
    size : float or three floats
        The sides of the box, in nm.
    seed : int
    host : {"packing", "bcc", "fcc", "poisson"}
        Where the atoms sit. "packing" is randomly close-packed spheres.
    density : float
        Atoms per nm³.
    detection_efficiency : float
        The fraction of the atoms that is kept, at random.
    shape : {"box", "cone"}
        The cone is a needle along z in that box, half as wide at z = 0.
    placement : {"even", "random"}
        "even" is as in the paper, with each cluster given exactly its share of solute. With
        "random", each ion is solute by chance. Clusters never overlap.
    radius_distribution : {"normal", "lognormal"}
    aspect_ratio : float
        Above 1 for long clusters and below 1 for flat ones, of unchanged volume.
    position_noise : float or three floats
        The standard deviation of each ion's sideways error, in nm, with a third of it in depth.
        Or those along x, y and z.
    interface_width : float
        The standard deviation, in nm, over which the concentration steps at an interface.
    density_ratio : float
        Local magnification, as the ion density in clusters over that of the matrix.
    progress : callable, optional
        Called with the fraction done and the step. Returning False cancels.

    Returns
    -------
    Simulation

    References
    ----------
    Vincent, Proudian and Zimmerman (2021), Ultramicroscopy 220, 113151.

    Examples
    --------
    >>> import napari_ripley as nr
    >>> made = nr.simulate(size=10, host="fcc", density=60.2, mean_radius=1, seed=1)
    >>> round(made.pattern.solute_fraction, 2)
    0.05
    """
    population = _checked_population(
        Population(
            positive("mean_radius", mean_radius),
            number("cluster_concentration", cluster_concentration, 0, 1, ends="(]"),
            number("background_concentration", background_concentration, 0, 1, ends="[)"),
            number("radius_blur", radius_blur, 0, 0.6),
            number("position_blur", position_blur, 0, 1),
            number("solute_fraction", solute_fraction, 0, 1, ends="()"),
            one_of("placement", placement, PLACEMENTS),
            one_of("radius_distribution", radius_distribution, RADIUS_DISTRIBUTIONS),
            number("aspect_ratio", aspect_ratio, 0.05, 20),
        )
    )
    noise = [number("position_noise", sd, 0) for sd in as_triple("position_noise", position_noise)]
    if np.ndim(position_noise) == 0:
        noise[2] *= DEPTH_NOISE_SHARE
    specimen = _Specimen(
        np.array([positive("size", side) for side in as_triple("size", size)]),
        one_of("shape", shape, ("box", "cone")),
        one_of("host", host, HOSTS),
        positive("density", density),
        number("detection_efficiency", detection_efficiency, 0, 1, ends="(]"),
        np.array(noise),
        number("interface_width", interface_width, 0),
        number("density_ratio", density_ratio, 0.3, 4),
    )
    arguments = {
        **vars(population),
        **vars(specimen),
        "size": size,
        "position_noise": position_noise,
        "seed": whole_number("seed", seed),
    }
    return run_cancellable(
        lambda: _build(population, specimen, plain(arguments)), progress, "Simulating"
    )


def one_of(name: str, value: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"{name} is {value!r}, but must be one of {', '.join(choices)}.")
    return value.lower()


@dataclass(frozen=True)
class _Specimen:
    size: np.ndarray
    shape: str
    host: str
    density: float
    detection_efficiency: float
    position_noise: np.ndarray
    interface_width: float
    density_ratio: float

    def holds(self, points: np.ndarray) -> np.ndarray:
        if self.shape == "cone":
            return in_cone(points, self.size)
        x, y, z = ((points >= 0) & (points <= self.size)).T
        return x & y & z


def _checked_population(population: Population) -> Population:
    low, high = population.background_concentration, population.cluster_concentration
    overall = population.solute_fraction
    if not (low <= overall < high or low == overall == high):
        raise InputError(
            f"solute_fraction ({overall:g}) must lie between background_concentration ({low:g}) "
            f"and cluster_concentration ({high:g}), since it is their average."
        )
    if population.volume_fraction > _FULLEST:
        raise InputError(
            f"The clusters would fill {population.volume_fraction:.0%} of the volume, and over "
            f"{_FULLEST:.0%} do not fit. Raise cluster_concentration or lower solute_fraction."
        )
    return population


def _build(population: Population, specimen: _Specimen, arguments: dict[str, Any]) -> Simulation:
    # Ions that start outside may be moved in.
    margin = 4 * specimen.position_noise + (specimen.density_ratio != 1) * population.mean_radius
    bounds = (-margin, specimen.size + margin)
    volume = float(np.prod(bounds[1] - bounds[0]))
    intensity = specimen.density * specimen.detection_efficiency
    require_memory(
        volume * (intensity * _BYTES_PER_POINT + population.number_density * 1000),
        f"Simulating {volume * intensity:,.0f} points",
        "Lower size or density, or raise mean_radius.",
    )
    rng = np.random.default_rng(arguments["seed"])
    points = fill_box(
        specimen.host, *bounds, specimen.density, rng, kept=specimen.detection_efficiency
    )
    inside: np.ndarray | slice = slice(None)
    if margin.any() or specimen.shape != "box":
        inside = specimen.holds(points)
    if len(points[inside]) * population.solute_fraction < 2:
        raise InputError("The specimen would hold next to no solute. Raise size or density.")
    layout = fit_layout(population, points[inside], bounds, rng)
    if specimen.interface_width:
        labels = layout.label(points + rng.normal(0, specimen.interface_width, points.shape))
    else:
        labels = layout.label(points)
    mark = mark_fractions if population.placement == "even" else mark_independently
    is_solute = mark(labels, population, rng)
    if margin.any():
        layout.magnify(points, specimen.density_ratio)
        points += rng.standard_normal(points.shape) * specimen.position_noise
        inside = specimen.holds(points)
    window = Box(0, specimen.size) if specimen.shape == "box" else None
    pattern = Pattern(points[inside], is_solute[inside], window)
    return Simulation(
        pattern, layout.centres, layout.radii, labels[inside], population.truth(), arguments
    )
