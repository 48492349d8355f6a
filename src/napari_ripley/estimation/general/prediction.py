"""What both general feature sets do to turn descriptors into quantities.

The numbers in the transforms and the inputs were set by judgement, and saved models rely on them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from napari_ripley.estimation.general import network
from napari_ripley.estimation.general.consistency import PREFIXES, Columns, balance_one
from napari_ripley.estimation.general.descriptors.measure import RoughEstimates
from napari_ripley.estimation.model_file import Arrays, Model, require_known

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
        ratio = (values - self.zero) / self.unit
        return np.log(np.maximum(ratio, 1e-9)) if self.logarithmic else np.arcsinh(ratio)

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        return self.zero + self.unit * (np.exp(encoded) if self.logarithmic else np.sinh(encoded))


@dataclass(frozen=True)
class Prediction:
    """For each row of descriptors. Lengths are in ion spacings."""

    values: Columns
    morphologies: Columns
    """The probability of each."""
    transforms: dict[str, Transform]
    """Those of the model's outputs, in its order."""
    own_errors: np.ndarray
    """The error of each encoded output as the value networks predict it, one in each column."""
    error_inputs: np.ndarray
    """What the error networks see: those errors, clues to how sure they are, and the specimen."""
    is_two: np.ndarray
    """Whether there are two populations, of which `values` are then the sum."""
    novelty: np.ndarray
    """Above 1, the descriptors are unlike any in training."""

    def encoded(self, values: Columns) -> np.ndarray:
        """Encode values of the outputs, one in each column."""
        return np.column_stack([how.encode(values[name]) for name, how in self.transforms.items()])


class FeatureSet(NamedTuple):
    """All that sets one generation of the general model apart from another."""

    name: str
    measure: Callable[..., np.ndarray]
    predict: Callable[[Model, np.ndarray], Prediction]
    limits: dict[str, tuple[float, float]]
    """Of the values that it answers for. Networks seldom predict the very end of their training,
    so these lie somewhat within it."""
    clusters_are: str
    """What a refusal calls the clusters that it knows."""
    finds_two_populations: bool
    requires_clear_contrast: bool
    widening: float
    """The factor on intervals for which a model's record has none."""


def transforms_for(rough: RoughEstimates) -> dict[str, Transform]:
    """Return the transform of each quantity that a model can predict."""
    share = rough.odds / (1 + rough.odds)
    transforms = {
        "weighted_radius": Transform(rough.voxel),
        "cluster_concentration": Transform(rough.rich),
        "background_concentration": Transform(
            5 * rough.background_scale, zero=rough.background, logarithmic=False
        ),
        "mean_radius": Transform(rough.voxel),
        "radius_blur": Transform(1.0, logarithmic=False),
        "number_density": Transform(share / rough.voxel**3),
        "volume_fraction": Transform(share),
        "ions_per_cluster": Transform(rough.voxel**3),
        "sample_share": Transform(share),
        "blur": Transform(rough.voxel, logarithmic=False),
    }
    transforms |= dict.fromkeys(("density_ratio", "aspect_ratio", "overlap"), Transform(1.0))
    transforms |= dict.fromkeys(("length", "thickness"), Transform(rough.voxel))
    transforms |= dict.fromkeys(("pair_gap", "pair_depth_gap"), Transform(1.0))
    transforms |= dict.fromkeys(("position_error", "depth_blur"), transforms["blur"])
    transforms |= dict.fromkeys(("elongation", "paired", "shell"), transforms["radius_blur"])
    return transforms | {p + name: how for p in PREFIXES for name, how in transforms.items()}


def raw_inputs(descriptors: np.ndarray) -> np.ndarray:
    """Return the networks' inputs for each row of descriptors, before they are standardised."""
    rough = RoughEstimates.of(descriptors)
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
    return np.column_stack([*np.log(logs), *plain, descriptors[:, len(rough) :]])


