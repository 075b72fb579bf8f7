"""Ours: LocalOMD's local step on exact utilities, with restarts. No theorem covers it.

The regularizer is Euclidean, and each action has its own adaptive rate. Such steps
circle an equilibrium, so the plans are averaged over an *epoch*, and the next epoch
restarts from that average. In the first epochs the players also answer mistakes, which
leads them to an equilibrium that punishes those. docs/exact.md gives the reasons.
"""

import math
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._exact import off_path
from open_spiel_localomd._exact.layout import Game
from open_spiel_localomd._exact.learner import Learner
from open_spiel_localomd._exact.sweep import Set, Strategies, mean_utility
from open_spiel_localomd._game.flat import evaluation
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import few
from open_spiel_localomd._runtime.jit import inline

_RATE = 0.3
_LEVEL = 1e-3  # The share of g² in S, which bounds a step.
_LEAST_REACH = 0.01  # It is added to a player's own probability of reaching a set.
_UNREACHED = 0.75  # S falls by this factor while the player avoids the set.
_SWING = 0.75  # S falls while g swings less than this, and rises while it swings more,
_GAIN = 0.1  # by this share of the difference,
_GAIN_HALVED = 350  # which has fallen to half after so many iterations.
_LEAST_SUM = 1e-200
_SHORTEST_EPOCH = 25
_EPOCH_SHARE = 10  # A later epoch is the iterations before it, over this.
_MISTAKES = 0.1  # The weight of uniform play in the first epoch. Each next has half,
_PLAIN_FROM = 8 * _SHORTEST_EPOCH  # and from here on there is none.
_WARM_FROM = 5 * _SHORTEST_EPOCH  # A warm start skips the largest mistakes.
_WARM_SUM = 3e-4  # A warm start's S, over the square of what is at stake at its set.


class LocalStep(NamedTuple):
    squares: Array  # S: the discounted sum of the squared changes of g.
    advantages: Array  # g, as it was in the iteration before.
    epoch: Array  # The iterations before this epoch, and those at its end.

    def weight(self, t: int) -> float:
        """It fades in and out, so that the fast circles cancel."""
        return (t - self.epoch[0]) * math.sqrt(self.epoch[1] + 1 - t)

    def schedule(self, t: int) -> tuple[float, float]:
        """The large changes of the first iterations are forgotten, and S settles."""
        return 1 - 6 / ((t + 6) * (1 + t / 16)), _GAIN / (1 + t / _GAIN_HALVED)

    def step(self, now: Strategies, x: Set, schedule: tuple[float, float]) -> float:
        keep, gain = schedule
        reach = now.plan[x.parent]
        if reach == 0:
            keep *= _UNREACHED
        stake = math.sqrt(reach + _LEAST_REACH)
        value = mean_utility(now, x)
        moves = False
        for a in range(x.first, few(x.end)):
            g = now.utility[a] - value
            before = self.advantages[a]
            square = keep * self.squares[a]
            size = g * g + before * before
            if size > 0 and (now.strategy[a] > 0 or g > 0):
                change = (g - before) ** 2
                square *= 1 + gain * (change / size - _SWING)
                square += stake * (change + _LEVEL * g * g)
                moves = True
            self.squares[a] = max(square, _LEAST_SUM)
            self.advantages[a] = g
        if moves:
            _ascend(self, now, x)
        return value


@inline
def _ascend(method: LocalStep, now: Strategies, x: Set) -> None:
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
        rates[a] = _RATE / math.sqrt((x.end - x.first) * method.squares[a])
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
    """Its result is the best average that it has scored, improved off the path."""

    LEARNED = {"squares": 0.0, "advantages": -math.inf, "best": 0.0}  # noqa: RUF012
    NUMBERS = ("is_own",)

    def __init__(self, game: Game, start: Array, is_warm: bool) -> None:
        self._epoch = np.zeros(2, np.int64)
        super().__init__(game, start, is_warm)
        self.learned["best"][:] = start
        self.is_own = False  # Whether the best is of its own making, and not its start.
        self._least: float | None = None  # The NashConv of the best, once it is known.
        self._result: tuple[Array, float] | None = None
        self._due = 0

    def _method(self) -> LocalStep:
        return LocalStep(
            self.learned["squares"], self.learned["advantages"], self._epoch
        )

    def _mistakes(self, done: int) -> float:
        """The weight of uniform play in the epoch that comes next."""
        return _MISTAKES / 2 ** (done // _SHORTEST_EPOCH) if done < _PLAIN_FROM else 0.0

    def _against_uniform(self) -> Array:
        return self.utilities(self.plan_of(self.uniform()))

    def _play(self, done: int, rounds: int) -> None:
        goal = done + rounds
        while done < goal:
            if done >= self._due:
                self._epoch[:] = _epoch_around(done)
                self._due = _next_score(done)
                share = self._mistakes(done)
                self.now.bias[:] = share * self._against_uniform() if share else 0.0
            self.iterate(done, min(self._due, goal) - done)
            done = min(self._due, goal)
            if done == self._due:
                average = self.average()
                self._consider(average)
                if done == self._epoch[1]:
                    self.set_strategy(average)
                    self.now.total[:] = 0.0

    def _consider(self, strategy: Array) -> None:
        """Where rounding hides the difference, a later strategy has learned more."""
        nash_conv = self.scored(strategy)[1]
        if nash_conv <= max(self.bound(), off_path.ROUNDING * self.game.unit):
            self.learned["best"][:] = strategy
            self.is_own = True
            self._least = nash_conv
            self._result = None

    def _warm_up(self) -> int:
        """Its first steps are short, or they would undo its start."""
        values = self._against_uniform()
        evaluation.maximise(self.game.layout.sets, values)
        stakes = self.by_set(np.maximum, values) - self.by_set(np.minimum, values)
        self.learned["squares"][:] = _WARM_SUM * stakes**2
        return _WARM_FROM

    def bound(self) -> float:
        if self._least is None:
            self._least = self.scored(self.learned["best"])[1]
        return self._least

    def result(self) -> tuple[Array, float]:
        if self._result is None:
            best = self.learned["best"].copy(), self.bound()
            self._result = off_path.improved(self, *best) if self.is_own else best
        return self._result

    def next_score(self) -> int:
        return _next_score(self.head_start + self.rounds) - self.head_start
