"""Repeats the present trick in fixed places.

A trick-taking game's information state has a *log*: a row of *slots*, each of which has
an input for each card and holds one card at most. The filled ones are in the order
of play. A plain layer would learn how to answer a card once for each slot.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel
import torch
from torch import Tensor

from open_spiel_localomd._features.base import (
    Feature,
    Seen,
    integers,
    require,
    require_apart,
)
from open_spiel_localomd._game.inspection import sample
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

_DECISIONS = 400
_MOST_INPUTS = 2**15
_LEAST_ROUNDS = 2  # A shorter log already has the last cards in a few places.


class _Log(NamedTuple):
    start: int  # Its first input.
    slots: int
    cards: int  # The length of a slot. The cards are the first actions.


class _Decision(NamedTuple):
    marks: Array  # bool: the inputs of the mover's tensor that are not 0.
    played: list[int]  # The players' earlier actions that may be cards.


def _decisions(game: pyspiel.Game, form: TensorForm, cards: int) -> Iterator[_Decision]:
    for episode in sample.episodes(game):
        played: list[int] = []
        for step, state in sample.steps_of(game, episode):
            if step.player >= 0:
                yield _Decision(np.array(form.read(state, step.player)) != 0, played)
                played = played + [step.action] * (step.action < cards)


def _fullest_row_of_slots(decisions: list[_Decision], cards: int) -> _Log | None:
    """Slots begin, modulo their length, where the last card most often says so."""
    votes = np.zeros(cards, np.int64)
    for earlier, decision in itertools.pairwise(decisions):
        if len(decision.played) > len(earlier.played):
            new = np.flatnonzero(decision.marks & ~earlier.marks)
            votes[(new - decision.played[-1]) % cards] += 1
    first = int(votes.argmax())
    marks = np.array([each.marks[first:] for each in decisions])
    count = marks.shape[1] // cards
    marks = marks[:, : count * cards].reshape(len(decisions), count, cards)
    is_unplayed = np.ones((len(decisions), 1, cards), bool)
    for row, decision in zip(is_unplayed, decisions, strict=True):
        row[:, decision.played] = False
    holds_one_at_most = marks.sum(axis=2).max(axis=0) <= 1
    is_slot = holds_one_at_most & ~(marks & is_unplayed).any(axis=(0, 2))

    runs = itertools.groupby(range(count), key=lambda place: is_slot[place])
    rows = [list(places) for are_slots, places in runs if are_slots]
    if not rows:
        return None
    fullest = max(rows, key=lambda places: marks[:, places].sum())
    return _Log(start=first + fullest[0] * cards, slots=len(fullest), cards=cards)


@kernel
def _last_card_marks(
    offsets: Array, ids: Array, log: _Log, players: int, first: int
) -> Array:
    """[row, players]: see `LastCards`. Each row's entries are in the log's order."""
    marks = np.full((len(offsets) - 1, players), -1, np.int64)
    for row in range(len(marks)):
        age = 0
        for entry in range(offsets[row + 1] - 1, offsets[row] - 1, -1):
            place = ids[entry] - log.start
            if 0 <= place < log.slots * log.cards:
                if age < players - 1:
                    plane = first + players + age * log.cards
                    marks[row, 1 + age] = plane + place % log.cards
                age += 1
        marks[row, 0] = first + age % players
    return marks


class LastCards(Feature):
    """Appends the number of logged cards modulo the players, as a one-hot vector.

    A plane follows for each of the last players - 1 cards, the latest first.
    """

    def __init__(
        self, form: TensorForm, size: int, start: int, slots: int, cards: int
    ) -> None:
        integers("[start, slots, cards]", [start, slots, cards], form.size)
        require(slots and 0 < cards <= sample.MOST_CARDS, "it needs slots and cards")
        require_apart([(start, slots * cards)], form.size)
        super().__init__(form, size + form.players + (form.players - 1) * cards)
        self._log = _Log(start, slots, cards)
        self._players = form.players

    @staticmethod
    def find(game: pyspiel.Game, form: TensorForm) -> dict[str, Any] | None:
        form = form.of_game
        cards = sample.deck(game)
        shortest = _LEAST_ROUNDS * form.players
        if not 0 < shortest * cards <= form.size <= _MOST_INPUTS:
            return None
        decisions = list(itertools.islice(_decisions(game, form, cards), _DECISIONS))
        is_whole = {len(each.marks) for each in decisions} == {form.size}
        log = _fullest_row_of_slots(decisions, cards) if is_whole else None
        if log is None:
            return None
        longest = 0
        for marks, played in decisions:
            logged = np.flatnonzero(marks[log.start :][: log.slots * cards]) % cards
            # Earlier actions may have passed or discarded a card, which it leaves out.
            if len(logged) and played[-len(logged) :] != logged.tolist():
                return None
            longest = max(longest, len(logged))
        return log._asdict() if longest >= shortest else None

    @staticmethod
    def describe(**settings: Any) -> str:
        return "a log of {slots} slots for {cards} cards, from input {start}".format(
            **settings
        )

    def dense(self, inputs: Tensor, names: Tensor) -> tuple[Tensor, Tensor]:
        start, slots, cards = self._log
        marks = (inputs[:, start : start + slots * cards] != 0).long()
        count = marks.sum(dim=1, keepdim=True)
        ages = count - marks.cumsum(dim=1)
        places = torch.arange(self._players, device=inputs.device)
        added = [(count % self._players == places).long()]
        for age in range(self._players - 1):
            added.append((marks * (ages == age)).unflatten(1, (-1, cards)).sum(dim=1))
        return torch.cat([inputs, torch.cat(added, dim=1).to(inputs.dtype)], 1), names

    def sparse(self, seen: Seen, seats: int) -> Seen:
        inputs = seen.inputs
        marks = _last_card_marks(
            inputs.offsets, inputs.ids, self._log, self._players, inputs.size
        )
        return seen._replace(inputs=inputs.with_marks(marks, self.size))
