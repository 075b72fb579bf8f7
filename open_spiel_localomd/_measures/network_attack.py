"""Responses that the neural learner finds, one network for all seats."""

import copy
import functools
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._measures.seating import Seating
from open_spiel_localomd._neural import episodes, learner, networks, recipe, sizing
from open_spiel_localomd._neural.cluster import Cluster
from open_spiel_localomd._neural.policy import NetworkPolicy
from open_spiel_localomd._runtime import memory
from open_spiel_localomd._runtime.arrays import Array

_LEAST_ROUNDS = 3000  # A small budget is spent in smaller batches, to get so many.


class NetworkAttack:
    def __init__(self, game: pyspiel.Game, policy: Any, seed: int) -> None:
        self._game, self._form = game, sizing.required_form(game)
        self._rng, ours = np.random.default_rng(seed), isinstance(policy, NetworkPolicy)
        width = policy._actor.width if ours else recipe.WIDTH
        self._check_size = functools.partial(
            sizing.check_room, self._form, width, limit=memory.default_limit()
        )
        self._check_size(1)
        self._seating = Seating(game, [policy])
        with networks.seeded(seed):
            # A network of ours has learned much that its response needs too.
            is_start = ours and policy._form == self._form
            actor = (
                copy.copy(policy)._actor
                if is_start
                else networks.Actor(self._form, width, None)
            )
            self._learner = learner.Learner(
                actor, "alone", recipe.RESPONSE_RATE, recipe.RESPONSE
            )
        self._learner.has_units = is_start

    def train(self, budget: int) -> None:
        """Spends at most so many episodes, equally on each seat."""
        trainee, players = self._learner, self._form.players
        width = trainee.actor.width
        count = sizing.batch_size(self._game, self._form, width, sizing.RESPONSE)
        count = min(count, max(budget // _LEAST_ROUNDS, 32), budget)
        count = max(count - count % players, players)
        games, (opponent,) = (
            Lockstep(self._seating.driver, self._form),
            self._seating.responds,
        )
        with networks.on_threads(1):
            for _ in range(budget // count):
                batch = episodes.play(
                    games,
                    trainee.actor.logits,
                    count,
                    trainee.recipe.exploration,
                    self._rng,
                    opponent=opponent,
                    check_size=self._check_size,
                )
                trainee.learn(batch, Cluster())

    def _best_guess(self, _: Lockstep, found: Decisions) -> Array:
        logits = self._learner.average.logits(found.tensors[:, 0], found.players)
        best = np.where(found.legal, logits, -np.inf).argmax(axis=1)
        return np.arange(self._form.actions) == best[:, None]

    def measure(
        self, weights: Array, count: int, seat: int | None
    ) -> tuple[float, float]:
        """As `TableAttack.measure`."""
        seated = self._seating.responds * self._form.players
        if seat is not None:
            seated[seat] = self._best_guess
        with networks.on_threads(1):
            returns = self._seating.returns(self._form, seated, count, self._rng)[0]
        values = returns @ weights
        variance = float(values.var(ddof=1)) if np.ptp(values) else 0.0
        return float(values.mean()), variance / count
