"""When a general model must not answer. Lengths are in spacings; limits are set by judgement."""

from napari_ripley.estimation.general.consistency import Columns
from napari_ripley.estimation.general.descriptors.measure import RoughEstimates
from napari_ripley.estimation.general.prediction import FeatureSet
from napari_ripley.estimation.model_file import Model
from napari_ripley.estimation.model_output import Refusal

_LEAST_PROBABILITY = 0.7
_FEWEST_CLUSTERS = 3.0
"""The same as in a training specimen."""
_SMALLEST_RADIUS = 1.41
"""Just above the smallest mean radius in the default training range."""
_RANGE_SLACK = {
    "solute_fraction": 1.15,
    "mean_radius": 1.15,
    "cluster_concentration": 1.15,
    "background_concentration": 1.1,
}
"""The factor by which each value may lie beyond its training range."""
_BEYOND = {
    "density_ratio": "the ions' density in the clusters, about {:.2g} times that in the matrix,",
    "aspect_ratio": "the clusters' aspect ratio, about {:.2g},",
    "position_error": "the error of the ions' positions, about {:.2g} ion spacings,",
    "paired": "the share of the matrix's solute in pairs, about {:.0%},",
    "volume_fraction": "the clusters' share of the volume, about {:.0%},",
}
_LOOK = "Look at it in the viewer, with the MSA or an isosurface."


def not_a_population(
    model: Model, feature_set: FeatureSet, morphologies: Columns, rough: RoughEstimates
) -> list[Refusal]:
    means = {name: float(probabilities.mean()) for name, probabilities in morphologies.items()}
    reasons = []
    if means.pop("spheres") + means.pop("two", 0) < _LEAST_PROBABILITY:
        likeliest = dict(model.record["morphologies"])[max(means, key=means.__getitem__)]
        cause = (
            f"the solute forms no population of {feature_set.clusters_are} clusters, and looks "
            f"most like {likeliest}"
        )
        reasons.append(Refusal(cause, _LOOK))
    excess = rough.fraction - rough.background
    if excess.min() < excess.max() / 3:
        cause = "some parts of the specimen hold far more clusters than others"
        reasons.append(Refusal(cause, "Crop to each in turn."))
    return reasons


def too_few(n_clusters: float) -> list[Refusal]:
    if n_clusters >= _FEWEST_CLUSTERS:
        return []
    cause = (
        f"the specimen holds too few clusters, about {max(n_clusters, 1):.0f}, to speak of a "
        "population"
    )
    return [Refusal(cause, "Measure them one by one with the MSA.")]


def no_richer(least_in_clusters: float, in_matrix: float) -> list[Refusal]:
    if least_in_clusters > in_matrix:
        return []
    cause = "the clusters, if there are any, are not clearly richer than the matrix"
    return [Refusal(cause, _LOOK)]


def beyond_training(
    model: Model, feature_set: FeatureSet, values: dict[str, float], spacing: float
) -> list[Refusal]:
    # Any smaller group gets the smallest radius in training, so that radius means nothing.
    if values["weighted_radius"] < min(
        _SMALLEST_RADIUS, 1.12 * model.record["ranges"]["mean_radius"][0]
    ):
        cause = "the solute gathers in groups of a few ions, too small to have a radius"
        return [Refusal(cause, "Count them with the MSA.")]
    reasons = []
    for name, slack in _RANGE_SLACK.items():
        low, high = model.record["ranges"][name]
        if not low / slack <= values[name] <= high * slack + 1e-3:
            unit = spacing if name == "mean_radius" else 1
            side = "below" if values[name] < low else "above"
            cause = (
                f"the {name.replace('_', ' ')} is {side} the range that the model was trained on, "
                f"{low * unit:.3g} to {high * unit:.3g}"
            )
            reasons.append(Refusal(cause, "Train a model for a range that holds it."))
    for name, (low, high) in feature_set.limits.items():
        if not low <= values[name] <= high:
            cause = f"{_BEYOND[name].format(values[name])} is beyond the model's training"
            reasons.append(Refusal(cause, _LOOK))
    return reasons


def unfamiliar(novelty: float) -> list[Refusal]:
    cause = "the pattern is unlike any that the model was trained on"
    return [Refusal(cause, _LOOK)] * (novelty > 1)
