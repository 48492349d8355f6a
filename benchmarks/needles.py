"""Whole needles of several elements, with precipitates, other features and known truth.

This shares no code with the package, so that it can judge the survey. Lengths are in nm.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from benchmarks.cones import BALL, LATTICES

FEATURES = {
    "flat boundary": "boundary",
    "curved boundary": "boundary",
    "dislocation": "line",
    "loop": "line",
    "carbide": "phase",
    "second grain": "phase",
    "cap": "cap",
    "pole": "pole",
}
"""What can be added to a needle, and the kind that a survey should call it."""


@dataclass(frozen=True)
class Precipitates:
    """A population. Each pair is a range, from which a needle draws one value."""

    radius: tuple  # of the sphere of equal volume
    per_nm3: tuple
    concentration: tuple
    density: tuple = (1, 1)  # of their ions as imaged, over the matrix's
    aspect: tuple = (1, 1)
    shell: str | None = None
    overlap: bool = False
    most_volume: float = 0.1


@dataclass(frozen=True)
class Alloy:
    lattice: str
    host: str
    solute: tuple
    matrix: tuple  # the range of the solute's concentration between the precipitates
    populations: tuple
    others: dict = field(default_factory=lambda: {"Cr": 0.002, "C": 0.001, "P": 0.0003})


def _alloy(lattice, host, solute, matrix, *populations, **rest):
    return Alloy(lattice, host, tuple(solute.split()), matrix, populations, **rest)


_P = Precipitates
_ZONES = _P((0.8, 1.5), (1e-3, 6e-3), (0.2, 0.6), (1, 1.8))
ALLOYS = {
    "reactor steel": _alloy(
        "bcc", "Fe", "Mn Ni Si", (0.012, 0.03), _P((0.9, 1.8), (7e-4, 2e-3), (0.3, 0.6), (1, 1.8))
    ),
    "GP zones": _alloy("fcc", "Al", "Zn Mg", (0.015, 0.035), _ZONES),
    "Al-Mg-Si, naturally aged": _alloy(
        "fcc", "Al", "Mg Si", (0.007, 0.014), _P((0.65, 1), (2e-3, 1e-2), (0.15, 0.3))
    ),
    "random": _alloy("fcc", "Al", "Mg Si", (0.005, 0.04)),
    "reactor steel, sparse": _alloy(
        "bcc", "Fe", "Mn Ni Si", (0.012, 0.03), _P((0.7, 2), (1e-4, 7e-4), (0.3, 0.6), (1, 3))
    ),
    "Fe-Cu": _alloy(
        "bcc", "Fe", "Cu", (0.001, 0.005), _P((1, 3), (1e-4, 1e-3), (0.5, 1), (1.5, 3))
    ),
    "Al-Mg-Si rods": _alloy(
        "fcc",
        "Al",
        "Mg Si",
        (0.002, 0.008),
        _P((1.2, 2.2), (2e-4, 1e-3), (0.3, 0.7), aspect=(4, 10)),
    ),
    "Al-Zn-Mg, zones and plates": _alloy(
        "fcc",
        "Al",
        "Zn Mg",
        (0.01, 0.03),
        _P((2, 4), (1e-4, 3e-4), (0.4, 0.7), (1.5, 3), aspect=(0.17, 0.4)),
        _ZONES,
    ),
    "GP zones, touching": _alloy(
        "fcc",
        "Al",
        "Zn Mg",
        (0.01, 0.03),
        _P((1, 1.5), (6e-3, 1e-2), (0.15, 0.5), (1.5, 3), overlap=True, most_volume=0.15),
    ),
    "two sizes": _alloy(
        "bcc",
        "Fe",
        "Ni Cu",
        (0.005, 0.02),
        _P((2.5, 3.5), (1.5e-4, 3e-4), (0.4, 0.7)),
        _P((0.7, 1.1), (1e-3, 4e-3), (0.4, 0.7)),
    ),
    "Al3(Sc,Zr)": _alloy(
        "fcc",
        "Al",
        "Sc",
        (0.0001, 0.0005),
        _P((1.5, 5), (2e-5, 1e-4), (0.2, 0.28), (0.3, 0.8), shell="Zr"),
    ),
    "oxide-strengthened steel": _alloy(
        "bcc",
        "Fe",
        "Y TiO O",
        (0.001, 0.004),
        _P((1, 2.5), (1e-4, 1e-3), (0.1, 0.7), (1.5, 4), shell="Cr"),
        others={"Cr": 0.14, "W": 0.005},
    ),
    "Fe-Cr": _alloy(
        "bcc",
        "Fe",
        "Cr",
        (0.08, 0.2),
        _P((1, 3), (1e-3, 5e-3), (0.55, 0.9), (1.2, 2), overlap=True, most_volume=0.45),
    ),
    "Ni superalloy": _alloy(
        "fcc",
        "Ni",
        "Al",
        (0.03, 0.08),
        _P((1.5, 7), (3e-4, 4e-3), (0.17, 0.25), overlap=True, most_volume=0.6),
        others={"Cr": 0.1},
    ),
}


@dataclass(frozen=True)
class Needle:
    """A specimen. `truth` describes all precipitates; `populations` and `features` hold dicts."""

    positions: np.ndarray
    codes: np.ndarray
    elements: list
    solute: tuple
    truth: dict
    features: list
    populations: list
    intensity: float

    @property
    def is_solute(self):
        return np.isin(self.codes, [self.elements.index(name) for name in self.solute])


@dataclass(frozen=True)
class _Shape:
    """A truncated cone or a box, with its tip at z = 0."""

    radius: float
    tip: float
    height: float
    square: bool

    def radius_at(self, z):
        return self.radius * (self.tip + (1 - self.tip) * z / self.height)

    def holds(self, points):
        x, y, z = points.T
        across = np.maximum(abs(x), abs(y)) if self.square else np.hypot(x, y)
        return (z >= 0) & (z <= self.height) & (across <= self.radius_at(z))

    def somewhere(self, rng, depths, off_axis=0.4):
        z, angle = rng.uniform(*depths) * self.height, rng.uniform(0, 2 * np.pi)
        reach = rng.uniform(0, off_axis) * self.radius_at(z)
        return np.array([reach * np.cos(angle), reach * np.sin(angle), z])


def needle(alloy, features=(), n_ions=1_000_000, seed=0):
    """Draw a needle of one of `ALLOYS` with some of `FEATURES`. All else follows from the seed."""
    rng, recipe = np.random.default_rng(seed), ALLOYS[alloy]
    cell = LATTICES[recipe.lattice] @ Rotation.random(random_state=rng).as_matrix()
    efficiency = rng.uniform(0.37, 0.8)
    intensity = efficiency / abs(np.linalg.det(cell))
    shape = _draw_shape(n_ions / efficiency * abs(np.linalg.det(cell)), rng)
    points = _sites(shape, cell, efficiency, rng)
    matrix = rng.uniform(*recipe.matrix)
    drift = 1 + rng.uniform(-0.1, 0.1) * (2 * points[:, 2] / shape.height - 1)
    chances = {"solute": matrix * drift}
    chances |= {name: np.full(len(points), share) for name, share in recipe.others.items()}
    # With their own random numbers, features leave the rest of the needle as it was.
    feature_rng = np.random.default_rng([seed, 1])
    made = [_MAKERS[name](shape, feature_rng) for name in features if name != "pole"]

    shifts = np.zeros_like(points)
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    populations = [
        _precipitate(each, shape, tree, made, chances, shifts, rng) for each in recipe.populations
    ]
    truth = {"background_concentration": matrix * drift.mean()} | _pooled(populations)
    in_matrix = chances["solute"] < 1.2 * matrix
    for feature in made:
        _enrich(feature, points, chances)
    points = points + shifts
    described = [feature["truth"] for feature in made]
    if "pole" in features:
        points, kept, pole = _pole(shape, points, chances, matrix, feature_rng)
        points, chances = points[kept], {name: values[kept] for name, values in chances.items()}
        in_matrix = in_matrix[kept]
        described.append(pole)
    codes, elements = _draw_elements(recipe, chances, rng)
    positions = _image(points, rng).astype(np.float32)
    if (hits := np.random.default_rng([seed, 2])).random() < 1 / 3 and populations:
        _pair_up(positions, np.flatnonzero(in_matrix & (codes < len(recipe.solute))), hits)
    return Needle(
        positions, codes, elements, recipe.solute, truth, described, populations, intensity
    )


def _pooled(populations):
    if not populations:
        return {}
    volumes = [each["volume"] for each in populations]
    return {"number_density": sum(each["number_density"] for each in populations)} | {
        name: np.average([each[name] for each in populations], weights=volumes)
        for name in ("weighted_radius", "cluster_concentration")
    }


def _pair_up(positions, solute, rng):
    """Swap ions, so that up to a tenth of the matrix's solute is in pairs, as multiple hits are."""
    first, second = rng.choice(solute, (2, int(rng.uniform(0, 0.05) * len(solute))), replace=False)
    gaps = rng.normal(0, np.exp(rng.uniform(np.log(0.15), 0)), (len(first), 3))
    gaps[:, 2] *= rng.choice([0.1, 1])
    tree = cKDTree(positions, balanced_tree=False, compact_nodes=False)
    near = tree.query(positions[first] + gaps, 2)[1]
    partner = np.where(near[:, 0] == first, near[:, 1], near[:, 0])
    positions[second], positions[partner] = positions[partner], positions[second]


