"""Counterfactual regret minimisation and five of its successors, all alternating."""

import math
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._exact.layout import Game
from open_spiel_localomd._exact.learner import PILOT, Learner
from open_spiel_localomd._exact.sweep import Set, Strategies, mean_utility
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import few
from open_spiel_localomd._runtime.jit import inline

_LONGEST_HEAD_START = 10**6


class Variant(NamedTuple):
    """After iteration t a regret keeps the share tᵉ / (tᵉ + 1), for its exponent e."""

    gamma: float  # Iteration t has the weight t to this power in the average.
    alpha: float = math.inf  # The exponent of a positive regret.
    beta: float = -math.inf  # That of a negative one.
    prediction: float = 0.0  # The share of the last regret that is expected again.


VARIANTS = {
    "cfr": Variant(gamma=0.0, beta=math.inf),  # Zinkevich et al. 2007
    "cfr_plus": Variant(gamma=1.0),  # Tammelin 2014
    "dcfr": Variant(gamma=2.0, alpha=1.5, beta=0.0),  # Brown and Sandholm 2019
    "pcfr_plus": Variant(gamma=2.0, prediction=1.0),  # Farina, Kroer and Sandholm 2021
    "sapcfr_plus": Variant(gamma=2.0, prediction=1 / 3),  # Meng et al. 2026
    "pdcfr_plus": Variant(gamma=5.0, alpha=2.3, prediction=1.0),  # Xu et al. 2024
}


@inline
def _kept(t: int, exponent: float) -> float:
    if math.isinf(exponent):
        return 1.0 if exponent > 0 else 0.0
    return 1 / (1 + float(t) ** -exponent)


class RegretMatching(NamedTuple):
    variant: Variant
    regrets: Array

    def weight(self, t: int) -> float:
        return float(t) ** self.variant.gamma

    def schedule(self, t: int) -> tuple[float, float]:
        return _kept(t, self.variant.alpha), _kept(t, self.variant.beta)

    def step(self, now: Strategies, x: Set, kept: tuple[float, float]) -> float:
        value = mean_utility(now, x)
        total = 0.0
        for a in range(x.first, few(x.end)):
            latest = now.utility[a] - value
            regret = self.regrets[a] + latest
            # One that has been halved for long would be slow to compute with.
            regret *= (kept[0] if regret > 0 else kept[1]) * (abs(regret) > 1e-290)
            self.regrets[a] = regret
            now.strategy[a] = max(regret + self.variant.prediction * latest, 0.0)
            total += now.strategy[a]
        for a in range(x.first, x.end):
            now.strategy[a] = (
                now.strategy[a] / total if total > 0 else 1 / (x.end - x.first)
            )
        return value


class CFR(Learner):
    """Its result is the average, unless a warm start is still better than that."""

    LEARNED = {"regrets": -math.inf}  # noqa: RUF012

    def __init__(
        self, game: Game, start: Array, is_warm: bool, variant: Variant
    ) -> None:
        self._variant = variant
        super().__init__(game, start, is_warm)

    def _method(self) -> RegretMatching:
        return RegretMatching(self._variant, self.learned["regrets"])

    def _iterate(self, done: int, rounds: int) -> None:
        self.sweeper.iterate(done, rounds)

    def _return_to(self, start: Array) -> int:
        """As if the run had played `start` for as long as it takes to get that far."""
        ratio = self.scored_average()[1] / max(self.scored(start)[1], 1e-300)
        rounds = int(min(PILOT * max(ratio, 1) ** 0.5, _LONGEST_HEAD_START))
        regrets = self.learned["regrets"]
        for_each = self.game.layout.sets
        sizes = np.add.reduceat(np.maximum(regrets, 0), for_each["first"])
        owners = np.searchsorted(for_each["first"], np.arange(len(start)), side="right")
        regrets[:] = start * np.append(0.0, sizes)[owners]
        self.sweeper.set_strategy(start)
        order = self._variant.gamma + 1
        self.now.total[:] = self.now.plan * rounds**order / order
        return rounds

    def result(self) -> tuple[Array, float]:
        found = [self.scored_average()]
        if self._is_warm:
            found.append(self.scored(self._start))
        return min(found, key=lambda each: each[1])

    def next_score(self) -> int:
        return self.rounds + max(10, self.rounds // 16)
