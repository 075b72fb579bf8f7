"""The names that a game file gives to its players, sets and actions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pyspiel

from open_spiel_localomd._game import memo


class SetLabels(NamedTuple):
    name: str
    actions: Sequence[str]  # In the order of the legal actions.


class Labels(NamedTuple):
    title: str
    players: Sequence[str]
    sets: Mapping[tuple[int, str], SetLabels]  # By player and information state.
    misread: str | None  # Why OpenSpiel's parser alone would read another game.
    excess: str | None  # Why the game is too slow to play, with a remedy.


def attach(game: pyspiel.Game, labels: Labels) -> None:
    memo.of(game)[Labels] = labels


def of(game: pyspiel.Game) -> Labels | None:
    return memo.of(game).get(Labels)
