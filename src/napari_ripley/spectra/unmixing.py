"""How to count each ion and element in any part of the specimen, from its ions' masses."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.data.correction import Correction
from napari_ripley.data.mass_search import search_masses
from napari_ripley.data.tally import chunks
from napari_ripley.spectra.amounts import Amounts
from napari_ripley.spectra.identification import Identified
from napari_ripley.spectra.peak_fit import PeakFit
from napari_ripley.spectra.search import Source

_TOP = (-1.5, 2.0)
"""The part of a peak that is a class of its own, in widths."""


class Unmixed(NamedTuple):
    correction: Correction
    """With the elements that only rivals have too."""
    counts: np.ndarray
    """Of all ions, by class."""
    weights: np.ndarray
    """What an ion of each class adds to each source."""

    def of_present_elements(self) -> Correction:
        whole = self.correction
        kept = whole.atoms.any(axis=0)
        elements = tuple(np.array(whole.elements)[kept].tolist())
        return replace(
            whole, elements=elements, atoms=whole.atoms[:, kept], rivals=whole.rivals[..., kept]
        )


def unmix(
    fit: PeakFit,
    found: Identified,
    amounts: Amounts,
    masses: np.ndarray | None,
    left_out: Collection[str],
) -> Unmixed:
    bin_classes = _mass_classes(fit, amounts)
    outside = bin_classes.max() + 1
    classes = np.r_[outside, bin_classes, outside].astype(np.uint16)
    changes = np.flatnonzero(np.diff(classes))
    edges = fit.edges[changes] ** 2
    classes = classes[np.r_[changes, -1]]
    counts = np.bincount(bin_classes, fit.counts, outside + 1)
    if masses is not None:
        parts = (classes[search_masses(edges, masses[rows])] for rows in chunks(len(masses)))
        counts = np.sum([np.bincount(part, minlength=outside + 1) for part in parts], axis=0)
    weights, misfit = _weights(fit, amounts, bin_classes, counts)
    commonest = [amounts.sources[k] for k in np.argsort(-amounts.counts)]
    others = [source for rival in found.rivals for source in rival.gains]
    names = (name for each in [*commonest, *others] if each.ion for name, _ in each.ion.atoms)
    elements = [name for name in dict.fromkeys(names) if name not in left_out]
    own = _atoms_of(amounts.sources, elements)
    if not (amounts.counts @ own).sum() > 0:
        raise InputError(
            "No element is left to count: no ion explains a peak, or all are left out. Check the "
            "mass scale, or name the alloy's elements."
        )
    rivals = [weights / amounts.recounted @ own]
    for losses, gains in found.rivals:
        lost, gained = ([*each.values()] @ _atoms_of([*each], elements) for each in (losses, gains))
        # In a part of the specimen, the change goes with the ion that loses most.
        loser = max(losses, key=losses.__getitem__)
        if loser in amounts.sources:
            share = weights[:, amounts.sources.index(loser)] / found.amounts[loser]
            rivals.append(weights @ own + np.outer(share, gained - lost))
    unexplained = {
        round(float(fit.masses[source.peak]), 2): column.copy()
        for source, column in zip(amounts.sources, weights.T, strict=True)
        if source.ion is None
    }
    correction = Correction(
        edges, classes, tuple(elements), weights @ own, misfit, np.array(rivals), unexplained
    )
    return Unmixed(correction, counts, weights)


def _mass_classes(fit: PeakFit, amounts: Amounts) -> np.ndarray:
    """Return each bin's class: a peak's top, a source's tails, or the background."""
    middles = (fit.edges[1:] + fit.edges[:-1]) / 2
    distances = (middles[:, None] - fit.places) / fit.widths
    in_top = (distances > _TOP[0]) & (distances < _TOP[1])
    in_top[fit.profiles.argmax(axis=0), np.arange(len(fit.places))] = True
    nearest = np.where(in_top, abs(distances), np.inf).argmin(axis=1)
    main = np.c_[fit.profiles @ amounts.in_peaks, fit.background + 1e-9].argmax(axis=1)
    codes = np.where(in_top.any(axis=1), nearest, len(fit.places) + main)
    return np.unique(codes, return_inverse=True)[1]


def _weights(
    fit: PeakFit, amounts: Amounts, bin_classes: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what an ion of each class adds to each source, and each class's relative misfit."""
    members = np.eye(len(counts))[:, bin_classes]
    peaks = members @ fit.profiles
    design = np.c_[peaks @ amounts.shares, members @ (fit.background + 1e-9 * np.diff(fit.edges))]
    expected = design @ np.r_[amounts.counts, 1]
    # Scaled to the counts, it holds the masses that each source really has, misfit and all.
    scaling = (counts + 1) / (expected + 1)
    scaled = design * scaling[:, None]
    scaled *= design.sum(axis=0) / scaled.sum(axis=0)
    weighted = scaled / np.sqrt(counts + 1)[:, None]
    norms = np.linalg.norm(weighted, axis=0)
    weights = np.linalg.pinv(weighted / norms, rtol=1e-7).T / norms / np.sqrt(counts + 1)[:, None]
    variance = (peaks**2 @ fit.errors**2 - counts).clip(0)
    variance += peaks**2 @ (amounts.misfit * fit.areas) ** 2
    return weights[:, :-1], np.sqrt(variance) / (counts + 1)


def _atoms_of(sources: Sequence[Source], elements: Sequence[str]) -> np.ndarray:
    ions = [dict(source.ion.atoms if source.ion else ()) for source in sources]
    rows = [[ion.get(element, 0) for element in elements] for ion in ions]
    return np.array(rows, float).reshape(len(ions), len(elements))
