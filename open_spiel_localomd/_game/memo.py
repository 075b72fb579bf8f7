"""Remembers things about a game, for as long as they are known to hold.

A game in C++ never changes. One in Python may: its rules can read an attribute or a
constant that the user sets. So each new solver or measure calls `forget_if_mutable`.
"""

import concurrent.futures
import contextlib
import contextvars
import functools
import sys
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._runtime import checks

_F = TypeVar("_F", bound=Callable[..., Any])
_memos: dict[int, dict[Any, Any]] = {}  # By id, since games do not hash.
_unchanging = contextvars.ContextVar("unchanging", default=False)
LASTING = "lasting"  # The key of a dict that outlives a change to the game.


def of(game: pyspiel.Game) -> dict[Any, Any]:
    """The game's own dict. Its values must not refer to the game."""
    if id(game) not in _memos:
        _memos[id(game)] = {LASTING: {}}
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


def _makes_python_calls(game: pyspiel.Game) -> bool:
    events: set[str] = set()
    is_in_turns = not kinds.is_simultaneous(game)
    sys.setprofile(lambda _, event, __: events.add(event))
    try:
        state = game.new_initial_state()
        if is_in_turns and not state.is_chance_node():  # Listing a deal can be slow.
            state.legal_actions()
    finally:
        sys.setprofile(None)
    return "call" in events


def calls_python(game: pyspiel.Game) -> bool:
    """Whether the game is written in Python, or wraps one that is."""
    lasting = of(game)[LASTING]
    if calls_python not in lasting:
        # In a thread of its own, to leave alone any profiler of the user's.
        with concurrent.futures.ThreadPoolExecutor(1) as thread:
            lasting[calls_python] = thread.submit(_makes_python_calls, game).result()
    return lasting[calls_python]


def forget_if_mutable(game: pyspiel.Game) -> None:
    if len(of(game)) > 1 and not _unchanging.get() and calls_python(game):
        _memos[id(game)] = {LASTING: of(game)[LASTING]}


def unchanging() -> contextlib.AbstractContextManager[None]:
    """Nothing is forgotten within this block, in which no user can change a game."""
    return checks.switched_on(_unchanging)
