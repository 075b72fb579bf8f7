"""Generalised dual-stabilised online mirror descent, in plain NumPy.

Online mirror descent can suffer linear regret when its regularizer changes. GDS-OMD
allows any sequence Ψ¹, Ψ², ... whose increments are convex, by tying each increment
to the first iterate:

    wᵗ⁺¹ = argmin over C of ⟨ξᵗ, w⟩ + D[Ψᵗ](w, wᵗ) + D[Ψᵗ⁺¹ - Ψᵗ](w, w¹)

This module stands alone; the solvers use a compiled special case.

Reference: Fiegel et al. 2023, section 3.2 and the appendix on GDS-OMD.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from open_spiel_localomd._runtime import checks

__all__ = [
    "BoxQuadratic",
    "Regularizer",
    "SimplexEntropy",
    "Trajectory",
    "adagrad",
    "ds_omd",
    "gds_omd",
]

_Vector = NDArray[np.float64]


class Regularizer(Protocol):
    """A Legendre function Ψ, with the convex set C that the iterates stay in."""

    def value(self, w: _Vector) -> float:
        """Ψ(w)."""

    def gradient(self, w: _Vector) -> _Vector:
        """∇Ψ(w)."""

    def conjugate(self, y: _Vector) -> float:
        """Ψ*(y), over the whole domain of Ψ. Only the regret bound needs it."""

    def project(self, y: _Vector) -> tuple[_Vector, _Vector]:
        """The w in C that minimises Ψ(w) - ⟨y, w⟩, and ∇Ψ(w).

        Give the gradient from y, not from w, if w can underflow.
        """


@dataclasses.dataclass(frozen=True)
class SimplexEntropy:
    """Ψ(w) = Σ (w·log w - w) / rate, with C the simplex.

    >>> SimplexEntropy(rate=1.0).project(np.log([1.0, 3.0]))[0].round(2)
    array([0.25, 0.75])
    """

    rate: float

    def __post_init__(self) -> None:
        checks.positive("rate", self.rate)

    def value(self, w: _Vector) -> float:
        return float(w @ (np.log(np.where(w > 0, w, 1.0)) - 1.0)) / self.rate

    def gradient(self, w: _Vector) -> _Vector:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(w) / self.rate

    def conjugate(self, y: _Vector) -> float:
        return float(np.exp(self.rate * y).sum()) / self.rate

    def project(self, y: _Vector) -> tuple[_Vector, _Vector]:
        log_w = self.rate * y - np.logaddexp.reduce(self.rate * y)
        return np.exp(log_w), log_w / self.rate


@dataclasses.dataclass(frozen=True)
class BoxQuadratic:
    """Ψ(w) = Σ weights·w² / 2, with C the box from `low` to `high`.

    >>> BoxQuadratic(np.array([1.0, 4.0]), -1.0, 1.0).project(np.array([2.0, 2.0]))[0]
    array([1. , 0.5])
    """

    weights: _Vector
    low: float | _Vector = -math.inf
    high: float | _Vector = math.inf

    def __post_init__(self) -> None:
        if not (np.all(self.weights > 0) and np.all(self.low <= self.high)):
            raise ValueError("The weights must be positive, and low at most high.")

    def value(self, w: _Vector) -> float:
        return 0.5 * float(w @ (self.weights * w))

    def gradient(self, w: _Vector) -> _Vector:
        return self.weights * w

    def conjugate(self, y: _Vector) -> float:
        return 0.5 * float(y @ (y / self.weights))

    def project(self, y: _Vector) -> tuple[_Vector, _Vector]:
        w = np.clip(y / self.weights, self.low, self.high)
        return w, self.gradient(w)


class Trajectory(NamedTuple):
    """T steps of GDS-OMD, with both sides of the paper's regret inequality."""

    iterates: _Vector  #: w¹ to wᵀ⁺¹, a row each.
    losses: _Vector  #: ξ¹ to ξᵀ.
    stability: float  #: Σ D[Ψᵗ*](∇Ψᵗ(wᵗ) - ξᵗ, ∇Ψᵗ(wᵗ)).
    last: Regularizer  #: Ψᵀ.

    def regret(self, comparator: ArrayLike) -> float:
        """Σ ⟨ξᵗ, wᵗ - w†⟩."""
        return float(
            (self.losses * (self.iterates[:-1] - np.asarray(comparator))).sum()
        )

    def bound(self, comparator: ArrayLike) -> float:
        """D[Ψᵀ](w†, w¹) plus the stability: at least the regret, for w† in C."""
        w = np.asarray(comparator, float)
        first = self.iterates[0]
        psi = self.last
        linear = float(psi.gradient(first) @ (w - first))
        return psi.value(w) - psi.value(first) - linear + self.stability


