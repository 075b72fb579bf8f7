"""Copies of a game for threads that run without the GIL.

A game may keep a cache or a generator that its states share, so each such thread
needs an object of its own.
"""

import itertools
import time

import pyspiel

from open_spiel_localomd._game.inspection import traits, views
from open_spiel_localomd._game.text.reloading import reloaded
from open_spiel_localomd._game.text.strings import LOAD_ERRORS
from open_spiel_localomd._runtime.checks import quiet

# For comparing a copy with the game.
_PLAYOUTS = 16
_STEPS = 200
_SECONDS = 0.25


def _plays_alike(copy: pyspiel.Game, game: pyspiel.Game) -> bool:
    deadline = time.process_time() + _SECONDS
    in_time = itertools.takewhile(
        lambda _: time.process_time() < deadline, views.sample(copy, _PLAYOUTS, _STEPS)
    )
    return views.agree(in_time, views.sample(game, _PLAYOUTS, _STEPS))


def private_copies(game: pyspiel.Game, count: int) -> list[pyspiel.Game]:
    """`count` objects of the same game that share no state, or none if that fails."""
    if not count or traits.of(game).has_own_randomness:
        return []
    copies = [reloaded(game) for _ in range(count)]
    if None in copies:
        return []
    try:
        with quiet():
            is_same = _plays_alike(copies[0], game)
    except LOAD_ERRORS:  # Training will meet the error too, and report it.
        return []
    return copies if is_same and not traits.of(game).draws_its_payoffs else []
