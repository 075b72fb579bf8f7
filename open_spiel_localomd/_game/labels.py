"""The names that a game file gives to its players, sets and actions."""

import weakref
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pyspiel


class SetLabels(NamedTuple):
    name: str
    actions: Sequence[str]  # In the order of the legal actions.


class Labels(NamedTuple):
    players: Sequence[str]
    sets: Mapping[tuple[int, str], SetLabels]  # By player and information state.
    misread: str | None  # Why OpenSpiel's parser alone would read another game.


_labels: dict[int, Labels] = {}  # By the id of each live game, since games do not hash.


def attach(game: pyspiel.Game, labels: Labels) -> None:
    _labels[id(game)] = labels
    weakref.finalize(game, _labels.pop, id(game))


def of(game: pyspiel.Game) -> Labels | None:
    return _labels.get(id(game))
