"""Results in words: the summary sentence and the methods paragraph."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from napari_ripley.clustering.clusters import Clusters
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.species import listing
from napari_ripley.estimation.result import Estimate
from napari_ripley.report.script import literal_of
from napari_ripley.statistics.envelopes import SIGNIFICANCE, Envelope

if TYPE_CHECKING:
    from napari_ripley.analysis.analysis import Analysis

CITATION = (
    "G. B. Vincent, A. P. Proudian and J. D. Zimmerman, “Three dimensional cluster analysis for "
    "atom probe tomography using Ripley's K-function and machine learning”, Ultramicroscopy 220, "
    "113151 (2021), arXiv:2007.15992."
)


def summary_sentence(
    pattern: Pattern,
    envelope: Envelope | None,
    estimate: Estimate | None,
    clusters: Clusters | None,
) -> str:
    names = f" ({_joined(pattern.solute)})" if pattern.solute else ""
    opening = (
        f"The solute{names} makes up {_percent(pattern.solute_fraction)} of {len(pattern):,} ions"
    )
    clauses = [opening if envelope is None else f"{opening} and {_test_clause(envelope)}"]
    if estimate is not None:
        clauses.append(_estimate_clause(estimate))
    if clusters is not None:
        count = clusters.n_clusters
        clauses.append(
            f"the maximum separation method (d_max = {clusters.d_max:.3g} nm, N_min = "
            f"{clusters.n_min}, order {clusters.order}) finds "
            f"{f'{count:,}' if count else 'no'} cluster{'' if count == 1 else 's'}"
        )
    return "; ".join(clauses) + "."


def _joined(names: Sequence[str]) -> str:
    if 1 < len(names) <= 8:
        return f"{', '.join(names[:-1])} and {names[-1]}"
    return listing(names, 8)


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.3g}%"


def _test_clause(envelope: Envelope) -> str:
    local = envelope.neighbourhood
    within = "" if local is None else f" within neighbourhoods of {local:.3g} nm"
    test = (
        f"(global envelope test, {envelope.n_relabelings:,} relabelings{within}, "
        f"p = {envelope.p_value:.3g})"
    )
    if envelope.p_value > SIGNIFICANCE:
        return f"does not differ significantly from a random arrangement {test}"
    if envelope.explained_by_drift:
        return f"differs from a random arrangement {test} only by a slow drift in composition"
    if envelope.t.max() < -envelope.t.min():
        return f"is more evenly spaced than at random {test}"
    return f"is significantly aggregated {test}"


def _estimate_clause(estimate: Estimate) -> str:
    if estimate.verdict == "no clusters":
        return "the estimator finds no clusters"
    radius, inside = estimate.weighted_radius, estimate.cluster_concentration
    outside = estimate.background_concentration
    if radius is None or inside is None or outside is None:
        return "the pattern lies outside the estimator's model, so no size is estimated"
    return (
        f"its clusters have a weighted radius of {radius.value:.3g} nm "
        f"({_percent(estimate.level)} interval {radius.low:.3g} to {radius.high:.3g}) and hold "
        f"{_percent(inside.value)} solute ({_percent(inside.low)} to {_percent(inside.high)}), "
        f"against {_percent(outside.value)} ({_percent(outside.low)} to {_percent(outside.high)}) "
        "in the matrix"
    )


def methods_paragraph(analysis: "Analysis") -> str:
    """Say how the results were made, with every setting."""
    pattern, window = analysis.pattern, analysis.pattern.window
    sentences = [
        f"The analysis used napari-ripley {analysis.version}, after Vincent et al. (2021).",
        *_data_sentences(analysis),
        f"It covered {len(pattern):,} ions, of which {pattern.n_solute:,} were solute"
        + (f" ({', '.join(pattern.solute)})." if pattern.solute else "."),
        f"The window was {window.describe()} (lengths in nm).",
    ]
    if (envelope := analysis.envelope) is not None:
        settings = _settings({k: v for k, v in envelope.arguments.items() if k != "r"})
        sentences.append(
            f"Ripley's K of the solute, with {window.correction} correction at {len(envelope.r)} "
            f"radii from {envelope.r[0]:.3g} to {envelope.r[-1]:.3g} nm, was compared with random "
            f"relabelings by the extreme rank length global envelope test ({settings})."
        )
    if (estimate := analysis.estimate) is not None:
        sentences.append(
            "The cluster population was estimated by a model trained on simulations "
            f"({_settings(estimate.arguments)})."
        )
    if (check := analysis.model_check) is not None:
        sentences.append(
            "The estimate was checked against twins simulated on the same ion positions "
            f"({_settings(check.arguments)})."
        )
    if (clusters := analysis.clusters) is not None:
        chosen = f", with {_joined(list(clusters.reasons))} chosen from the data"
        sentences.append(
            "Single clusters were found by the maximum separation method "
            f"({_settings(clusters.arguments)}){chosen if clusters.reasons else ''}."
        )
    return " ".join(sentences)


def _data_sentences(analysis: "Analysis") -> list[str]:
    if analysis.simulation is not None:
        return [f"The data were simulated ({_settings(analysis.simulation.arguments)})."]
    if (ions := analysis.ions) is None:
        return []
    sentences = []
    options = dict(ions._read_options)
    range_file = getattr(options.pop("ranges", None), "name", None)
    if ions.source is not None:
        details = f"; {_settings(options)}" if options else ""
        sentences.append(f"The input was {ions.source.name} (SHA-256 {ions.checksum}{details}).")
    if ions.ranges:
        origin = f"the {len(ions.ranges)} ranges of {range_file}" if range_file else "custom ranges"
        kept = "kept as hosts" if len(analysis.pattern) == len(ions) else "left out"
        sentences.append(f"Species were assigned by {origin}, and any unranged ions {kept}.")
    sentences += [
        f"The ions were cropped to {literal_of(region).removeprefix('nr.')}."
        for region in ions.regions
    ]
    return sentences


def _settings(arguments: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {'none' if value is None else value}" for name, value in arguments.items()
    )
