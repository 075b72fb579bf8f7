"""Reads anybody's policy into arrays, checking it on the way."""

import contextlib
import contextvars
import functools
import inspect
import math
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import UniformRandomPolicy

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.flat.witnesses import witnesses
from open_spiel_localomd._game.inspection import simultaneous, views
from open_spiel_localomd._game.kinds import set_name
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._policies.tables import PlainTable
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array

_SUM_TOLERANCE = 1e-4  # Wide enough for a network's float32 output.
_LEAST_POSITIVE = 1e-300
# Within `renormalising`, a list that describes the first sum that fell short.
_shortfalls = contextvars.ContextVar[list[str] | None]("shortfalls", default=None)


def is_policy(value: Any) -> bool:
    asks = callable(getattr(value, "action_probabilities", None))
    return asks and not isinstance(value, type)


def check_policy(name: str, value: Any) -> None:
    if not is_policy(value):
        raise TypeError(
            f"{name} must be an OpenSpiel policy, with action_probabilities(state), "
            f"not {value!r}."
        )


def is_bot(value: Any) -> bool:
    """Whether it could be a function from a player to a `pyspiel.Bot`."""
    if is_policy(value) or not callable(value):
        return False
    if isinstance(value, type) and not issubclass(value, pyspiel.Bot):
        return False
    try:
        inspect.signature(value).bind("player")
    except TypeError:
        return False
    except ValueError:  # It is written in C++, and has no signature.
        return True
    return True


def check_policy_or_bot(name: str, value: Any) -> None:
    if isinstance(value, pyspiel.Bot):
        raise TypeError(
            f"{name} is one bot, but each seat needs its own: pass a function from a "
            "player to a pyspiel.Bot."
        )
    if not (is_policy(value) or is_bot(value)):
        raise TypeError(
            f"{name} must be an OpenSpiel policy, with action_probabilities(state), "
            f"or a function from a player to a pyspiel.Bot, not {value!r}."
        )


def is_uniform(policy: Any) -> bool:
    """None stands for uniform play too."""
    return policy is None or type(policy) is UniformRandomPolicy


def needs_past(policy: Any) -> bool:
    return isinstance(policy, BasePolicy) and policy._needs_past()


def _where(state: pyspiel.State, player: int) -> str:
    if state.is_simultaneous_node():
        return f"move of player {player} after the moves {state.history()}"
    return set_name(player, views.best_string(state.get_game(), state))


@functools.lru_cache(maxsize=64)
def _takes_player(kind: type) -> bool:
    """Whether `action_probabilities` takes a player. ESCHER's, for one, does not."""
    method = inspect.getattr_static(kind, "action_probabilities", None)
    if not inspect.isfunction(method):
        return not issubclass(kind, pyspiel.Policy)
    try:
        inspect.signature(method).bind("self", "state", "player")
    except TypeError:
        return False
    return not issubclass(kind, pyspiel.Policy)


def _answer(policy: Any, state: pyspiel.State, player: int, name: str) -> list[float]:
    is_simultaneous = state.is_simultaneous_node()
    legal = simultaneous.legal_actions(state, player)
    kind: type = type(policy)
    try:
        if _takes_player(kind):
            answer = policy.action_probabilities(state, player)
        elif is_simultaneous and isinstance(policy, pyspiel.Policy):
            answer = dict(policy.get_state_policy(state, player))
        else:
            answer = policy.action_probabilities(state)
        if isinstance(answer, np.ndarray):  # By action id.
            return answer[legal].tolist()
    except (LookupError, pyspiel.SpielError) as error:
        raise ValueError(
            f"{name} has no answer at the {_where(state, player)}: pass a policy for "
            "this game."
        ) from error
    return [float(answer.get(action, 0.0)) for action in legal]


