"""Exact figures in a game too big to walk, for a policy that plays little of it."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.explored.explorer import (
    AbandonedError,
    Explorer,
    objection,
)
from open_spiel_localomd._game.flat.tree import (
    Allowance,
    TooBigError,
    Tree,
    UnwalkableError,
    refusal,
    tree_of,
)
from open_spiel_localomd._game.inspection import playouts, requirements, size
from open_spiel_localomd._policies import reading
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.memory import MemoryLimitError


def tree_unless_huge(
    game: pyspiel.Game, max_nodes: int, need: str, remedy: str
) -> Tree | None:
    """As `whole_tree`, but None for a game that can be searched instead."""
    requirements.check_game(game)
    allowance = Allowance(checks.integer("max_nodes", max_nodes, 1))
    try:
        return tree_of(game, allowance)
    except UnwalkableError as cause:
        if isinstance(cause, TooBigError) and objection(game) is None:
            return None
        raise refusal(game, cause, need, remedy) from None


@contextlib.contextmanager
def explorer_of(
    game: pyspiel.Game, policy: Any, max_nodes: int, need: str, remedy: str
) -> Iterator[Explorer]:
    """Its searches raise if they have to see more than `max_nodes` histories."""

    def ask(state: pyspiel.State) -> list[float]:
        return reading.probabilities(policy, state, "The policy")

    def played(game: pyspiel.Game, state: pyspiel.State) -> Sequence[int]:
        actions = playouts.possible_actions(game, state)
        if playouts.mover(state) < 0:
            return actions
        return [action for action, p in zip(actions, ask(state), strict=True) if p]

    too_wide = ValueError(
        f"{kinds.name_of(game)} is too big to walk, and the policy's play is too wide "
        f"to search: {need} would see more than max_nodes={max_nodes:,} histories, or "
        f"more than fit in memory. Raise max_nodes, or {remedy}."
    )
    with reading.renormalising():
        if size.estimate(game, max_nodes, played) > max_nodes:
            raise too_wide
        explorer = Explorer(DriverChoice(game).open(threads=1), ask)
        explorer.stride = min(explorer.stride, max_nodes)
        explorer.is_stopped = lambda: explorer.count("looked") > max_nodes
        try:
            yield explorer
        except (AbandonedError, MemoryLimitError):
            raise too_wide from None
        finally:
            explorer.is_stopped = bool  # Or its memory would wait for the collector.


def best_values(explorer: Explorer) -> list[float]:
    """What a best response gets in each seat."""
    rules = explorer.rules
    greatest = rules.greatest, rules.total - rules.least
    return [greatest[player] - explorer.least_loss(player) for player in range(2)]
