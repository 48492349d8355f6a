"""Boundaries: enriched sheets, flat or curved, that cross the specimen."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_ripley.surveying.maps import (
    SOLUTE,
    Candidate,
    Maps,
    View,
    coarsen,
    lookup,
    make_view,
    principal_axes,
    regions_of,
    smooth,
)

# Tuned on benchmarks/needles.py. Areas are in squared ion spacings.
_RICHEST_SHARE = 0.13
_LEAST_COVER = 0.75
"""The share of its section through the specimen that a boundary covers. A plate covers less."""
_LENIENT = (0.27, 1.5)
"""The share and the significance of the rich voxels in a second try, and what they must cover."""
_LENIENT_COVER = 0.88
_LEAST_AREA = 900.0
_LEAST_VOXELS = 220
"""Of a view: smoothing spreads a few precipitates over a smaller area."""
_BEYOND_PLATES = 6000.0
"""A sheet of this area need not cross the specimen: it may end at another boundary."""
_LEAST_EVENNESS = 0.5
"""The excess at its poorest fifth over that at its median."""
_TOLERANCE = 1.8
_PLAINER = 0.99
_DEGREES = (1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 5, 5)


class _Surface(NamedTuple):
    """A polynomial height over a plane."""

    center: np.ndarray
    axes: np.ndarray
    size: float
    degree: int
    coefficients: np.ndarray

    def terms(self, across: np.ndarray) -> np.ndarray:
        """A row for each product of powers, the lowest degrees first."""
        u, v = across.T / self.size
        rows = [np.ones((1, len(u)))]
        for _ in range(self.degree):
            rows.append(np.concatenate([rows[-1][:1] * u, rows[-1] * v]))
        return np.concatenate(rows)

    def heights_above(self, points: np.ndarray) -> np.ndarray:
        local = (points - self.center) @ self.axes.T
        return local[:, 2] - self.coefficients @ self.terms(local[:, :2])


def find_sheets(maps: Maps, channel: int) -> list[Candidate]:
    """Return the boundaries of the finest view that shows any."""
    for view in _views(maps, channel):
        # Not even a slanting section of a small specimen would be large enough.
        if 2 * np.prod(sorted(view.free.shape)[1:]) < _LEAST_VOXELS:
            continue
        mask = view.richest(_RICHEST_SHARE)
        regions, found, failures = regions_of(view, mask), [], 0
        for index, region in enumerate(regions):
            if failures == 2 or len(region) * view.step**2 < _least_area(maps) / 2:
                break
            peer = len(regions[index + 3]) if len(regions) > index + 3 else 0
            surface = _fit(region)
            sheet = _judge(maps, view, mask, surface, _near(surface, region), peer)
            if sheet is None and view.level < 2 and len(_near(surface, region)):
                # A faint sheet falls to pieces: gather those in line, and ask less of each voxel.
                pieces = _near(surface, np.concatenate(regions[index : index + 30]))
                surface, lenient = _fit(pieces), view.richest(*_LENIENT)
                sheet = _judge(maps, view, lenient, surface, _near(surface, pieces), peer, True)
            failures += sheet is None
            found += [sheet] if sheet else []
        if found:
            return found
    return []


def _near(surface: _Surface, points: np.ndarray) -> np.ndarray:
    return points[np.abs(surface.heights_above(points)) < 2 * _TOLERANCE]


def _least_area(maps: Maps) -> float:
    section = (len(maps.pattern) * maps.spacing**3) ** (2 / 3)
    return float(
        np.clip(section / 4, _LEAST_AREA * maps.spacing**2, _BEYOND_PLATES * maps.spacing**2)
    )


def _views(maps: Maps, channel: int) -> Iterator[View]:
    yield from (maps.view(channel, level) for level in (0, 1, 2))
    if channel != SOLUTE:
        return
    # A faint boundary shows in the matrix once the precipitates are left out.
    finest = maps.view(channel, 0)
    rich = finest.richest(_RICHEST_SHARE) & (finest.score > 5)
    if rich.any():
        matrix = maps.free & ~ndimage.maximum_filter(rich, 3)
        ions, counts = (coarsen(field * matrix, 1) for field in (maps.ions, maps.counts[channel]))
        yield make_view(channel, 1, counts, smooth(ions), ions > 0)


def _fit(region: np.ndarray) -> _Surface:
    """Take the plane that holds most of the region, and bend it to follow the rest."""
    rng = np.random.default_rng(0)
    points = region[:: len(region) // 2000 + 1]
    first, second, third = points[rng.integers(len(points), size=(3, 150))]
    normals = np.cross(second - first, third - first)
    lengths = np.linalg.norm(normals, axis=1)
    gaps = np.abs(points @ normals.T - (first * normals).sum(axis=1))
    near = gaps < _TOLERANCE * lengths
    near = near[:, near.sum(axis=0).argmax()] if near.any() else np.ones(len(points), bool)
    center = points[near].mean(axis=0)
    size = float(np.abs(points[near] - center).max()) + 1
    surface = _Surface(center, principal_axes(points[near]), size, 0, np.zeros(1))
    local = (points - center) @ surface.axes.T
    all_terms = surface._replace(degree=max(_DEGREES)).terms(local[:, :2])
    weights, fits = np.exp(-0.5 * (local[:, 2] / _TOLERANCE) ** 2) + 1e-12, []
    for degree in _DEGREES:
        terms = all_terms[: (degree + 1) * (degree + 2) // 2]
        weighted = terms * weights
        # The ridge keeps the surface from swinging where no points hold it.
        matrix = weighted @ terms.T + 2e-4 * weights.sum() * np.eye(len(terms))
        coefficients = np.linalg.solve(matrix, weighted @ local[:, 2])
        weights = np.exp(-0.5 * ((local[:, 2] - coefficients @ terms) / _TOLERANCE) ** 2) + 1e-12
        fits.append((weights.sum(), surface._replace(degree=degree, coefficients=coefficients)))
    # The plainest surface that does about as well, since more terms would follow precipitates.
    enough = _PLAINER * max(held for held, _ in fits)
    degree = next(fit.degree for held, fit in fits if held >= enough)
    return [fit for _, fit in fits if fit.degree == degree][-1]


def _mesh(surface: _Surface, view: View, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return points of the surface, one voxel apart, and their normals, whose lengths are areas."""
    across = (members - surface.center) @ surface.axes[:2].T
    low, high = across.min(axis=0), across.max(axis=0)
    more = np.minimum((high - low).max(), max(view.free.shape) - (high - low) / 2)
    u, v = np.meshgrid(*map(np.arange, low - more / 2, high + more / 2), indexing="ij")
    heights = surface.coefficients @ surface.terms(np.column_stack([u.ravel(), v.ravel()]))
    points = surface.center + np.stack([u, v, heights.reshape(u.shape)], axis=-1) @ surface.axes
    return points, np.cross(*np.gradient(points, axis=(0, 1)))


