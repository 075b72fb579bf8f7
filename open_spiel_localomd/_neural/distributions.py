"""Distributions over legal actions, with one number for each entry of `legal`."""

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged

TRIM_POWER = 3


def uniform(legal: Ragged) -> Array:
    return legal.spread(1 / legal.lengths.astype(np.float32))


def log_softmax(logits: Array, legal: Ragged) -> Array:
    shifted = logits - legal.spread(legal.max(logits))
    return shifted - legal.spread(np.log(legal.sum(np.exp(shifted))))


def softmax(logits: Array, legal: Ragged) -> Array:
    """In double precision, so that each row sums to 1 as OpenSpiel's tools expect."""
    return np.exp(log_softmax(logits.astype(np.float64), legal))


def trimmed(probabilities: Array, legal: Ragged, cutoff: float) -> Array:
    """All but drops each action that has less than `cutoff` times its uniform share.

    Training keeps bad actions a little alive, so that they can come back. In play that
    is only a loss. The result is still continuous.
    """
    if not cutoff:
        return probabilities
    shares = np.minimum(probabilities / (cutoff * uniform(legal)), 1)
    weights = probabilities * shares**TRIM_POWER
    return weights / legal.spread(legal.sum(weights))


def draw(probabilities: Array, legal: Ragged, rolls: Array) -> Array:
    """The entry that each row's roll in [0, 1) picks."""
    sums = np.zeros(len(probabilities) + 1)
    np.cumsum(probabilities, dtype=np.float64, out=sums[1:])
    low = sums[legal.offsets[:-1]]
    high = sums[legal.offsets[1:]]
    point = np.minimum(low + rolls * (high - low), np.nextafter(high, 0))
    return np.searchsorted(sums, point, side="right") - 1
