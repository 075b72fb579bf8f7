"""What the exact methods share: their arrays, their iterations and their scores."""

import functools
from typing import ClassVar

import numpy as np

from open_spiel_localomd._exact import sweep
from open_spiel_localomd._exact.layout import Game
from open_spiel_localomd._exact.sweep import Run, Strategies
from open_spiel_localomd._game.flat import evaluation
from open_spiel_localomd._runtime import team
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import Parked, Part


class Learner:
    """A run of one method. A subclass adds what happens between its iterations."""

    # What it has learned by sequence, beside its strategy and its total, with the
    # least value of each.
    LEARNED: ClassVar[dict[str, float]] = {}
    NUMBERS: ClassVar[tuple[str, ...]] = ()  # Its attributes that a checkpoint holds.

    def __init__(self, game: Game, start: Array, is_warm: bool) -> None:
        """`start` is the first strategy."""
        self.game = game
        self.rounds = 0
        self.head_start = 0  # Its schedule is so many iterations ahead of its rounds.
        self._start = start
        self._is_warm = is_warm
        size = len(game.rows)
        self.learned = {name: np.zeros(size) for name in self.LEARNED}
        self.now = Strategies(np.ones(size), np.ones(size), *np.zeros((3, size)))
        self.set_strategy(start)

        layout = game.layout
        self._team = team.new_team(layout.parts.shape[1] - 1)
        values = np.zeros(len(layout.sets))
        self._run = Parked(Run(self._method(), self.now, layout, values, self._team))
        self._sweep = self._run.bind(sweep.iterate, 0, 0, 0, 0, 0)
        self._layout = Parked(layout)
        self._multiply = self._layout.bind(
            sweep.multiply, self.now.plan, self.now.utility
        )

    def _method(self) -> Part:
        raise NotImplementedError

    def _play(self, done: int, rounds: int) -> None:
        """So many iterations of the method, with all that lies between them."""
        self.iterate(done, rounds)

    def _warm_up(self) -> int:
        """Comes before a warm start's first iteration. Returns the head start."""
        return 0

    def result(self) -> tuple[Array, float]:
        """The strategy to use, and its NashConv in game units."""
        found = [self.scored(self.average())]
        if self._is_warm:  # It may still be the better one.
            found.append(self.scored(self._start))
        return min(found, key=lambda each: each[1])

    def bound(self) -> float:
        """At least the result's NashConv, but for rounding."""
        return self.result()[1]

    def next_score(self) -> int:
        """The iterations after which it is next worth asking for the result."""
        return self.rounds + max(10, self.rounds // 16)

    def play(self, rounds: int) -> None:
        if self._is_warm and rounds and not self.rounds:
            self.head_start = self._warm_up()
        self._play(self.head_start + self.rounds, rounds)
        self.rounds += rounds

    def iterate(self, done: int, rounds: int) -> None:
        if not self.game.operators:
            players = len(self.game.layout.parts)
            team.run_together(self._team, self._sweep, done, rounds, 0, players)
            return
        bias = self.now.bias.copy()
        try:
            for t in range(done, done + rounds):
                for player in range(2):
                    self.now.bias[:] = bias + self._product(player, self.now.plan)
                    self._sweep(0, t, 1, player, player + 1)
        finally:
            self.now.bias[:] = bias

    def _product(self, player: int, plan: Array) -> Array:
        utility = self.game.operators[player] @ plan
        if not np.isfinite(utility).all():
            raise ValueError(
                "The operator's payoffs are not finite: look for NaN or inf."
            )
        return utility

    def set_strategy(self, strategy: Array) -> None:
        self.now.strategy[:] = strategy
        self.now.plan[:] = self.plan_of(strategy)

    def _followed(self, weights: Array, strategy: Array) -> tuple[Array, Array]:
        strategy, plan = strategy.copy(), np.ones(len(strategy))
        sweep.follow(self.game.layout.sets, weights, strategy, plan)
        return strategy, plan

    def plan_of(self, strategy: Array) -> Array:
        return self._followed(np.zeros(len(strategy)), strategy)[1]

    def normalised(self, weights: Array) -> Array:
        """Where the weights are all 0, it is the current strategy."""
        return self._followed(weights, self.now.strategy)[0]

    def uniform(self) -> Array:
        return self.normalised(np.ones(len(self.now.plan)))

    def average(self) -> Array:
        return self.normalised(self.now.total)

    def utilities(self, plan: Array) -> Array:
        """Those of all the players, each against the others' parts of the plan."""
        if self.game.operators:
            return self._product(0, plan) + self._product(1, plan)
        utilities = np.zeros(len(plan))
        self._multiply(plan, utilities)
        return utilities

    def gap(self, plan: Array, utilities: Array) -> float:
        """What best responses to these utilities would gain, in game units."""
        sets = self.game.layout.sets
        values = utilities.copy()
        evaluation.maximise(sets, values)
        return self.game.unit * evaluation.shortfall(sets, values, plan)

    def scored(self, strategy: Array) -> tuple[Array, float]:
        plan = self.plan_of(strategy)
        return strategy, self.gap(plan, self.utilities(plan))

    def by_set(self, reduce: np.ufunc, by_sequence: Array) -> Array:
        """Reduces over each set, and gives that to each of its sequences."""
        sizes = np.diff(self._starts, append=len(by_sequence))
        return np.repeat(reduce.reduceat(by_sequence, self._starts), sizes)

    @functools.cached_property
    def _starts(self) -> Array:
        """Of the sets and of the empty sequences."""
        layout = self.game.layout
        empty = layout.parts["sequences"][:, 0, 0]
        return np.sort(np.append(layout.sets["first"], empty))
