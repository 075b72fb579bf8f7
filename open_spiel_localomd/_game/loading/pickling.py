"""Decides how a game travels in the pickle of a solver or a policy."""

import contextlib
import pickle
from collections.abc import Iterator
from typing import Any

import pyspiel

from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._runtime import checks

_INFO = (
    *("num_distinct_actions", "max_chance_outcomes", "num_players"),
    *("min_utility", "max_utility", "utility_sum", "max_game_length"),
)


class _WithAttributes:
    """Unpickles as a Python game. OpenSpiel's own pickle loses a game's attributes."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game

    def __reduce__(self) -> tuple[Any, ...]:
        game = self._game
        info = {name: getattr(pyspiel.Game, name)(game) for name in _INFO}
        parts = game.get_type(), info, game.get_parameters(), vars(game)
        return _python_game, (type(game), *parts)


# Users' pickles name this function: keep it importable here.
def _python_game(
    cls: Any, kind: Any, info: dict[str, Any], parameters: Any, attributes: Any
) -> pyspiel.Game:
    game = cls.__new__(cls)
    pyspiel.Game.__init__(game, kind, pyspiel.GameInfo(**info), parameters)
    vars(game).update(attributes)
    return game


def _ways(game: pyspiel.Game) -> Iterator[Any]:
    """The game's own way if it has one, then its name, and last its attributes."""
    own = [vars(cls) for cls in type(game).__mro__ if cls not in pyspiel.Game.__mro__]
    hooks = {"__reduce__", "__reduce_ex__", "__getstate__"}
    is_in_python = type(game).__module__ != "pyspiel"
    if is_in_python and any(hooks & each.keys() for each in own):
        yield game
    yield None
    if is_in_python:
        yield _WithAttributes(game)


def for_pickle(game: pyspiel.Game, description: identity.Description) -> Any:
    """What to pickle in the game's place. None says that its name brings it back."""
    for way in _ways(game):
        # A user's game may raise anything.
        with contextlib.suppress(Exception), checks.opening_a_file():
            if way is None and identity.rebuild(description) is not None:
                return None
            if way and identity.recognise(description, pickle.loads(pickle.dumps(way))):
                return way
    raise pickle.PicklingError(
        f"The game {description['string']} cannot be rebuilt from its name, so it "
        "cannot be pickled: use save(path), and pass game= when you load it."
    )