@contextlib.contextmanager
def renormalising(shortfalls: list[str] | None = None) -> Iterator[None]:
    """Lets a policy leave some probability on illegal actions, and then warns once.

    OpenSpiel's Deep CFR does: it takes a softmax over all actions, and reports the
    legal ones. A caller that passes the same `shortfalls` each time warns only once.
    """
    if _shortfalls.get() is not None:  # An outer caller will warn.
        yield
        return
    shortfalls = [] if shortfalls is None else shortfalls
    has_warned = bool(shortfalls)
    token = _shortfalls.set(shortfalls)
    try:
        yield
    finally:
        _shortfalls.reset(token)
    if shortfalls and not has_warned:
        checks.warn(
            f"{shortfalls[0]}. Wherever the legal actions' sum is below 1, it is "
            "renormalised to 1."
        )


def probabilities(
    policy: Any,
    state: pyspiel.State,
    name: str,
    positive: bool = False,
    player: int | None = None,
) -> list[float]:
    """A policy's probabilities at a state, in the order of the legal actions.

    Only a simultaneous move needs the `player`.
    """
    mover = state.current_player() if player is None else player

    def fault(problem: str) -> str:
        return f"{name} gives {problem} at the {_where(state, mover)}"

    values = _answer(policy, state, mover, name)
    total = sum(values)
    if not (math.isfinite(total) and min(values) >= 0):
        raise ValueError(
            fault("a negative or NaN probability") + ": give a distribution."
        )
    if positive and min(values) < _LEAST_POSITIVE:
        raise ValueError(
            fault("probability 0 to an action") + ": it must be positive everywhere, "
            "so mix it with the uniform policy."
        )
    if abs(total - 1) > _SUM_TOLERANCE:
        problem = f"probabilities that sum to {total:g}"
        shortfalls = _shortfalls.get()
        if shortfalls is None or not 0 < total < 1:
            raise ValueError(
                fault(problem) + ": they must sum to 1 over the legal actions."
            )
        if not shortfalls:
            shortfalls.append(fault(problem))
    # Dividing by a total that is 1 but for rounding would change a stored policy's
    # last digits each time it is read, and a resumed run with them.
    return values if abs(total - 1) < 1e-11 else [value / total for value in values]


def plain_table(policy: Any, positive: bool = False) -> PlainTable | None:
    """One of our policies as arrays, if it has that form and passes the check."""
    table = policy._plain_table() if isinstance(policy, BasePolicy) else None
    if table is None or (positive and table.fixed.rows.min() < _LEAST_POSITIVE):
        return None
    return table


def in_order_of(theirs: InfoSets, table: PlainTable) -> Array | None:
    """A table's rows for other sets, unless a state is needed to find them."""
    own = table.fixed.infosets
    if own is theirs:
        return table.fixed.rows
    if own.are_abstract != theirs.are_abstract or own.players != theirs.players:
        return None
    found = theirs.found_in(own)
    if found.min(initial=0) < (0 if table.complete else index.ABSENT):
        return None  # Asking state by state will name the set.
    rows = theirs.uniform()
    listed = np.flatnonzero(found >= 0)
    rows[theirs.rows_of(listed)] = table.fixed.rows[own.rows_of(found[listed])]
    return rows


def rows_on(
    game: pyspiel.Game, tree: Tree, policy: Any, name: str, positive: bool = False
) -> Array:
    """Any policy's probability for each row of a tree."""
    table = plain_table(policy, positive)
    matched = None if table is None else in_order_of(tree.infosets, table)
    if matched is not None:
        return matched
    rows = array("d", [1.0] * game.num_players())
    states = witnesses(game, tree)
    answers = None
    if isinstance(policy, BasePolicy) and not positive:
        answers = policy._at_states(states)
    if answers is None:
        answers = (probabilities(policy, state, name, positive) for state in states)
    for answer in answers:
        rows.extend(answer)
    return np.array(rows)


def same_policy(first: Any, second: Any) -> bool:
    """Whether two of ours are one network, or agree at each set of the second."""
    if not (isinstance(first, BasePolicy) and isinstance(second, BasePolicy)):
        return False
    a = plain_table(first)
    b = plain_table(second)
    if a is None or b is None:
        return first._as_file() == second._as_file()
    rows = in_order_of(b.fixed.infosets, a)
    return rows is not None and np.allclose(rows, b.fixed.rows, rtol=1e-9, atol=0)