def _draw_shape(volume, rng):
    square = rng.random() < 0.25
    tip, slender = 1 if square else rng.uniform(0.45, 0.9), rng.uniform(2.2, 4.5)
    section = 4 if square else np.pi * (1 + tip + tip**2) / 3
    radius = np.cbrt(volume / section / slender)
    return _Shape(radius, tip, slender * radius, square)


def _sites(shape, cell, efficiency, rng):
    low, high = shape.radius * np.array([[-1, -1, 0], [1, 1, shape.height / shape.radius]])
    if rng.random() < 0.3:
        count = int(np.prod(high - low) * efficiency / abs(np.linalg.det(cell)))
        points = rng.uniform(low, high, (count, 3))
        return points[shape.holds(points)]
    corners = np.stack(np.meshgrid(*zip(low, high, strict=True)), -1).reshape(-1, 3)
    steps = corners @ np.linalg.inv(cell)
    first, second, third = map(np.arange, np.floor(steps.min(axis=0)), steps.max(axis=0))
    plane = (second[:, None, None] * cell[1] + third[:, None] * cell[2]).reshape(-1, 3)
    plane = plane[np.argsort(plane[:, 2])]
    depths, planes = plane[:, 2].copy(), []
    for offset in first[:, None] * cell[0]:
        start, stop = np.searchsorted(depths, [-offset[2], shape.height - offset[2]])
        sites = plane[start:stop][rng.random(stop - start) < efficiency] + offset
        planes.append(sites[shape.holds(sites)])
    return np.concatenate(planes)


