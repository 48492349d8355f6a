"""The general model's mapping from features to quantities."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from napari_ripley.estimation.general import network
from napari_ripley.estimation.general.features.measure import RoughEstimates
from napari_ripley.estimation.model_file import Arrays, Model
from napari_ripley.simulation.population import POPULATION_VALUES, radius_moments

Columns = dict[str, np.ndarray]

OUTPUTS = (*POPULATION_VALUES, "ions_per_cluster")
TARGETS = (*OUTPUTS, "sample_share", "blur", "elongation", "density_ratio")
CHANCE = 5.0
"""Random solute stays below this significance."""
PROBABILITIES = np.linspace(0, 1, 2001)

MEMBERS = {"values": 4, "shapes": 3, "errors": 3}
"""How many networks are averaged for each task."""

_N_BROAD = 13
"""The first inputs, which describe the specimen as a whole."""


@dataclass(frozen=True)
class _Scale:
    """A quantity's scale of work: relative to its rough reading, so that errors are alike."""

    unit: np.ndarray | float
    zero: np.ndarray | float = 0.0
    logarithmic: bool = True

    def encode(self, values: np.ndarray) -> np.ndarray:
        ratio = (values - self.zero) / self.unit
        return np.log(np.maximum(ratio, 1e-9)) if self.logarithmic else np.arcsinh(ratio)

    def decode(self, codes: np.ndarray) -> np.ndarray:
        return self.zero + self.unit * (np.exp(codes) if self.logarithmic else np.sinh(codes))


def scales_of(rough: RoughEstimates) -> dict[str, _Scale]:
    share = rough.odds / (1 + rough.odds)
    return {
        "weighted_radius": _Scale(rough.voxel),
        "cluster_concentration": _Scale(rough.rich - rough.background),
        "background_concentration": _Scale(5 * rough.background_scale, rough.background, False),
        "mean_radius": _Scale(rough.voxel),
        "radius_blur": _Scale(1.0, logarithmic=False),
        "number_density": _Scale(share / rough.voxel**3),
        "volume_fraction": _Scale(share),
        "ions_per_cluster": _Scale(rough.voxel**3),
        "sample_share": _Scale(share),
        "blur": _Scale(rough.voxel, logarithmic=False),
        "elongation": _Scale(1.0, logarithmic=False),
        "density_ratio": _Scale(1.0),
    }


def raw_inputs(features: np.ndarray) -> np.ndarray:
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
    # Clipping also makes a specimen larger than any in training count as the largest.
    clipped = np.clip(inputs, arrays["lowest"], arrays["highest"])
    return (2 * np.arcsinh((clipped - arrays["centre"]) / arrays["spread"] / 2)).astype(np.float32)


@dataclass(frozen=True)
class Prediction:
    """For each row of features. Lengths are in ion spacings."""

    values: Columns
    clues: np.ndarray
    """What tells how far off the values may be: the networks' guesses and disagreement."""
    morphology: np.ndarray
    scales: dict[str, _Scale]

    def codes(self, values: Columns) -> np.ndarray:
        """Put values of the outputs on their scales of work, one in each column."""
        return np.column_stack([self.scales[name].encode(values[name]) for name in OUTPUTS])


def _run(model: Model, task: str, inputs: np.ndarray) -> np.ndarray:
    """Return the outputs of each network that was trained for the task."""
    groups = (model.group(f"{task}{member}") for member in range(MEMBERS[task]))
    stacks = ([group[str(k)] for k in range(len(group))] for group in groups)
    return np.array([network.forward(stack, inputs) for stack in stacks], dtype=float)


def likely_errors(model: Model, guess: Prediction) -> np.ndarray:
    """Return the typical error of each output on its scale of work, one in each column."""
    clues = (guess.clues - model.arrays["clue_centre"]) / model.arrays["clue_spread"]
    _, factors = network.centres_and_scales(_run(model, "errors", clues).mean(axis=0))
    return factors * np.exp(guess.clues[:, : len(OUTPUTS)])


def predict(model: Model, features: np.ndarray) -> Prediction:
    inputs = standardise(raw_inputs(features), model.arrays)
    each_centre, each_spread = network.centres_and_scales(_run(model, "values", inputs))
    centres, log_spreads = each_centre.mean(axis=0), np.log(each_spread).mean(axis=0)
    offset, unit = model.arrays["target_centre"], model.arrays["target_spread"]
    rough = RoughEstimates.of(features)
    scales = scales_of(rough)
    codes = dict(zip(TARGETS, (offset + unit * centres).T, strict=True))
    spreads = dict(zip(TARGETS, (unit * np.exp(log_spreads)).T, strict=True))
    values = {name: scales[name].decode(codes[name]) for name in TARGETS}
    background_error = scales["background_concentration"].unit * np.cosh(
        codes["background_concentration"]
    )
    values |= _consistent(
        values,
        rough.fraction,
        background_error * spreads["background_concentration"],
        values["sample_share"] * spreads["sample_share"],
    )
    disagreement = np.log(each_centre.std(axis=0) / np.exp(log_spreads) + 0.3)
    clues = np.hstack([np.log(unit) + log_spreads, disagreement, centres, inputs[:, :_N_BROAD]])
    morphology = softmax(_run(model, "shapes", inputs), axis=2).mean(axis=0)
    return Prediction(values, clues, morphology, scales)


def _consistent(
    values: Columns, fraction: np.ndarray, background_error: np.ndarray, share_error: np.ndarray
) -> Columns:
    """Make the values obey the lever rule and the moments of a normal distribution of radii."""
    rich = np.clip(values["cluster_concentration"], fraction * 1.01, 1)
    background = np.clip(values["background_concentration"], 0, fraction)
    # The lever rule gives a second reading of the clusters' share: weigh the two by their errors.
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
