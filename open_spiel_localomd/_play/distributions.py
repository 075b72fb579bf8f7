"""Distributions over legal actions, with one number for each entry of `legal`."""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged

TRIM_POWER = 3
MOST_SHARPNESS = 100.0


def uniform(legal: Ragged) -> Array:
    return legal.spread(1 / legal.lengths.astype(np.float32))


def log_softmax(logits: Array, legal: Ragged) -> Array:
    shifted = logits - legal.spread(legal.max(logits))
    return shifted - legal.spread(np.log(legal.sum(np.exp(shifted))))


def softmax(logits: Array, legal: Ragged) -> Array:
    """In double precision, so that each row sums to 1 as OpenSpiel's tools expect."""
    return np.exp(log_softmax(logits.astype(np.float64), legal))


class Finish(NamedTuple):
    """How a network's logits become the policy that users get.

    Training keeps bad actions a little alive, so that they can come back. In play that
    is only a loss. So an action with less than `cutoff` times its uniform share is all
    but dropped, continuously. The result is then raised to the `power`.
    """

    early_power: float = 1.0  # Before the cutoff. Only an upgraded file has one.
    cutoff: float = 0.0
    power: float = 1.0

    @property
    def sharpness(self) -> float:
        return self.early_power * self.power

    def probabilities(self, logits: Array, legal: Ragged) -> Array:
        logits = self.early_power * logits.astype(np.float64)
        if self.cutoff:
            least = np.log(self.cutoff / legal.spread(legal.lengths))
            logits += TRIM_POWER * np.minimum(log_softmax(logits, legal) - least, 0)
        return softmax(self.power * logits, legal)


def draw(probabilities: Array, legal: Ragged, rolls: Array) -> Array:
    """The entry that each row's roll in [0, 1) picks."""
    sums = np.zeros(len(probabilities) + 1)
    np.cumsum(probabilities, dtype=np.float64, out=sums[1:])
    low = sums[legal.offsets[:-1]]
    high = sums[legal.offsets[1:]]
    point = np.minimum(low + rolls * (high - low), np.nextafter(high, 0))
    return np.searchsorted(sums, point, side="right") - 1