def _direction(rng, tilts):
    tilt, turn = np.radians(rng.uniform(*tilts)), rng.uniform(0, 2 * np.pi)
    return np.array([np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)])


def _precipitate(population, shape, tree, made, chances, shifts, rng):
    mean, rich, squeeze, aspect = (
        rng.uniform(*getattr(population, name))
        for name in ("radius", "concentration", "density", "aspect")
    )
    blur = rng.uniform(0.05, 0.25)
    cube = mean**3 * (1 + 3 * blur**2)
    per_nm3 = np.exp(rng.uniform(*np.log(population.per_nm3)))
    per_nm3 = min(per_nm3, population.most_volume / (BALL * cube))
    low = np.array([-shape.radius, -shape.radius, 0]) - 2 * mean
    high = np.array([shape.radius, shape.radius, shape.height]) + 2 * mean
    count = round(per_nm3 * np.prod(high - low))
    radii = np.maximum(rng.normal(mean, blur * mean, count), 0.2 * mean)
    centers = rng.uniform(low, high, (count, 3))
    for _ in range(0 if population.overlap else 200):
        i, j = cKDTree(centers).query_pairs(2 * radii.max(initial=0), output_type="ndarray").T
        moved = np.unique(j[np.linalg.norm(centers[i] - centers[j], axis=1) < radii[i] + radii[j]])
        if not len(moved):
            break
        centers[moved] = rng.uniform(low, high, (len(moved), 3))
    variants = Rotation.random(random_state=rng).as_matrix()
    axes = variants[[rng.integers(3) for _ in radii]]
    for feature in made:
        clear = feature["distance"](centers) > feature["free_zone"]
        centers, radii, axes = centers[clear], radii[clear], axes[clear]

    if population.shell:
        chances.setdefault(population.shell, np.full(tree.n, 0.0002))
    for center, radius, axis in zip(centers, radii, axes, strict=True):
        across = radius / np.cbrt(aspect)
        near = np.array(tree.query_ball_point(center, 2 * across * max(aspect, 1)), int)
        offsets = tree.data[near] - center
        along = offsets @ axis
        reach = np.sqrt((offsets**2).sum(axis=1) - along**2 * (1 - aspect**-2)) / across
        chances["solute"][near[reach <= 1]] = rich
        if population.shell:
            chances[population.shell][near[(reach > 0.9) & (reach < 1.3)]] += 0.12
        # Local magnification moves ions sideways, and fades out over one more radius.
        pull = (squeeze**-0.5 - 1) * np.clip(2 - reach, 0, 1)
        shifts[near, :2] += pull[:, None] * offsets[:, :2]
    return {
        "weighted_radius": mean * (1 + 6 * blur**2 + 3 * blur**4) / (1 + 3 * blur**2),
        "cluster_concentration": rich,
        "number_density": per_nm3,
        "mean_radius": mean,
        "aspect_ratio": aspect,
        "density_ratio": squeeze,
        "volume": per_nm3 * BALL * cube,
    }


