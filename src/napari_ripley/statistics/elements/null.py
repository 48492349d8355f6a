"""What relabeling does to sums over pairs, from their first three cumulants in closed form.

A sum is S = Σ w(distance) u(i) v(j) over the ordered pairs of ions, for two properties u and v of
an ion's class. With both centred, uneven density and the edge add nothing to its variance.
Where each ion of a class stands for several, those that were counted are still labelled at random,
and S is the same sum over them with u and v times that weight.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from napari_ripley.statistics.elements.counts import PairCounts

_WAVES = 256


class Scores(NamedTuple):
    """Matrices with a row and a column for each property."""

    z: np.ndarray
    above: np.ndarray
    """The chance of a sum at least as large."""
    below: np.ndarray


class Weights:
    """A weight for each shell, and the sums over the positions alone that its cumulants need."""

    def __init__(self, counts: PairCounts, values: np.ndarray) -> None:
        self.counts = counts
        self.values = values

    @classmethod
    def within(cls, counts: PairCounts, shells: int) -> "Weights":
        return cls(counts, (np.arange(len(counts.totals)) < shells) * 1.0)

    def less_beyond(self, shells: int) -> "Weights":
        """Subtract as many pairs from further out, so that a slow change of composition cancels."""
        far = np.arange(len(self.values)) >= shells
        balance = self.power(1) / max(self.counts.totals[far].sum(), 1)
        return Weights(self.counts, self.values - balance * far)

    @property
    def pairs(self) -> np.ndarray:
        return np.tensordot(self.values, self.counts.pairs, 1)

    @property
    def ends(self) -> np.ndarray:
        """The least and the greatest distance that has a weight."""
        held = np.flatnonzero(self.values)
        return self.counts.edges[[held[0], held[-1] + 1]]

    def power(self, exponent: int) -> float:
        return float(self.counts.totals @ self.values**exponent)

    def sums(self, properties: np.ndarray, pairs: np.ndarray | None = None) -> np.ndarray:
        centred = self.counts.centred(properties)
        summed = np.tensordot(self.values, self.counts.pairs if pairs is None else pairs, 1)
        return centred.T @ summed @ centred

    @cached_property
    def _convolved(self) -> np.ndarray:
        """The weights convolved with themselves, in shells out to twice the reach, in nm³."""
        edges = self.counts.edges
        step = np.pi / (4 * edges[-1])
        waves = step * (np.arange(max(_WAVES, 16 * len(edges))) + 0.5)
        phases = np.outer(waves, edges)
        balls = 4 * np.pi * (np.sin(phases) - phases * np.cos(phases)) / waves[:, None] ** 3
        spectrum = (np.diff(balls) @ self.values * waves) ** 2 * step / (2 * np.pi**2)
        distances = self.counts.width * (np.arange(2 * len(self.values)) + 0.5)
        return np.sinc(np.outer(distances, waves) / np.pi) @ spectrum

    @property
    def _triangles(self) -> float:
        """The sum over triples of ions of the product of their three weights."""
        counts = self.counts
        values = self.values
        density = np.abs(values) @ counts.totals / counts.n_ions / self._volume(np.abs(values))
        return float(density * (counts.totals * values) @ self._convolved[: len(values)])

    def _volume(self, values: np.ndarray) -> float:
        return float(4 / 3 * np.pi * np.diff(self.counts.edges**3) @ values)

    def crowding(self, properties: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """By what factor each property's own `pairs` widen the scatter of its sums with others."""
        counts = self.counts
        n_shells = len(self.values)
        centred = counts.centred(properties)
        excess = np.einsum("ska,ka->sa", pairs @ centred, centred)
        overlap = self._convolved / self._volume(self.values**2)
        added = overlap[:n_shells] @ excess
        if pairs is counts.pairs:
            # Beyond the reach the covariance is unknown, and is taken to stay as it is.
            growth = ((np.arange(n_shells) + n_shells + 0.5) / (n_shells - 0.5)) ** 2
            added = added + max(overlap[n_shells:] @ growth, 0) * np.maximum(excess[-1], 0)
        spread = counts.n_ions * counts.shares @ centred**2
        return 1 + np.maximum(added, 0) / np.maximum(spread, 1e-9)

    def scores(self, properties: np.ndarray, widening: np.ndarray | float = 1.0) -> Scores:
        """Test the sums of all pairs of `properties`, whose variance is `widening` times larger."""
        counts = self.counts
        n_ions = counts.n_ions
        centred = counts.centred(properties)
        both, second, third = moments(counts, centred, centred)
        own = np.outer(np.diag(both), np.diag(both))
        variance = second * (self.power(2) - (self.power(1) / n_ions) ** 2)
        skew = third * self.power(3) + self._triangles * (2 * both**3 + 6 * both * own)
        # An event's ions count as one heavier ion, even with their own pairs left out.
        hits = self.crowding(properties, counts.left_out)
        widening = widening * np.outer(hits, hits)
        excess = self.sums(properties) + both * self.power(1) / (n_ions - 1)
        return tails(excess, variance * widening, skew * widening**2)


def moments(
    counts: PairCounts, u: np.ndarray, v: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the covariances of centred properties, and an ordered pair's part in two cumulants."""

    def mean(i: int, j: int) -> np.ndarray:
        return (u.T**i * counts.shares * counts.weights ** (i + j - 1)) @ v**j

    both = mean(1, 1)
    second = mean(2, 0) * mean(0, 2) + both**2
    return both, second, mean(3, 0) * mean(0, 3) + 3 * mean(2, 1) * mean(1, 2)


def as_poisson(variance: np.ndarray, skew: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the step and the mean of the scaled Poisson count that has these two cumulants."""
    variance = np.maximum(variance, 1e-30)
    step = np.maximum(np.abs(skew) / variance, 1e-3 * np.sqrt(variance))
    return np.where(skew < 0, -step, step), variance / step**2


def tails(excess: np.ndarray, variance: np.ndarray, skew: np.ndarray) -> Scores:
    """Rare elements have few pairs, for which a normal distribution's tail is far too light."""
    step, mean = as_poisson(variance, skew)
    count = mean + excess / step
    z = excess / np.abs(step) / np.sqrt(mean)
    long = np.maximum(
        special.gammainc(np.maximum(count, 1e-12), mean),
        # Where pairs are many, triples make the tail that of a gamma distribution.
        special.gammaincc(4 * mean, np.maximum(2 * (mean + count) - 1, 0)),
    )
    short = np.maximum(
        special.gammaincc(np.maximum(count + 1, 1e-12), mean), special.ndtr(z * np.sign(step))
    )
    above, below = np.where(step > 0, [long, short], [short, long])
    # Without scatter, as for an element in every ion, there is nothing to test.
    is_fixed = variance <= 1e-20
    return Scores(np.where(is_fixed, 0, z), *np.where(is_fixed, 1, [above, below]))
