"""Finds patterns among cards, such as a pair or a run: see cards/filters.py.

It reads the tensor's *planes*, which are stretches with an input for each card,
as a hand has. No game declares them, but play shows them: in a plane that starts at
input s, the move a often changes the input s + a.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._features.base import (
    Feature,
    FeatureLayer,
    integers,
    require,
    require_apart,
)
from open_spiel_localomd._features.cards.filters import Filters
from open_spiel_localomd._game.inspection import sample
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.arrays import Array

_MOST_PLANES = 8
_MOVES = 3000  # It looks at so many, unless their tensors have too many numbers.
_MOST_NUMBERS = 2**23
# A move is tied to an input if it changes it this often,
_LEAST_SHARE = 0.1
# and this many times as often as the other moves do.
_LEAST_LIFT = 3.0
_LEAST_TIED_CARDS = 0.6  # The share of a plane's cards that are tied to its inputs.


class _Move(NamedTuple):
    """A move, as one player sees it: the mover, or whoever moves after chance."""

    action: int
    is_chances: bool
    tensor: Array  # That player's, at that decision.
    changed: Array  # bool: the inputs that the move may have changed.


def _moves(game: pyspiel.Game, form: TensorForm) -> Iterator[_Move]:
    """A player's move is blamed for what differs just after it, or at its next turn.

    Chance's is blamed for what is new to the next mover.
    """
    for episode in sample.episodes(game):
        latest: dict[int, _Move] = {}  # Each player's last move.
        outcomes: list[int] = []  # Chance's, since the last decision.
        previous = 0  # The last player to move.
        for (player, _, action, _), state in sample.steps_of(game, episode):
            if player < 0:
                outcomes.append(action)
                continue
            if latest and not outcomes:  # Some games have no tensor at a chance node.
                move = latest[previous]
                move.changed[:] = move.tensor != np.array(
                    form.read(state, previous), np.float32
                )
            tensor = np.array(form.read(state, player), np.float32)
            last = latest.get(player)
            news = tensor != (0 if last is None else last.tensor)
            if last is not None:
                yield last._replace(changed=last.changed | news)
            for outcome in outcomes:
                yield _Move(outcome, is_chances=True, tensor=tensor, changed=news)
            outcomes.clear()
            latest[player] = _Move(action, False, tensor, np.zeros(len(tensor), bool))
            previous = player
        yield from latest.values()


def _planes(moves: list[_Move], cards: int, size: int) -> list[int]:
    """The starts of those that these moves are most tied to. None overlap."""
    changes = np.zeros((cards + 1, size), np.float32)  # The last row is for no card.
    plays = np.zeros((cards + 1, 1), np.float32)
    for move in moves:
        changes[min(move.action, cards)] += move.changed
        plays[min(move.action, cards)] += 1
    shares = changes / np.maximum(plays, 1)
    others_shares = (changes.sum(axis=0) - changes) / np.maximum(len(moves) - plays, 1)
    is_tied = shares >= np.maximum(_LEAST_SHARE, _LEAST_LIFT * others_shares)
    room = size - cards + 1
    tied = np.mean([is_tied[card, card : card + room] for card in range(cards)], axis=0)
    starts: list[int] = []
    for start in np.argsort(-tied, kind="stable").tolist():
        if tied[start] < _LEAST_TIED_CARDS:
            break
        if all(abs(start - other) >= cards for other in starts):
            starts.append(start)
    return sorted(starts[:_MOST_PLANES])


class Convolution(Feature):
    """It leaves the inputs as they are, and adds a layer.

    Args:
        planes: The first input of each.
        cards: The length of each.
        are_actions: Whether the cards are the first actions, or are only dealt.
    """

    def __init__(
        self, form: TensorForm, size: int, planes: Any, cards: int, are_actions: bool
    ) -> None:
        super().__init__(form, size)
        planes = integers("planes", planes, size)
        require(0 < len(planes) <= _MOST_PLANES, f"it takes 1 to {_MOST_PLANES} planes")
        require(type(are_actions) is bool, "are_actions must be True or False")
        most = min(sample.MOST_CARDS, form.actions if are_actions else size)
        require(type(cards) is int and 2 <= cards <= most, f"cards must be 2 to {most}")
        require_apart([(start, cards) for start in planes], size)
        self._inputs = np.array(planes)[:, None] + np.arange(cards)
        self._actions = form.actions * are_actions

    @staticmethod
    def find(game: pyspiel.Game, form: TensorForm) -> dict[str, Any] | None:
        """It needs a deck. On a board, plain layers learn the few good lines sooner."""
        form = form.of_game
        cards = sample.deck(game)
        if not 0 < cards <= form.size <= _MOST_NUMBERS // sample.MOST_CARDS:
            return None
        count = min(_MOVES, _MOST_NUMBERS // form.size)
        moves = list(itertools.islice(_moves(game, form), count))
        for are_actions in [True] * (cards <= form.actions) + [False]:
            own = [move for move in moves if move.is_chances != are_actions]
            if planes := _planes(own, cards, form.size):
                return {"planes": planes, "cards": cards, "are_actions": are_actions}
        return None

    @staticmethod
    def is_default(game: pyspiel.Game, is_self_play: bool) -> bool:
        """Not where hands are played out card by card, and never count as a whole."""
        cards = sample.deck(game)
        endings = (each.steps[-1] for each in sample.episodes(game) if each.steps)
        return not any(
            last.player >= 0 and len(last.legal) == 1 and last.action < cards
            for last in endings
        )

    @staticmethod
    def describe(**settings: Any) -> str:
        return "planes of {cards} cards at the inputs {planes}".format(**settings)

    def layer(self, size: int, width: int) -> FeatureLayer:
        return Filters(self._inputs, self._actions, size, width)
