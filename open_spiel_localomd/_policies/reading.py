"""Reads anybody's policy into arrays, checking it on the way."""

import math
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


def _answer(policy: Any, state: pyspiel.State, name: str) -> list[float]:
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
    return [float(answer.get(action, 0.0)) for action in state.legal_actions()]


def probabilities(
    policy: Any, state: pyspiel.State, name: str, positive: bool = False
) -> list[float]:
    """A policy's probabilities at a state, in the order of the legal actions."""
    values = _answer(policy, state, name)
    total, least = sum(values), min(values)
    if not (math.isfinite(total) and least >= 0):
        problem, remedy = "a negative or NaN probability", "give a distribution"
    elif positive and least < _LEAST_POSITIVE:
        problem = "probability 0 to an action"
        remedy = "it must be positive everywhere, so mix it with the uniform policy"
    elif abs(total - 1) > _SUM_TOLERANCE:
        problem = f"probabilities that sum to {total:g}"
        remedy = "they must sum to 1 over the legal actions"
    else:
        # Dividing by a total that is 1 but for rounding would change a stored
        # policy's last digits each time it is read, and a resumed run with them.
        return values if abs(total - 1) < 1e-11 else [value / total for value in values]
    where = describe(state.current_player(), state.information_state_string())
    raise ValueError(f"{name} gives {problem} at the {where}: {remedy}.")


def tabulate(
    game: pyspiel.Game, tree: Tree, policy: Any, name: str, positive: bool = False
) -> Array:
    """A policy's probability for every row of the tree."""
    rows = [1.0] * game.num_players()
    for state in witnesses(game, tree):
        rows += probabilities(policy, state, name, positive)
    return np.array(rows)
