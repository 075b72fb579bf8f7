"""Finds the stretch of a tensor that lists the cards that have been played.

A trick-taking game's information state has such a *log*. It is a row of *slots*, each
of which has an input for each card and holds one card at most. Some slots stay empty,
but those that are filled are in the order of play.
"""

import itertools
import random
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.inspection.planes import LEAST_ITEMS
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.arrays import Array

_MOST_CARDS = 256
_MOST_INPUTS = 2**15
_EPISODES = 16
_DECISIONS = 400
_LEAST_ROUNDS = 2  # A shorter log already has the last cards in a few places.


class CardLog(NamedTuple):
    start: int  # Its first input.
    slots: int
    cards: int  # The length of a slot. The cards are the first actions.

    @property
    def end(self) -> int:
        return self.start + self.slots * self.cards

    @classmethod
    def from_json(cls, stored: Any, form: TensorForm) -> Self | None:
        """None unless it is a log that a tensor of this form can have."""
        if not isinstance(stored, dict) or stored.keys() != set(cls._fields):
            return None
        log = cls(**stored)
        fits = (
            all(type(number) is int for number in log)
            and 1 <= log.cards <= min(form.actions, _MOST_CARDS)
            and 0 <= log.start < log.end <= form.size
        )
        return log if fits else None


class _Decision(NamedTuple):
    marks: Array  # bool: the inputs of the mover's tensor that are not 0.
    played: list[int]  # The players' earlier actions that may be cards.


def _decisions(game: pyspiel.Game, form: TensorForm, cards: int) -> Iterator[_Decision]:
    draw = random.Random(0).random
    for _ in range(_EPISODES):
        for state in playouts.decisions(game, draw):
            tensor = form.read(state, state.current_player())
            moves = [each.action for each in state.full_history() if each.player >= 0]
            yield _Decision(
                marks=np.array(tensor) != 0,
                played=[move for move in moves if move < cards],
            )


def _alignment(sample: list[_Decision], cards: int) -> int:
    """A slot's start, modulo its length: where the last card most often appears."""
    votes = np.zeros(cards, np.int64)
    for earlier, decision in itertools.pairwise(sample):
        if len(decision.played) > len(earlier.played):
            new = np.flatnonzero(decision.marks & ~earlier.marks)
            votes[(new - decision.played[-1]) % cards] += 1
    return int(votes.argmax())


def _fullest_row_of_slots(sample: list[_Decision], cards: int) -> CardLog | None:
    first = _alignment(sample, cards)
    marks = np.array([each.marks[first:] for each in sample])
    count = marks.shape[1] // cards
    marks = marks[:, : count * cards].reshape(len(sample), count, cards)
    is_unplayed = np.ones((len(sample), 1, cards), bool)
    for row, decision in zip(is_unplayed, sample, strict=True):
        row[:, decision.played] = False
    holds_one_at_most = marks.sum(axis=2).max(axis=0) <= 1
    is_slot = holds_one_at_most & ~(marks & is_unplayed).any(axis=(0, 2))

    runs = itertools.groupby(range(count), key=lambda place: is_slot[place])
    rows = [list(places) for are_slots, places in runs if are_slots]
    if not rows:
        return None
    fullest = max(rows, key=lambda places: marks[:, places].sum())
    return CardLog(start=first + fullest[0] * cards, slots=len(fullest), cards=cards)


def _logged(log: CardLog, decision: _Decision) -> list[int]:
    return (np.flatnonzero(decision.marks[log.start : log.end]) % log.cards).tolist()


def _ends_with(played: list[int], logged: list[int]) -> bool:
    """Earlier actions may have passed or discarded a card, which a log leaves out."""
    return not logged or played[-len(logged) :] == logged


@memo.once
def find_card_log(game: pyspiel.Game, form: TensorForm) -> CardLog | None:
    cards = min(game.max_chance_outcomes(), form.actions)
    shortest = _LEAST_ROUNDS * form.players
    if not (
        LEAST_ITEMS <= cards <= _MOST_CARDS
        and shortest * cards <= form.size <= _MOST_INPUTS
    ):
        return None
    sample = list(itertools.islice(_decisions(game, form, cards), _DECISIONS))
    if {len(each.marks) for each in sample} != {form.size}:
        return None
    log = _fullest_row_of_slots(sample, cards)
    if log is None:
        return None
    logged = [_logged(log, each) for each in sample]
    is_in_order = all(map(_ends_with, (each.played for each in sample), logged))
    return log if is_in_order and max(map(len, logged)) >= shortest else None
