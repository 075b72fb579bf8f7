"""Brings back the game's own states at histories of a flat tree."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.inspection.playouts import Line, Position
from open_spiel_localomd._runtime.arrays import Array

_MOST_KEPT = 256


def inner(nodes: Array) -> Array:
    """The histories that have children, in the order in which they got them."""
    found = np.flatnonzero(nodes["count"])
    return found[np.argsort(nodes["children"][found])]


def parents(nodes: Array) -> Array:
    """Each history's parent. The root is its own."""
    above = inner(nodes)
    return np.concatenate([[0], np.repeat(above, nodes["count"][above])])


def line_to(parents: Array, history: int) -> list[int]:
    """The histories from the root to this one."""
    line = [history]
    while line[-1]:
        line.append(int(parents[line[-1]]))
    return line[::-1]


def positions(
    game: pyspiel.Game, tree: Tree, histories: Iterable[int]
) -> Iterator[Position]:
    """Yields each history's position. It is quickest in the order of the walk."""
    parent = parents(tree.nodes)
    first_child = tree.nodes["children"]
    root = Position(game.new_initial_state())
    lines: dict[int, Line] = {0: None}  # From the root to the last target.
    kept = {0: root}  # Only the deepest of those, since a state grows with its depth.
    for target in histories:
        missing = []
        node = target
        while node not in lines:
            missing.append(node)
            node = int(parent[node])
        while next(reversed(lines)) != node:
            kept.pop(lines.popitem()[0], None)
        if node not in kept:
            kept[node] = Position(playouts.replayed(game, lines[node]), lines[node])
        for child in reversed(missing):
            actions = playouts.possible_actions(game, kept[node].state)
            kept[child] = kept[node].child(game, actions[child - first_child[node]])
            lines[child] = kept[child].line
            node = child
            if len(kept) > _MOST_KEPT:
                del kept[next(iter(kept))]
        yield kept[target]


def first_histories(tree: Tree) -> Array:
    """One history of each set, in the order of the sets."""
    above = inner(tree.nodes)
    decisions = above[tree.nodes["player"][above] >= 0]
    return decisions[np.unique(tree.nodes["set"][decisions], return_index=True)[1]]


def witnesses(game: pyspiel.Game, tree: Tree) -> Iterator[pyspiel.State]:
    """Yields one state of each set, in the order of the sets."""
    found = positions(game, tree, first_histories(tree).tolist())
    return (position.state for position in found)


def history_of(game: pyspiel.Game, tree: Tree, line: Sequence[int]) -> list[int]:
    """The actions along a line of histories, from the root on."""
    state = game.new_initial_state()
    actions = []
    for node, child in itertools.pairwise(line):
        place = child - tree.nodes["children"][node]
        actions.append(int(playouts.possible_actions(game, state)[place]))
        state.apply_action(actions[-1])
    return actions


def history_at(game: pyspiel.Game, tree: Tree, state: pyspiel.State) -> int:
    """The state's, or the leaf above it."""
    earlier = game.new_initial_state()
    history = 0
    for action in state.history():
        if not tree.nodes["count"][history]:
            break
        place = list(playouts.possible_actions(game, earlier)).index(action)
        history = int(tree.nodes["children"][history]) + place
        earlier.apply_action(action)
    return history
