"""Keys that give a player perfect recall, where the game's own strings do not.

A key is the information state, and a line with a checksum of the player's previous key
and move. Policy files hold such keys, so their form must not change.
"""

import hashlib

import pyspiel

from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._runtime.arrays import Array

NAME = "recall"  # Of this abstraction, in a file.


def _after(key: str, action: int) -> str:
    digest = hashlib.blake2b(f"{key} {action}".encode(), digest_size=8).hexdigest()
    return f"\nafter {digest}"


# Users' pickles name this function: keep it importable here.
def key_of(state: pyspiel.State) -> str:
    player = state.current_player()
    earlier = state.get_game().new_initial_state()
    past = ""
    for action in state.history():
        if earlier.current_player() == player:
            past = _after(playouts.information_state(earlier) + past, action)
        earlier.apply_action(action)
    return playouts.information_state(state) + past


def names_of(sets: InfoSets, listed: Array) -> list[tuple[int, str, list[int]]]:
    """For `InfoSets.from_names`. The sets before a listed one must be listed too."""
    names = []
    parents, firsts = (sets.records[n][listed].tolist() for n in ("parent", "first"))
    wanted = set(parents)
    pasts = dict.fromkeys(range(sets.players), "")
    for x, parent, first in zip(listed.tolist(), parents, firsts, strict=True):
        player, string = sets.name(x)
        key, legal = string + pasts[parent], sets.legal_actions(x)
        names.append((player, key, legal))
        for row, action in enumerate(legal, first):
            if row in wanted:
                pasts[row] = _after(key, action)
    return names
