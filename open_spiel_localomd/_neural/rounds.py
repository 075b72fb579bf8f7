"""A solver's rounds: collect a batch, and learn from it."""

from collections.abc import Sequence

import numpy as np

from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.lockstep import Lockstep
from open_spiel_localomd._game.drivers.seated_bots import MakeBot
from open_spiel_localomd._game.inspection import requirements, traits
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural import scales, torch_state
from open_spiel_localomd._neural.batch import Batch
from open_spiel_localomd._neural.learner import Learner
from open_spiel_localomd._neural.play_ahead import PlayAhead
from open_spiel_localomd._neural.pool import CheckSize, Pool, PoolState
from open_spiel_localomd._play import remembering
from open_spiel_localomd._play.loop import Respond
from open_spiel_localomd._runtime import helpers
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.process_group import ProcessGroup

_ROUNDS_PER_KEY = 1024  # See `slots.Dice`.
_WIDEST_HELPED = 256  # Wider layers gain more if all cores share each product.


class Rounds:
    """Holds the pool of episodes, and any helper that plays it on a second core.

    A batch follows from the seed, its round's number and the learner's state. So a
    failed round can be played again, and playing ahead changes no result.
    """

    def __init__(
        self,
        driver: Driver,
        learner: Learner,
        group: ProcessGroup,
        seed: int,
        batch_size: int,
        opponent: Respond | None = None,
        opponents_forms: Sequence[TensorForm] = (),
        bots: MakeBot | None = None,
    ) -> None:
        """It is self-play, unless an `opponent` or `bots` hold the other seats.

        `opponents_forms` are those of the inputs that the opponent asks for.
        """
        actor = learner.actor
        self._game = driver.game
        self._learner = learner
        self._group = group
        self._seed = seed
        self._batch_size = batch_size
        forms = [actor.form, *opponents_forms]
        games = remembering.lockstep_for(forms, driver, learner.config.recall, bots)
        self._pool = Pool(games, actor.form, learner.config, opponent)
        if not learner.rounds:
            learner.take_scales(scales.play_pilot(games, actor.form, batch_size, seed))

        self._helper: PlayAhead | None = None
        self._may_be_helped = (
            helpers.has_second_core()
            and driver.plays_a_copy  # So the helper can load one too.
            and not actor.is_dense  # A user's code and device stay in this process.
            and opponent is None
            and bots is None
            and actor.width <= _WIDEST_HELPED
        )

    def run(self, rounds: int, threads: int, check_size: CheckSize) -> None:
        """With no rounds, it only waits for the helper to start."""
        if threads > 1:
            self._find_helper(wait=not rounds)
        own_threads = threads if self._helper is None else threads - 1
        with torch_state.on_threads(own_threads):
            for _ in range(rounds):
                self._round(check_size)

    def _round(self, check_size: CheckSize) -> None:
        try:
            self._order_batches()
            batch, pool_state = self._collect(check_size)
            self._learner.learn(batch, pool_state, self._group)
        except BaseException:
            self._helper = None  # It is out of step. The next call starts another.
            raise
        self._check_declared_sum(batch)

    def _collect(self, check_size: CheckSize) -> tuple[Batch, PoolState]:
        """This round's batch: the helper's if it delivers, or else one played here."""
        was_ordered = self._helper is not None and self._helper.is_ordered
        if self._helper is not None and was_ordered:
            try:
                batch, pool_state = self._helper.take()
            except Exception:
                self._helper = None
            else:
                check_size(len(batch.slots), batch.entries)
                return batch, pool_state
        learner = self._learner
        played = self._pool.collect(
            state=learner.pool_state,
            logits=learner.anchor.logits,
            keys=self._first_keys(learner.rounds),
            check_size=check_size,
            first_seat=self._first_seat(learner.rounds),
        )
        if was_ordered:  # The round was not at fault, so another helper would fail too.
            self._may_be_helped = False
        return played

    def _first_keys(self, rounds: int) -> Array:
        """The random states of the episodes that begin after so many rounds."""
        rank = self._group.rank
        if not self._learner.config.counters:
            return Lockstep.random_keys(self._batch_size, [self._seed, rounds, rank])
        era = [self._seed, rounds // _ROUNDS_PER_KEY, rank, 1]
        return np.repeat(Lockstep.random_keys(1, era), self._batch_size)

    def _first_seat(self, rounds: int) -> int:
        """The learner's in the first of those episodes, so that all get their turn."""
        return rounds * self._batch_size % self._game.num_players()

    def _find_helper(self, wait: bool) -> None:
        if self._helper is not None and not self._helper.is_ours:
            self._helper = None
        if not self._may_be_helped:
            return
        try:
            if self._helper is None:
                learner = self._learner
                self._helper = PlayAhead(self._game, learner.actor, learner.config)
            self._helper.has_started(wait)
        except Exception:
            self._give_up_helper()

    def _order(self, helper: PlayAhead, is_next: bool) -> None:
        learner = self._learner
        rounds = learner.rounds + is_next
        helper.order(
            weights=learner.anchor_weights(is_foreseen=is_next),
            state=None if is_next else learner.pool_state,
            keys=self._first_keys(rounds),
            first_seat=self._first_seat(rounds),
        )

    def _order_batches(self) -> None:
        """This round's if need be, and the next, so that the helper never waits."""
        try:
            if self._helper is not None and self._helper.has_started():
                if not self._helper.is_ordered:
                    self._order(self._helper, is_next=False)
                self._order(self._helper, is_next=True)
        except Exception:
            self._give_up_helper()

    def _give_up_helper(self) -> None:
        self._helper = None
        self._may_be_helped = False

    def _check_declared_sum(self, batch: Batch) -> None:
        """Training may reach episodes that the probes of uniform play have missed."""
        if self._learner.payoffs != "opposed":
            return
        found = traits.of(self._game)
        if self._group.any(found.contradict_declared_sum(batch.returns[batch.ended])):
            traits.revised(self._game, breaks_declared_sum=True)
            self._learner.stop_opposing()
            requirements.warn_of_broken_sum(self._game)
