"""The part of a huge game that a policy reaches, as a tree."""

import numpy as np

from open_spiel_localomd._game.explored.explorer import Explorer
from open_spiel_localomd._game.explored.seen import DEAL, FIRST, LEAF
from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.flat.walk import NODE
from open_spiel_localomd._game.kinds import CHANCE, TERMINAL
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel


@kernel
def _values(
    entries: Array, nodes: Array, odds: Array, notes: Array, rows: Array
) -> Array:
    """Player 0's, at each entry."""
    values = np.zeros(len(entries))
    for i in range(len(entries) - 1, -1, -1):
        h, up = entries[i].node, entries[i].link
        if nodes[h].kind == LEAF:
            values[i] = nodes[h].payoff
        if up >= 0:
            parent = nodes[entries[up].node]
            a = h - parent.children
            if parent.kind == DEAL:
                values[up] += odds[parent.info + 1 + a] * values[i]
            else:
                values[up] += rows[notes[parent.info].first + a].prob * values[i]
    return values


def tree_of(explorer: Explorer) -> tuple[Tree, Array, Array]:
    """An action that is never played leads to a leaf, which pays what would follow.

    Returns the policy by row too, and for each history whether it is such a leaf.
    """
    entries = explorer.walk(deviations=1)
    values = _values(
        entries, explorer.nodes, explorer.odds, explorer.notes, explorer.rows
    )
    links, is_reached = entries["link"], entries["weight"] > 0
    kept = np.flatnonzero((links < 0) | is_reached[links])
    kept = kept[np.argsort(links[kept], kind="stable")]  # So siblings are adjacent.
    seen = explorer.nodes[entries["node"][kept]]
    is_cut = ~is_reached[kept] & (seen["kind"] != LEAF)
    kinds = np.where(is_cut, LEAF, seen["kind"].astype(int))

    nodes = np.zeros(len(kept), NODE)
    cases = [kinds == LEAF, kinds == DEAL]
    nodes["player"] = np.select(cases, [TERMINAL, CHANCE], kinds - FIRST)
    starts, ends = (links[kept].searchsorted(kept, side) for side in ("left", "right"))
    nodes["count"] = ends - starts
    nodes["children"] = starts * (ends > starts)
    nodes["first"][kinds == DEAL] = seen["info"][kinds == DEAL] + 1

    decides = nodes["player"] >= 0
    reached, own = np.unique(seen["info"][decides], return_inverse=True)
    sets = explorer.infosets.subset(reached, index.BY_PARENT)
    nodes["set"][decides] = own
    for name in "first", "parent":
        nodes[name][decides] = sets.records[name][own]

    payoffs = np.stack([values[kept], explorer.rules.total - values[kept]], axis=1)
    returns = payoffs * (kinds == LEAF)[:, None]
    policy = explorer.rows["prob"][explorer.infosets.rows_of(reached)]
    tree = Tree(nodes, explorer.odds.copy(), returns, sets, len(explorer.line), False)
    return tree, np.append([1.0, 1.0], policy), is_cut
