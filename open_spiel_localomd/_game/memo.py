"""Remembers things about a game for as long as the game object lives."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import pyspiel

_F = TypeVar("_F", bound=Callable[..., Any])
_memos: dict[int, dict[Any, Any]] = {}  # By id, since games do not hash.


def of(game: pyspiel.Game) -> dict[Any, Any]:
    """The game's own dict. Its values must not refer to the game."""
    if id(game) not in _memos:
        _memos[id(game)] = {}
        weakref.finalize(game, _memos.pop, id(game), None)
    return _memos[id(game)]


def once(function: _F) -> _F:
    """Caches a function of a game and of hashable arguments."""

    @functools.wraps(function)
    def remembered(game: pyspiel.Game, *arguments: Any) -> Any:
        memo = of(game)
        key = (function, *arguments)
        if key not in memo:
            memo[key] = function(game, *arguments)
        return memo[key]

    return remembered  # type: ignore[return-value]