def _segregated(name, distance, rng, widths, peaks, free_zone, **truth):
    """A Gaussian or flat profile around a surface or a curve, whose width is at half height."""
    width, flat = rng.uniform(*widths), rng.random() < 0.3
    peak = np.exp(rng.uniform(*np.log(peaks)))

    def weight(points):
        relative = 2 * distance(points) / width
        return (relative < 1) * 1.0 if flat else 0.5 ** (relative**2)

    return {
        "distance": distance,
        "weight": weight,
        "adds": {"solute": peak, "P": rng.uniform(0, 0.03)},
        "free_zone": free_zone,
        "truth": {"name": name, "distance": distance, "width": width, "peak": peak} | truth,
    }


def _boundary(shape, rng, curved=False):
    center, normal = shape.somewhere(rng, (0.3, 0.8)), _direction(rng, (0, 75))
    bend, ripple = rng.uniform(1.3, 4) * shape.radius, rng.random() < 0.5
    sideways = np.cross(normal, _direction(rng, (0, 180)))
    wave = sideways / np.linalg.norm(sideways) * 2 * np.pi / rng.uniform(2, 3) / shape.radius
    height = rng.uniform(0.08, 0.2) * shape.radius

    def distance(points):
        offsets = points - center
        if not curved:
            return abs(offsets @ normal)
        if ripple:
            return abs(offsets @ normal - height * np.sin(offsets @ wave))
        return abs(np.linalg.norm(offsets - bend * normal, axis=1) - bend)

    name, zone = "curved boundary" if curved else "flat boundary", rng.choice([0, 2, 4, 6])
    return _segregated(name, distance, rng, (1, 3), (0.05, 0.3), zone, normal=normal, zone=zone)


def _dislocation(shape, rng):
    center, direction = shape.somewhere(rng, (0.3, 0.85)), _direction(rng, (20, 90))
    sideways = np.cross(direction, _direction(rng, (0, 180)))
    sideways *= rng.uniform(0, 2.5) / np.linalg.norm(sideways)
    period = rng.uniform(25, 60)

    def distance(points):
        along = (points - center) @ direction
        curve = np.outer(along, direction) + np.outer(np.sin(2 * np.pi * along / period), sideways)
        return np.linalg.norm(points - center - curve, axis=1)

    zone = rng.uniform(0, 3)
    return _segregated("dislocation", distance, rng, (1.5, 3), (0.1, 0.4), zone, normal=direction)


def _loop(shape, rng):
    center, normal = shape.somewhere(rng, (0.3, 0.8), 0.25), _direction(rng, (0, 90))
    radius = min(rng.uniform(4, 9), 0.7 * shape.radius_at(center[2]))

    def distance(points):
        along = (points - center) @ normal
        across = np.sqrt(np.maximum(((points - center) ** 2).sum(axis=1) - along**2, 0))
        return np.hypot(along, across - radius)

    zone, length = rng.uniform(0, 3), 2 * np.pi * radius
    return _segregated("loop", distance, rng, (1.5, 2.5), (0.1, 0.4), zone, length=length)


def _solid(name, distance, adds, rng):
    """A phase whose signed `distance` is negative inside. It holds no precipitates."""
    edge = rng.uniform(0.1, 0.6)
    return {
        "distance": distance,
        "weight": lambda points: (1 - np.tanh(distance(points) / edge)) / 2,
        "adds": adds,
        "free_zone": rng.uniform(0, 2),
        "truth": {"name": name, "distance": distance, "adds": adds},
    }


def _carbide(shape, rng):
    center = shape.somewhere(rng, (0.4, 0.85), 0.8)
    axes = min(rng.uniform(5.5, 10), 0.75 * shape.radius) * np.exp(rng.uniform(-0.25, 0.25, 3))
    frame = Rotation.random(random_state=rng).as_matrix() / axes

    def distance(points):
        return (np.linalg.norm((points - center) @ frame, axis=1) - 1) * axes.min()

    adds = {"C": 0.25, "Cr": rng.uniform(0, 0.2), "solute": rng.choice([-1, 0, 0.08, 0.25])}
    return _solid("carbide", distance, adds, rng)


