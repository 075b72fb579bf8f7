"""The exact NashConv of any policy."""

from typing import Any

import pyspiel

from open_spiel_localomd._game.flat import evaluation
from open_spiel_localomd._game.flat.tree import MAX_NODES, Tree
from open_spiel_localomd._policies import narrow, reading
from open_spiel_localomd._runtime import checks


def nash_conv_on(game: pyspiel.Game, tree: Tree, policy: Any) -> float:
    if tree.infosets.forgets:
        checks.warn(
            "The game has imperfect recall, so nash_conv() is an upper bound, not "
            "exact: its best responses remember their own moves."
        )
    return evaluation.nash_conv(tree, reading.rows_on(game, tree, policy, "The policy"))


def nash_conv(game: pyspiel.Game, policy: Any, max_nodes: int = MAX_NODES) -> float:
    """What the players would gain in all, if each alone switched to a best response.

    It is in game units, and 0 at a Nash equilibrium. `policy` may be any Python or
    C++ OpenSpiel policy, and is asked once about each information set. The game's
    tree is walked on the first call, and kept for as long as the game object lives.
    Under imperfect recall the result is an upper bound, with a warning.

    A two-player constant-sum game may have more than `max_nodes` histories, if the
    policy's play is so narrow that best responses see fewer than that.

    >>> game = pyspiel.load_game("kuhn_poker")
    >>> round(nash_conv(game, pyspiel.UniformRandomPolicy(game)), 3)
    0.917
    """
    reading.check_policy("policy", policy)
    limits = max_nodes, "nash_conv", "get a lower bound from exploit"
    tree = narrow.tree_unless_huge(game, *limits)
    if tree is None:
        with narrow.explorer_of(game, policy, *limits) as explorer:
            return max(sum(narrow.best_values(explorer)) - explorer.rules.total, 0.0)
    with reading.renormalising():
        return nash_conv_on(game, tree, policy)
