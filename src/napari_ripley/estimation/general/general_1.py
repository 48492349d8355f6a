"""The feature set "general-1": one population of round clusters."""

import numpy as np

from napari_ripley.estimation.general.descriptors.measure import RoughEstimates, measure
from napari_ripley.estimation.general.prediction import (
    FeatureSet,
    Prediction,
    Transform,
    ValueNetworks,
    morphology_chances,
    raw_inputs,
    run_ensemble,
    transforms_for,
)
from napari_ripley.estimation.model_file import Model


def predict(model: Model, descriptors: np.ndarray) -> Prediction:
    rough = RoughEstimates.of(descriptors)
    transforms = transforms_for(rough)
    transforms["cluster_concentration"] = Transform(rough.rich - rough.background)
    networks = ValueNetworks(model, raw_inputs(descriptors), transforms)
    disagreement = networks.centres.std(axis=0) / np.exp(networks.log_scales)
    return networks.prediction(
        networks.decode(networks.encoded, rough.fraction),
        morphology_chances(model, run_ensemble(model, "shapes", networks.inputs)),
        clues=np.log(disagreement + 0.3),
        is_two=np.zeros(len(descriptors), bool),
        novelty=np.zeros(len(descriptors)),
    )


GENERAL_1 = FeatureSet(
    name="general-1",
    measure=measure,
    predict=predict,
    limits={"density_ratio": (0.6, 2.2)},
    clusters_are="compact",
    finds_two_populations=False,
    requires_clear_contrast=False,
    widening=1.15,  # no specimen follows the training simulations exactly
)
