"""What the solvers that the paper compares itself with have in common."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import pyspiel

from open_spiel_localomd._engines.protocol import Method
from open_spiel_localomd._engines.table import MEMORY_LIMIT
from open_spiel_localomd._game.tree import MAX_NODES, Tree
from open_spiel_localomd._jit import Array
from open_spiel_localomd._rules import rates
from open_spiel_localomd._rules.base import EVERYONE
from open_spiel_localomd._rules.implicit_exploration import ImplicitExploration
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.options import checked_rate
from open_spiel_localomd._solvers.training import Recipe


class Rival(Solver):
    """A solver whose one option is η. The other keywords are `LocalOMDSolver`'s."""

    _default_rate: ClassVar[float]
    _needs_tree: ClassVar[bool] = True

    def __init__(
        self,
        game: pyspiel.Game,
        *,
        seed: int | None = None,
        learning_rate: float | None = None,
        engine: str = "auto",
        max_nodes: int = MAX_NODES,
        memory_limit: int = MEMORY_LIMIT,
        track_regret: bool = False,
    ) -> None:
        eta = checked_rate(
            self._default_rate if learning_rate is None else learning_rate
        )

        def make_recipe(tree: Tree | None) -> Recipe:
            recipe = self._recipe(tree, eta)
            return dataclasses.replace(recipe, settings={"learning_rate": eta})

        remedy = {type(self).__name__: "use LocalOMDSolver or IXOMDSolver"}
        self._start(
            game,
            make_recipe,
            remedy if self._needs_tree else {},
            seed=seed,
            engine=engine,
            max_nodes=max_nodes,
            memory_limit=memory_limit,
            track_regret=track_regret,
        )

    def _recipe(self, tree: Any, eta: float) -> Recipe:
        """`tree` is None only for a class that does not need it."""
        raise NotImplementedError


def on_policy(rate: float | Array, **arrays: Array) -> Recipe:
    """One episode a round, from which all learn, at one rate or a rate for each set."""
    part: tuple[float, ...] = rates.PerSet()
    if isinstance(rate, float):
        part = rates.Constant(rate)
    else:
        arrays["rate"] = np.clip(rate, rates.LEAST_RATE, rates.GREATEST_RATE)
    return Recipe(Method(ImplicitExploration(part), [(EVERYONE, 0)]), arrays=arrays)
