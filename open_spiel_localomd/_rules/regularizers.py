"""The local regularizers Ψ. To add one, write its class and name it in REGULARIZERS."""

import math
from typing import NamedTuple

from open_spiel_localomd._jit import Array, Part, interface


@interface
def gradient(regularizer: Part, p: float) -> float:
    """ψ'(p), where Ψ(μ) = Σ ψ(μ(a))."""
    raise NotImplementedError


@interface
def conjugate(regularizer: Part, dual: float) -> float:
    """ψ*(dual) = p·ψ'(p) - ψ(p), at the p whose gradient is `dual`."""
    raise NotImplementedError


@interface
def project(regularizer: Part, rows: Array, first: int, end: int, top: float) -> float:
    """Minimises Ψ(μ) - ⟨y, μ⟩ over the simplex, and returns the minimum.

    On entry the rows' `dual` holds y, whose largest entry is `top`. On return their
    `prob` is the minimiser and their `dual` is its gradient.
    """
    raise NotImplementedError


class Entropy(NamedTuple):
    """ψ(p) = p·log p - p. The dual is log p, which cannot underflow as p does."""

    def gradient(self, p: float) -> float:
        return math.log(p)

    def conjugate(self, dual: float) -> float:
        # The true terms sum to 1 over the simplex, and cancel the -1 that
        # `project` leaves out of its minimum.
        return 0.0

    def project(self, rows: Array, first: int, end: int, top: float) -> float:
        total = 0.0
        for row in range(first, end):
            # The floor keeps the policy positive, and `exp` off its slow path.
            rows[row].prob = math.exp(max(rows[row].dual - top, -500.0))
            total += rows[row].prob
        shift = top + math.log(total)
        for row in range(first, end):
            rows[row].prob /= total
            rows[row].dual -= shift
        return -shift


class Tsallis(NamedTuple):
    """ψ(p) = -2·√p, the Tsallis entropy of exponent 1/2."""

    def gradient(self, p: float) -> float:
        return -1.0 / math.sqrt(p)

    def conjugate(self, dual: float) -> float:
        return -1.0 / dual

    def project(self, rows: Array, first: int, end: int, top: float) -> float:
        # μ(a) = 1 / (λ + top - y(a))², with λ ≥ 1 such that the total is 1. Newton's
        # method on the concave total^(-1/2) climbs to λ from below.
        level = 1.0
        for _ in range(100):
            total = slope = 0.0
            for row in range(first, end):
                root = 1.0 / (level + (top - rows[row].dual))
                total += root * root
                slope += root * root * root
            rise = total * (math.sqrt(total) - 1.0) / slope
            level += rise
            if rise < 1e-9 * level:  # The next rise would be about its square.
                break
        total = roots = 0.0
        for row in range(first, end):
            rows[row].dual = (rows[row].dual - top) - level
            root = -1.0 / rows[row].dual
            rows[row].prob = root * root
            total += root * root
            roots += root
        for row in range(first, end):
            rows[row].prob /= total
        return -roots - level - top


class Euclidean(NamedTuple):
    """ψ(p) = p²/2. Its steps can give an action probability 0."""

    def gradient(self, p: float) -> float:
        return p

    def conjugate(self, dual: float) -> float:
        return 0.5 * dual * dual

    def project(self, rows: Array, first: int, end: int, top: float) -> float:
        # Michelot's method: raise the threshold until it drops no more actions.
        threshold, kept = -1.0, end - first + 1
        while True:
            total, above = 0.0, 0
            for row in range(first, end):
                if rows[row].dual - top > threshold:
                    total += rows[row].dual - top
                    above += 1
            if above >= kept:
                break
            threshold, kept = (total - 1.0) / above, above
        minimum = -top
        for row in range(first, end):
            y = rows[row].dual - top
            p = max(y - threshold, 0.0)
            rows[row].prob = rows[row].dual = p
            minimum += p * (0.5 * p - y)
        return minimum


REGULARIZERS: dict[str, Part] = {
    "entropy": Entropy(),
    "tsallis": Tsallis(),
    "euclidean": Euclidean(),
}
