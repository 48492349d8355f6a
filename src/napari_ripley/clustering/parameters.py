"""The parameters of the algorithm: as asked for, and once all are settled."""

from typing import Any, NamedTuple

from napari_ripley.base.checks import number, positive, whole_number
from napari_ripley.base.errors import InputError


class GivenParameters(NamedTuple):
    """What the caller fixed. None is left open."""

    d_max: float | None
    n_min: int | None
    order: int | None
    envelope: float | None
    erosion: float | None
    n_max: int | None


class Parameters(NamedTuple):
    """The values that are used. `msa` defines each."""

    d_max: float
    n_min: int
    order: int
    envelope: float
    erosion: float
    n_max: int | None


def check_parameters(
    d_max: Any, n_min: Any, order: Any, envelope: Any, erosion: Any, n_max: Any
) -> GivenParameters:
    """Turn the caller's arguments into clean values, or refuse them."""
    given = GivenParameters(
        None if d_max is None else positive("d_max", d_max),
        None if n_min is None else whole_number("n_min", n_min, 1),
        None if order is None else whole_number("order", order, 1),
        None if envelope is None else number("envelope", envelope, 0),
        None if erosion is None else number("erosion", erosion, 0),
        None if n_max is None else whole_number("n_max", n_max, 1),
    )
    if given.n_max and given.n_min and given.n_max < given.n_min:
        raise InputError(
            f"n_max is {given.n_max}, below n_min, {given.n_min}, so no cluster could be "
            "kept. Raise n_max or leave it out."
        )
    return given


def settle(given: GivenParameters, d_max: float, n_min: int, order: int) -> Parameters:
    """Complete the parameters, with d_max for an envelope or erosion that is left open."""
    envelope = d_max if given.envelope is None else given.envelope
    erosion = d_max if given.erosion is None else given.erosion
    return Parameters(d_max, n_min, order, envelope, erosion, given.n_max)


def rounded(distance: float) -> float:
    """Keep three digits of a chosen distance, so that the value in a paper is the value used."""
    return float(f"{distance:.3g}")
