"""A solver's rounds. A second core can play each batch during the step before it."""

import contextlib
import copy
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.drivers.dice import Strata
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._game.drivers.native_driver import NativeDriver
from open_spiel_localomd._neural import episodes, networks
from open_spiel_localomd._neural.cluster import Cluster
from open_spiel_localomd._neural.episodes import Batch
from open_spiel_localomd._neural.learner import Learner
from open_spiel_localomd._runtime import forking
from open_spiel_localomd._runtime.arrays import Array

_ROUNDS_PER_KEY = 1024  # See `Strata`.
_WIDEST_HELPED = 256  # Wider layers gain more if all cores share each product.

CheckSize = Callable[[int], object]


class _Helper(NamedTuple):
    process: forking.Ahead
    anchor: networks.Actor  # The one that it plays, in memory that we share with it.


class SelfPlay:
    """A batch follows from the seed, its round's number and the learner's state.

    So a failed round can be played again, and playing ahead changes no result.
    """

    def __init__(
        self, games: Lockstep, learner: Learner, team: Cluster, seed: int, count: int
    ) -> None:
        self._games, self._learner, self._team = games, learner, team
        self._seed, self._count, actor = seed, count, learner.actor
        self._helper: _Helper | None = None  # It has the next batch on order.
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
                self._round(helped, check_size)

    def _round(self, helped: bool, check_size: CheckSize) -> None:
        # Unless the round succeeds, the helper is dropped, since it is out of step.
        helper, self._helper = self._helper, None
        helper = helper if helper and helper.process.is_ours else None
        batch = self._batch(helper, check_size)
        # The first round sets the units of the inputs, so no batch can be played ahead.
        if helped and self._may_be_helped and self._learner.rounds:
            helper = helper or self._new_helper(batch.visits, check_size)
        else:
            helper = None
        if helper:
            self._learner.foresee_anchor(helper.anchor)
            helper.process.order()
        self._learner.learn(batch, self._team)
        self._helper = helper

    def _batch(self, helper: _Helper | None, check_size: CheckSize) -> Batch:
        """This round's: the helper's if it delivers, or else one played here."""
        if batch := helper and helper.process.take():
            check_size(len(batch.actions))
            return batch
        learner, visits = self._learner, networks.as_array(self._learner.visits)
        batch = self._play(learner.anchor, learner.rounds, visits, check_size)
        if helper:  # The round was not at fault, so another would fail as well.
            self._may_be_helped = False
        return batch

    def _play(
        self, anchor: networks.Actor, rounds: int, visits: Array, check_size: CheckSize
    ) -> Batch:
        seed, rank, strata = self._seed, self._team.rank, None
        if len(visits):
            era = np.random.default_rng([seed, rounds // _ROUNDS_PER_KEY, rank, 1])
            strata = Strata(int(era.integers(2**63)), visits.copy())
        return episodes.play(
            self._games,
            anchor.logits,
            self._count,
            self._learner.recipe.exploration,
            np.random.default_rng([seed, rounds, rank]),
            strata=strata,
            check_size=check_size,
        )

    def _new_helper(self, visits: Array, check_size: CheckSize) -> _Helper | None:
        def batches(anchor: networks.Actor, visits: Array) -> Iterator[Batch]:
            with networks.on_threads(1):  # OpenMP's threads do not survive a fork.
                for rounds in itertools.count(self._learner.rounds + 1):
                    batch = self._play(anchor, rounds, visits, check_size)
                    visits = batch.visits
                    yield batch

        with contextlib.suppress(OSError, RuntimeError):  # There is no shared memory.
            anchor = copy.deepcopy(self._learner.anchor).share_memory()
            return _Helper(forking.Ahead(batches(anchor, visits)), anchor)
        self._may_be_helped = False
        return None
