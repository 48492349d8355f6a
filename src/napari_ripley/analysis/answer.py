"""What the viewer, the terminal and the report open with: a few sentences, a table, warnings."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from napari_ripley.analysis.compositions import gathered_peaks, phase_compositions
from napari_ripley.analysis.findings import Findings, findings_of
from napari_ripley.base.quantities import CORRECTED, QUANTITIES, RAW, Z90, quantity_named
from napari_ripley.base.results import Results
from napari_ripley.base.wording import figure, joined, length, percent, warnings_and_remarks
from napari_ripley.estimation.result import shape_in
from napari_ripley.modulations.result import lacks_sizes
from napari_ripley.statistics.envelope_result import shows_no_clusters

Values = dict[str, tuple[float, float, float]]

_OF_WAVES = ("wavelength", "correlation_length", "amplitude")
_SPOKEN_FOR = ("estimate", "precipitates", "clusters")
_OF_THE_BULK = ("survey", "envelope", "modulation", "model_check", *_SPOKEN_FOR)
_MOST_ELEMENTS = 5
_LEAST_SHARE = 0.02


class Answer(NamedTuple):
    sentences: list[str]
    table: pd.DataFrame
    """As text. It has no rows where nothing is there to measure."""
    warnings: list[str]

    @property
    def summary(self) -> str:
        return " ".join(self.sentences)


def answer_of(analysis: Any) -> Answer:
    return Answer(sentences_of(analysis), _table(analysis), warnings_of(analysis))


def sentences_of(analysis: Any) -> list[str]:
    """Say what is there first, and then how that is known."""
    clauses = _without_solute(analysis) if analysis._has_no_solute else _with_solute(analysis)
    # A semicolon outside brackets parts two statements.
    parts = (part for each in clauses if each for part in re.split(r"; (?![^(]*\))", each))
    return [f"{part[0].upper()}{part[1:]}." for part in parts]


def _without_solute(analysis: Any) -> list[str]:
    pairs = analysis.correlations
    survey = analysis.survey
    outcome = f"among {len(pairs.pattern):,} ions, {pairs._outcome()}"
    if survey is None or survey.table.empty:
        return [outcome]
    if pairs.pattern._has_points_of(analysis.pattern):
        return [outcome, survey._clause({})]
    left = percent(len(pairs.pattern) / len(analysis.pattern))
    return [survey._clause({}), f"in the remaining bulk ({left} of the ions), {pairs._outcome()}"]


def _with_solute(analysis: Any) -> list[str]:
    pattern = analysis.pattern
    results = analysis._usual
    pairs = analysis.correlations
    found = findings_of(results)
    clauses = {name: each._clause(results) for name, each in results.items()}
    unnamed = "the solute"
    solute = (
        f"{unnamed} ({joined(pattern.solute)})" if set(pattern.solute) - {"solute"} else unnamed
    )
    lead = []
    if found.route is not None:
        lead = list(_of_precipitates(results, found, solute, pattern))
        clauses = {name: each for name, each in clauses.items() if name not in _SPOKEN_FOR}
        if (tested := analysis.envelope) and tested.arrangement == "aggregated":
            clauses[tested.kind] = f"and is significantly aggregated (p = {tested.p_value:.3g})"
    elif lacks_sizes(results):
        lead = [clauses.pop("modulation").replace(unnamed, solute, 1)]
    is_chosen = pairs is not None and pairs._is_chosen
    story = [
        f"{unnamed if lead else solute}{', chosen from the data,' * is_chosen} makes up "
        f"{percent(pattern.solute_fraction)} of {len(pattern):,} ions"
    ]
    added = [clauses.pop(name) for name in list(clauses) if name not in _OF_THE_BULK]
    for clause in filter(None, clauses.values()):
        if clause.startswith("and "):
            story[-1] += f" {clause}" if len(clause.split()) < 19 else f"; it {clause[4:]}"
        else:
            story.append(clause)
    if pairs is not None and pairs._found_no_solute:
        story.append(pairs._outcome())
    elif is_chosen:
        tested = analysis.envelope
        story += pairs._beside_the_solute(tested is not None and tested.arrangement == "random")
    return lead + story + added


def _level(results: Results) -> float:
    return getattr(results.get("estimate"), "level", 0.9)


def _quoted(results: Results) -> Values:
    """Return the values for a paper, at the estimate's level: one radius, and no raw twins."""
    rows = findings_of(results).table.set_index("quantity")[["value", "low", "high"]]
    shares = CORRECTED if CORRECTED[0] in rows.index else RAW
    names = ["weighted_radius", "number_density", "volume_fraction", *shares]
    values = {name: tuple(rows.loc[name]) for name in names if name in rows.index}
    if lacks_sizes(results):
        waves = {name: getattr(results["modulation"], name) for name in _OF_WAVES}
        values = {name: (x.value, x.low, x.high) for name, x in waves.items() if x}
    elements = phase_compositions(results)
    elements = elements[(elements["phase"] != "matrix") & (elements["value"] >= _LEAST_SHARE)]
    for _, own in elements.groupby("phase", sort=False):
        for row in own.sort_values("value", ascending=False).head(_MOST_ELEMENTS).itertuples():
            values[f"{row.phase}_{row.element}"] = (row.value, row.low, row.high)
    stretch = special.ndtri((1 + _level(results)) / 2) / Z90
    quoted = {}
    for name, (value, *ends) in values.items():
        most = 1 if quantity_named(name).is_fraction else np.inf
        low, high = np.minimum(value * (np.array(ends) / value) ** stretch if value else ends, most)
        quoted[name] = (value, low, high)
    return quoted


