"""A policy with its actions' names, for people."""

import csv
import itertools
import random
from collections.abc import Callable, Iterator
from typing import IO

import pyspiel

from open_spiel_localomd._game import support
from open_spiel_localomd._game.tree import Tree, witnesses
from open_spiel_localomd._policies.json_format import entries
from open_spiel_localomd._policies.sources import Fixed
from open_spiel_localomd._storage.files import to_cell

_PLAYOUTS, _NAMES_SAMPLED = 500, 200_000


def _names(state: pyspiel.State) -> dict[int, str]:
    player = state.current_player()
    return {a: state.action_to_string(player, a) for a in state.legal_actions()}


def _namer(game: pyspiel.Game, tree: Tree | None) -> Callable[[int, str, int], str]:
    """Names an action of a player at an information state, or gives "".

    Only a state can name an action. Without the tree, states come from playouts,
    and their names serve other sets only if no action was seen under two names.
    """
    if tree is not None:
        states = witnesses(game, tree)
    else:
        draw = random.Random(0).random
        playouts = (support.playout(game, draw) for _ in range(_PLAYOUTS))
        states = (s for s in itertools.chain(*playouts) if s.current_player() >= 0)
    exact: dict[tuple[int, str], dict[int, str]] = {}
    usual: dict[tuple[int, int], str] = {}
    constant, sampled = True, 0
    for state in states:
        player, names = state.current_player(), _names(state)
        exact[player, state.information_state_string()] = names
        for action, name in names.items():
            constant &= usual.setdefault((player, action), name) == name
        sampled += len(names)
        if tree is None and sampled > _NAMES_SAMPLED:
            break

    def name_of(player: int, key: str, action: int) -> str:
        otherwise = usual.get((player, action), "") if constant else ""
        return exact.get((player, key), {}).get(action, otherwise)

    return name_of


def named_entries(
    game: pyspiel.Game, tree: Tree | None, source: Fixed
) -> Iterator[tuple[int, str, list[tuple[int, str, float]]]]:
    """Each (player, information state, [(action, name, probability), ...])."""
    name_of = _namer(game, tree)
    for player in range(game.num_players()):
        for key, odds in entries(source, player):
            yield (
                player,
                key,
                [(a, name_of(player, key, a), p) for a, p in odds.items()],
            )


def write_csv(
    file: IO[str], game: pyspiel.Game, tree: Tree | None, source: Fixed
) -> None:
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(
        ["player", "information_state", "action", "action_name", "probability"]
    )
    for player, key, actions in named_entries(game, tree, source):
        writer.writerows(
            (player, to_cell(key), action, to_cell(name), probability)
            for action, name, probability in actions
        )
