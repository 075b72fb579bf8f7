"""The balanced policy, and the κ that measures any sampling policy."""

from collections.abc import Mapping
from typing import Any, Self

import pyspiel

from open_spiel_localomd._game.flat import treeplex
from open_spiel_localomd._game.flat.tree import MAX_NODES, Tree, whole_tree
from open_spiel_localomd._game.flat.twins import merge_twins
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array

NAMED_POLICIES = ("balanced", "uniform")


def positive_rows(game: pyspiel.Game, tree: Tree, policy: Any, name: str) -> Array:
    """The rows of "balanced", "uniform" or a policy that is positive everywhere."""
    if reading.is_policy(policy):
        return reading.rows_on(game, tree, policy, name, positive=True)
    checks.choice(name, policy, NAMED_POLICIES, "an OpenSpiel policy")
    if policy == "balanced":
        return treeplex.balanced(tree.infosets)
    return tree.infosets.uniform()


def balanced_policy(game: pyspiel.Game, *, max_nodes: int = MAX_NODES) -> TablePolicy:
    """The policy that plays each action in proportion to the actions in its subtree.

    It has the least κ of all sampling policies: the player's number of actions.

    >>> game = pyspiel.load_game("kuhn_poker")
    >>> balanced_policy(game)(game.new_initial_state().child(0).child(1))
    {0: 0.75, 1: 0.25}

    Reference: Fiegel et al. 2023, the appendix on the balanced policy and κ.
    """
    tree = whole_tree(game, max_nodes, "balanced_policy")
    infosets = tree.infosets
    rows = treeplex.balanced(infosets)
    rows = merge_twins(infosets, rows, treeplex.plan(infosets, rows))
    return TablePolicy._on_tree(game, tree, rows)


class Kappa(float):
    """A player's κ(μˢ), with κ(μˢ|x) by information state in `local`."""

    local: Mapping[str, float]

    def __new__(cls, total: float, local: Mapping[str, float] | None = None) -> Self:
        kappa = super().__new__(cls, total)
        kappa.local = local or {}
        return kappa


def kappa(
    game: pyspiel.Game, policy: Any, *, max_nodes: int = MAX_NODES
) -> list[Kappa]:
    """Each player's κ for a sampling policy, which scales the regret bound by √κ.

    `policy` is "balanced", "uniform" or an OpenSpiel policy that is positive
    everywhere. Under imperfect recall, `local` has an information state's largest.

    >>> game = pyspiel.load_game("kuhn_poker")
    >>> first, second = kappa(game, "uniform")
    >>> first, second, first.local["0"]
    (18.0, 12.0, 6.0)

    Reference: Fiegel et al. 2023, the appendix on the balanced policy and κ.
    """
    tree = whole_tree(game, max_nodes, "kappa")
    sampler = positive_rows(game, tree, policy, "policy")
    totals, per_set = treeplex.kappa(tree.infosets, sampler)
    local: list[dict[str, float]] = [{} for _ in totals]
    for x, value in enumerate(per_set.tolist()):
        player, key = tree.infosets.name(x)
        local[player][key] = max(value, local[player].get(key, 0.0))
    return [Kappa(*pair) for pair in zip(totals, local, strict=True)]
