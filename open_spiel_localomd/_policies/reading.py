"""Reads anybody's policy into arrays, checking it on the way."""

from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game.infosets import describe
from open_spiel_localomd._game.tree import Tree, witnesses
from open_spiel_localomd._jit import Array

_SUM_TOLERANCE = 1e-4  # Wide enough for a network's float32 output.
_LEAST_POSITIVE = 1e-300


def is_policy(value: Any) -> bool:
    asks = callable(getattr(value, "action_probabilities", None))
    return asks and not isinstance(value, type)


def check_policy(name: str, value: Any) -> None:
    if not is_policy(value):
        raise TypeError(
            f"{name} must be an OpenSpiel policy, with action_probabilities(state), "
            f"not {value!r}."
        )


def _problem(values: Array, positive: bool) -> str | None:
    if not np.isfinite(values).all() or values.min() < 0:
        return "a negative or NaN probability"
    if positive and values.min() < _LEAST_POSITIVE:
        return "probability 0 to an action"
    if abs(values.sum() - 1) > _SUM_TOLERANCE:
        return f"probabilities that sum to {values.sum():g} over the legal actions"
    return None


def probabilities(
    policy: Any, state: pyspiel.State, name: str, positive: bool = False
) -> Array:
    """A policy's probabilities at a state, in the order of the legal actions."""
    player = state.current_player()
    try:
        if isinstance(policy, pyspiel.Policy):
            answer = policy.action_probabilities(state)
        else:
            answer = policy.action_probabilities(state, player)
    except (LookupError, pyspiel.SpielError) as error:
        where = describe(player, state.information_state_string())
        raise ValueError(
            f"{name} has no answer at the {where}: pass a policy for this game."
        ) from error
    values = np.array([answer.get(a, 0.0) for a in state.legal_actions()], np.float64)
    if problem := _problem(values, positive):
        remedy = "positive everywhere" if positive else "a distribution"
        raise ValueError(
            f"{name} gives {problem} at the "
            f"{describe(player, state.information_state_string())}: it must be {remedy}"
            + (" and sum to 1, so mix it with the uniform policy." if positive else ".")
        )
    # Dividing by a total that is 1 but for rounding would change a stored policy's
    # last digits each time it is read, and a resumed run with them.
    total = values.sum()
    return values if abs(total - 1) < 1e-12 else values / total


def tabulate(
    game: pyspiel.Game, tree: Tree, policy: Any, name: str, positive: bool = False
) -> Array:
    """A policy's probability for every row of the tree."""
    rows = [np.ones(game.num_players())]
    rows += [probabilities(policy, s, name, positive) for s in witnesses(game, tree)]
    return np.concatenate(rows)
