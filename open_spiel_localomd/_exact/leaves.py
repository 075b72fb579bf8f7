"""The leaves of a tree, each with the sequences that lead to it."""

from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.flat.tree import Allowance, Tree, needed_tree
from open_spiel_localomd._game.kinds import CHANCE, set_name
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

_REMEDY = "use LocalOMDSolver (--solver=localomd), which samples the game"


def tree_with_recall(
    game: pyspiel.Game,
    allowance: Allowance,
    user: str,
    drivers: DriverChoice | None = None,
) -> Tree:
    """The tree of a game with a sequence form, or an error that names the `user`."""
    tree = needed_tree(game, allowance, user, _REMEDY, drivers)
    if tree.infosets.num_twins:
        twin = np.flatnonzero(tree.infosets.records["twin"])[0]
        raise ValueError(
            f"{user} needs perfect recall, but {kinds.name_of(game)} has imperfect "
            f"recall: the {set_name(*tree.infosets.name(twin))} follows different "
            f"moves of that player. Make its strings remember them, or {_REMEDY}."
        )
    return tree


class Leaves(NamedTuple):
    rows: Array  # [player, leaf]: the row of the player's last free move, or its root.
    odds: Array  # The probability of all the moves on the way that are not free.
    returns: Array  # [leaf, player]


@kernel
def _pass_down(
    nodes: Array, chance: Array, is_free: Array, held: Array, rows: Array, odds: Array
) -> None:
    for h in range(len(nodes)):
        node = nodes[h]
        for a in range(node.count):
            child = node.children + a
            odds[child] = odds[h]
            for player in range(len(rows)):
                rows[player, child] = rows[player, h]
            if node.player == CHANCE:
                odds[child] *= chance[node.first + a]
            elif is_free[node.set]:
                rows[node.player, child] = node.first + a
            else:
                odds[child] *= held[node.first + a]


def leaves_of(tree: Tree, is_free: Array, held: Array) -> Leaves:
    """A set that is not free plays the policy `held`, and so counts as chance."""
    players = tree.infosets.players
    rows = np.empty((players, len(tree.nodes)), np.int32)
    odds = np.empty(len(tree.nodes))
    rows[:, 0] = range(players)
    odds[0] = 1.0
    _pass_down(tree.nodes, tree.chance, is_free, held, rows, odds)
    leaves = np.flatnonzero(tree.nodes["count"] == 0)
    return Leaves(rows[:, leaves], odds[leaves], tree.returns[leaves])
