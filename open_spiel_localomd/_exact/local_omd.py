"""Ours: LocalOMD's local step on exact utilities, with restarts. No theorem covers it.

The regularizer is Euclidean, and each action has its own adaptive rate. Such steps
circle an equilibrium, so the plans are averaged over an *epoch*, and the next epoch
restarts from that average. docs/exact.md gives the reason for each constant.
"""

import math
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._exact.layout import Game
from open_spiel_localomd._exact.learner import PILOT, Learner
from open_spiel_localomd._exact.sweep import Set, Strategies, mean_utility
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import few
from open_spiel_localomd._runtime.jit import inline

_RATE = 0.19
_LEVEL = 5e-5  # The share of g² in S, which bounds a step.
_POOLED = 0.01  # The share of a set's whole S in each of its actions' rates.
_LEAST_REACH = 0.01  # It is added to a player's own probability of reaching a set.
_UNREACHED = 0.75  # S falls by this factor while the player avoids the set.
_LEAST_SUM = 1e-200
_SHORTEST_EPOCH = 25
_EPOCH_SHARE = 5  # A later epoch is the iterations before it, over this.


class LocalStep(NamedTuple):
    squares: Array  # S: the discounted sum of the squared changes of g.
    advantages: Array  # g, as it was in the iteration before.
    epoch: Array  # The iterations before this epoch, and those at its end.

    def weight(self, t: int) -> float:
        """It fades in and out, so that the fast circles cancel."""
        return (t - self.epoch[0]) * math.sqrt(self.epoch[1] + 1 - t)

    def schedule(self, t: int) -> tuple[float, float]:
        """Early errors are forgotten, and later ones are not. Early steps are long."""
        keep = 1 - 6 / ((t + 6) * (1 + t / 16))
        return keep, _RATE * (1 + 20 / (t + 20))

    def step(self, now: Strategies, x: Set, schedule: tuple[float, float]) -> float:
        keep, rate = schedule
        reach = now.plan[x.parent]
        if reach == 0:
            keep *= _UNREACHED
        stake = math.sqrt(reach + _LEAST_REACH)
        value = mean_utility(now, x)
        pooled = 0.0
        moves = False
        for a in range(x.first, few(x.end)):
            g = now.utility[a] - value
            is_in_play = (now.strategy[a] > 0) | (g > 0)
            news = is_in_play * stake * ((g - self.advantages[a]) ** 2 + _LEVEL * g * g)
            self.squares[a] = max(keep * self.squares[a] + news, _LEAST_SUM)
            self.advantages[a] = g
            pooled += _POOLED * self.squares[a]
            moves |= is_in_play & (g != 0)
        if moves:
            _ascend(self, now, x, rate, pooled)
        return value


@inline
def _ascend(
    method: LocalStep, now: Strategies, x: Set, rate: float, pooled: float
) -> None:
    """π becomes the distribution nearest to π + rate·g, in the norm Σ change² / rate.

    That is π + rate·(g - level), cut at 0. Any set of actions gives a lower bound on
    the level, so it rises from that of the actions in play (Michelot 1986).
    """
    point = now.strategy
    rates = now.utility  # That is not needed any more.
    mass = slope = 0.0
    for a in range(x.first, few(x.end)):
        g = method.advantages[a]
        is_in_play = (point[a] > 0) | (g > 0)
        rates[a] = rate / math.sqrt((x.end - x.first) * method.squares[a] + pooled)
        point[a] += rates[a] * g
        mass += is_in_play * point[a]
        slope += is_in_play * rates[a]
    level = -math.inf
    while (mass - 1) / slope > level:
        level = (mass - 1) / slope
        mass = slope = 0.0
        for a in range(x.first, x.end):
            is_above = point[a] > level * rates[a]
            mass += is_above * point[a]
            slope += is_above * rates[a]
    total = mass - level * slope
    for a in range(x.first, x.end):
        point[a] = max(point[a] - level * rates[a], 0.0) / total


def _epoch_around(done: int) -> tuple[int, int]:
    """The start and the end of the epoch that the next iteration belongs to."""
    start = end = 0
    while end <= done:
        start, end = end, end + max(_SHORTEST_EPOCH, end // _EPOCH_SHARE)
    return start, end


def _next_score(done: int) -> int:
    """Each epoch's end, and the powers of 2 within the first."""
    return min(_epoch_around(done)[1], 1 << done.bit_length() if done < 16 else 2**62)


class RestartedLocalOMD(Learner):
    """Its result is the best of the averages that it has scored."""

    LEARNED = {"squares": 0.0, "advantages": -math.inf, "best": 0.0}  # noqa: RUF012

    def __init__(self, game: Game, start: Array, is_warm: bool) -> None:
        self._epoch = np.zeros(2, np.int64)
        super().__init__(game, start, is_warm)
        self.learned["best"][:] = start
        self._least: float | None = None  # The NashConv of the best, once it is known.
        self._due = 0

    def _method(self) -> LocalStep:
        return LocalStep(
            self.learned["squares"], self.learned["advantages"], self._epoch
        )

    def _iterate(self, done: int, rounds: int) -> None:
        goal = done + rounds
        while done < goal:
            if done >= self._due:
                self._epoch[:] = _epoch_around(done)
                self._due = _next_score(done)
            self.sweeper.iterate(done, min(self._due, goal) - done)
            done = min(self._due, goal)
            if done == self._due:
                average, nash_conv = self.scored_average()
                if nash_conv <= self.result()[1]:
                    self.learned["best"][:] = average
                    self._least = nash_conv
                if done == self._epoch[1]:
                    self._restart(average)

    def _restart(self, strategy: Array) -> None:
        self.sweeper.set_strategy(strategy)
        self.now.total[:] = 0.0

    def _return_to(self, start: Array) -> int:
        self._restart(start)
        self.learned["advantages"][:] = 0.0
        return PILOT

    def result(self) -> tuple[Array, float]:
        if self._least is None:
            self._least = self.scored(self.learned["best"])[1]
        return self.learned["best"], self._least

    def next_score(self) -> int:
        return _next_score(self.head_start + self.rounds) - self.head_start
