"""Follow a boundary or a line of the survey, as overlapping quadratic patches."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import cKDTree

from napari_ripley.base.errors import InputError
from napari_ripley.data.tally import Tally, chunks
from napari_ripley.interfaces.guides import Size, spread_evenly
from napari_ripley.interfaces.halves import in_first_half
from napari_ripley.running.memory import require_memory, select_rows
from napari_ripley.running.stopping import checkpoint
from napari_ripley.spatial.voxels import VoxelGrid, extremes
from napari_ripley.surveying.result import Survey

# Set by judgement, and tried on benchmarks/interfaces.py. Pairs are in ion spacings and in the
# feature's widths, of which the larger holds.
_CELL = (2.0, 0.2)
_BEND = {"boundary": (10.0, 1.5), "line": (5.5, 0.9)}
"""The standard deviation of a patch's weights along the feature."""
_REACH = {"boundary": (30.0, 5.0), "line": (20.0, 4.0)}
_LOPSIDED = 0.45
"""In standard deviations: weights that lie this far to one side show that the feature ends."""
_PROBES_PER_PATCH = 400


class Cells(NamedTuple):
    """Some cells of the grid, and how rich they are in all ions and in each half of them."""

    points: np.ndarray
    weights: np.ndarray


class Ridge:
    """A feature's middle surface or curve. Each half of the ions is measured from the other's fit.

    A patch has a centre, and axes of which the first one (a boundary's) or two (a line's) point
    across it. Each offset across it is a quadratic of the coordinates along it.
    """

    def __init__(self, survey: Survey, number: int, tally: Tally) -> None:
        row = survey.table.iloc[number - 1]
        self._pattern, self.is_line = survey.pattern, row["kind"] == "line"
        self._across = 2 if self.is_line else 1
        spacing = self._pattern.spacing
        self._width = float(np.fmax(row["width"], 3 * spacing))
        self._cell, self._bend, self.reach = (
            max(spacings * spacing, widths * self._width)
            for spacings, widths in (_CELL, _BEND[row["kind"]], _REACH[row["kind"]])
        )
        ions, marks, own = self._count(survey, number, _marks(survey, number, tally), tally)
        size = row["length"] * np.pi * self._width / 4 if self.is_line else row["area"]
        cells, core = self._richness(ions, marks, own, size * self._width)
        centres = self._settle(cells, core)
        tree = cKDTree(cells.points)
        patches = [patch for centre in centres if (patch := self._fit(cells, tree, centre))]
        if not patches:
            raise InputError(
                f"Feature {number} is too faint or too small to follow. Lay a Cylinder or a Slab "
                "across it by hand."
            )
        self._centres, self._axes, self._terms = map(np.array, zip(*patches, strict=True))
        self._drop_strays()
        if not self.is_line:
            self._orient(row[["direction_x", "direction_y", "direction_z"]].to_numpy(float))
        self._tree = cKDTree(self._centres)
        far = np.ones(self._grid.shape, bool)
        far.ravel()[self._grid.index(self._centres)] = False
        self._open &= ndimage.distance_transform_edt(far) * self._cell < self.reach + 2 * self._bend

    def _count(
        self, survey: Survey, number: int, marked: np.ndarray, tally: Tally
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each half's ions and marked ions in each cell, and the feature's own cells."""
        positions, members = self._pattern.positions, survey._members(number)
        low, high = extremes(select_rows(positions, members))
        margin = self.reach + 2 * self._cell
        shape = np.ceil((high - low + 2 * margin) / self._cell)
        require_memory(120 * shape.prod(), "Following the feature", "Crop the data.")
        self._grid = VoxelGrid.of(low - margin, self._cell, shape)
        counts: np.ndarray = np.zeros((6, int(shape.prod())), np.int32)
        for rows in chunks(len(positions)):
            cells = self._grid.index(positions[rows])
            group = 2 * in_first_half(positions[rows]) + marked[tally.kinds(rows)]
            np.add.at(counts, (group, cells), 1)
            counts[4, cells[members[rows]]] = 1
            counts[5, cells[(survey.labels[rows] > 0) & ~members[rows]]] = 1
        counts = counts.reshape(6, *self._grid.shape)
        # The outermost cells gather all that lies beyond the grid.
        self._open = np.pad(np.ones(np.subtract(self._grid.shape, 2), bool), 1)
        self._open &= counts[5] <= counts[4]
        counts *= self._open
        return counts[0:4:2] + counts[1:4:2], counts[1:4:2], counts[4] > 0

    def _richness(
        self, ions: np.ndarray, marks: np.ndarray, own: np.ndarray, volume: float
    ) -> tuple[Cells, np.ndarray]:
        """Return the cells near the feature, and which of them are its core."""
        occupied = ions.any(axis=0)
        near = occupied & (ndimage.distance_transform_edt(~own) * self._cell <= 2 * self._bend)
        sigma = max(0.8, 0.25 * self._width / self._cell)
        tops, bottoms = (
            np.array(
                [ndimage.gaussian_filter(half, sigma, output=np.float32)[near] for half in each]
            )
            for each in (marks, ions)
        )
        fractions = np.vstack([tops.sum(0) / bottoms.sum(0), tops / np.maximum(bottoms, 1e-6)])
        excess = np.maximum(fractions - np.median(fractions[0]), 0)
        is_own, bulk = own[near], occupied & ~own
        if bulk.any():  # precipitates reach into the margin from outside
            depths = ndimage.distance_transform_edt(~bulk)[near]
            excess *= np.minimum(depths / np.median(depths[is_own]), 1)
        share = np.clip(np.nan_to_num(volume / self._cell**3 / is_own.sum(), nan=0.2), 0.02, 0.6)
        least, usual = np.quantile(excess[0, is_own], [1 - share, 1 - share / 3])
        # Capped, so that a precipitate weighs no more than the feature does.
        weights = np.minimum(excess / max(usual, 1e-9), 1) ** 2
        points = self._grid.low + (np.argwhere(near) + 0.5) * self._cell
        return Cells(points, weights), is_own & (excess[0] >= least)

    def _settle(self, cells: Cells, core: np.ndarray) -> np.ndarray:
        """Return evenly spaced points on the ridge, to which those of the core are moved."""
        points, weights = cells.points[core], cells.weights[0, core]
        tree, centres = cKDTree(points), []
        for centre in _thinned(points[np.argsort(-weights, kind="stable")], self._bend / 2):
            checkpoint()
            rows = tree.query_ball_point(centre, 2.5 * self._bend)
            centres.append(self._plane(points[rows], weights[rows], centre)[0])
        support = tree.query_ball_point(centres, self._width, return_length=True)
        order = np.argsort(-support, kind="stable")
        order = order[support[order] >= np.median(support) / 4]
        return _thinned(np.array(centres)[order], 0.7 * self._bend)

    def _plane(
        self, points: np.ndarray, weights: np.ndarray, centre: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a point moved onto the plane or the line that fits around it, and its axes."""
        around = weights * np.exp(-0.5 * ((points - centre) ** 2).sum(axis=1) / self._bend**2)
        kept = around + 1e-12
        for _ in range(3):
            mean = kept @ points / kept.sum()
            arms = points - mean
            axes = np.linalg.eigh((arms.T * kept) @ arms)[1].T
            across = axes[: self._across]
            kept = around * self._window(arms @ across.T, 1.5) + 1e-12
        return centre - across @ (centre - mean) @ across, axes

    def _window(self, offsets: np.ndarray, widths: float = 0.8) -> np.ndarray:
        return np.exp(-0.5 * (offsets**2).sum(axis=1) / (widths * self._width) ** 2)

    def _fit(self, cells: Cells, tree: cKDTree, centre: np.ndarray) -> tuple | None:
        """Return a patch's centre, its axes and each half's terms, or None at the feature's end."""
        checkpoint()
        rows = tree.query_ball_point(centre, 2.5 * self._bend)
        points, weights = cells.points[rows], cells.weights[:, rows]
        axes = self._plane(points, weights[0] ** 2, centre)[1]
        across, along = np.hsplit((points - centre) @ axes.T, [self._across])
        design = _powers(along / self._bend)
        around = np.exp(-0.5 * (along**2).sum(axis=1) / self._bend**2)
        # A slight penalty keeps a patch at the specimen's edge from curling.
        penalty = np.diag(np.r_[1e-9, np.full(design.shape[1] - 1, 0.01)])

        def refined(terms: np.ndarray, richness: np.ndarray) -> np.ndarray:
            for _ in range(4):
                kept = around * richness * self._window(across - design @ terms) + 1e-12
                weighted = design.T * (kept / kept.sum())
                terms = np.linalg.solve(weighted @ design + penalty, weighted @ across)
            return terms

        terms = refined(np.zeros((design.shape[1], self._across)), weights[0])
        room = around * self._window(across - design @ terms, 0.4) + 1e-12
        rich = room * weights[0] + 1e-15
        if np.linalg.norm((rich / rich.sum() - room / room.sum()) @ along) > _LOPSIDED * self._bend:
            return None
        halves = np.array([refined(terms, richness) for richness in weights[1:]])
        halves[:, 0] -= terms[0]
        return centre + terms[0] @ axes[: self._across], axes, halves

    def _drop_strays(self) -> None:
        """Keep the patches that continue one another, and so not those on precipitates."""
        pairs = cKDTree(self._centres).query_pairs(2 * self._bend, output_type="ndarray")
        gaps = [
            np.abs(self._offsets(self._centres[a], b, 0)[0]) for a, b in (pairs.T, pairs.T[::-1])
        ]
        links = pairs[np.maximum(*gaps) < 0.6 * self._width]
        count = len(self._centres)
        groups = sparse.csgraph.connected_components(_graph(links, 1, count), directed=False)[1]
        sizes = np.bincount(groups)
        agreeing, beside = (np.bincount(each.ravel(), minlength=count) for each in (links, pairs))
        kept = (sizes[groups] >= sizes.max() / 4) & (2 * agreeing >= beside)
        if kept.any():
            self._centres, self._axes = self._centres[kept], self._axes[kept]
            self._terms = self._terms[kept]

    def _orient(self, direction: np.ndarray) -> None:
        """Turn all normals to one side, that of the survey's direction."""
        normals, count = self._axes[:, 0], len(self._centres)
        pairs = cKDTree(self._centres).query_pairs(2.5 * self._bend, output_type="ndarray")
        turns = 1.001 - np.abs(np.einsum("ij,ij->i", *normals[pairs.T]))
        tree = sparse.csgraph.minimum_spanning_tree(_graph(pairs, turns, count))
        signs = np.zeros(count)
        while not signs.all():
            first = int(np.flatnonzero(signs == 0)[0])
            order, parents = sparse.csgraph.breadth_first_order(tree, first, directed=False)
            signs[first] = 1
            for patch in order[1:]:
                parent = parents[patch]
                signs[patch] = signs[parent] * np.copysign(1, normals[patch] @ normals[parent])
            signs[order] *= np.copysign(1, signs[order] @ normals[order] @ np.nan_to_num(direction))
        self._axes[:, 0] *= signs[:, None]
        self._terms *= signs[:, None, None, None]

    def _height(
        self, along: np.ndarray, patches: np.ndarray, half: np.ndarray | int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the offsets of patches at some places along them, and their slopes there."""
        terms = self._terms[patches, half]

        def at(places: np.ndarray) -> np.ndarray:
            return np.einsum("ij,ijk->ik", _powers(places / self._bend), terms)

        steps = np.eye(along.shape[1]) * self._bend
        slopes = [(at(along + step) - at(along - step)) / (2 * self._bend) for step in steps]
        return at(along), np.stack(slopes, axis=2)

    def _offsets(
        self, points: np.ndarray, patches: np.ndarray, half: np.ndarray | int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the distances from patches, the feet on them, and how far out those lie."""
        axes = self._axes[patches]
        local = np.einsum("ijk,ik->ij", axes, points - self._centres[patches])
        across, along = np.hsplit(local, [self._across])
        heights, slopes = self._height(along, patches, half)
        gaps, stretch = across - heights, 1 + (slopes**2).sum(axis=(1, 2))
        slide = np.einsum("ijk,ij->ik", slopes, gaps) / stretch[:, None]
        squares = np.maximum((gaps**2).sum(axis=1) - stretch * (slide**2).sum(axis=1), 0)
        distances = np.sqrt(squares) * (1 if self.is_line else np.sign(gaps[:, 0]))
        feet = points - np.einsum("ij,ijk->ik", gaps, axes[:, : self._across])
        return distances, feet, np.linalg.norm(along, axis=1)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distances, feet = np.full(len(points), np.nan), np.zeros((len(points), 3))
        rows = np.flatnonzero(self._open.ravel()[self._grid.index(points)])
        near = points[rows]
        # Half 0 of the terms was fitted to the ions that are not in the first half.
        other = np.where(in_first_half(near), 0, 1)
        found, feet[rows], out = self._offsets(near, self._tree.query(near)[1], other)
        distances[rows] = np.where((out <= self._bend) & (abs(found) < self.reach), found, np.nan)
        return distances, feet

    def size(self, middle: float, spread: float) -> Size:
        dimensions, count = 3 - self._across, _PROBES_PER_PATCH
        patches = np.repeat(np.arange(len(self._centres)), count)
        rng = np.random.default_rng(0)
        along = np.tile(spread_evenly(count, dimensions), (len(self._centres), 1))
        shifts = np.repeat(rng.uniform(0, 2, (len(self._centres), dimensions)), count, axis=0)
        along = self._bend * ((along + shifts) % 2 - 1)
        heights, slopes = self._height(along, patches, np.arange(len(patches)) % 2)
        local = np.hstack([heights + rng.normal(middle, spread, heights.shape), along])
        points = self._centres[patches] + np.einsum("ij,ijk->ik", local, self._axes[patches])
        counted = (self._tree.query(points)[1] == patches) & (
            np.hypot.reduce(along.T) <= self._bend
        )
        counted &= self._open.ravel()[self._grid.index(points)]
        counted &= self._pattern.window.depth(points) >= 0
        stretch = np.sqrt(1 + (slopes**2).sum(axis=(1, 2)))
        return Size(float(stretch @ counted * (2 * self._bend) ** dimensions / count), False)


def _marks(survey: Survey, number: int, tally: Tally) -> np.ndarray:
    """Return which kinds of ion show where the feature is: those that it is rich in."""
    names = f", {survey.table['rich_in'].iloc[number - 1]}, "
    marked: Any = np.array([f", {name}, " in names for name in tally.species])
    if not marked.any():
        marked = tally.atoms[:, [f", {name}, " in names for name in tally.elements]].any(axis=1)
    return marked if marked.any() else tally.is_solute


def _powers(places: np.ndarray) -> np.ndarray:
    columns = [np.ones(len(places)), *places.T]
    return np.column_stack([a * b for a, b in itertools.combinations_with_replacement(columns, 2)])


def _thinned(points: np.ndarray, gap: float) -> np.ndarray:
    """Keep each point that has no earlier kept one within `gap`."""
    tree, free, kept = cKDTree(points), np.ones(len(points), bool), []
    for index in range(len(points)):
        if free[index]:
            kept.append(index)
            free[tree.query_ball_point(points[index], gap)] = False
    return points[kept]


def _graph(pairs: np.ndarray, weights: np.ndarray | float, count: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((weights * np.ones(len(pairs)), tuple(pairs.T)), (count, count))
