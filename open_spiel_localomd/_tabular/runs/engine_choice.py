"""Decides whether a solver gets the whole tree, and so which engine it runs on."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.flat import tree
from open_spiel_localomd._game.loading import identity
from open_spiel_localomd._policies import abstraction
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._tabular.runs import composition
from open_spiel_localomd._tabular.table import record_of
from open_spiel_localomd._tabular.tree_engine import TreeEngine


def _allowance(game: pyspiel.Game, settings: Mapping[str, Any]) -> tree.Allowance:
    usual = composition.usual_on_tree(game)
    per_node = TreeEngine.bytes_per_history(usual, game.num_players())
    per_set, per_row = (
        record_of(usual.columns, per).itemsize for per in ("set", "row")
    )
    limits = settings["max_nodes"], settings["memory_limit"]
    return tree.Allowance(*limits, per_node, per_set, per_row)


def _tree_if_it_fits(
    game: pyspiel.Game, allowance: tree.Allowance, drivers: DriverChoice
) -> tree.Tree | None:
    try:
        return tree.tree_of(game, allowance, drivers)
    except tree.TooCostlyError as cause:
        checks.warn(
            f"The online engine runs, because the tree of {kinds.name_of(game)} "
            f"{cause} pass engine='online' to hide this warning."
        )
    except tree.UnwalkableError:
        pass
    return None


def choose(
    game: pyspiel.Game,
    settings: Mapping[str, Any],
    needs_tree: Mapping[str, str],
    needs_online: Sequence[str],
    drivers: DriverChoice,
) -> tree.Tree | None:
    """The tree, if its engine is to run. `needs_tree` maps each need to a remedy."""
    engine = settings["engine"]
    if engine == "tree":
        needs_tree = {**needs_tree, "engine='tree'": "use engine='online'"}
    if engine == "online":
        needs_online = [*needs_online, "engine='online'"]
    if settings.get("abstraction") is None:
        abstraction.check_information_states(game)
    need, remedy = next(iter(needs_tree.items()), ("", ""))
    if need and needs_online:
        raise ValueError(
            f"{need} needs the whole tree, which {needs_online[0]} does not have: "
            f"{remedy}, or leave out {needs_online[0]}."
        )

    allowance = _allowance(game, settings)
    whole = None
    if need:
        whole = tree.needed_tree(game, allowance, need, remedy, drivers)
    elif not needs_online:
        whole = _tree_if_it_fits(game, allowance, drivers)
    if whole is None:
        identity.fix_payoffs(game)
    elif settings.get("threads", 1) > 1:
        checks.warn(
            "The game fits the tree engine, whose rounds are too short to share, so "
            "it trains on one thread. Leave out threads to hide this warning."
        )
    return whole
