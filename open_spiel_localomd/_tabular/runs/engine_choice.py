"""The first two stages on the way to a table: examine the game, choose an engine."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.flat.tree import (
    Allowance,
    TooCostlyError,
    Tree,
    UnwalkableError,
    refusal,
    tree_of,
)
from open_spiel_localomd._game.inspection import traits
from open_spiel_localomd._game.inspection.traits import Traits
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._policies import abstraction
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._tabular.runs import composition
from open_spiel_localomd._tabular.table import record_of
from open_spiel_localomd._tabular.tree_engine import TreeEngine


class Needs(NamedTuple):
    """The keywords that work on only one of the engines."""

    tree: dict[str, str]  # Each with a remedy.
    online: list[str]

    def check(self) -> None:
        if self.tree and self.online:
            need, remedy = next(iter(self.tree.items()))
            raise ValueError(
                f"{need} needs the whole tree, which {self.online[0]} does not have: "
                f"{remedy}, or leave out {self.online[0]}."
            )


@dataclasses.dataclass(frozen=True)
class Examined:
    game: pyspiel.Game
    traits: Traits
    tree: Tree | None
    obstacle: UnwalkableError | None  # Why a walk has given no tree.


def _allowance(game: pyspiel.Game, settings: Mapping[str, Any]) -> Allowance:
    usual = composition.usual_on_tree(game)
    return Allowance(
        max_nodes=settings["max_nodes"],
        memory_limit=settings["memory_limit"],
        per_node=TreeEngine.bytes_per_history(usual, game.num_players()),
        per_set=record_of(usual.columns, "set").itemsize,
        per_row=record_of(usual.columns, "row").itemsize,
    )


def examine(
    game: pyspiel.Game, settings: Mapping[str, Any], needs: Needs, drivers: DriverChoice
) -> Examined:
    """It walks the game, unless the keywords rule the tree engine out."""
    if settings.get("abstraction") is None:
        abstraction.check_information_states(game)
    whole = obstacle = None
    if not needs.online:
        try:
            whole = tree_of(game, _allowance(game, settings), drivers)
        except UnwalkableError as cause:
            obstacle = cause.with_traceback(None)
    if whole is None:
        identity.fix_payoffs(game)
    return Examined(game, traits.of(game), whole, obstacle)


def choose(found: Examined, settings: Mapping[str, Any], needs: Needs) -> str:
    """The engine's name."""
    if found.tree is not None:
        if settings.get("threads", 1) > 1:
            checks.warn(
                "The game fits the tree engine, whose rounds are too short to share, "
                "so it trains on one thread. Leave out threads to hide this warning."
            )
        return "tree"
    if found.obstacle and needs.tree:
        need, remedy = next(iter(needs.tree.items()))
        raise refusal(found.game, found.obstacle, need, remedy)
    if isinstance(found.obstacle, TooCostlyError):
        checks.warn(
            f"The online engine runs, because the tree of {kinds.name_of(found.game)} "
            f"{found.obstacle} pass engine='online' to hide this warning."
        )
    return "online"
