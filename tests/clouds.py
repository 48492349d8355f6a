"""Random clouds of known volume, for the tests and the benchmark of windows.

Each function of `CLOUDS` takes a rough number of points and a generator. It returns the points,
the true volume, and the regions to which they were cropped.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import napari_ripley as nr


def spread(low, high, rng, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def box(n, rng, sides=None):
    sides = 30 * spread(1, 3, rng, 3) if sides is None else rng.permutation(sides)
    return rng.random((n, 3)) * sides + rng.uniform(-50, 50, 3), np.prod(sides), ()


def slab(n, rng):
    return box(n, rng, [100, rng.uniform(50, 100), spread(0.5, 15, rng)])


def rod(n, rng):
    return box(n, rng, [1000, *spread(2, 40, rng, 2)])


def frustum(n, rng, radius, height, taper=1.0, bore=0.0):
    """A cone from `taper` times the radius up to it, without the share `bore` of each radius."""
    z = rng.random(n)
    width = np.cbrt(taper**3 + z * (1 - taper**3))
    z = z if taper == 1 else (width - taper) / (1 - taper)
    reach = radius * width * np.sqrt(rng.uniform(bore**2, 1, n))
    angle = rng.uniform(0, 2 * np.pi, n)
    points = np.column_stack([reach * np.cos(angle), reach * np.sin(angle), height * z])
    return points, np.pi * radius**2 * height * (1 + taper + taper**2) / 3 * (1 - bore**2), ()


def needle(n, rng):
    return frustum(n, rng, 20, spread(40, 200, rng), rng.uniform(0, 0.9))


def long_needle(n, rng):
    return frustum(n, rng, 8, spread(200, 3000, rng), rng.uniform(0, 0.9))


def disc(n, rng):
    return frustum(n, rng, 50, spread(1, 15, rng))


def ball(n, rng, hollow=0.0):
    unit = rng.standard_normal((n, 3))
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    points = 20 * unit * np.cbrt(rng.uniform(hollow**3, 1, (n, 1)))
    return points, 4 / 3 * np.pi * 20**3 * (1 - hollow**3), ()


def tilted(make):
    def turned(n, rng):
        points, volume, _ = make(n, rng)
        axis = rng.standard_normal(3)
        turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * spread(0.01, 1.5, rng))
        return turn.apply(points), volume, ()

    return turned


def partly_filled_slice(n, rng):
    """A slice along a cylinder's axis or across it, cropped by a box that is too wide."""
    thickness = spread(1, 6, rng)
    points, volume, _ = frustum(n, rng, 40, thickness)
    half = rng.uniform(41, 60)
    return points, volume, [nr.Box((-half, -half, 0), (half, half, thickness))]


def dented_box(n, rng):
    """A box or a slab that lacks a corner, a stretch of a face, or a part of its inside."""
    sides = np.array([60, 60, spread(2, 60, rng)])
    size = np.r_[rng.uniform(0.15, 0.7, 2), rng.choice([1, rng.uniform(0.3, 1)])]
    low = (1 - size) * rng.choice([0, 0.5], 3)
    points = rng.random((n, 3))
    points = points[~((points > low) & (points < low + size)).all(axis=1)]
    return points * sides, sides.prod() * (1 - size.prod()), ()


def cap(n, rng):
    """The first few nm of a needle: a dome of even depth."""
    points, volume, _ = frustum(n, rng, 20, spread(1, 30, rng))
    points[:, 2] += (points[:, :2] ** 2).sum(axis=1) / spread(40, 400, rng)
    return points, volume, ()


def graded(make):
    """The density changes up to tenfold, along an axis or from the middle outwards."""

    def thinned(n, rng):
        points, volume, _ = make(2 * n, rng)
        scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0)
        place = rng.choice([*scaled.T, np.hypot(*(scaled[:, :2] - 0.5).T)])
        place = place / place.max() if rng.random() < 0.7 else 1 - place / place.max()
        return points[rng.random(len(points)) < spread(1.5, 10, rng) ** -place], volume, ()

    return thinned


