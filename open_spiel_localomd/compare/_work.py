"""How much of a game an iteration passes through.

A history is *touched* each time that an iteration passes through it, from the root to a
leaf. A full-width iteration touches every history once for each player.
"""

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.inspection import sample
from open_spiel_localomd._game.kinds import CHANCE
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

_EXPLORATION = 0.6  # That of OpenSpiel's outcome sampling.


@kernel
def _visits(
    nodes: Array, chance: Array, own: Array, others: Array, player: int
) -> Array:
    visits = np.ones(len(nodes))
    for h in range(len(nodes)):
        node = nodes[h]
        odds = own if node.player == player else others
        odds = chance if node.player == CHANCE else odds
        for a in range(node.count):
            visits[node.children + a] = visits[h] * odds[node.first + a]
    return visits


def visits(kind: str, tree: Tree, policy: Array) -> Array:
    """How often each history is touched, on average, if each player learns once."""
    players = range(tree.infosets.players)
    if kind == "full":
        return np.full(len(tree.nodes), len(players))
    own = np.ones(len(policy))
    if kind == "episodes":
        own = _EXPLORATION * tree.infosets.uniform() + (1 - _EXPLORATION) * policy
    each = (_visits(tree.nodes, tree.chance, own, policy, p) for p in players)
    return sum(each, np.zeros(len(tree.nodes)))


def leaves_per_iteration(kind: str, game: pyspiel.Game, tree: Tree | None) -> float:
    """Under uniform play, if it samples."""
    if tree is not None:
        is_leaf = tree.nodes["count"] == 0
        return float(visits(kind, tree, tree.infosets.uniform())[is_leaf].sum())
    if kind == "full":
        return np.inf
    uniform = [each for each in sample.episodes(game) if each.is_uniform]
    products = np.ones((len(uniform), game.num_players()))
    with np.errstate(over="ignore"):
        for own, episode in zip(products, uniform, strict=True):
            for step in episode.steps:
                if step.player >= 0:
                    own[step.player] *= len(step.legal)
        return float(products.sum(axis=1).mean())  # Knuth's estimate.