def _second_grain(shape, rng):
    center, normal = shape.somewhere(rng, (0.72, 0.85)), _direction(rng, (0, 40))
    adds = [{"solute": rng.uniform(0.08, 0.2)}, {"Cr": 0.15, "solute": -1}][rng.integers(2)]
    return _solid("second grain", lambda points: (center - points) @ normal, adds, rng)


def _cap(shape, rng):
    thickness, dome = rng.uniform(1.5, 7), rng.choice([0, 0.25]) / shape.radius_at(0)

    def distance(points):
        return points[:, 2] - thickness - dome * (points[:, 0] ** 2 + points[:, 1] ** 2)

    adds = [{"O": 0.5}, {"O": 0.3, "solute": 0.15}, {"solute": rng.uniform(0.1, 0.6)}]
    return _solid("cap", distance, adds[rng.integers(3)], rng)


_MAKERS = {
    "flat boundary": _boundary,
    "curved boundary": lambda shape, rng: _boundary(shape, rng, curved=True),
    "dislocation": _dislocation,
    "loop": _loop,
    "carbide": _carbide,
    "second grain": _second_grain,
    "cap": _cap,
}


def _enrich(feature, points, chances):
    """Add to each element's chance. A negative amount takes nine tenths of the element away."""
    weight = feature["weight"](points)
    for name, amount in feature["adds"].items():
        before = chances.get(name, 0)
        chances[name] = before + amount * weight if amount >= 0 else before * (1 - 0.9 * weight)


def _pole(shape, points, chances, matrix, rng):
    """A column that loses ions or pushes them aside. It may follow the cone and have zone lines."""
    foot = shape.somewhere(rng, (1, 1), 0.6)[:2]
    spread = shape.radius_at(points[:, 2:]) / shape.radius if rng.random() < 0.5 else 1
    offsets = points[:, :2] - foot * spread
    width, density = rng.uniform(2, 5), rng.uniform(0.2, 0.7)
    squared = (offsets**2).sum(axis=1) + 1e-12
    scale = (width / 2) ** 2 / np.log(2)
    weight, lost = np.exp(-squared / scale), np.zeros(len(points))
    enrichment = rng.choice([1, rng.uniform(1.5, 6)], p=[0.25, 0.75])
    if rng.random() < 0.5:
        lost = (1 - density) * weight
    else:
        # Each ring moves out to where a Gaussian dip leaves as many ions inside it as before.
        after = np.linspace(0, 3 * squared.max() ** 0.5, 4000) ** 2
        before = after - (1 - density) * scale * (1 - np.exp(-after / scale))
        moved = np.interp(squared, before, after)
        points = points.copy()
        points[:, :2] += offsets * (np.sqrt(moved / squared) - 1)[:, None]
        weight = np.exp(-moved / scale)
    turn = rng.uniform(0, np.pi)
    for angle in turn + np.pi / 2 * np.arange(rng.choice([0, 0, 1, 2])):
        across = offsets @ [np.cos(angle), np.sin(angle)]
        lost = np.maximum(lost, 0.6 * (1 - density) * 0.5 ** ((across / 0.7) ** 2))
    chances["solute"] = chances["solute"] + matrix * (enrichment - 1) * weight
    truth = {"name": "pole", "width": width, "density": density, "enrichment": enrichment}
    truth["distance"] = lambda at: np.linalg.norm(
        at[:, :2] - foot * (shape.radius_at(at[:, 2:]) / shape.radius if np.ndim(spread) else 1),
        axis=1,
    )
    return points, rng.random(len(points)) >= lost, truth


def _draw_elements(recipe, chances, rng):
    solute = chances.pop("solute")
    chances = {name: solute / len(recipe.solute) for name in recipe.solute} | {
        name: values for name, values in chances.items() if name not in recipe.solute
    }
    draws, total = rng.random(len(solute)), np.zeros(len(solute))
    codes = np.zeros(len(solute), np.int8)
    for values in chances.values():
        total += values
        codes += draws >= total
    return codes, [*chances, recipe.host]


def _image(points, rng):
    """Add errors of position, and slow waves of density."""
    for _ in range(rng.choice([0, 3])):
        direction, period = _direction(rng, (0, 180)), rng.uniform(15, 50)
        phase = points @ direction * (2 * np.pi / period) + rng.uniform(0, 2 * np.pi)
        shift = rng.uniform(0, 0.1) * period / (2 * np.pi)
        points = points + shift * np.sin(phase)[:, None] * direction
    return points + rng.normal(size=points.shape) * rng.uniform(0, 0.5) * np.array([1, 1, 1 / 3])
