"""Loads a second object of a game, from its string or from its parameters."""

from collections.abc import Iterator, Mapping
from typing import Any

import pyspiel

from open_spiel_localomd._game.text.strings import LOAD_ERRORS, load_string
from open_spiel_localomd._runtime.checks import quiet


def parameters_of(game: pyspiel.Game) -> dict[str, Any]:
    return {**game.get_parameters(), "name": game.get_type().short_name}


def reloads(string: str, parameters: Mapping[str, Any]) -> Iterator[pyspiel.Game]:
    """What a game's string and its parameters load as, which may be another game."""
    own = {key: value for key, value in parameters.items() if key != "name"}
    for load in (
        lambda: load_string(string),
        lambda: pyspiel.load_game(parameters.get("name", ""), own),
    ):
        try:
            with quiet():
                game = load()
        except LOAD_ERRORS:
            continue
        yield game


def with_parameters(string: str, parameters: Mapping[str, Any]) -> pyspiel.Game | None:
    """The first of the `reloads` that has these very parameters.

    A string alone rounds the numbers among them.
    """
    for game in reloads(string, parameters):
        if parameters_of(game) == parameters:
            return game
    return None


def reloaded(game: pyspiel.Game) -> pyspiel.Game | None:
    """A new object with the same parameters, if one can be loaded."""
    return with_parameters(str(game), parameters_of(game))