def standardise(inputs: np.ndarray, arrays: Arrays) -> np.ndarray:
    """Clip the inputs to their range in training, centre and scale them, and damp outliers."""
    # Clipping also makes a specimen larger than any in training count as the largest.
    clipped = np.clip(inputs, arrays["lowest"], arrays["highest"])
    return (2 * np.arcsinh((clipped - arrays["centre"]) / arrays["spread"] / 2)).astype(np.float32)


def run_ensemble(
    model: Model, task: str, inputs: np.ndarray, member: int | None = None
) -> np.ndarray:
    """Return the outputs of each network that was trained for the task, or of one."""
    members = range(model.record["ensemble_sizes"][task]) if member is None else [member]
    groups = (model.group(f"{task}{member}") for member in members)
    stacks = ([group[str(k)] for k in range(len(group))] for group in groups)
    return np.array([network.forward(stack, inputs) for stack in stacks], dtype=float)


def encoded_targets(model: Model, centres: np.ndarray) -> Columns:
    """Undo the scaling of the value networks' outputs, and name them."""
    encoded = model.arrays["target_centre"] + model.arrays["target_spread"] * centres
    return dict(zip(model.record["targets"], encoded.T, strict=True))


def morphology_chances(model: Model, logits: np.ndarray) -> Columns:
    names = dict(model.record["morphologies"])
    return dict(zip(names, softmax(logits, axis=2).mean(axis=0).T, strict=True))


class ValueNetworks:
    """What a model's value networks, or one `member` of them, make of rows of raw inputs."""

    def __init__(
        self,
        model: Model,
        raw: np.ndarray,
        transforms: dict[str, Transform],
        member: int | None = None,
    ) -> None:
        self.model = model
        self.transforms = transforms
        self.targets = model.record["targets"]
        require_known("quantity", [*self.targets, *model.record["outputs"]], transforms)
        self.inputs = standardise(raw, model.arrays)
        outputs = run_ensemble(model, "values", self.inputs, member)
        numbers, self.logits = np.split(outputs, [2 * len(self.targets)], axis=2)
        self.centres, scales = network.centres_and_scales(numbers, model.record["least_scale"])
        self.log_scales = np.log(scales).mean(axis=0)
        self.encoded = encoded_targets(model, self.centres.mean(axis=0))

    def decode(self, encoded: Columns, fraction: np.ndarray) -> Columns:
        """Return the values, balanced as those of one population."""
        values = {name: self.transforms[name].decode(encoded[name]) for name in self.targets}
        scales = self.model.arrays["target_spread"] * np.exp(self.log_scales)
        errors = dict(zip(self.targets, scales.T, strict=True))
        matrix = "background_concentration"
        matrix_error = self.transforms[matrix].unit * np.cosh(encoded[matrix]) * errors[matrix]
        share_error = values["sample_share"] * errors["sample_share"]
        return values | balance_one(values, fraction, matrix_error, share_error)

    def prediction(
        self, values: Columns, morphologies: Columns, clues: np.ndarray, **flags: np.ndarray
    ) -> Prediction:
        outputs = self.model.record["outputs"]
        log_errors = np.log(self.model.arrays["target_spread"]) + self.log_scales
        specimen = self.inputs[:, :_N_SPECIMEN_INPUTS]
        return Prediction(
            values,
            morphologies,
            transforms={name: self.transforms[name] for name in outputs},
            own_errors=np.exp(log_errors[:, [self.targets.index(name) for name in outputs]]),
            error_inputs=np.hstack([log_errors, clues, self.centres.mean(axis=0), specimen]),
            **flags,
        )


def likely_errors(model: Model, prediction: Prediction) -> np.ndarray:
    """Return the typical error of each encoded output, one in each column."""
    offsets = prediction.error_inputs - model.arrays["error_input_centre"]
    outputs = run_ensemble(model, "errors", offsets / model.arrays["error_input_spread"])
    _, factors = network.centres_and_scales(outputs.mean(axis=0), model.record["least_scale"])
    return factors * prediction.own_errors
