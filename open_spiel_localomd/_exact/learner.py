"""What the exact methods share: their arrays, their scores and their warm start."""

from typing import ClassVar

import numpy as np

from open_spiel_localomd._exact import sweep
from open_spiel_localomd._exact.layout import Game, Layout
from open_spiel_localomd._exact.sweep import Run, Score, Strategies
from open_spiel_localomd._runtime import team
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import Parked, Part

# A warm start first plays so many iterations, to learn the size of each set's steps.
PILOT = 100


class Sweeper:
    """Holds a method with its own strategies, ready for compiled code."""

    def __init__(self, method: Part, layout: Layout, size: int) -> None:
        self.now = Strategies(*(np.ones(size) for _ in Strategies._fields))
        self.now.total[:] = 0.0
        self._sets = layout.sets
        self._team = team.new_team(layout.parts.shape[1] - 1)
        values = np.zeros(len(layout.sets))
        self._parked = Parked(Run(method, self.now, layout, values, self._team))
        self._iterate = self._parked.bind(sweep.iterate, 0, 0, 0)

    def iterate(self, done: int, rounds: int) -> None:
        team.run_together(self._team, self._iterate, done, rounds)

    def set_strategy(self, strategy: Array, weights: Array | None = None) -> None:
        """Takes the strategy, or follows the weights wherever they are not all 0."""
        self.now.strategy[:] = strategy
        weights = np.zeros(len(strategy)) if weights is None else weights
        sweep.follow(self._sets, weights, self.now.strategy, self.now.plan)


class Learner:
    """A run of one method. A subclass adds what happens between its iterations."""

    # What it has learned beside its strategy and its total, with the least value.
    LEARNED: ClassVar[dict[str, float]]

    def __init__(self, game: Game, start: Array, is_warm: bool) -> None:
        """`start` is the first strategy."""
        self.game = game
        self.rounds = 0
        self.head_start = 0  # The iterations that a warm start counts as.
        self._start = start
        self._is_warm = is_warm
        size = len(game.rows)
        self.learned = {name: np.zeros(size) for name in self.LEARNED}
        self._gains = np.zeros(size)
        self._scorer = Sweeper(Score(self._gains), game.layout, size)
        self.sweeper = Sweeper(self._method(), game.layout, size)
        self.sweeper.set_strategy(start)
        self.now = self.sweeper.now

    def _method(self) -> Part:
        raise NotImplementedError

    def _iterate(self, done: int, rounds: int) -> None:
        raise NotImplementedError

    def _return_to(self, start: Array) -> int:
        """Ends the pilot of a warm start. Returns the head start."""
        raise NotImplementedError

    def result(self) -> tuple[Array, float]:
        """The strategy to use, and its NashConv in game units."""
        raise NotImplementedError

    def next_score(self) -> int:
        """The iterations after which it is next worth asking for the result."""
        raise NotImplementedError

    def scored(
        self, strategy: Array, weights: Array | None = None
    ) -> tuple[Array, float]:
        """A strategy as `Sweeper.set_strategy` makes it, and its NashConv."""
        self._scorer.set_strategy(strategy, weights)
        self._scorer.iterate(0, 1)
        return self._scorer.now.strategy.copy(), self.game.unit * float(
            self._gains.sum()
        )

    def scored_average(self) -> tuple[Array, float]:
        """At sets that it never reaches, it is the current strategy."""
        return self.scored(self.now.strategy, self.now.total)

    def play(self, rounds: int) -> None:
        if self._is_warm and rounds and not self.rounds:
            self._iterate(0, PILOT)
            self.head_start = self._return_to(self._start)
        self._iterate(self.head_start + self.rounds, rounds)
        self.rounds += rounds
