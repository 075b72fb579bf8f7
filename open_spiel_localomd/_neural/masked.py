"""Distributions over legal actions. Each array is [decision, action]."""

import numpy as np

from open_spiel_localomd._runtime.arrays import Array


def uniform(legal: Array) -> Array:
    return legal / legal.sum(axis=1, keepdims=True, dtype=np.float32)


def _shifted(logits: Array, legal: Array) -> Array:
    shifted = np.where(legal, logits, -np.inf)
    return shifted - shifted.max(axis=1, keepdims=True, initial=-np.inf)


def softmax(logits: Array, legal: Array) -> Array:
    odds = np.exp(_shifted(logits, legal))
    return odds / odds.sum(axis=1, keepdims=True)


def log_softmax(logits: Array, legal: Array) -> Array:
    """It is 0 at illegal actions, so that products with it stay finite."""
    shifted = _shifted(logits, legal)
    shifted -= np.log(np.exp(shifted).sum(axis=1, keepdims=True))
    return np.where(legal, shifted, 0)


def draw(probabilities: Array, uniforms: Array) -> Array:
    """The action that each row's number in [0, 1) picks."""
    sums = probabilities.cumsum(axis=1, dtype=np.float64)
    return (sums <= uniforms[:, None] * sums[:, -1:]).sum(axis=1)
