"""A policy's figures as arrays, on which `evaluate` and the report both stand."""

import functools
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat import evaluation, treeplex, witnesses
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.kinds import CHANCE
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._policies.names import Names
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

# A solver leaves smaller probabilities than this on actions that it has given up.
DUST = 1e-9


class Decisions(NamedTuple):
    """By set, but for the action values. The first of some twins speaks for all."""

    heads: Array  # That first twin, which under perfect recall is the set itself.
    reached: Array
    reach: Array
    own_reach: Array
    counterfactual_reach: Array
    regret: Array
    action_values: Array  # By row. NaN where the counterfactual reach is 0.


def _heads(sets: InfoSets) -> Array:
    heads = np.arange(len(sets))
    twins = sets.records["twin"]
    for x in np.flatnonzero(twins):
        heads[twins[x]] = heads[x]
    return heads


@kernel
def _mark_played(nodes: Array, policy: Array, is_played: Array) -> None:
    for h in range(len(nodes)):
        node = nodes[h]
        for a in range(node.count):
            is_chosen = node.player == CHANCE or policy[node.first + a] >= DUST
            is_played[node.children + a] = is_played[h] and is_chosen


def _is_played_to(tree: Tree, policy: Array) -> Array:
    """By set. Each move is judged alone, since a long line is rare and still played."""
    is_played = np.ones(len(tree.nodes), bool)
    _mark_played(tree.nodes, policy, is_played)
    played = tree.nodes["set"][is_played & (tree.nodes["player"] >= 0)]
    return np.bincount(played, minlength=len(tree.infosets)) > 0


def _decisions_of(tree: Tree, policy: Array, linear: evaluation.Linear) -> Decisions:
    sets = tree.infosets
    first = sets.records["first"].astype(np.int64)
    heads = _heads(sets)

    def over_twins(per_set: Array) -> Array:
        return np.bincount(heads, per_set, len(sets))[heads]

    own = treeplex.plan(sets, policy)[sets.records["parent"]]
    reach = over_twins(own * linear.reaches)
    allowed = over_twins(linear.reaches)
    # Twins count as the player's own moves lead to them, or alike if none does.
    weights = np.where(reach > 0, own / np.maximum(over_twins(own), 1e-300), 1.0)
    head_rows = np.arange(sets.num_rows) + sets.spread(first[heads] - first)
    head_rows[: sets.players] = range(sets.players)
    totals = evaluation.counterfactual_values(tree, linear.utilities, policy)
    totals = np.bincount(head_rows, sets.spread(weights) * totals)[head_rows]
    with np.errstate(invalid="ignore"):
        values = totals / sets.spread(over_twins(weights * linear.reaches))
        own = np.where(over_twins(np.ones(len(sets))) > 1, reach / allowed, own)
    shortfalls = sets.spread(np.maximum.reduceat(values, first)) - values
    regret = np.nan_to_num(sets.totals(policy * shortfalls))
    reached = over_twins(_is_played_to(tree, policy)) > 0
    return Decisions(heads, reached, reach, np.nan_to_num(own), allowed, regret, values)


def _move_odds(tree: Tree, policy: Array, parents: Array) -> Array:
    above = tree.nodes[parents]
    places = np.arange(len(parents)) - above["children"] + above["first"]
    places[0] = 0
    by_chance = above["player"] == CHANCE
    odds = np.empty(len(parents))
    odds[by_chance] = tree.chance[places[by_chance]]
    odds[~by_chance] = policy[places[~by_chance]]
    odds[0] = 1.0
    return odds


class Analysis:
    """A snapshot of a policy on a tree. Its larger parts are made when first needed."""

    def __init__(self, game: pyspiel.Game, tree: Tree, policy: Any) -> None:
        self.game = game
        self.tree = tree
        self.names = Names(game, tree)
        self.origin = policy._origin if isinstance(policy, BasePolicy) else None
        with reading.renormalising():
            self.policy = reading.rows_on(game, tree, policy, "The policy").copy()
        self.linear = evaluation.linearise(tree, self.policy)
        best = evaluation.best_values(tree, self.linear.utilities)
        self.values: list[float] = self.linear.values.tolist()
        self.gains: list[float] = np.maximum(best - self.linear.values, 0.0).tolist()

    @functools.cached_property
    def decisions(self) -> Decisions:
        return _decisions_of(self.tree, self.policy, self.linear)

    @functools.cached_property
    def parents(self) -> Array:
        return witnesses.parents(self.tree)

    @functools.cached_property
    def odds(self) -> Array:
        """For each history, the probability of the move that leads to it."""
        return _move_odds(self.tree, self.policy, self.parents)
