"""The exact distribution of a weighted variance, by inverting its characteristic function.

About any centre the variance is A - S**2, where S is the weighted mean of the deviations and A is
that of their squares. Both are sums of independent terms, so their joint characteristic function
is a product. Inverting it in S alone lets us put in the square.
"""

from __future__ import annotations

import numpy as np

# Each grid reaches from -12 to 24 standard deviations, since the right tails are long.
BELOW, PERIOD = 12, 36


class WeightedVariance:
    """Row i of `points` holds the values of observation i, whose probabilities are `chances`.

    They stand for a density, so there must be a hundred or more. The weights in `share` add to 1.
    """

    def __init__(
        self,
        points: np.ndarray,
        chances: np.ndarray,
        share: np.ndarray,
        frequencies: int = 96,
    ) -> None:
        deviations = points - share @ points @ chances
        linear = share[:, None] * deviations
        squared = linear * deviations

        self.start, self.length = _window(squared, chances)
        steps = np.arange(1, frequencies + 1)
        self.t = 2 * np.pi * steps / self.length

        start, length = _window(linear, chances)
        s = start + length * np.arange(2 * frequencies) / (2 * frequencies)
        u = 2 * np.pi * np.arange(-frequencies, frequencies) / length

        joint = np.ones((len(self.t), len(u)), complex)
        for to_S, to_A in zip(linear, squared):
            joint *= (chances * _waves(self.t, to_A)) @ _waves(to_S, u)
        at_each_s = joint @ _waves(-u, s) / len(s)
        self.characteristic = np.sum(
            at_each_s * _waves(-self.t, s**2), axis=1
        )

    def pdf(self, x: np.ndarray) -> np.ndarray:
        waves = _waves(-self._inside(x), self.t)
        return (1 + 2 * (waves @ self.characteristic).real) / self.length

    def cdf(self, x: np.ndarray) -> np.ndarray:
        x = self._inside(x)
        waves = _waves(-x, self.t) - _waves(-self.start, self.t)
        integral = (waves @ (1j * self.characteristic / self.t)).real
        return (x - self.start + 2 * integral) / self.length

    def _inside(self, x: np.ndarray) -> np.ndarray:
        """A Fourier series repeats itself outside its window."""
        return np.clip(x, self.start, self.start + self.length)


def _window(terms: np.ndarray, chances: np.ndarray) -> tuple[float, float]:
    """The start and length of an interval that holds a sum of independent terms."""
    means = terms @ chances
    sd = np.sqrt(np.sum(terms**2 @ chances - means**2))
    return means.sum() - BELOW * sd, PERIOD * sd


def _waves(a: np.ndarray | float, b: np.ndarray) -> np.ndarray:
    return np.exp(1j * np.multiply.outer(a, b))
