"""Collects a batch from a pool of episodes that never drains.

Each round begins the same number of episodes, and moves every episode in the pool by
at most one *segment* of decisions. So a short game's batch holds whole episodes. A
long game's holds a segment of each of many episodes, in every phase of the game, and
each pass through the network serves them all.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._neural.batch import Batch, find_infosets
from open_spiel_localomd._neural.config import Config
from open_spiel_localomd._play import distributions, loop
from open_spiel_localomd._play.loop import Respond
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

# From the movers' tensors, players and legal actions to a logit for each of those.
Logits = Callable[[SparseRows, Array, Ragged], Array]
# Told a batch's decisions so far, and its entries of tensors and of legal actions.
CheckSize = Callable[[int, int], object]


class PoolState(NamedTuple):
    """A pool between two rounds, from which it can be built again."""

    histories: Ragged  # The moves of each episode that is under way.
    keys: Array  # uint64: each one's random state.
    seats: Array  # The learner's seat in each, which matters against an opponent.
    counters: Array  # uint16: those of stratified draws.

    @classmethod
    def empty(cls, counters: int) -> "PoolState":
        return cls(
            histories=Ragged.from_lists([]),
            keys=np.zeros(0, np.uint64),
            seats=np.zeros(0, np.int64),
            counters=np.zeros(counters, np.uint16),
        )


class _Step(NamedTuple):
    """The learner's decisions at one step of a round. See `Batch`."""

    decisions: Decisions
    tensors: SparseRows
    movers_tensors: SparseRows
    is_played: Array
    chosen: Array
    behaviour_probabilities: Array
    log_anchor: Array


class Pool:
    """Holds the episodes that are under way, in the slots of a `Lockstep`.

    Against an `opponent`, or against the bots of the `games`, the learner takes the
    seats in turn, one in each episode. The others' decisions are played but not kept.
    """

    def __init__(
        self,
        games: Lockstep,
        form: TensorForm,
        config: Config,
        opponent: Respond | None = None,
    ) -> None:
        self.games = games
        self._form = form
        self._config = config
        self._opponent = opponent
        self._running = np.zeros(0, np.int64)  # The slots of the episodes under way.
        self._seats = np.zeros(0, np.int64)  # By slot: the learner's.
        self._state: PoolState | None = None  # What the slots hold, if that is known.

    def collect(
        self,
        state: PoolState,
        logits: Logits,
        keys: Array,
        check_size: CheckSize | None = None,
        first_seat: int = 0,
    ) -> tuple[Batch, PoolState]:
        """Plays a round from `state`, with a new episode for each of the `keys`.

        The behaviour policy is that of the `logits`, mixed with uniform play.
        The result follows from the arguments alone. So a round that fails can be
        played again, and another process can play it in our place.
        """
        if state is not self._state:
            self._restore(state)
        self._state = None
        games = self.games
        games.counters = state.counters.copy()
        slots = np.concatenate([self._running, self._begin(keys, first_seat)])
        steps = self._play_segment(slots, logits, check_size)

        pending = [step.decisions.slots[~step.is_played] for step in steps]
        self._running = np.concatenate(pending)
        ended = slots[~np.isin(slots, self._running)]
        self._state = PoolState(
            histories=games.histories(self._running),
            keys=games.keys[self._running],
            seats=self._seats[self._running],
            counters=games.counters,
        )
        return _batch(steps, len(keys), ended, games.returns.copy()), self._state

    def _restore(self, state: PoolState) -> None:
        if not self.games.can_replay:
            state = PoolState.empty(0)
        self._running = np.arange(len(state.keys))
        self._seats = state.seats.copy()
        self.games.place(self._running, state.keys, state.histories)

    def _begin(self, keys: Array, first_seat: int) -> Array:
        """Puts new episodes into free slots, and returns those."""
        is_free = np.ones(
            max(len(self.games.keys), len(self._running) + len(keys)), bool
        )
        is_free[self._running] = False
        slots = np.flatnonzero(is_free)[: len(keys)]
        self.games.place(slots, keys)
        self._seats = np.resize(self._seats, len(is_free))
        self._seats[slots] = (first_seat + np.arange(len(slots))) % self._form.players
        self.games.seat_bots(slots, self._seats[slots])
        return slots

    def _play_segment(
        self, slots: Array, logits: Logits, check_size: CheckSize | None
    ) -> list[_Step]:
        """Plays until each episode has ended or has a pending decision."""
        steps: list[_Step] = []
        decisions = entries = 0

        def act(found: Decisions) -> Array:
            nonlocal decisions, entries
            is_ours = np.ones(len(found.slots), bool)
            actions = np.full(len(found.slots), loop.WAIT)
            if self._opponent is not None:
                is_ours = found.players == self._seats[found.slots]
                theirs = found.where(~is_ours)
                answers = self._opponent(self.games, theirs)
                actions[~is_ours] = loop.drawn(answers, theirs)

            is_played = len(steps) < self._config.segment
            step = self._step(found.where(is_ours), logits, is_played)
            steps.append(step)
            if is_played:
                actions[is_ours] = step.decisions.legal.ids[step.chosen]
            decisions += len(step.chosen)
            entries += len(step.tensors.ids) + len(step.decisions.legal.ids)
            if check_size is not None:
                check_size(decisions, entries)
            return actions

        loop.play_on(self.games, slots, act)
        return steps

    def _step(self, ours: Decisions, logits: Logits, is_played: bool) -> _Step:
        tensors = self.games.tensors(ours.slots, self._form)
        movers = tensors.take(slice(None, None, self._form.seats))
        legal = ours.legal
        behaviour = distributions.uniform(legal)
        log_anchor = np.zeros_like(behaviour)
        if is_played:
            answers = logits(movers, ours.players, legal).astype(np.float64)
            log_anchor = distributions.log_softmax(answers, legal)
            exploration = self._config.exploration
            behaviour = (1 - exploration) * np.exp(log_anchor) + exploration * behaviour
        chosen = distributions.draw(behaviour, legal, ours.rolls)
        return _Step(
            decisions=ours,
            tensors=tensors,
            movers_tensors=movers,
            is_played=np.full(len(chosen), is_played),
            chosen=chosen,
            behaviour_probabilities=behaviour[chosen].astype(np.float32),
            log_anchor=log_anchor.astype(np.float32),
        )


def _batch(steps: list[_Step], episodes: int, ended: Array, returns: Array) -> Batch:
    def joined(field: str) -> Array:
        return np.concatenate([getattr(step, field) for step in steps])

    decisions = Decisions.joined([step.decisions for step in steps])
    movers_tensors = SparseRows.stacked([step.movers_tensors for step in steps])
    starts = [0, *itertools.accumulate(len(step.chosen) for step in steps)]
    chosen = [
        step.chosen + decisions.legal.offsets[start]
        for step, start in zip(steps, starts, strict=False)
    ]
    return Batch(
        slots=decisions.slots,
        players=decisions.players,
        legal=decisions.legal,
        tensors=SparseRows.stacked([step.tensors for step in steps]),
        last_moves=decisions.last_moves,
        is_played=joined("is_played"),
        chosen=np.concatenate(chosen),
        behaviour_probabilities=joined("behaviour_probabilities"),
        log_anchor=joined("log_anchor"),
        infosets=find_infosets(decisions.players, movers_tensors),
        steps=list(itertools.starmap(slice, itertools.pairwise(starts))),
        episodes=episodes,
        ended=ended,
        returns=returns,
    )
