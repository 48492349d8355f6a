"""Specimens that try the survey in other ways than benchmarks/needles.py. Lengths are in nm."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from benchmarks.needles import ALLOYS, Needle, needle

WITHOUT_FEATURES = ("gradient", "few precipitates", "slice", "row of precipitates")
WITH_FEATURES = (
    *("close boundaries", "junction", "several lines", "line in a slice", "skin"),
    *("feature on a gradient", "poor phase", "faint phase", "bare phase", "large particle"),
    *("lumpy line", "lumpy boundary", "capped dome"),
)


def awkward(name, seed):
    """Draw one of those named above."""
    rng = np.random.default_rng([seed, 7])
    n_ions = int(1.5e5 * 5 ** rng.random())
    if name == "slice":
        whole = needle(rng.choice(list(ALLOYS)), (), 3 * n_ions, seed)
        z = whole.positions[:, 2]
        kept = z > z.max() - rng.uniform(6, 15)
        return _as_needle(whole.positions[kept], whole.is_solute[kept], [])
    if name == "several lines":
        alloy = rng.choice(["reactor steel", "reactor steel, sparse", "random", "GP zones"])
        return needle(alloy, rng.choice(["dislocation", "loop"], 4).tolist(), 2 * n_ions, seed)
    n_ions *= 2 if name in ("bare phase", "large particle") else 1
    slender = rng.uniform(0.25, 0.5) if name == "line in a slice" else rng.uniform(2, 4)
    points, radius = _cone(n_ions, slender, rng)
    if name == "capped dome" or (name == "few precipitates" and seed % 2):
        below_apex = points[:, 2] - points[:, 2].min()
        dome = np.hypot(np.hypot(points[:, 0], points[:, 1]), below_apex - 0.8 * radius)
        points = points[(below_apex > 0.8 * radius) | (dome < 0.8 * radius)]
    matrix = np.exp(rng.uniform(np.log(0.003), np.log(0.05)))
    matrix = rng.uniform(0.02, 0.25) if name == "faint phase" else matrix
    chances = np.full(len(points), matrix)
    if "gradient" in name:
        chances = _gradient(points, radius, matrix, rng)
    features, chances = _features(name, points, radius, chances, rng)
    count = rng.integers(1, 6) if name == "few precipitates" else rng.choice([0, n_ions // 8000])
    count = n_ions // 2500 if name == "bare phase" else count
    if name == "row of precipitates":
        chances = _with_a_row(points, chances, rng.choice([0, n_ions // 20_000]), rng)
    elif count:
        size = rng.uniform(1, 6.5) if count < 6 else rng.uniform(0.8, 1.6)
        centres = points[:count] + rng.normal(0, size / 2, (count, 3))
        for feature in features:
            centres = centres[feature["distance"](centres) > 0]
        inside = cKDTree(centres).query(points, distance_upper_bound=size)[0] < size
        chances = np.where(inside, rng.uniform(0.3, 0.8), chances)
    return _as_needle(points.astype(np.float32), rng.random(len(points)) < chances, features)


def _with_a_row(points, chances, n_others, rng):
    """Add three to six spheres that touch, in a crooked row, among others of their kind."""
    size = rng.uniform(1.2, 2.5)
    count = rng.integers(3, 7)
    steps = _any_direction(rng) + rng.normal(0, rng.uniform(0, 0.25), (count, 3))
    steps *= size * rng.uniform(1.85, 2.15, (count, 1)) / np.linalg.norm(steps, axis=1)[:, None]
    row = np.cumsum(steps, axis=0)
    centres = np.concatenate([row - row.mean(axis=0) + 0.4 * points[0], points[1 : 1 + n_others]])
    inside = cKDTree(centres).query(points, distance_upper_bound=size)[0] < size
    return np.where(inside, rng.uniform(0.2, 0.8), chances)


def _as_needle(points, is_solute, features):
    return Needle(points, is_solute.astype(np.int8), ["Fe", "Cr"], ("Cr",), {}, features, [], 0)


def _cone(n_ions, slender, rng):
    """Random points in a truncated cone around the origin, and its largest radius."""
    radius = np.cbrt(n_ions / rng.uniform(20, 50) / slender / 2.5)
    points = rng.uniform(-1, 1, (int(n_ions * 1.6), 3)) * radius * np.array([1, 1, slender / 2])
    reach = radius * (0.9 + 0.2 * points[:, 2] / radius / slender)
    return points[np.hypot(points[:, 0], points[:, 1]) < reach], radius


def _gradient(points, radius, matrix, rng):
    """Linear, exponential, a broad step or radial; along the depth or in any direction."""
    along = points @ (_any_direction(rng) if rng.random() < 0.4 else [0, 0, rng.choice([-1, 1])])
    along = (along - along.min()) / np.ptp(along)
    radial = (points[:, 0] ** 2 + points[:, 1] ** 2) / radius**2
    step = 1 / (1 + np.exp((rng.uniform(0.3, 0.7) - along) / 0.15))
    shapes = [along, along, np.exp(-along * rng.uniform(2, 4)), step, radial]
    return matrix + min(matrix * rng.uniform(0.5, 8), 0.15) * shapes[rng.integers(len(shapes))]


def _any_direction(rng):
    return Rotation.random(random_state=rng).as_matrix()[0]


def _features(name, points, radius, chances, rng):
    """Return the truth of each feature, and the chances with them added."""
    tilt = Rotation.from_euler("yz", [rng.uniform(0, 0.9), rng.uniform(0, 7)]).as_matrix().T
    width = rng.uniform(1, 2)
    peak = rng.uniform(0.1, 0.3)
    if distances := _thin(name, tilt, width, rng):
        kind = "dislocation" if "line" in name else "flat boundary"
        width += 0.5 * (kind == "dislocation")
        nearest = np.min([distance(points) for distance in distances], axis=0)
        if "lumpy" in name or (name == "line in a slice" and rng.random() < 0.7):
            waves = [points @ _any_direction(rng) * rng.uniform(0.3, 1.2) + k for k in range(4)]
            peak = peak * np.exp(rng.uniform(0.15, 0.4) * np.sin(waves).sum(axis=0) / np.sqrt(2))
        truth = [{"name": kind, "distance": each, "width": width} for each in distances]
        return truth, chances + peak * 0.5 ** ((2 * nearest / width) ** 2)
    height = rng.uniform(0.3, 0.6) * points[:, 2].max()
    apex = points[:, 2].min()
    slope = 0.2 * radius / np.ptp(points[:, 2])
    centre = points[0] * [1, 1, 0.4]
    size = rng.uniform(9.5, 12)
    odds = rng.uniform(1.7, 3) ** rng.choice([-1, 1]) * chances / (1 - chances)

    def grain(at):
        return height - at @ tilt[2]

    def skin(at):
        return 0.9 * radius + slope * at[:, 2] - np.hypot(at[:, 0], at[:, 1]) - width

    solids = {
        "skin": ("cap", skin, 2 * peak),
        "capped dome": ("cap", lambda at: at[:, 2] - apex - 3 * width, 2 * peak),
        "poor phase": ("second grain", grain, 0.1 * chances),
        "faint phase": ("second grain", grain, odds / (1 + odds)),
        "bare phase": ("second grain", grain, chances),
        "large particle": ("carbide", lambda at: np.linalg.norm(at - centre, axis=1) - size, peak),
    }
    if name not in solids:
        return [], chances
    kind, distance, inside = solids[name]
    return [{"name": kind, "distance": distance}], np.where(distance(points) < 0, inside, chances)


def _thin(name, tilt, width, rng):
    """Return a function for the distance from each boundary or line."""
    if name == "close boundaries":
        gap = width * rng.uniform(2.3, 5)
        return [lambda at, way=way: abs(at @ tilt[2] - way * gap / 2) for way in (-1, 1)]
    if name == "junction":
        angles = rng.uniform(0, 7) + np.array([0, *rng.choice([[2.1, 4.2], [1.57, 3.14]])])

        def from_wing(at, angle):
            turned = at @ tilt[[0, 2]].T @ [1, 1j] * np.exp(-1j * angle)
            return np.where(turned.real > 0, abs(turned.imag), abs(turned))

        return [lambda at, angle=angle: from_wing(at, angle) for angle in angles]
    if "line" in name:
        way = Rotation.from_euler("y", rng.uniform(0.3, 1.2)).apply([0, 0, 1])
        flattening = [1, rng.uniform(0.55, 1), 1]
        return [lambda at: np.linalg.norm((at - np.outer(at @ way, way)) * flattening, axis=1)]
    return (
        [lambda at: abs(at @ tilt[2])]
        if name in ("feature on a gradient", "lumpy boundary")
        else []
    )