def gds_omd(
    start: ArrayLike,
    first: Regularizer,
    losses: Iterable[ArrayLike | Callable[[_Vector], ArrayLike]],
    update: Callable[[int, _Vector], Regularizer],
) -> Trajectory:
    """Runs GDS-OMD from w¹ = `start` and Ψ¹ = `first`.

    Each of `losses` is a vector ξᵗ, or a function from wᵗ to ξᵗ such as a gradient.
    `update(t, ξᵗ)` gives Ψᵗ⁺¹. An increment that is not convex is an error wherever
    the iterates reveal it.

    >>> run = gds_omd(
    ...     [0.0],
    ...     BoxQuadratic(np.ones(1)),
    ...     [lambda w: w - 3] * 100,
    ...     lambda t, loss: BoxQuadratic(np.sqrt([1.0 + t])),
    ... )
    >>> run.regret([3.0]) <= run.bound([3.0])
    True
    """
    w = origin = np.array(start, float)
    psi = last = first
    dual = psi.gradient(w)
    if (
        w.ndim != 1
        or not np.isfinite(dual).all()
        or not np.allclose(psi.project(dual)[0], w)
    ):
        raise ValueError("start must be a vector in C at which ∇Ψ is finite.")
    iterates = [w]
    seen = []
    stability = 0.0
    for t, given in enumerate(losses, start=1):
        loss = np.array(given(w.copy()) if callable(given) else given, float)
        if loss.shape != w.shape or not np.isfinite(loss).all():
            raise ValueError(f"Loss {t} must be a finite vector of length {len(w)}.")
        stability += psi.conjugate(dual - loss) - psi.conjugate(dual) + float(loss @ w)

        last = psi
        psi = update(t, loss)
        pull = psi.gradient(origin) - last.gradient(origin)
        w, dual = psi.project(dual - loss + pull)
        _check_increment(t, last, psi, pull, origin, w)
        iterates.append(w)
        seen.append(loss)
    return Trajectory(
        np.array(iterates), np.reshape(seen, (-1, len(w))), stability, last
    )


def _check_increment(
    t: int,
    old: Regularizer,
    new: Regularizer,
    pull: _Vector,
    origin: _Vector,
    w: _Vector,
) -> None:
    """A convex Ψᵗ⁺¹ - Ψᵗ has a Bregman divergence of at least 0."""
    terms = [new.value(w), -old.value(w), -new.value(origin), old.value(origin)]
    terms.append(-float(pull @ (w - origin)))
    if sum(terms) < -1e-9 * (1 + sum(map(abs, terms))):
        raise ValueError(
            f"The regularizer's increment at step {t} is not convex: a learning rate "
            "must never increase."
        )


def ds_omd(
    start: ArrayLike,
    losses: Iterable[ArrayLike | Callable[[_Vector], ArrayLike]],
    rate: Callable[[int], float] = lambda t: t**-0.5,
) -> Trajectory:
    """DS-OMD on the simplex: the entropy over a non-increasing `rate(t)`.

    >>> run = ds_omd([0.5, 0.5], [[1.0, 0.0]] * 400)
    >>> round(run.regret([0, 1]), 1), round(run.bound([0, 1]), 1)
    (2.2, 14.4)

    Reference: Fang, Harvey, Portella and Friedlander, 2020.
    """
    return gds_omd(
        start, SimplexEntropy(rate(1)), losses, lambda t, _: SimplexEntropy(rate(t + 1))
    )


def adagrad(
    start: ArrayLike,
    losses: Iterable[ArrayLike | Callable[[_Vector], ArrayLike]],
    rate: float = 1.0,
    low: float | _Vector = -math.inf,
    high: float | _Vector = math.inf,
    floor: float = 1.0,
) -> Trajectory:
    """Diagonal AdaGrad on a box: Ψᵗ⁺¹ has the weights √(floor + Σ ξ²) / rate.

    >>> run = adagrad([0.0, 0.0], [lambda w: w - [0.5, 3.0]] * 200, low=-1, high=1)
    >>> run.iterates[-1].round(2)
    array([0.5, 1. ])

    Reference: Duchi, Hazan and Singer, 2011.
    """
    rate = checks.positive("rate", rate)
    squares = np.full(np.shape(start), checks.positive("floor", floor))

    def update(_: int, loss: _Vector) -> Regularizer:
        np.add(squares, loss**2, out=squares)
        return BoxQuadratic(np.sqrt(squares) / rate, low, high)

    return gds_omd(start, update(0, np.zeros_like(squares)), losses, update)