def _judge(
    maps: Maps,
    view: View,
    mask: np.ndarray,
    surface: _Surface,
    members: np.ndarray,
    peer: int,
    must_cross: bool = False,
) -> Candidate | None:
    if len(members) < 10:
        return None
    points, normals = _mesh(surface, view, members)
    areas = np.linalg.norm(normals, axis=-1)
    within = lookup(maps.inside, view.to_finest(points))
    seen, hit = lookup(view.free, points) & within, lookup(mask, points) & within
    section = _part_with_most(within, hit)
    if not (hit & section).any():
        return None
    cover = (hit & section).sum() / (seen & section).sum()
    crosses = cover >= _LEAST_COVER
    if must_cross and cover < _LENIENT_COVER:
        return None
    if not crosses:
        covered = smooth(hit * 1.0, 3) >= _LEAST_COVER * smooth(seen * 1.0, 3)
        section = _part_with_most(section & covered, hit)
    area = float(areas[section & seen].sum()) * view.step**2
    if area < _LEAST_VOXELS * view.step**2:
        return None
    large = area >= _BEYOND_PLATES * maps.spacing**2
    stands_out = len(members) >= 2.5 * peer
    if not (large or (crosses and area >= _least_area(maps))) or not (
        stands_out or (large and crosses)
    ):
        return None
    shift = (2.5 + 4 / view.step) * (normals / areas[..., None])[section]
    sides = np.array([points[section] - shift, points[section] + shift])
    rich, free = (lookup(field, sides).mean(axis=1) for field in (mask, view.free))
    if (rich > 0.45 * free).any() or free.max() < 0.3:
        return None
    excess = lookup(view.concentration, points[section & seen]) - view.baseline
    if np.quantile(excess, 0.2) < _LEAST_EVENNESS * np.median(excess):
        return None
    area = float(areas[section & (lookup(maps.depth, view.to_finest(points)) > 0)].sum())
    zoomed = [
        ndimage.zoom(part, 2 * view.step, order=1)
        for part in (section * 1.0, *np.moveaxis(points, -1, 0))
    ]
    core = view.to_finest(np.stack(zoomed[1:], axis=-1)[zoomed[0] > 0.1])
    on_surface = np.median(lookup(maps.depth, view.to_finest(points[section]))) < 2
    return Candidate(
        "cap" if on_surface else "boundary",
        view.channel,
        core,
        level=view.level,
        area=area * view.step**2,
        direction=normals[section].sum(axis=0),
    )


def _part_with_most(mask: np.ndarray, hit: np.ndarray) -> np.ndarray:
    parts, _ = ndimage.label(mask, np.ones((3, 3)))
    return mask & (parts == np.bincount(parts[hit & mask], minlength=1).argmax())
