"""Finds the information sets of a small game from a tensor, for a table's agent."""

import collections
from collections.abc import Sequence

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.flat.witnesses import first_histories, positions
from open_spiel_localomd._game.inspection import playouts

_Key = tuple[int, int, tuple[int, ...]]


def _key(tensor: Sequence[float], legal: Sequence[int], player: int) -> _Key:
    return player, hash(np.asarray(tensor, np.float32).tobytes()), tuple(legal)


def _lines(
    game: pyspiel.Game, tree: Tree, kind: str
) -> dict[_Key, list[playouts.Line]]:
    """The line to one history of each information set."""
    lines = collections.defaultdict(list)
    for state, line in positions(game, tree, first_histories(tree).tolist()):
        player = state.current_player()
        tensor = getattr(state, f"{kind}_tensor")(player)
        lines[_key(tensor, state.legal_actions(), player)].append(line)
    return dict(lines)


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
    if (_lines, kind) not in kept:
        kept[_lines, kind] = _lines(game, tree, kind)
    lines = kept[_lines, kind].get(_key(tensor, legal, player), [])
    return [playouts.replayed(game, line) for line in lines]
