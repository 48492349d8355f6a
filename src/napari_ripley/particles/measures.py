"""From ellipsoids to precipitates: their counts of ions, their errors and their compositions."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from napari_ripley.data.corrected import count_corrected, labels_near
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.tally import Tally, chunks
from napari_ripley.fields.columns import AXES, composition_columns, corrected_columns
from napari_ripley.particles import ellipsoids as model
from napari_ripley.particles.ellipsoids import BALL, COUNT, COVER, MARK, MATRIX, RICH, SIZE
from napari_ripley.particles.search import Found, Search
from napari_ripley.running.parallel import map_on_threads

_POOR = 3.0
"""The misfit, in standard deviations, from which a precipitate is measured without a shape."""
_LENGTHS = ["x", "y", "z", "radius", "radius_error", *AXES]
_COLUMNS = [*_LENGTHS, "n_ions", "on_edge", "share_seen", "misfit", "shape_free"]
_PRIVATE = ["_rich", "_rich_error", "_errors", "_shared", "_pull", "_rows", "_weights"]


def _lumps(search: Search) -> list[list[Found]]:
    """Group the ellipsoids that overlap deeply, or at all if far more do than would by chance."""
    if not search.found:
        return []
    group = np.array([each.own for each in search.found])
    radii = 0.85 * np.cbrt(
        [each.shares.sum() / search.pool.density / BALL for each in search.found]
    )
    i, j = KDTree(group[:, :SIZE]).query_pairs(2 * radii.max(), output_type="ndarray").T
    gaps = np.linalg.norm(group[i, :SIZE] - group[j, :SIZE], axis=1) / (radii[i] + radii[j])
    cubes = len(radii) * (radii**3).sum() + 3 * (radii**2).sum() * radii.sum()
    overlaps = gaps < (1 if sum(gaps < 1) > 1.5 * BALL * cubes / len(search.specimen.ions) else 0.4)
    links = sparse.coo_array((overlaps[overlaps], (i[overlaps], j[overlaps])), (len(radii),) * 2)
    numbers = sparse.csgraph.connected_components(links, directed=False)[1]
    return [list(lobes) for _, lobes in pd.Series(search.found).groupby(numbers)]


def _misfit(ions: np.ndarray, residuals: np.ndarray, side: float) -> float:
    """How alike the residuals are within cubes, in standard deviations."""
    cubes = np.unique((ions[:, :SIZE] // side) @ [1, 1e4, 1e8], return_inverse=True)[1]
    squares = np.bincount(cubes, residuals**2)
    return (np.bincount(cubes, residuals) ** 2 - squares).sum() / np.sqrt(2 * squares @ squares + 1)


def _plateau(ions: np.ndarray, shares: np.ndarray) -> tuple[float, float]:
    """The concentration of the ions with the richest neighbours, whose own kind had no say."""
    count = int(np.clip(shares.sum() / 10, 2, 60))
    tried = np.flatnonzero(shares > shares.max() / 3)[:: int(shares.sum()) // 3000 + 1]
    tree = KDTree(ions[:, :SIZE], 32, compact_nodes=False, balanced_tree=False)
    near = tree.query(ions[tried, :SIZE], range(2, count + 1), eps=0.5)[1]
    richness = ions[near, MARK].mean(axis=1)
    core = tried[richness >= np.quantile(richness, 0.7)]
    solute = ions[core, MARK].sum() - (1 - shares[core]) @ ions[core, MATRIX]
    rich = np.clip(solute / shares[core].sum(), 1e-3, 1)
    return rich, np.sqrt((rich * (1 - rich) + 0.01) / len(core))


def _row(search: Search, lobes: list[Found]) -> tuple:
    """Measure one precipitate. `errors` are of the log of its radius, and of its concentration."""
    pool = search.pool
    rows, places = np.unique(np.concatenate([each.rows for each in lobes]), return_inverse=True)
    ions = search.specimen.ions.take(rows, axis=0)
    summed = np.bincount(places, np.concatenate([each.shares for each in lobes]))
    shares = summed.clip(max=1)
    counts = np.array([each.shares.sum(dtype=float) for each in lobes])
    group = np.array([each.own for each in lobes])
    main = lobes[counts.argmax()]
    on_edge = search.specimen.share_inside(group).min() < 1
    whole = pool.density * BALL * np.exp(3 * group[:, SIZE]).sum()
    seen = min(counts.sum() / whole, 1.0) if on_edge else 1.0
    wanted = np.eye(COUNT)[[SIZE, RICH]]
    if seen == 1:
        slopes = np.zeros((len(ions), COUNT))
        model.cover(ions, main.own, pool.density, slopes)
        wanted[0] = slopes.sum(axis=0) / (3 * counts.max())
    (posterior,), stiffness = pool.posterior(main.own, main.information)
    errors = np.sqrt(np.diag(wanted @ posterior @ wanted.T))
    follows = wanted @ posterior * stiffness
    shared = follows[:, SIZE:] @ np.linalg.cholesky(pool.covariance)
    pull = (pool.mean - main.own)[SIZE] * (seen == 1) * (1 / max(1 - follows[0, SIZE], 0.4) - 1)
    mean = counts @ group / counts.sum()
    count = shares.sum()
    rich = mean[RICH]
    residuals = ions[:, MARK] - model.chance.py_func(*ions[:, MATRIX:].T.astype(float))
    residuals *= ions[:, COVER] < 2 * shares + 0.01  # the others are a neighbour's
    misfit = _misfit(ions, residuals, 0.5 * np.cbrt(count / pool.density / BALL))
    if shape_free := bool(misfit > _POOR or len(lobes) > 1):
        poor = shares @ ions[:, MATRIX] / count
        excess = max(count * (rich - poor) + residuals.sum(), 1)
        rich, error = _plateau(ions, shares)
        count = excess / max(rich - poor, error)
        errors = np.hypot(errors, [error * count / excess / 3, error])
    weights = summed / np.maximum(ions[:, COVER], 1)
    total = np.hypot(errors, np.linalg.norm(shared, axis=1))
    radius = np.cbrt(count / seen / BALL)
    radius_error = radius * np.sqrt(total[0] ** 2 + 1 / (9 * count))
    lengths = (*mean[:SIZE], radius, radius_error, *np.exp(model.principal(main.own)[0][::-1]))
    shown = (count * weights.sum() / shares.sum(), on_edge, seen, misfit, shape_free)
    return *lengths, *shown, rich, total[1], errors, shared, pull, rows, weights


def measure(search: Search, pattern: Pattern, spacing: float) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the table, the largest first, and the labels. Names with an underscore are private."""
    specimen = search.specimen
    measured = map_on_threads(lambda lobes: _row(search, lobes), _lumps(search), search.threads)
    table = pd.DataFrame(measured, None, _COLUMNS + _PRIVATE)
    table = table.astype(dict.fromkeys(_COLUMNS, float) | {"on_edge": bool, "shape_free": bool})
    table = table.sort_values("radius", ascending=False, ignore_index=True)
    tally = Tally(pattern)
    kinds = np.concatenate([tally.kinds(part) for part in chunks(len(pattern))])[specimen.order]
    is_covered = specimen.ions[:, COVER] >= 1e-3
    matrix = tally.totals - np.bincount(kinds[is_covered], minlength=len(tally))
    labels = np.zeros(len(kinds), np.int32)
    best = np.zeros(len(kinds), np.float32)
    counts = np.zeros((len(table), len(tally)))
    for k, (rich, error, *_, rows, weights) in enumerate(table[_PRIVATE].to_numpy()):
        wins = (weights > best[rows]) & (specimen.ions[rows, COVER] > 0.5)
        labels[specimen.order[rows[wins]]] = k + 1
        best[rows[wins]] = weights[wins]
        # Blur mixes the matrix in. The rest is scaled to the fitted concentration and its error.
        mixed = matrix / max(matrix.sum(), 1) * (weights @ (1 - weights))
        own = np.maximum(np.bincount(kinds[rows], weights, len(tally)) - mixed, 1e-12)
        own[tally.is_solute] *= rich / own[tally.is_solute].sum()
        own[~tally.is_solute] *= (1 - rich) / own[~tally.is_solute].sum()
        counts[k] = own * min(weights @ weights, (rich * (1 - rich) + 1e-3) / error**2)
    table[_LENGTHS] *= spacing
    table[["x", "y", "z"]] += pattern.window.bounds[0]
    table.insert(0, "precipitate", table.index + 1)
    columns = composition_columns(pattern, tally, counts)
    return table.assign(**columns | _corrected(pattern, tally, labels, columns, len(table))), labels


def _corrected(
    pattern: Pattern, tally: Tally, labels: np.ndarray, raw: dict[str, np.ndarray], count: int
) -> dict[str, np.ndarray]:
    """Move the fitted shares by as much as the spectrum moves those of the labelled ions."""
    if pattern._correction is None or not count:
        return {}
    labelled = tally.count_all(lambda rows: labels[rows], count + 1)[1:]
    blurred = composition_columns(pattern, tally, labelled)
    by_mass = count_corrected(pattern, labels_near(pattern, labels), count + 1)
    columns = corrected_columns(pattern, raw, by_mass)
    shares = [name for name in columns if name.startswith("atomic_share_")]
    moved = np.clip([columns[n] + raw.get(n, 0) - blurred.get(n, 0) for n in shares], 0, 1)
    return columns | dict(zip(shares, moved / moved.sum(axis=0), strict=True))