def clumps(make, cropped=False):
    """Clumps with no host: on a sparse background, or for one in three on none."""

    def clumped(n, rng):
        points, volume, _ = make(n, rng)
        low, high = points.min(axis=0), points.max(axis=0)
        count = max(int(n / spread(5, 300, rng)), 20)
        radius = np.cbrt(spread(0.002, 0.08, rng) * volume / count * 0.75 / np.pi)
        members = points[rng.integers(count, size=n)] + ball(n, rng)[0] * radius / 20
        members = members[((members >= low) & (members <= high)).all(axis=1)]
        background = points[: int(n * spread(0.03, 1, rng)) * (rng.random() > 1 / 3)]
        return np.vstack([members, background]), volume, [nr.Box(low, high)] * cropped

    return clumped


def crystal(n, rng):
    """A periodic snapshot of a cubic crystal, cold or warm, from two cells thick."""
    fcc = [(0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)]
    basis = np.array([fcc, [(0, 0, 0), (0.5, 0.5, 0.5)]][rng.integers(2)])
    aspect = spread(1, 20, rng, 3)
    cells = np.maximum(aspect * np.cbrt(n / len(basis) / aspect.prod()), 2).astype(int)
    points = (np.indices(cells).reshape(3, -1).T[:, None] + basis).reshape(-1, 3)
    points = points + rng.choice([0, 0.25]) + rng.normal(0, rng.choice([0, 0.03]), points.shape)
    return 0.4 * (points % cells), 0.4**3 * cells.prod(), ()


def blurred(n, rng):
    points, volume, _ = rng.choice([needle, long_needle])(n, rng)
    return points + rng.normal(0, spread(0.05, 1, rng), points.shape), volume, ()


def with_strays(n, rng):
    points, volume, _ = rng.choice([needle, long_needle, slab, disc])(n, rng)
    low, high = points.min(axis=0), points.max(axis=0)
    strays = low + (high - low) * rng.uniform(-0.5, 1.5, (rng.integers(1, n // 500 + 2), 3))
    return np.vstack([points, strays]), volume, ()


BOXES = {
    "box": box,
    "slab": slab,
    "rod": rod,
    "crystal": crystal,
    "box of uneven density": graded(lambda n, rng: rng.choice([box, slab])(n, rng)),
    "clumps in a box": clumps(box),
    "clumps in a slab": clumps(slab),
    "clumps in a cropped slab": clumps(slab, cropped=True),
}
CONVEX = {
    "needle": needle,
    "long needle": long_needle,
    "disc": disc,
    "sphere": ball,
    "tilted slab": tilted(slab),
    "tilted rod": tilted(rod),
    "tilted long needle": tilted(long_needle),
    "partly filled slice": partly_filled_slice,
}
CONCAVE = {
    "hollow sphere": lambda n, rng: ball(n, rng, rng.uniform(0.2, 0.95)),
    "tube or ring": lambda n, rng: frustum(
        n, rng, 20, spread(1, 500, rng), 1, rng.uniform(0.1, 0.9)
    ),
    "dented box": dented_box,
    "cap": cap,
}
UNIFORM = {"box", "slab", "rod", *CONVEX, *CONCAVE}
CLOUDS = {
    **BOXES,
    **CONVEX,
    **CONCAVE,
    "needle of uneven density": graded(lambda n, rng: rng.choice([needle, long_needle])(n, rng)),
    "clumps in a needle": clumps(needle),
    "blurred needle": blurred,
    "with strays": with_strays,
}


def clusters_in(sides, is_needle, rng, radius=2.0, ions=10.0, blur=0.0):
    """Spheres of 60% solute in a matrix of 1%, at `ions` per nm³, cut by a box or a needle in it.

    Their radii vary by the share `blur`. Returns the points, which are solute, and the number
    density. Each sphere counts for its part inside, so chance in how many there are drops out.
    """
    sides = np.array(sides, float)
    low, high = np.full(3, -2 * radius), sides + 2 * radius
    centres = rng.uniform(low, high, (int(0.012 * np.prod(high - low) / radius**3), 3))
    centres = centres[KDTree(centres).query(centres, [2])[0][:, 0] > 3.2 * radius]
    radii = radius * np.clip(rng.normal(1, blur, len(centres)), 0.5, 1.5)
    points = rng.random((int(ions * sides.prod()), 3)) * sides
    if is_needle:
        x, y, z = (points / sides).T
        points = points[np.hypot(2 * x - 1, 2 * y - 1) <= 0.5 + z / 2]
    distances, nearest = KDTree(centres).query(points)
    inside = distances <= radii[nearest]
    is_solute = rng.random(len(points)) < np.where(inside, 0.6, 0.01)
    return points, is_solute, np.mean(inside / (4 / 3 * np.pi * radii[nearest] ** 3))
