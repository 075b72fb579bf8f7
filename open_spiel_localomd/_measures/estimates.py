"""Sampled figures, with their confidence intervals."""

from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._runtime.arrays import Array


class Estimate(NamedTuple):
    """A sampled mean, whose confidence interval is `mean ± margin`."""

    mean: float
    margin: float

    def __str__(self) -> str:
        return f"{self.mean:+.4g} ± {self.margin:.2g}"


class Bound(Estimate):
    """What `exploit` finds. It is still the pair `mean, margin`."""

    method = "table"  #: What learned the responses: "table" or "network".


class Moments(NamedTuple):
    mean: float
    variance: float  # Of that mean.
    episodes: int

    @classmethod
    def of(cls, values: Array) -> "Moments":
        variance = float(values.var(ddof=1)) if np.ptp(values) else 0.0
        return cls(float(values.mean()), variance / len(values), len(values))


def student_quantile(episodes: int, confidence: float) -> float:
    """A mean's margin in standard errors, if so many episodes estimate its variance."""
    from scipy.special import stdtrit  # Here, to keep it out of start-up.

    return float(stdtrit(episodes - 1, (1 + confidence) / 2))


def unseen_margin(game: pyspiel.Game, episodes: int, confidence: float) -> float:
    """The margin of a mean of random episodes that have all paid the same.

    Another payoff may have been missed, if its probability is below 3/episodes at
    95%. It could lie anywhere within the game's declared bounds.
    """
    return kinds.utility_range(game) * (1 - (1 - confidence) ** (1 / episodes))
