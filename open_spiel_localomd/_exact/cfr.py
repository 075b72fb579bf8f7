"""Counterfactual regret minimisation and seven of its successors, all alternating."""

import math
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._exact.layout import Game
from open_spiel_localomd._exact.learner import Learner
from open_spiel_localomd._exact.sweep import Set, Strategies, mean_utility
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import few
from open_spiel_localomd._runtime.jit import Part, inline

_PILOT = 100  # A warm start first plays so many iterations, to size its regrets.
_LONGEST_HEAD_START = 10**6
_RESTART_TEST = 25  # Restarted CFR+ scores its average after every so many iterations.
_PULL = 1e-3  # RTCFR+'s μ.
_RENEWAL = 100  # It renews its reference after every so many iterations.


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
    "restarted_cfr_plus": Variant(gamma=1.0),
    "rtcfr_plus": Variant(gamma=0.0),
}


@inline
def _kept(t: int, exponent: float) -> float:
    if math.isinf(exponent):
        return 1.0 if exponent > 0 else 0.0
    return 1 / (1 + float(t) ** -exponent)


class RegretMatching(NamedTuple):
    variant: Variant
    regrets: Array
    origin: Array  # One number: the iterations before those of the average.

    def weight(self, t: int) -> float:
        return (t - self.origin[0]) ** self.variant.gamma

    def schedule(self, t: int) -> tuple[float, float]:
        return _kept(t, self.variant.alpha), _kept(t, self.variant.beta)

    def step(self, now: Strategies, x: Set, kept: tuple[float, float]) -> float:
        return _match(self, now, x, kept)


@inline
def _match(
    method: RegretMatching, now: Strategies, x: Set, kept: tuple[float, float]
) -> float:
    value = mean_utility(now, x)
    total = 0.0
    for a in range(x.first, few(x.end)):
        latest = now.utility[a] - value
        regret = method.regrets[a] + latest
        # One that has been halved for long would be slow to compute with.
        regret *= (kept[0] if regret > 0 else kept[1]) * (abs(regret) > 1e-290)
        method.regrets[a] = regret
        now.strategy[a] = max(regret + method.variant.prediction * latest, 0.0)
        total += now.strategy[a]
    count = x.end - x.first
    for a in range(x.first, x.end):
        now.strategy[a] = now.strategy[a] / total if total > 0 else 1 / count
    return value


class PulledRegretMatching(NamedTuple):
    plain: RegretMatching
    reference: Array

    def step(self, now: Strategies, x: Set, _: tuple[float, float]) -> float:
        for a in range(x.first, few(x.end)):
            now.utility[a] += _PULL * (self.reference[a] - now.strategy[a])
        return _match(self.plain, now, x, (1.0, 0.0))


class CFR(Learner):
    LEARNED = {"regrets": -math.inf}  # noqa: RUF012

    def __init__(
        self, game: Game, start: Array, is_warm: bool, variant: Variant
    ) -> None:
        self._variant = variant
        self._origin = np.zeros(1)
        super().__init__(game, start, is_warm)

    def _method(self) -> Part:
        return RegretMatching(self._variant, self.learned["regrets"], self._origin)

    def _go_to(self, strategy: Array) -> None:
        """Each set's summed regret is spread so that it matches the strategy."""
        regrets = self.learned["regrets"]
        regrets[:] = strategy * self.by_set(np.add, np.maximum(regrets, 0))
        self.set_strategy(strategy)

    def _warm_up(self) -> int:
        """As if the run had played its start for as long as it takes to get so far."""
        self.iterate(0, _PILOT)
        pilots, starts = (self.scored(s)[1] for s in (self.average(), self._start))
        ratio = pilots / max(starts, 1e-300)
        rounds = int(min(_PILOT * max(ratio, 1) ** 0.5, _LONGEST_HEAD_START))
        self._go_to(self._start)
        order = self._variant.gamma + 1
        self.now.total[:] = self.now.plan * rounds**order / order
        return rounds


class _InStages(CFR):
    """It does something after every `_STAGE` iterations."""

    _STAGE: int

    def _end_stage(self, done: int) -> None:
        raise NotImplementedError

    def _play(self, done: int, rounds: int) -> None:
        goal = done + rounds
        while done < goal:
            end = min(done + self._STAGE - done % self._STAGE, goal)
            self.iterate(done, end - done)
            done = end
            if done % self._STAGE == 0:
                self._end_stage(done)


class RestartedCFR(_InStages):
    """CFR+ that starts again from its average whenever that has halved the gap."""

    LEARNED = {"regrets": -math.inf, "best": 0.0}  # noqa: RUF012
    NUMBERS = ("restarted_at",)
    _STAGE = _RESTART_TEST

    def __init__(
        self, game: Game, start: Array, is_warm: bool, variant: Variant
    ) -> None:
        super().__init__(game, start, is_warm, variant)
        self.learned["best"][:] = start  # Where it last restarted.

    @property
    def restarted_at(self) -> float:
        return float(self._origin[0])

    @restarted_at.setter
    def restarted_at(self, done: float) -> None:
        self._origin[0] = done

    def _end_stage(self, done: int) -> None:
        average, gap = self.scored(self.average())
        if gap <= self.scored(self.learned["best"])[1] / 2:
            self.learned["best"][:] = average
            self._go_to(average)
            self.now.total[:] = 0.0
            self.restarted_at = done

    def result(self) -> tuple[Array, float]:
        found = map(self.scored, (self.average(), self.learned["best"]))
        return min(found, key=lambda each: each[1])


class RTCFR(_InStages):
    """CFR+ on rewards that pull towards a reference (Meng et al.), which follows it.

    Its result is its last iterate.
    """

    LEARNED = {"regrets": -math.inf, "reference": 0.0}  # noqa: RUF012
    _STAGE = _RENEWAL

    def _method(self) -> Part:
        self.learned["reference"][:] = self._start
        return PulledRegretMatching(super()._method(), self.learned["reference"])

    def _end_stage(self, done: int) -> None:
        self.learned["reference"][:] = self.now.strategy

    def average(self) -> Array:
        return self.now.strategy.copy()


LEARNERS = {"restarted_cfr_plus": RestartedCFR, "rtcfr_plus": RTCFR}
