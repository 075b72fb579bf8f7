"""A policy with its actions' names, for people."""

import csv
import random
from collections.abc import Callable
from typing import IO

import pyspiel

from open_spiel_localomd._game import labels
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.flat.witnesses import witnesses
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._policies.abstraction import Abstraction, key_of
from open_spiel_localomd._policies.names import of_actions
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._storage.files import to_cell

_PLAYOUTS = 500
_NAMES_SAMPLED = 200_000


def _namer(
    game: pyspiel.Game, tree: Tree | None, abstraction: Abstraction
) -> Callable[[int, str, int], str]:
    """Names an action of a player at an information state, or gives "".

    Only a state can name an action. Without the tree, states come from playouts,
    and their names serve other sets only if no action was seen under two names.
    """
    if tree is not None:
        states = witnesses(game, tree)
    else:
        draw = random.Random(0).random
        states = (s for _ in range(_PLAYOUTS) for s in playouts.decisions(game, draw))
    exact: dict[tuple[int, str], dict[int, str]] = {}
    usual: dict[tuple[int, int], str] = {}
    constant = True
    sampled = 0
    for state in states:
        player = state.current_player()
        legal = playouts.legal_actions(state)
        names = dict(zip(legal, of_actions(state, legal), strict=True))
        exact.setdefault((player, key_of(abstraction, state)), {}).update(names)
        for action, name in names.items():
            constant &= usual.setdefault((player, action), name) == name
        sampled += len(names)
        if tree is None and sampled > _NAMES_SAMPLED:
            break

    def name_of(player: int, key: str, action: int) -> str:
        otherwise = usual.get((player, action), "") if constant else ""
        return exact.get((player, key), {}).get(action, otherwise)

    return name_of


def write_csv(
    file: IO[str],
    game: pyspiel.Game,
    tree: Tree | None,
    source: Fixed,
    abstraction: Abstraction,
) -> None:
    """A game from a file has two more columns, for that file's own names."""
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    own = labels.of(game)
    columns = ["player", "information_state", "action", "action_name", "probability"]
    writer.writerow(columns + (["player_name", "set_name"] if own else []))
    has_labels = own is not None and not callable(abstraction)
    if not has_labels:
        name_of = _namer(game, tree, abstraction)
    for player in range(game.num_players()):
        for key, probabilities in source.entries(player):
            if own and has_labels:
                set_name, listed = own.sets[player, key]
                names = dict(zip(sorted(probabilities), listed, strict=False))
            else:
                set_name = key
                names = {a: name_of(player, key, a) for a in probabilities}
            more = [to_cell(own.players[player]), to_cell(set_name)] if own else []
            writer.writerows(
                (player, to_cell(key), action, to_cell(names[action]), p, *more)
                for action, p in probabilities.items()
            )
