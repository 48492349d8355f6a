"""The general model's mapping from features to quantities.

The transforms and the inputs, whose numbers were set by judgement, belong to feature set 1: saved
models rely on them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from napari_ripley.estimation.general import network
from napari_ripley.estimation.general.features.measure import RoughEstimates
from napari_ripley.estimation.model_file import Arrays, Model, require_known
from napari_ripley.simulation.population import radius_moments

Columns = dict[str, np.ndarray]

LEAST_SIGNIFICANCE = 5.0
"""In standard deviations. Set by judgement, for random solute to stay below it at every scale."""

_N_SPECIMEN_INPUTS = 13
"""How many inputs `raw_inputs` derives from the rough estimates. They come first."""


@dataclass(frozen=True)
class Transform:
    """The log or arcsinh of a quantity relative to its rough estimate, which networks predict.

    Errors in it are of one size, whatever the clusters' radius and concentration.
    """

    unit: np.ndarray | float
    zero: np.ndarray | float = 0.0
    logarithmic: bool = True

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Transform values of the quantity."""
        ratio = (values - self.zero) / self.unit
        return np.log(np.maximum(ratio, 1e-9)) if self.logarithmic else np.arcsinh(ratio)

    def decode(self, transformed: np.ndarray) -> np.ndarray:
        """Undo `encode`."""
        return self.zero + self.unit * (
            np.exp(transformed) if self.logarithmic else np.sinh(transformed)
        )


def transforms_for(rough: RoughEstimates) -> dict[str, Transform]:
    """Return the transform of each quantity that a model can predict."""
    share = rough.odds / (1 + rough.odds)
    return {
        "weighted_radius": Transform(rough.voxel),
        "cluster_concentration": Transform(rough.rich - rough.background),
        "background_concentration": Transform(5 * rough.background_scale, rough.background, False),
        "mean_radius": Transform(rough.voxel),
        "radius_blur": Transform(1.0, logarithmic=False),
        "number_density": Transform(share / rough.voxel**3),
        "volume_fraction": Transform(share),
        "ions_per_cluster": Transform(rough.voxel**3),
        "sample_share": Transform(share),
        "blur": Transform(rough.voxel, logarithmic=False),
        "elongation": Transform(1.0, logarithmic=False),
        "density_ratio": Transform(1.0),
    }


def raw_inputs(features: np.ndarray) -> np.ndarray:
    """Return the networks' inputs for each row of features, before they are standardised."""
    rough = RoughEstimates.of(features)
    contrast = rough.rich - rough.background
    logs = [
        np.maximum(rough.significance, 1),
        rough.n_ions / rough.voxel**3,
        rough.n_ions * rough.odds / rough.voxel**3,
        rough.fraction,
        rough.voxel,
        contrast,
        rough.odds,
        rough.background / contrast + 0.003,
        contrast**2 * rough.voxel**3 / (rough.rich * (1.05 - rough.rich)),
    ]
    excess = (rough.fraction - rough.background) / (contrast * rough.odds / (1 + rough.odds))
    plain = [rough.rich, rough.background, excess, 1 / rough.voxel]
    return np.column_stack([*np.log(logs), *plain, features[:, len(RoughEstimates._fields) :]])


def standardise(inputs: np.ndarray, arrays: Arrays) -> np.ndarray:
    """Clip the inputs to their range in training, centre and scale them, and damp outliers."""
    # Clipping also makes a specimen larger than any in training count as the largest.
    clipped = np.clip(inputs, arrays["lowest"], arrays["highest"])
    return (2 * np.arcsinh((clipped - arrays["centre"]) / arrays["spread"] / 2)).astype(np.float32)


@dataclass(frozen=True)
class Prediction:
    """For each row of features. Lengths are in ion spacings."""

    values: Columns
    morphologies: Columns
    """The probability of each."""
    transforms: dict[str, Transform]
    """Those of the model's outputs, in its order."""
    own_errors: np.ndarray
    """The error of each transformed output as the value networks predict it, one in each column."""
    error_inputs: np.ndarray
    """What the error networks see: those errors, the ensemble's disagreement, and the specimen."""

    def transformed(self, values: Columns) -> np.ndarray:
        """Transform values of the outputs, one in each column."""
        return np.column_stack([how.encode(values[name]) for name, how in self.transforms.items()])


