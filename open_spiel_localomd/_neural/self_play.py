"""A solver's rounds. A second thread can play each batch during the step before it."""

import concurrent.futures
import copy
import functools
import os
from collections.abc import Callable

import numpy as np

from open_spiel_localomd._game.drivers.dice import Strata
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._neural import episodes, networks
from open_spiel_localomd._neural.cluster import Cluster
from open_spiel_localomd._neural.episodes import Batch
from open_spiel_localomd._neural.learner import Learner
from open_spiel_localomd._runtime import interrupts
from open_spiel_localomd._runtime.jit import Array

_WIDEST_OVERLAPPED = 256  # Wider layers gain more if all threads share each product.


class SelfPlay:
    """A batch follows from the seed, its round's number and the learner's state.

    So a failed round can be played again, and playing ahead changes no result.
    """

    def __init__(
        self,
        games: Lockstep,
        learner: Learner,
        team: Cluster,
        seed: int,
        batch_size: int,
    ) -> None:
        self._games, self._learner, self._team = games, learner, team
        self._seed, self._batch_size = seed, batch_size
        self._key = int(np.random.default_rng([seed, 0, team.rank, 1]).integers(2**63))
        self._next_anchor = copy.deepcopy(learner.anchor)
        self._ahead: dict[int, Batch] = {}  # By the rounds before it.
        self._helpers: dict[int, concurrent.futures.Executor] = {}  # By process.

    def run(
        self, rounds: int, threads: int, check_size: Callable[[int], object]
    ) -> None:
        learner, actor = self._learner, self._learner.actor
        play = functools.partial(self._play, check_size=check_size)
        overlaps = (
            threads > 1
            and learner.anchor is not actor
            and actor.is_ours
            and actor.width <= _WIDEST_OVERLAPPED
        )
        with networks.on_threads(threads - overlaps):
            for _ in range(rounds):
                batch = self._ahead.pop(learner.rounds, None) or play(
                    learner.anchor, learner.rounds, networks.as_array(learner.visits)
                )
                if overlaps and learner.rounds:  # The first step sets the units.
                    self._learn_and_play_ahead(batch, play)
                else:
                    learner.learn(batch, self._team)

    def _play(
        self,
        anchor: networks.Actor,
        rounds: int,
        visits: Array,
        check_size: Callable[[int], object],
    ) -> Batch:
        return episodes.play(
            self._games,
            anchor.logits,
            self._batch_size,
            self._learner.recipe.exploration,
            np.random.default_rng([self._seed, rounds, self._team.rank]),
            strata=Strata(self._key, visits.copy()) if len(visits) else None,
            check_size=check_size,
        )

    def _learn_and_play_ahead(self, batch: Batch, play: Callable[..., Batch]) -> None:
        learner, following = self._learner, self._learner.rounds + 1
        learner.foresee_anchor(self._next_anchor)
        with interrupts.held():  # The game must be free again before anything leaves.
            playing = self._helper().submit(
                play, self._next_anchor, following, batch.visits
            )
            try:
                learner.learn(batch, self._team)
            finally:
                failed = playing.exception()
        if not failed:  # Otherwise its own round meets the error again.
            self._ahead = {following: playing.result()}

    def _helper(self) -> concurrent.futures.Executor:
        """A forked process has none of its parent's threads."""
        if (process := os.getpid()) not in self._helpers:
            self._helpers[process] = concurrent.futures.ThreadPoolExecutor(1)
        return self._helpers[process]
