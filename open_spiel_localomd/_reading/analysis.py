"""A policy's figures as arrays, on which `evaluate` and the report both stand."""

import copy
import functools
import math
from typing import Any, NamedTuple, Self

import numpy as np
import pyspiel

from open_spiel_localomd._game.explored import reached
from open_spiel_localomd._game.explored.explorer import Explorer
from open_spiel_localomd._game.flat import evaluation, treeplex, witnesses
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.kinds import CHANCE
from open_spiel_localomd._policies import narrow, reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._policies.names import Names
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

# A solver leaves smaller probabilities than this on actions that it has given up.
DUST = 1e-9


class Decisions(NamedTuple):
    """By set, but for the action values. A head speaks for all its twins."""

    reached: Array
    mistakes: Array  # The fewest that others must make for play to get there.
    reach: Array
    own_reach: Array
    counterfactual_reach: Array
    regret: Array
    action_values: Array  # By row.
    beliefs: Array  # By history: its probability, given its set.


@kernel
def _limit_beliefs(
    nodes: Array,
    chance: Array,
    policy: Array,
    heads: Array,
    beliefs: Array,
    fewest: Array,
) -> None:
    """Bayes' rule, if every move may be a uniform mistake and their odds go to 0.

    Only the histories of a set that need the fewest mistakes keep any weight. All the
    players' moves count, the mover's own too, since it may have forgotten them. A
    weight's exponent is kept apart, as a long line's would underflow.
    """
    mistakes = np.zeros(len(nodes), np.int32)
    exponents = np.zeros(len(nodes), np.int32)
    greatest = np.zeros(len(heads), np.int32)
    for h in range(len(nodes)):
        node = nodes[h]
        if node.player >= 0:
            x = heads[node.set]
            if (mistakes[h], -exponents[h]) < (fewest[x], -greatest[x]):
                fewest[x], greatest[x] = mistakes[h], exponents[h]
        for a in range(node.count):
            child = node.children + a
            odds = (chance if node.player == CHANCE else policy)[node.first + a]
            is_mistake = node.player != CHANCE and odds < DUST
            mistakes[child] = mistakes[h] + is_mistake
            odds = 1 / node.count if is_mistake else odds
            beliefs[child], exponent = math.frexp(beliefs[h] * odds)
            exponents[child] = exponents[h] + exponent
    for h in range(len(nodes)):
        x = heads[nodes[h].set] if nodes[h].player >= 0 else -1
        is_believed = x >= 0 and mistakes[h] == fewest[x]
        factor = math.ldexp(1.0, exponents[h] - greatest[x]) if is_believed else 0.0
        beliefs[h] *= factor


@kernel
def _count_own_mistakes(sets: Array, policy: Array, by_row: Array) -> None:
    for entry in sets:
        for row in range(entry.first, entry.first + entry.count):
            by_row[row] = by_row[entry.parent] + (policy[row] < DUST)


@kernel
def _add_action_values(
    nodes: Array,
    chance: Array,
    policy: Array,
    values: Array,
    beliefs: Array,
    firsts: Array,
    by_row: Array,
) -> None:
    """`values` start as the returns. `firsts` has the first row of each set's head."""
    for h in range(len(nodes) - 1, -1, -1):
        node = nodes[h]
        for a in range(node.count):
            odds = (chance if node.player == CHANCE else policy)[node.first + a]
            for player in range(values.shape[1]):
                values[h, player] += odds * values[node.children + a, player]
            if node.player != CHANCE:
                value = values[node.children + a, node.player]
                by_row[firsts[node.set] + a] += beliefs[h] * value