def _of_precipitates(results: Results, found: Findings, solute: str, pattern: Any) -> Iterator[str]:
    values = _quoted(results)
    estimate: Any = results.get("estimate")
    fit: Any = results.get("precipitates")

    def said(name: str, level: str = "") -> str:
        shown = QUANTITIES[name]
        return shown.quoted(*values[name], unit=shown.unit(pattern._percent), level=level)

    what = f"{solute} forms precipitates"
    if shows_no_clusters(results, coarse=True):
        what = f"{solute} may form clusters that the envelope test does not confirm,"
    radius = said("weighted_radius", f"{percent(_level(results))} interval ")
    yield f"{what} with a weighted radius of {radius}"
    inside, outside = CORRECTED if CORRECTED[0] in values else RAW
    if "number_density" in values:
        yield f"their number density is {said('number_density')}"
    how = "" if pattern._spectrum is None else ", as raw counts"
    how = ", corrected by the spectrum" if inside in CORRECTED else how
    yield f"they hold {said(inside)} solute, against {said(outside)} in the matrix{how}"
    is_estimated = estimate is not None and estimate._given and found.agree is not False
    if is_estimated:
        yield from _of_shapes(estimate)
    if peaks := joined([f"{mass:.2f} Da" for mass in gathered_peaks(results)]):
        yield f"unidentified ions at {peaks} gather in them, uncounted"
    if is_estimated:
        yield estimate._composition.caveat()
    if fit is not None and fit.is_varied and found.route == fit.kind:
        spread = f"{100 * fit.concentration_spread:.2g} percentage points"
        yield f"they differ in concentration, with a standard deviation of {spread}"
    yield "these values are in doubt" * found.is_doubtful
    yield found.reason.removesuffix(".") * bool(found.is_doubtful or found.differing)


def _of_shapes(estimate: Any) -> Iterator[str]:
    populations = [each._given for each in estimate.populations]
    subjects = ["they"] if len(populations) == 1 else ["the larger", "the smaller"]
    yield "they form two populations" * (len(populations) > 1)
    for subject, given in zip(subjects, populations, strict=True):
        facts = []
        if (shape := shape_in(given)) != "spheres":
            extent, thickness = (length(given[name].value) for name in ("length", "thickness"))
            facts.append(
                f"are {shape}, about {extent} nm {'long' if shape == 'rods' else 'wide'} and "
                f"{thickness} nm thick (aspect ratio {figure(given['aspect_ratio'].value)})"
            )
        if len(populations) > 1:
            ends = given["weighted_radius"].to_dict().values()
            radius = QUANTITIES["weighted_radius"].quoted(*ends, unit="nm")
            facts.append(f"have a weighted radius of {radius}")
        yield f"{subject} {joined(facts)}" * bool(facts)


def _table(analysis: Any) -> pd.DataFrame:
    results = analysis._usual
    rows = [
        (quantity_named(name).label(analysis.pattern._percent), *quantity_named(name).cells(*found))
        for name, found in _quoted(results).items()
    ]
    return pd.DataFrame(rows, columns=["Quantity", "Value", f"{percent(_level(results))} interval"])


def warnings_of(analysis: Any) -> list[str]:
    """Leave out the notes of methods whose values are not the answer."""
    results = analysis._usual
    found = findings_of(results)
    silent = {"sweep", "correlations"} - ({"correlations"} if analysis._has_no_solute else set())
    if found.route is not None or lacks_sizes(results):
        silent |= set(_SPOKEN_FOR) - set(found.table["route"])
    notes = [note for name in results if name not in silent for note in results[name].notes]
    return warnings_and_remarks([*analysis.pattern.notes, *analysis._mismatches(), *notes])[0]
