"""Responses that a search in a table finds, on the online engine."""

import dataclasses
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.drivers.python_driver import View
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.tree import MAX_NODES
from open_spiel_localomd._game.inspection import size, traits
from open_spiel_localomd._measures.budget import Budget
from open_spiel_localomd._measures.estimates import Moments
from open_spiel_localomd._policies import abstraction, consulting, reading
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._rules.base import NOBODY
from open_spiel_localomd._rules.response import Search, Tally
from open_spiel_localomd._runtime import checks, memory
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._tabular.algorithm import Algorithm
from open_spiel_localomd._tabular.online.engine import OnlineEngine

TRIED_EPISODES = 400


@memo.once
def _has_few_histories(game: pyspiel.Game) -> bool:
    return size.estimate(game, MAX_NODES) <= MAX_NODES


def is_small(game: pyspiel.Game) -> bool:
    """Whether its tree could be walked."""
    return not traits.of(game).has_own_randomness and _has_few_histories(game)


class TableAttack:
    """The runs of the online engine against one policy."""

    method = "table"

    def __init__(
        self, game: pyspiel.Game, policy: Any, seed: int, episodes: int, budget: Budget
    ) -> None:
        """Each seat's response may learn from so many `episodes`."""
        views: list[View] = []
        # A slow policy would set the pace, and a small game's answers fit the memory.
        # But a game's strings may forget what a policy remembers.
        remembering = (
            traits.of(game).has_information_states
            and is_small(game)
            and not reading.needs_past(policy)
        )
        prior = consulting.prior(
            game, policy, "The policy", views, remembering=remembering
        )
        self._game = game
        self._episodes = episodes
        self._budget = budget
        self._responses: dict[int, OnlineEngine] = {}
        # One seed for each run in turn: the policy's own value, and then each seat's
        # response and its measuring.
        rng = np.random.default_rng(seed)
        self._seeds = [rng.integers(2**53) for _ in range(2 * game.num_players() + 1)]
        if traits.of(game).known_sum is not None:  # The first response has the first.
            self._seeds.insert(0, self._seeds.pop())
        self._drivers = DriverChoice(game, "auto", "policy" if views else None)
        self._search = Algorithm(
            Search(),
            (),
            units="sampled",
            initial={"prob": prior, "sampler": prior},
            own_views=views,
        )
        if not traits.of(game).has_information_states:  # Any response gives a bound.
            view = abstraction.view_of("observation", game, views)
            self._search = dataclasses.replace(
                self._search, keying=index.ABSTRACT, key_view=view
            )

    def _engine(
        self, algorithm: Algorithm, seat: int | None, turn: int
    ) -> OnlineEngine:
        others = [p for p in range(self._game.num_players()) if p != seat]
        seed = int(self._seeds[turn])
        limit = memory.default_limit()
        return OnlineEngine(
            self._game, algorithm, seed, limit, self._drivers, absent=others
        )

    def _respond(self, seat: int, episodes: int) -> OnlineEngine:
        """The seat's response, once it has learned from so many episodes in all."""
        if seat not in self._responses:
            algorithm = dataclasses.replace(self._search, episodes=[(seat, 0)])
            self._responses = {seat: self._engine(algorithm, seat, 1 + 2 * seat)}
        engine = self._responses[seat]
        try:
            self._play(engine, episodes)
        except memory.MemoryLimitError:
            checks.warn(
                f"The response in seat {seat} ran out of memory after "
                f"{engine.rounds:,} episodes, so the bound is weaker than it might be."
            )
        return engine

    def response(self, seat: int) -> TablePolicy:
        """A seat's trained response, which is uniform at the sets that it never met."""
        table = self._respond(seat, self._episodes).table
        return TablePolicy(
            game=self._game,
            source=Fixed(infosets=table.infosets, rows=table.column("prob").copy()),
            complete=False,
            abstraction="observation" if table.infosets.are_abstract else None,
        )

    def _frozen(
        self, tally: Tally, learner: int, seat: int | None, turn: int
    ) -> OnlineEngine:
        """An engine that learns nothing. It adds the new sets that `learner` meets."""
        algorithm = dataclasses.replace(
            self._search, rule=tally, episodes=[(learner, 0)], units="raw"
        )
        return self._engine(algorithm, seat, turn)

    def new_sets_per_episode(self, episodes: int) -> float:
        """How many seat 0's response meets, frozen after so many episodes.

        Those episodes count towards its training.
        """
        trained = self._respond(0, episodes).table
        tally = Tally(np.zeros(self._game.num_players()), np.zeros(3))
        engine = self._frozen(tally, 0, 0, 0)
        engine.table.reset(trained.infosets.copy())
        engine.table.column("prob")[:] = trained.column("prob")
        self._play(engine, TRIED_EPISODES)
        return (len(engine.table.infosets) - len(trained.infosets)) / engine.rounds

    def measure(self, weights: Array, episodes: int, seat: int | None) -> Moments:
        tally = Tally(-weights, np.zeros(3))
        engine = self._frozen(tally, NOBODY, seat, 0 if seat is None else 2 + 2 * seat)
        if seat is not None:
            response = self._respond(seat, self._episodes)
            engine.table.reset(response.table.infosets)
            engine.table.column("prob")[:] = response.table.column("prob")
        self._play(engine, episodes)
        count, mean, squares = tally.moments.tolist()
        return Moments(mean, squares / (count - 1) / count, int(count))

    def _play(self, engine: OnlineEngine, episodes: int) -> None:
        with checks.no_warnings():  # Under imperfect recall the bound still holds.
            self._budget.spend(engine.play, episodes - engine.rounds, least=2)