def _run_ensemble(model: Model, task: str, inputs: np.ndarray) -> np.ndarray:
    """Return the outputs of each network that was trained for the task."""
    members = range(model.record["ensemble_sizes"][task])
    groups = (model.group(f"{task}{member}") for member in members)
    stacks = ([group[str(k)] for k in range(len(group))] for group in groups)
    return np.array([network.forward(stack, inputs) for stack in stacks], dtype=float)


def likely_errors(model: Model, prediction: Prediction) -> np.ndarray:
    """Return the typical error of each transformed output, one in each column."""
    centre, spread = model.arrays["error_input_centre"], model.arrays["error_input_spread"]
    outputs = _run_ensemble(model, "errors", (prediction.error_inputs - centre) / spread)
    _, factors = network.centres_and_scales(outputs.mean(axis=0), model.record["least_scale"])
    return factors * prediction.own_errors


def predict(model: Model, features: np.ndarray) -> Prediction:
    """Run the model's networks on each row of features."""
    targets, outputs = model.record["targets"], model.record["outputs"]
    rough = RoughEstimates.of(features)
    transforms = transforms_for(rough)
    require_known("quantity", [*targets, *outputs], transforms)
    inputs = standardise(raw_inputs(features), model.arrays)
    each_centre, each_spread = network.centres_and_scales(
        _run_ensemble(model, "values", inputs), model.record["least_scale"]
    )
    centres, log_spreads = each_centre.mean(axis=0), np.log(each_spread).mean(axis=0)
    offset, unit = model.arrays["target_centre"], model.arrays["target_spread"]
    transformed = dict(zip(targets, (offset + unit * centres).T, strict=True))
    spreads = dict(zip(targets, (unit * np.exp(log_spreads)).T, strict=True))
    values = {name: transforms[name].decode(transformed[name]) for name in targets}
    background_error = transforms["background_concentration"].unit * np.cosh(
        transformed["background_concentration"]
    )
    values |= _consistent(
        values,
        rough.fraction,
        background_error * spreads["background_concentration"],
        values["sample_share"] * spreads["sample_share"],
    )
    log_errors = np.log(unit) + log_spreads
    disagreement = np.log(each_centre.std(axis=0) / np.exp(log_spreads) + 0.3)
    probabilities = softmax(_run_ensemble(model, "shapes", inputs), axis=2).mean(axis=0)
    return Prediction(
        values,
        dict(zip(dict(model.record["morphologies"]), probabilities.T, strict=True)),
        {name: transforms[name] for name in outputs},
        np.exp(log_errors[:, [targets.index(name) for name in outputs]]),
        np.hstack([log_errors, disagreement, centres, inputs[:, :_N_SPECIMEN_INPUTS]]),
    )


def _consistent(
    values: Columns, fraction: np.ndarray, background_error: np.ndarray, share_error: np.ndarray
) -> Columns:
    """Make the values obey the lever rule and the moments of a normal distribution of radii."""
    rich = np.clip(values["cluster_concentration"], fraction * 1.01, 1)
    background = np.clip(values["background_concentration"], 0, fraction)
    # The lever rule gives a second estimate of the clusters' share: weigh the two by their errors.
    by_lever = (fraction - background) / (rich - background)
    trust = share_error**2 / (share_error**2 + (background_error / (rich - background)) ** 2)
    share = np.minimum(trust * by_lever + (1 - trust) * values["sample_share"], fraction / rich)
    blur = np.maximum(values["radius_blur"], 0)
    third, fourth = radius_moments(blur)
    mean_radius = values["weighted_radius"] * third / fourth
    volume = 4 / 3 * np.pi * mean_radius**3 * third
    return {
        "cluster_concentration": rich,
        "background_concentration": np.maximum((fraction - share * rich) / (1 - share), 0),
        "mean_radius": mean_radius,
        "radius_blur": blur,
        "number_density": share / volume,
        "volume_fraction": share,
        "ions_per_cluster": volume,
    }
