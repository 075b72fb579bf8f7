"""Responses that the neural learner finds, one network for all seats."""

import copy
import functools
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._game.inspection import survey, tensors
from open_spiel_localomd._measures.estimates import Moments
from open_spiel_localomd._measures.seating import Seating
from open_spiel_localomd._neural import config, scales, sizing, torch_state
from open_spiel_localomd._neural.learner import Learner
from open_spiel_localomd._neural.networks import Actor
from open_spiel_localomd._neural.policy import NetworkPolicy
from open_spiel_localomd._neural.pool import Pool
from open_spiel_localomd._neural.process_group import ProcessGroup
from open_spiel_localomd._runtime import memory
from open_spiel_localomd._runtime.arrays import Array

_LEAST_ROUNDS = 3000  # A small budget is spent in smaller batches, to get so many.
_LEAST_BATCH = 32


class NetworkAttack:
    """Holds a learner that has been trained against one policy. See `Attack`."""

    method = "network"

    def __init__(self, game: pyspiel.Game, policy: Any, seed: int, budget: int) -> None:
        """Spends at most `budget` episodes on training, equally on each seat."""
        self._game = game
        self._form = tensors.required_form(game, survey.best_kind(game))
        self._seating = Seating(game, [policy])
        self._training_rng, self._measuring_rng = np.random.default_rng(seed).spawn(2)

        # A network of ours has learned much that its response needs too.
        is_ours = isinstance(policy, NetworkPolicy)
        start = policy._actor if is_ours and policy._form == self._form else None
        footprint = sizing.Footprint(
            form=self._form,
            width=policy._actor.width if is_ours else config.WIDTH,
            is_dense=start is not None and start.is_dense,
        )
        self._check_size = functools.partial(
            footprint.check, limit=memory.default_limit()
        )
        self._check_size(1, 0)
        self._device = None if start is None else start.device
        with torch_state.usual_modes(self._device), torch_state.on_threads(1):
            with torch_state.seeded(seed):
                if start is None:
                    actor = Actor(self._form, footprint.width, factory=None)
                else:
                    actor = copy.copy(policy)._actor
                self._learner = Learner(
                    actor, "own", config.RESPONSE_RATE, config.RESPONSE
                )
            batch_size = self._batch_size(footprint, budget)
            pilot = scales.play_pilot(self._seating.games, self._form, batch_size, seed)
            self._learner.take_scales(pilot, keep_input_scales=start is not None)
            self._train(rounds=budget // batch_size, batch_size=batch_size)

    def _batch_size(self, footprint: sizing.Footprint, budget: int) -> int:
        usual = sizing.batch_size(self._game, footprint, sizing.RESPONSE)
        size = min(usual, max(budget // _LEAST_ROUNDS, _LEAST_BATCH), budget)
        players = self._form.players
        return max(size - size % players, players)

    def _train(self, rounds: int, batch_size: int) -> None:
        learner = self._learner
        (opponent,) = self._seating.responds
        pool = Pool(self._seating.games, self._form, learner.config, opponent)
        alone = ProcessGroup()
        for _ in range(rounds):
            keys = Lockstep.random_keys(batch_size, self._training_rng)
            batch, pool_state = pool.collect(
                learner.pool_state, learner.actor.logits, keys, self._check_size
            )
            learner.learn(batch, pool_state, alone)

    def _best_guess(self, games: Lockstep, found: Decisions) -> Array:
        """The response plays its likeliest action, or any of several such."""
        seen = games.tensors(found.slots, self._form._replace(seats=1))
        legal = found.legal
        logits = self._learner.average.logits(seen, found.players, legal)
        return (logits == legal.spread(legal.max(logits))).astype(float)

    def measure(self, weights: Array, episodes: int, seat: int | None) -> Moments:
        seated = self._seating.responds * self._form.players
        if seat is not None:
            seated[seat] = self._best_guess
        with torch_state.usual_modes(self._device), torch_state.on_threads(1):
            played = self._seating.play(seated, episodes, self._measuring_rng)
        values = played.returns @ weights
        variance = float(values.var(ddof=1)) if np.ptp(values) else 0.0
        return Moments(mean=float(values.mean()), variance=variance / episodes)
