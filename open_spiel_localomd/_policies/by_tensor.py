"""Finds the information sets of a small game from a tensor, for a table's agent."""

import collections
from collections.abc import Sequence

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.flat.tree import Tree, witnesses

_Key = tuple[int, int, tuple[int, ...]]


def _key(tensor: Sequence[float], legal: Sequence[int], player: int) -> _Key:
    return player, hash(np.asarray(tensor, np.float32).tobytes()), tuple(legal)


def _histories(
    game: pyspiel.Game, tree: Tree, kind: str
) -> dict[_Key, list[list[int]]]:
    """One history of each information set."""
    histories = collections.defaultdict(list)
    for state in witnesses(game, tree):
        player = state.current_player()
        tensor = getattr(state, f"{kind}_tensor")(player)
        histories[_key(tensor, state.legal_actions(), player)].append(state.history())
    return dict(histories)


def states_with(
    game: pyspiel.Game,
    tree: Tree,
    kind: str,
    tensor: Sequence[float],
    legal: Sequence[int],
    player: int,
) -> list[pyspiel.State]:
    """One state of each set that has this tensor, these actions and this mover."""
    kept = memo.of(game)
    if (_histories, kind) not in kept:
        kept[_histories, kind] = _histories(game, tree, kind)
    states = []
    for history in kept[_histories, kind].get(_key(tensor, legal, player), []):
        states.append(game.new_initial_state())
        for action in history:
            states[-1].apply_action(action)
    return states
