"""Finds the stretches of a tensor that have an input for each card.

Such a stretch is a *plane*, as a hand is in most card games. Its *items* are the first
actions or chance outcomes, in their order. No game declares this, but play shows it: in
a plane that starts at input s, the move a often changes the input s + a.
"""

import itertools
import random
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.arrays import Array

LEAST_ITEMS = 16  # A network soon learns so few of them one by one.
_MOST_ITEMS = 256
_LEAST_PLANES = 2  # On a hand alone, a convolution has not paid for its time.
_MOST_PLANES = 8
_MOST_MARKS = 40  # The planes' inputs that are not 0. A convolution costs its square.
# The sample has so many moves, unless their tensors would have too many numbers.
_MOVES = 3000
_MOST_NUMBERS = 2**23
# A move is tied to an input if it changes it this often,
_LEAST_SHARE = 0.1
# and this many times as often as the other moves do.
_LEAST_LIFT = 3.0
_LEAST_TIED_ITEMS = 0.6  # The share of a plane's items that are tied to its inputs.
_LEAST_ROOM = 0.8  # A plane's last few ties may be with whatever follows it.


class Planes(NamedTuple):
    starts: tuple[int, ...]  # Each plane's first input, in rising order.
    items: int  # The length of each.
    are_actions: bool  # Whether the players play the items, or chance only deals them.

    @property
    def inputs(self) -> Array:
        """[plane, item]: their places in the tensor."""
        return np.array(self.starts, np.int64)[:, None] + np.arange(self.items)

    @classmethod
    def from_json(cls, stored: Any, form: TensorForm) -> Self | None:
        """None unless they are planes that a tensor of this form can have."""
        if not isinstance(stored, dict) or stored.keys() != set(cls._fields):
            return None
        planes = cls(**stored)
        if not isinstance(planes.starts, list) or not planes._fit(form):
            return None
        return planes._replace(starts=tuple(planes.starts))

    def _fit(self, form: TensorForm) -> bool:
        neighbours = itertools.pairwise([*self.starts, form.size])
        return (
            all(type(number) is int for number in [self.items, *self.starts])
            and type(self.are_actions) is bool
            and 1 <= len(self.starts) <= _MOST_PLANES
            and 2 <= self.items <= _MOST_ITEMS
            and (self.items <= form.actions or not self.are_actions)
            and self.starts[0] >= 0
            and all(start + self.items <= end for start, end in neighbours)
        )


class _Move(NamedTuple):
    """A move, as one player sees it: the mover, or whoever moves after chance."""

    action: int
    is_chances: bool
    tensor: Array  # That player's, at that decision.
    changed: Array  # bool: the inputs that the move may have changed.


def _episodes_moves(
    game: pyspiel.Game, form: TensorForm, draw: Callable[[], float]
) -> Iterator[_Move]:
    """Those of one episode of uniform play.

    A player's move is blamed for what differs just after it, or at the player's next
    decision. Chance's is blamed for what is new to the next mover.
    """

    def tensor_of(player: int) -> Array:
        return np.array(form.read(state, player), np.float32)

    latest: dict[int, _Move] = {}  # Each player's last move.
    outcomes: list[int] = []  # Chance's, since the last decision.
    state = game.new_initial_state()
    while not state.is_terminal():
        player = playouts.mover(state)
        action = playouts.random_action(game, state, draw())
        if player < 0:
            outcomes.append(action)
            state.apply_action(action)
            continue

        tensor = tensor_of(player)
        last = latest.get(player)
        news = tensor != (0 if last is None else last.tensor)
        if last is not None:
            yield last._replace(changed=last.changed | news)
        for outcome in outcomes:
            yield _Move(action=outcome, is_chances=True, tensor=tensor, changed=news)
        outcomes.clear()

        state.apply_action(action)
        is_decision = playouts.mover(state) >= 0  # Some games have no tensor elsewhere.
        changed = tensor != (tensor_of(player) if is_decision else tensor)
        latest[player] = _Move(
            action=action, is_chances=False, tensor=tensor, changed=changed
        )
    yield from latest.values()


def _sample_moves(game: pyspiel.Game, form: TensorForm) -> list[_Move]:
    count = min(_MOVES, _MOST_NUMBERS // form.size)
    draw = random.Random(0).random
    episodes = (_episodes_moves(game, form, draw) for _ in range(count))
    return list(itertools.islice(itertools.chain.from_iterable(episodes), count))


def _ties(moves: list[_Move], items: int, size: int) -> Array:
    """bool [start, item]: whether that move is tied to the input start + item."""
    changes = np.zeros((items, size), np.float32)
    plays = np.zeros((items, 1), np.float32)
    all_changes = np.zeros(size, np.float32)
    for move in moves:
        all_changes += move.changed
        if move.action < items:
            changes[move.action] += move.changed
            plays[move.action] += 1
    shares = changes / np.maximum(plays, 1)
    others_shares = (all_changes - changes) / np.maximum(len(moves) - plays, 1)
    is_tied = shares >= np.maximum(_LEAST_SHARE, _LEAST_LIFT * others_shares)

    ties = np.zeros((size, items), bool)
    for item in range(items):
        ties[: size - item, item] = is_tied[item, item:]
    return ties


def _strongest_planes(ties: Array, are_actions: bool) -> Planes:
    """Those that do not overlap. The strongest has as many items as stay tied."""
    leads = np.cumsum(ties - 0.5, axis=1)  # Of the tied items over the others.
    _, last_item = np.unravel_index(leads.argmax(), leads.shape)
    items = int(last_item) + 1
    tied_items = ties[:, :items].mean(axis=1)
    starts: list[int] = []
    for start in np.argsort(-tied_items, kind="stable").tolist():
        if tied_items[start] < _LEAST_TIED_ITEMS or len(starts) == _MOST_PLANES:
            break
        room = min([len(ties) - start, *(abs(start - other) for other in starts)])
        if room >= max(_LEAST_ROOM * items, LEAST_ITEMS) and items >= LEAST_ITEMS:
            starts.append(start)
            items = min(items, room)
    return Planes(starts=tuple(sorted(starts)), items=items, are_actions=are_actions)


def _affordable(planes: Planes, moves: list[_Move]) -> Planes:
    """Leaves out the fullest planes."""
    marks = np.mean([move.tensor[planes.inputs] != 0 for move in moves], 0).sum(axis=1)
    emptiest = np.argsort(marks, kind="stable")
    kept = emptiest[np.cumsum(marks[emptiest]) <= _MOST_MARKS]
    return planes._replace(starts=tuple(sorted(planes.starts[each] for each in kept)))


@memo.once
def find_planes(game: pyspiel.Game, form: TensorForm) -> Planes | None:
    """None if the tensor has no planes that are worth a convolution.

    Chance must deal the items. On a board, play soon keeps to a few lines, and plain
    layers learn those sooner.
    """
    items = min(game.max_chance_outcomes(), form.size, _MOST_ITEMS)
    if items < LEAST_ITEMS or form.size * _MOST_ITEMS > _MOST_NUMBERS:
        return None
    moves = _sample_moves(game, form)
    played = [move for move in moves if not move.is_chances]
    ties = _ties(played, min(items, form.actions), form.size)
    planes = _strongest_planes(ties, are_actions=True)
    if not planes.starts:
        dealt = [move for move in moves if move.is_chances]
        planes = _strongest_planes(_ties(dealt, items, form.size), are_actions=False)
    if planes.starts:
        planes = _affordable(planes, moves)
    return planes if len(planes.starts) >= _LEAST_PLANES else None
