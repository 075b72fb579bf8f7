"""A solver's rounds. A second core can play each batch during the step before it."""

import contextlib
import copy
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from open_spiel_localomd._game.drivers.dice import Strata
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._game.drivers.native_driver import NativeDriver
from open_spiel_localomd._neural import episodes, networks
from open_spiel_localomd._neural.cluster import Cluster
from open_spiel_localomd._neural.episodes import Batch
from open_spiel_localomd._neural.learner import Learner
from open_spiel_localomd._runtime import forking
from open_spiel_localomd._runtime.jit import Array

_ROUNDS_PER_KEY = 1024  # See `Strata`.
_WIDEST_HELPED = 256  # Wider layers gain more if all cores share each product.

CheckSize = Callable[[int], object]


class SelfPlay:
    """A batch follows from the seed, its round's number and the learner's state.

    So a failed round can be played again, and playing ahead changes no result.
    """

    def __init__(
        self, games: Lockstep, learner: Learner, team: Cluster, seed: int, count: int
    ) -> None:
        self._games, self._learner, self._team = games, learner, team
        self._seed, self._count, actor = seed, count, learner.actor
        self._helper: forking.Ahead | None = None  # It has the next batch on order.
        self._may_be_helped = (
            forking.is_possible()
            and isinstance(games.driver, NativeDriver)  # A user's code stays here.
            and actor.is_ours
            and actor.units.is_cpu
            and actor.width <= _WIDEST_HELPED
            and learner.anchor is not actor
        )

    def run(self, rounds: int, threads: int, check_size: CheckSize) -> None:
        helped = threads > 1 and self._may_be_helped
        with networks.on_threads(threads - helped):
            for _ in range(rounds):
                self._round(helped and self._may_be_helped, check_size)

    def _round(self, helped: bool, check_size: CheckSize) -> None:
        # Unless the round succeeds, the helper is dropped, since it is out of step.
        learner, helper, self._helper = self._learner, self._helper, None
        helper = helper if helper and helper.is_ours else None
        if batch := helper and helper.take():
            check_size(len(batch.actions))
        else:
            visits = networks.as_array(learner.visits)
            batch = self._play(learner.anchor, learner.rounds, visits, check_size)
            if helper:  # The round was not at fault, so another would fail as well.
                self._may_be_helped = False
        if helped and self._may_be_helped and learner.rounds:  # Round 1 sets the units.
            helper = helper or self._new_helper(batch.visits, check_size)
        else:
            helper = None
        if helper:
            learner.foresee_anchor(self._next_anchor)
            helper.order()
        learner.learn(batch, self._team)
        self._helper = helper

    def _play(
        self, anchor: networks.Actor, rounds: int, visits: Array, check_size: CheckSize
    ) -> Batch:
        seed, rank = self._seed, self._team.rank
        era = np.random.default_rng([seed, rounds // _ROUNDS_PER_KEY, rank, 1])
        strata = Strata(int(era.integers(2**63)), visits.copy())
        return episodes.play(
            self._games,
            anchor.logits,
            self._count,
            self._learner.recipe.exploration,
            np.random.default_rng([seed, rounds, rank]),
            strata=strata if len(visits) else None,
            check_size=check_size,
        )

    def _new_helper(self, visits: Array, check_size: CheckSize) -> forking.Ahead | None:
        def batches(visits: Array) -> Iterator[Batch]:
            with networks.on_threads(1):  # OpenMP's threads do not survive a fork.
                for rounds in itertools.count(self._learner.rounds + 1):
                    batch = self._play(self._next_anchor, rounds, visits, check_size)
                    visits = batch.visits
                    yield batch

        with contextlib.suppress(OSError, RuntimeError):  # There is no shared memory.
            self._next_anchor = copy.deepcopy(self._learner.anchor).share_memory()
            return forking.Ahead(batches(visits))
        self._may_be_helped = False
        return None
