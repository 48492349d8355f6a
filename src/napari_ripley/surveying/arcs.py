"""Follow curves through a field, as chains of circular arcs.

The field is positive where it is rich, 0 where it is not, and negative where it is hidden.
"""

from typing import NamedTuple

import numpy as np

from napari_ripley.fields.arrays import lookup
from napari_ripley.running.compiled import kernel
from napari_ripley.running.stopping import checkpoint

# In voxels, tuned on benchmarks/needles.py.
_LONGEST_BRIDGE = 24
"""How far a curve may pass through what is hidden."""
_TIGHTEST_BEND = 3.5
"""The least radius of curvature."""
_PICKS = np.random.default_rng(0).random((20_000, 3))
_JITTER = np.random.default_rng(1).normal(size=(2, 200, 3, 3))


class Arc(NamedTuple):
    points: np.ndarray
    """One voxel apart."""
    length: int
    """Of its longest circular arc, without what other features hide."""
    is_closed: bool
    level: float
    """The field's median along that arc."""


def longest_arc(field: np.ndarray, region: np.ndarray) -> Arc:
    """Try arcs through three voxels of a region, and then others near the best."""
    checkpoint()
    triples = region[(_PICKS[: 2 * len(region)] * len(region)).astype(np.intp)]
    points, triple, closed = _best_arc(field, triples, True)
    for spread, jitter in zip((1.5, 0.7), _JITTER, strict=True):
        anchors = points[(np.array([0.1, 0.5, 0.9]) * len(points)).astype(int)]
        trials = anchors + spread * jitter[: len(region)]
        points, triple, closed = _best_arc(field, np.concatenate([triple[None], trials]), True)
    values = lookup(field, points)
    values = np.sort(values[values > 0])
    return Arc(points, len(values), closed, float(values[len(values) // 2]) if len(values) else 0)


def extended(field: np.ndarray, arc: Arc, inside: np.ndarray) -> Arc:
    """Continue both ends with further arcs, while they lead somewhere new `inside` a mask."""
    points = arc.points
    for _ in range(0 if arc.is_closed else 2):
        while len(points) >= 8 and lookup(inside, 2 * points[-1] - points[-3]):
            low = np.maximum(points[-1].astype(int) - 12, 0)
            ahead = np.argwhere(field[tuple(map(slice, low, low + 25))] > 0) + low
            if not len(ahead):
                break
            back = min(len(points) // 4, 5)
            triples = np.stack(
                np.broadcast_arrays(points[-2 * back - 2], points[-back - 1], ahead), 1
            )
            more = _best_arc(field, triples, False)[0]
            kept = points[: -back - 1]
            returns = np.linalg.norm(more[:, None] - kept[:-5], axis=2).min(axis=1, initial=9) < 2.5
            more = more[: returns.argmax()] if returns.any() else more
            if len(more) < back + 4:
                break
            points = np.concatenate([kept, more])
        points = points[::-1]
    closed = arc.is_closed or (len(points) > 24 and np.linalg.norm(points[0] - points[-1]) < 5)
    return arc._replace(points=points, is_closed=bool(closed))


def _best_arc(
    field: np.ndarray, triples: np.ndarray, both_ways: bool
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Of the circles through triples of points, follow the one that stays longest in the field.

    Returns the points of that arc, which starts at the middle one unless it goes `both_ways`, its
    triple, and whether it is the whole circle.
    """
    best, back, forth, circle = _walk(field, np.ascontiguousarray(triples), both_ways)
    tangent = np.array(circle[:3])
    normal = np.array(circle[3:6])
    bend = circle[6]
    turns = np.arange(-back, forth + 1)[:, None] * bend
    offsets = np.sin(turns) * tangent + 2 * np.sin(turns / 2) ** 2 * normal
    return triples[best, 1] + offsets / bend, triples[best], (len(turns) + 1) * bend >= 2 * np.pi


@kernel
def _walk(
    field: np.ndarray, triples: np.ndarray, both_ways: bool
) -> tuple[int, int, int, tuple[float, ...]]:
    """Step forwards and back along each circle until the field is 0.

    An arc's merit is the number of its rich steps, and a little for their values, which favours
    the ridge. Returns the best one's row, its steps, and its tangent, normal and curvature.
    """
    best = (0, 0, 0, (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 1e-6))
    most = 0.0
    sx, sy, sz = field.shape
    for i in range(len(triples)):
        px, py, pz = triples[i, 1, 0], triples[i, 1, 1], triples[i, 1, 2]
        ax, ay, az = triples[i, 0, 0] - px, triples[i, 0, 1] - py, triples[i, 0, 2] - pz
        bx, by, bz = triples[i, 2, 0] - px, triples[i, 2, 1] - py, triples[i, 2, 2] - pz
        # Inverted about the middle point, a circle through it is a straight line along its tangent.
        a, b = ax * ax + ay * ay + az * az, bx * bx + by * by + bz * bz
        tx, ty, tz = bx / b - ax / a, by / b - ay / a, bz / b - az / a
        size = np.sqrt(tx * tx + ty * ty + tz * tz)
        tx, ty, tz = tx / size, ty / size, tz / size
        along = ax * tx + ay * ty + az * tz
        nx, ny, nz = ax - along * tx + 1e-9, ay - along * ty, az - along * tz
        size = np.sqrt(nx * nx + ny * ny + nz * nz)
        nx, ny, nz, bend = nx / size, ny / size, nz / size, 2 * size / a
        if not 0 < bend < 1 / _TIGHTEST_BEND:
            continue
        # An arc that curls up inside a precipitate is no line.
        x, y, z = px + nx / bend + 0.5, py + ny / bend + 0.5, pz + nz / bend + 0.5
        if 0 <= x < sx and 0 <= y < sy and 0 <= z < sz and field[int(x), int(y), int(z)] > 0:
            continue
        merit = 0.0
        forth = 0
        reached = 0
        for way in range(1 + both_ways):
            forth = reached
            reached = 0
            step = 0
            # Half the angle so far, turned on by multiplying.
            half = 1 + 0j
            turn = complex(np.cos(bend / 2), (1 - 2 * way) * np.sin(bend / 2))
            while (step + forth + 1) * bend < 2 * np.pi:
                step = step + 1
                half = half * turn
                along, inward = 2 * half.imag * half.real / bend, 2 * half.imag * half.imag / bend
                x = px + along * tx + inward * nx + 0.5
                y = py + along * ty + inward * ny + 0.5
                z = pz + along * tz + inward * nz + 0.5
                if not (0 <= x < sx and 0 <= y < sy and 0 <= z < sz):
                    break
                value = field[int(x), int(y), int(z)]
                if value == 0 or step - reached > _LONGEST_BRIDGE:
                    break
                if value > 0:
                    reached = step
                    merit += 1 + 0.5 * value
        if merit > most:
            back, forth = (reached, forth) if both_ways else (0, reached)
            best = (i, back, forth, (tx, ty, tz, nx, ny, nz, bend))
            most = merit
    return best
