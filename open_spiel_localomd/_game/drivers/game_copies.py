"""Copies of a game for threads that run without the GIL.

A game may keep a cache or a generator that its states share, so each such thread
needs an object of its own.
"""

import contextlib

import pyspiel

from open_spiel_localomd._game.inspection import sample, traits
from open_spiel_localomd._game.text.reloading import reloaded
from open_spiel_localomd._game.text.strings import LOAD_ERRORS
from open_spiel_localomd._runtime.checks import quiet

_COMPARED = 16  # The most episodes of the sample that a copy has to repeat.


def private_copies(game: pyspiel.Game, count: int) -> list[pyspiel.Game]:
    """`count` objects of the same game that share no state, or none if that fails."""
    found = traits.of(game)
    if not count or found.has_own_randomness or found.draws_its_payoffs:
        return []
    copies = [reloaded(game) for _ in range(count)]
    played = (sample.episode(game, n) for n in range(min(found.episodes, _COMPARED)))
    with contextlib.suppress(*LOAD_ERRORS), quiet():
        if all(copies) and all(sample.is_repeatable(copies[0], e) for e in played):
            return copies
    return []
