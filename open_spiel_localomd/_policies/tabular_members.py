"""The members of OpenSpiel's `TabularPolicy`, which scripts for its CFR solvers use."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import TabularPolicy

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.inspection.playouts import (
    information_state,
    legal_actions,
)
from open_spiel_localomd._game.kinds import set_name
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._runtime.arrays import Array

_SUM_TOLERANCE = 1e-4


class Order:
    """A game's information states, in the order of OpenSpiel's own table."""

    def __init__(self, game: pyspiel.Game) -> None:
        self.uniform = TabularPolicy(game)
        names = [
            (s.current_player(), information_state(s), legal_actions(s))
            for s in self.uniform.states
        ]
        self.infosets = InfoSets.from_names(game.num_players(), index.BY_KEY, names)
        lines = np.repeat(np.arange(len(names)), self.infosets.records["count"])
        actions = np.array([a for *_, legal in names for a in legal], np.int64)
        self.cells = lines, actions  # Where each of the sets' actions is in the array.

    def array_of(self, rows: Array) -> Array:
        array = np.zeros(self.uniform.legal_actions_mask.shape)
        array[self.cells] = rows[self.infosets.players :]
        return array


class Orders:
    """Holds an `Order` from its first use on, since it takes a slow walk in Python."""

    _order: Order | None = None

    def of(self, game: pyspiel.Game, tree: Callable[[], Tree | None]) -> Order:
        if self._order is None:
            whole = tree()
            if whole is None:
                raise AttributeError(
                    "A TabularPolicy's arrays need a game that can be walked: use "
                    "action_probabilities(state) or to_dict()."
                )
            uniform = Fixed(whole.infosets, whole.infosets.uniform())
            uniform.by_string(range(game.num_players()))  # Raises if they share one.
            self._order = Order(game)
        return self._order


class Editable:
    """A policy's `Source` once the user has its array, and may write to that."""

    lock = contextlib.nullcontext()

    def __init__(self, order: Order, array: Any) -> None:
        self.infosets = order.infosets
        self.array = np.asarray(array, float)
        self._cells = order.cells
        shape = order.uniform.legal_actions_mask.shape
        if self.array.shape != shape:
            raise ValueError(
                f"action_probability_array must have the shape {shape}, and not "
                f"{self.array.shape}."
            )

    def at(self, x: int) -> Array:
        return self.array[x, self.infosets.legal_actions(x)]

    def fixed(self, growing: bool) -> Fixed:
        sets = self.infosets
        rows = np.append(np.ones(sets.players), self.array[self._cells])
        for x in sets.faulty(rows, _SUM_TOLERANCE)[:1]:
            raise ValueError(
                f"action_probability_array has {self.at(x)[:10]} for the legal actions "
                f"of the {set_name(*sets.name(x))}: make that a distribution."
            )
        return Fixed(sets, sets.tidied(rows))


def of_order(name: str) -> Any:
    return property(lambda policy: getattr(policy._order().uniform, name))
