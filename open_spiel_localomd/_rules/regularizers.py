"""The local regularizers Ψ. To add one, write its class and name it in REGULARIZERS."""

import math
from typing import NamedTuple

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import few
from open_spiel_localomd._runtime.jit import Part, interface


@interface
def gradient(regularizer: Part, p: float) -> float:
    """ψ'(p), where Ψ(μ) = Σ ψ(μ(a))."""
    raise NotImplementedError


@interface
def conjugate(regularizer: Part, dual: float) -> float:
    """ψ*(dual) = p·ψ'(p) - ψ(p), at the p whose gradient is `dual`."""
    raise NotImplementedError


@interface
def excess(regularizer: Part, rows: Array, first: int, size: int) -> float:
    """The constant that `project` left added to the rows' `dual`, if it leaves one."""
    return 0.0


@interface
def project(regularizer: Part, rows: Array, first: int, size: int, top: float) -> float:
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

    def excess(self, rows: Array, first: int, size: int) -> float:
        dual = -math.inf
        prob = 0.0
        for row in range(first, first + few(size)):
            dual = max(dual, rows[row].dual)
            prob = max(prob, rows[row].prob)
        return dual - math.log(prob)

    def project(self, rows: Array, first: int, size: int, top: float) -> float:
        # The duals stay unnormalised, so a step whose q is unused takes no logarithm.
        total = 0.0
        for row in range(first, first + few(size)):
            rows[row].dual -= top
            # The floor keeps the policy positive. It and the added 1 keep `exp` off
            # its special paths for 0 and for underflow, which cost a mispredict.
            rows[row].prob = math.exp(max(rows[row].dual, -500.0) + 1.0)
            total += rows[row].prob
        for row in range(first, first + few(size)):
            rows[row].prob /= total
        return 1.0 - top - math.log(total)


class Tsallis(NamedTuple):
    """ψ(p) = -2·√p, the Tsallis entropy of exponent 1/2."""

    def gradient(self, p: float) -> float:
        return -1.0 / math.sqrt(p)

    def conjugate(self, dual: float) -> float:
        return -1.0 / dual

    def project(self, rows: Array, first: int, size: int, top: float) -> float:
        # μ(a) = 1 / (λ + top - y(a))², with λ ≥ 1 such that the total is 1. Newton's
        # method on the concave total^(-1/2) climbs to λ from below.
        level = 1.0
        for _ in range(100):
            total = slope = 0.0
            for row in range(first, first + few(size)):
                root = 1.0 / (level + (top - rows[row].dual))
                total += root * root
                slope += root * root * root
            rise = total * (math.sqrt(total) - 1.0) / slope
            level += rise
            if rise < 1e-9 * level:  # The next rise would be about its square.
                break
        total = roots = 0.0
        for row in range(first, first + few(size)):
            rows[row].dual = (rows[row].dual - top) - level
            root = -1.0 / rows[row].dual
            rows[row].prob = root * root
            total += root * root
            roots += root
        for row in range(first, first + few(size)):
            rows[row].prob /= total
        return -roots - level - top


class Euclidean(NamedTuple):
    """ψ(p) = p²/2. Its steps can give an action probability 0."""

    def gradient(self, p: float) -> float:
        return p

    def conjugate(self, dual: float) -> float:
        return 0.5 * dual * dual

    def project(self, rows: Array, first: int, size: int, top: float) -> float:
        # Michelot's method: raise the threshold until it drops no more actions.
        threshold = -1.0
        kept = size + 1
        while True:
            total = 0.0
            above = 0
            for row in range(first, first + few(size)):
                if rows[row].dual - top > threshold:
                    total += rows[row].dual - top
                    above += 1
            if above >= kept:
                break
            threshold = (total - 1.0) / above
            kept = above
        minimum = -top
        for row in range(first, first + few(size)):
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
