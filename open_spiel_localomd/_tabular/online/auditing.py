"""Compares the grown tree with the game, whose moves it replays unchecked."""

import random
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat import witnesses
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.inspection import chance, playouts, views
from open_spiel_localomd._game.kinds import CHANCE, TERMINAL
from open_spiel_localomd._tabular.online.grown_tree import BUD, GrownTree


class _Node(NamedTuple):
    """A record of `GrownTree.nodes`, in Python's own numbers, which are quicker."""

    children: int
    size: int
    first: int
    set: int
    action: int
    player: int


def _has_moves(
    game: pyspiel.Game, grown: GrownTree, node: int, state: pyspiel.State
) -> bool:
    """Whether an open node has the state's player, actions and probabilities."""
    record = _Node(*grown.nodes[node].item())
    if record.player != playouts.mover(state):
        return False
    actions = grown.nodes["action"][record.children :][: record.size]
    if record.player != CHANCE:
        is_leaf = record.player == TERMINAL
        return is_leaf or actions.tolist() == playouts.legal_actions(state)
    outcomes = np.asarray(chance.outcomes(game, state))
    stored = np.column_stack([actions, grown.numbers[record.first :][: record.size]])
    return stored.shape == outcomes.shape and abs(stored - outcomes).max() < 1e-9


def is_part_of(game: pyspiel.Game, grown: GrownTree) -> bool:
    """Whether a stored tree plays only moves that the game allows."""
    nodes = grown.nodes
    root = playouts.Position(game.new_initial_state())
    is_open = nodes["player"] != BUD
    waiting = [(0, root)] if is_open[0] else []
    while waiting:
        node, position = waiting.pop()
        if not _has_moves(game, grown, node, position.state):
            return False
        record = _Node(*nodes[node].item())
        for a in is_open[record.children :][: record.size].nonzero()[0].tolist():
            if record.player == CHANCE and not grown.numbers[record.first + a] > 0:
                return False
            child = record.children + a
            waiting.append((child, position.child(game, nodes["action"][child])))
    return True


def _replays(
    game: pyspiel.Game, grown: GrownTree, infosets: InfoSets, path: list[int]
) -> bool:
    state = game.new_initial_state()
    for node in path:
        record = _Node(*grown.nodes[node].item())
        if node:
            state.apply_action(record.action)
        if record.player == BUD:
            break
        if not _has_moves(game, grown, node, state):
            return False
        if record.player == TERMINAL:
            returns = grown.numbers[record.first :][: infosets.players]
            return np.array_equal(returns, state.returns())
        keyed = record.player >= 0 and not infosets.are_abstract
        if keyed and infosets.name(record.set)[1] != views.best_string(game, state):
            return False
    return True


def still_holds(
    game: pyspiel.Game, grown: GrownTree, infosets: InfoSets, ends: Iterable[int]
) -> bool:
    """Whether playing from the root to each of these nodes repeats what is stored."""
    parents = witnesses.parents(grown.nodes[: len(grown)])
    lines = (witnesses.line_to(parents, end) for end in ends)
    return all(_replays(game, grown, infosets, line) for line in lines)


def some_ends(grown: GrownTree, count: int) -> list[int]:
    """Nodes without children, drawn evenly, so that deep lines are among them."""
    ends = np.flatnonzero(grown.nodes["count"][: len(grown)] == 0)
    return random.Random(count).choices(ends.tolist(), k=count)
