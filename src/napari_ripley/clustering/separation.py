"""The maximum separation algorithm."""

from dataclasses import replace
from functools import partial

from napari_ripley.base.checks import number, read_only, whole_number
from napari_ripley.clustering.assignment import assign, summarize
from napari_ripley.clustering.clusters import Clusters
from napari_ripley.clustering.composition import count_by_mass
from napari_ripley.clustering.evidence import neighbour_distances, size_distribution
from napari_ripley.clustering.job import MsaJob
from napari_ripley.clustering.notes import write_notes
from napari_ripley.clustering.parameters import check_parameters
from napari_ripley.clustering.table import size_histogram, tabulate
from napari_ripley.clustering.tuning.choice import choose
from napari_ripley.data.pattern import Pattern, require_pattern
from napari_ripley.fields.columns import corrected_columns
from napari_ripley.running.memory import require_memory
from napari_ripley.running.parallel import Workers, run_with_progress, side_by_side, thread_count
from napari_ripley.running.progress import Progress, portion, report


def msa(
    pattern: Pattern,
    d_max: float | None = None,
    n_min: int | None = None,
    order: int | None = None,
    envelope: float | None = None,
    erosion: float | None = None,
    *,
    n_max: int | None = None,
    detection_efficiency: float | None = None,
    seed: int = 0,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Clusters:
    """Find clusters of solute by maximum separation. A distance equal to its limit is within it.

    Parameters
    ----------
    pattern : Pattern
        The solute, with or without host ions. Every distance is in its unit, nm for files.
    d_max : float, optional
        Core ions within this distance are linked, and other solute ions within it of a core ion
        join the nearest. Left out, it is chosen from the data, and with it whichever of `order`,
        `envelope` and `erosion` are left out.
    n_min : int, optional
        The fewest solute ions in a cluster. Left out, it is chosen from relabeled copies.
    order : int, optional
        A solute ion is core when this many others lie within `d_max` [2]_. Order 1 is single
        linkage, and is the default when `d_max` is given.
    envelope : float, optional
        The distance L. A host ion within it of a cluster's solute joins the cluster of the nearest
        such ion. The default is `d_max` when that is given.
    erosion : float, optional
        The distance E. A host ion within it of an ion beyond the envelope returns to the matrix;
        solute never does. 0 turns erosion off. The default is `d_max` when that is given.
    n_max : int, optional
        Clusters with more solute ions than this count as matrix.
    detection_efficiency : float, optional
        The fraction of atoms detected, above 0 and at most 1. It adds the atoms in each cluster to
        the table. No other figure depends on it.
    seed : int, default 0
        For the relabeled copies.
    workers : int, optional
        Threads; all cores by default. The work stays on this machine.
    progress : callable, optional
        Called with the fraction done and the name of the step. Returning False cancels.

    Returns
    -------
    Clusters
        A label for each ion, a table of the clusters, the specimen's summaries, and the reason for
        each chosen parameter. It is the same for any order of the ions and any number of workers.

    See Also
    --------
    msa_sweep : How the summaries depend on `d_max` and `n_min`.
    estimate : Describe the population without assigning any ion.

    Notes
    -----
    The algorithm is that of [1]_. Pairs are never stored, so memory follows the number of ions
    whatever the distances.

    References
    ----------
    .. [1] D. Vaumousse, A. Cerezo and P. J. Warren, "A procedure for quantification of precipitate
       microstructures from three-dimensional atom probe data", Ultramicroscopy 95, 215 (2003).
    .. [2] L. T. Stephenson, M. P. Moody, P. V. Liddicoat and S. P. Ringer, "New techniques for the
       analysis of fine-scaled clustering phenomena within atom probe tomography (APT) data",
       Microscopy and Microanalysis 13, 448 (2007).

    Examples
    --------
    Two spheres of solute, of radius 4 and 3, among random host ions:

    >>> import numpy as np
    >>> import napari_ripley as nr
    >>> ions = np.random.default_rng(0).uniform(0, 20, (40_000, 3))
    >>> large = np.linalg.norm(ions - 6, axis=1) < 4
    >>> small = np.linalg.norm(ions - 14, axis=1) < 3
    >>> clusters = nr.msa(nr.Pattern(ions, large | small, nr.Box(0, 20)), d_max=1, n_min=10)
    >>> clusters.n_clusters
    2
    >>> clusters.table["radius"].round().tolist()
    [4.0, 3.0]
    """
    require_pattern(pattern)
    given = check_parameters(d_max, n_min, order, envelope, erosion, n_max)
    if detection_efficiency is not None:
        detection_efficiency = number("detection_efficiency", detection_efficiency, 0, 1, ends="(]")
    seed = whole_number("seed", seed)
    threads = thread_count(workers)
    require_memory(
        12 * len(pattern) + 100 * pattern.n_solute, "Finding clusters", "Crop the data first."
    )

    def work(record: Progress) -> Clusters:
        job = MsaJob(pattern, seed, threads)
        report(record, 0.02, "Linking the solute")
        choice = choose(job, given, portion(record, 0.02, 0.45))
        parameters = choice.parameters
        assignment = assign(job, choice.linked, parameters, portion(record, 0.45, 0.85))
        report(record, 0.85, "Measuring clusters")
        table, matrix = tabulate(pattern, assignment, detection_efficiency)
        (by_mass, spectra), sizes, distances = side_by_side(
            threads,
            partial(count_by_mass, pattern, assignment.labels, len(table)),
            partial(size_distribution, job, choice, portion(record, 0.85, 1)),
            partial(neighbour_distances, job, parameters.order),
        )
        table = table.assign(**corrected_columns(pattern, table, by_mass))
        clusters = Clusters(
            pattern=pattern,
            labels=read_only(assignment.labels),
            table=table,
            **parameters._asdict(),
            detection_efficiency=detection_efficiency,
            seed=seed,
            reasons=choice.reasons,
            **summarize(pattern, assignment),
            matrix_composition=matrix,
            size_histogram=size_histogram(table),
            neighbour_distances=distances,
            size_distribution=sizes,
            notes=pattern.notes,
            _by_mass=by_mass,
            _spectra=spectra,
        )
        return replace(clusters, notes=write_notes(clusters))

    return run_with_progress(work, progress, "Sorting the solute")
