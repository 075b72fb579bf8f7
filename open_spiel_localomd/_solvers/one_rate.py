"""What the solvers that the paper compares itself with have in common."""

from typing import Any, ClassVar

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat.tree import MAX_NODES, Tree
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._solvers.registry import SOLVERS, Entry
from open_spiel_localomd._solvers.tabular import TabularSolver
from open_spiel_localomd._tabular.algorithm import Algorithm
from open_spiel_localomd._tabular.rules import rates
from open_spiel_localomd._tabular.rules.base import EVERYONE
from open_spiel_localomd._tabular.rules.implicit_exploration import ImplicitExploration


class OneRateSolver(TabularSolver):
    """A solver whose one option is η. The other keywords are `LocalOMDSolver`'s."""

    _default_rate: ClassVar[float]
    _needs_tree: ClassVar[bool] = True

    def __init_subclass__(cls, name: str | None = None) -> None:
        super().__init_subclass__()
        if name is not None:
            SOLVERS[name] = Entry(cls, cls, cls._default_rate)

    def __init__(
        self,
        game: pyspiel.Game,
        *,
        seed: int | None = None,
        learning_rate: float | None = None,
        engine: str = "auto",
        driver: str = "auto",
        max_nodes: int = MAX_NODES,
        memory_limit: int | None = None,
        track_regret: bool = False,
    ) -> None:
        super().__init__(
            game, seed=seed, learning_rate=learning_rate, engine=engine, driver=driver,
            max_nodes=max_nodes, memory_limit=memory_limit, track_regret=track_regret,
        )  # fmt: skip

    def _needs(self) -> tuple[dict[str, str], list[str]]:
        own = {type(self).__name__: "use LocalOMDSolver or IXOMDSolver"}
        return (own if self._needs_tree else {}) | super()._needs()[0], []

    def _algorithm(self, tree: Tree | None) -> Algorithm:
        eta = self._settings["learning_rate"] or self._default_rate
        self._settings["learning_rate"] = eta
        return self._at_rate(tree, eta)

    def _at_rate(self, tree: Any, eta: float) -> Algorithm:
        """`tree` is None only for a class that does not need it."""
        raise NotImplementedError


def on_policy(rate: float | Array, **initial: Array) -> Algorithm:
    """One episode a round, from which all learn, at one rate or a rate for each set."""
    part: tuple[float, ...] = rates.PerSet()
    if isinstance(rate, float):
        part = rates.Constant(rate)
    else:
        initial["rate"] = np.clip(rate, rates.LEAST_RATE, rates.GREATEST_RATE)
    return Algorithm(ImplicitExploration(part), [(EVERYONE, 0)], initial=initial)
