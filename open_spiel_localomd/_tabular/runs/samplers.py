"""LocalOMD's sampler and initial policy, and the rates that the sampler implies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.python_driver import View
from open_spiel_localomd._game.flat import treeplex
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._policies import consulting, reading
from open_spiel_localomd._policies.balanced import positive_rows
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._rules import rates
from open_spiel_localomd._rules.base import Column
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._tabular.table import Table

# The user's sampler, kept beside the refreshed one.
GIVEN = Column("row", "given", "distribution")
_KEYWORDS = {"sampler": "sampling", "prob": "initial_policy"}


def as_tables(
    game: pyspiel.Game, tree: Tree, settings: Mapping[str, Any]
) -> dict[str, TablePolicy]:
    """The user's own policies among the settings, each read once."""
    rows = {
        name: positive_rows(game, tree, settings[name], name)
        for name in _KEYWORDS.values()
        if reading.is_policy(settings[name])
    }
    return {name: TablePolicy._on_tree(game, tree, each) for name, each in rows.items()}


def initial_columns(
    game: pyspiel.Game, settings: Mapping[str, Any], tree: Tree | None
) -> tuple[dict[str, Any], list[View]]:
    """`Algorithm.initial`, and the views through which it asks Python."""
    initial = dict[str, Any]()
    views = list[View]()
    for column, name in _KEYWORDS.items():
        if tree is not None:
            initial[column] = positive_rows(game, tree, settings[name], name)
        elif reading.is_policy(settings[name]):
            initial[column] = consulting.prior(game, settings[name], name, views, True)
    if settings["refresh"] and reading.is_policy(settings["sampling"]):
        initial[GIVEN.name] = initial["sampler"]
    return initial, views


def base(sampling: Any, table: Table) -> Array:
    """For `Refresh`: the half of a refreshed sampler that is not the average policy."""
    if reading.is_policy(sampling):
        return table.column(GIVEN.name)
    if sampling == "uniform":
        return table.infosets.uniform()
    return treeplex.balanced(table.infosets)


def optimal_rates(settings: Mapping[str, Any], tree: Any, sampler: Array) -> Array:
    """η / κ(μˢ|x) for each set, with η from the theorem unless it is given."""
    totals, local = treeplex.kappa(tree.infosets, sampler)
    if not np.isfinite(totals).all():
        raise ValueError("κ of this sampler overflows: use sampling='balanced'.")
    eta = settings["learning_rate"]
    if eta is None:
        shape = treeplex.shape(tree.infosets)
        steps = 3.0 * np.maximum(shape.horizon, 1) * float(settings["budget"])
        by_player = np.sqrt(np.log(shape.widest) * totals / steps)
        eta = by_player[tree.infosets.records["player"]]
    return np.clip(eta / local, rates.LEAST_RATE, rates.GREATEST_RATE)