def _decisions_of(
    tree: Tree, policy: Array, linear: evaluation.Linear, heads: Array
) -> Decisions:
    sets = tree.infosets
    nodes = tree.nodes
    first = sets.records["first"].astype(np.int64)
    parents = sets.records["parent"]

    def over_twins(per_set: Array) -> Array:
        return np.bincount(heads, per_set, len(sets))[heads]

    own = treeplex.plan(sets, policy)[parents]
    reach = over_twins(own * linear.reaches)
    allowed = over_twins(linear.reaches)
    has_twins = over_twins(np.ones(len(sets))) > 1
    np.divide(reach, np.maximum(allowed, 1e-300), out=own, where=has_twins)

    beliefs = np.ones(len(nodes))
    fewest = np.full(len(sets), len(nodes))
    _limit_beliefs(nodes, tree.chance, policy, heads, beliefs, fewest)
    decides = np.flatnonzero(nodes["player"] >= 0)
    owners = heads[nodes["set"][decides]]
    beliefs[decides] /= np.bincount(owners, beliefs[decides])[owners]
    own_mistakes = np.zeros(sets.num_rows, np.int64)
    _count_own_mistakes(sets.records, policy, own_mistakes)
    others_mistakes = np.maximum(fewest[heads] - own_mistakes[parents], 0)

    values = np.zeros(sets.num_rows)
    _add_action_values(
        nodes, tree.chance, policy, tree.returns.copy(), beliefs, first[heads], values
    )
    shortfalls = sets.spread(np.maximum.reduceat(values, first)) - values
    regret = sets.totals(policy * shortfalls)[heads]
    return Decisions(
        reached=fewest[heads] == 0,
        mistakes=others_mistakes,
        reach=reach,
        own_reach=own,
        counterfactual_reach=allowed,
        regret=regret,
        action_values=values,
        beliefs=beliefs,
    )


class Analysis:
    """A snapshot of a policy on a tree. Its larger parts are made when first needed."""

    def __init__(
        self, game: pyspiel.Game, tree: Tree, rows: Array, policy: Any
    ) -> None:
        self.game = game
        self.tree = tree
        self.names = Names(game, tree)
        is_ours = isinstance(policy, BasePolicy)
        self.origin = copy.copy(policy._origin) if is_ours else None
        self.policy = rows
        self.linear = evaluation.linearise(tree, rows)
        self.values: list[float] = self.linear.values.tolist()
        self.best_values = evaluation.best_values(tree, self.linear.utilities)
        # If the tree is only a part of the game: which leaves stand for the rest.
        self.is_cut: Array | None = None

    @classmethod
    def of_whole(cls, game: pyspiel.Game, tree: Tree, policy: Any) -> Self:
        with reading.renormalising():
            rows = reading.rows_on(game, tree, policy, "The policy")
        return cls(game, tree, rows.copy(), policy)

    @classmethod
    def of_reached(cls, explorer: Explorer, policy: Any) -> Self:
        """On the part of a huge game that the policy reaches."""
        best_values = narrow.best_values(explorer)
        tree, rows, is_cut = reached.tree_of(explorer)
        self = cls(explorer.game, tree, rows, policy)
        self.best_values, self.is_cut = np.array(best_values), is_cut
        return self

    @property
    def gains(self) -> list[float]:
        return np.maximum(self.best_values - self.linear.values, 0.0).tolist()

    @functools.cached_property
    def heads(self) -> Array:
        """For each set, the first of its twins, unless the policy tells twins apart."""
        sets = self.tree.infosets
        heads = sets.head_of_each()
        heirs = np.flatnonzero(heads != np.arange(len(sets)))
        own, first = (self.policy[sets.rows_of(x)] for x in (heirs, heads[heirs]))
        return heads if np.allclose(own, first, atol=1e-6) else np.arange(len(sets))

    @functools.cached_property
    def decisions(self) -> Decisions:
        return _decisions_of(self.tree, self.policy, self.linear, self.heads)

    @functools.cached_property
    def parents(self) -> Array:
        return witnesses.parents(self.tree.nodes)

    @functools.cached_property
    def odds(self) -> Array:
        """For each history, the probability of the move that leads to it."""
        above = self.tree.nodes[self.parents]
        places = np.arange(len(above)) - above["children"] + above["first"]
        places[0] = 0
        by_chance = above["player"] == CHANCE
        odds = np.empty(len(above))
        odds[by_chance] = self.tree.chance[places[by_chance]]
        odds[~by_chance] = self.policy[places[~by_chance]]
        odds[0] = 1.0
        return odds
