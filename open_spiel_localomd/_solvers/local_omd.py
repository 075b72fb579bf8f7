"""LocalOMD: mirror descent under a fixed sampling policy."""

import functools
from collections.abc import Callable
from typing import Any, Self

import pyspiel

from open_spiel_localomd._engines.hooks import Refresh
from open_spiel_localomd._engines.table import MEMORY_LIMIT
from open_spiel_localomd._engines.user_rate import UserRate, Visit
from open_spiel_localomd._game.tree import MAX_NODES, Tree
from open_spiel_localomd._solvers import composition
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.options import SWITCHES, Options
from open_spiel_localomd._solvers.training import Recipe

# The keywords under which the solver is the published algorithm.
PAPER: dict[str, Any] = {"baseline": None, **dict.fromkeys(SWITCHES, False)}


class LocalOMDSolver(Solver, name="localomd"):
    """LocalOMD, in the place of OpenSpiel's `OutcomeSamplingSolver`.

    A round gives each player one episode, in which it follows a fixed sampling
    policy against the others' current policies, and then takes a mirror step at each
    of its decisions. The defaults add variance reduction that the paper's theorems
    do not cover; `paper` leaves it out.

    >>> solver = LocalOMDSolver(pyspiel.load_game("kuhn_poker"), seed=0)
    >>> for _ in range(10_000):
    ...     solver.iteration()
    >>> solver.nash_conv() < 0.02
    True

    Args:
        game: A turn-based game with information-state strings.
        seed: If None, it is drawn from NumPy's global generator.
        rate: How each set's rate falls: "variance", "adaptive", "count", "optimal",
            or a function from a `Visit` to the next rate.
        learning_rate: The constant η. Each `rate` has its own default.
        budget: The rounds T from which "optimal" derives the theorem's η, unless
            `learning_rate` is given.
        sampling: "auto", "balanced", "uniform" or a policy that is positive
            everywhere. "auto" is balanced on the tree; online it is uniform, then
            leans towards the larger subtrees at each refresh.
        baseline: "auto", "history", "infoset" or None. None scales losses to [0, 1],
            and turns off the four switches below unless they are given.
        refresh: Mix the average policy into the sampler at rounds 1000, 2000, 4000,
            ... By default only for the online engine's "auto" sampler.
        optimistic: Step as if recent losses will recur. On by default.
        stratified: Spread each node's draws evenly. On by default on the tree engine.
        weighted_average: Give round t the weight √t. On by default.
        regularizer: "entropy", "tsallis" or "euclidean".
        initial_policy: "uniform", "balanced" or a policy that is positive everywhere.
        updates: "alternating", or "simultaneous" as in Algorithm 1.
        engine: "tree", "online", or "auto" for the tree if it fits `max_nodes`.
        max_nodes: The most histories that may be walked into a tree.
        memory_limit: The bytes that the tables may hold.
        track_regret: Measure `regrets()`, at a pass over the tree each round.

    Reference: Fiegel, Ménard, Kozuno, Munos, Perchet and Valko, "Local and adaptive
    mirror descents in extensive-form games", 2023.
    """

    def __init__(
        self,
        game: pyspiel.Game,
        *,
        seed: int | None = None,
        rate: str | Callable[[Visit], float] = "variance",
        learning_rate: float | None = None,
        budget: int | None = None,
        sampling: Any = "auto",
        baseline: str | None = "auto",
        refresh: bool | None = None,
        optimistic: bool | None = None,
        stratified: bool | None = None,
        weighted_average: bool | None = None,
        regularizer: str = "entropy",
        initial_policy: Any = "uniform",
        updates: str = "alternating",
        engine: str = "auto",
        max_nodes: int = MAX_NODES,
        memory_limit: int = MEMORY_LIMIT,
        track_regret: bool = False,
    ) -> None:
        options = Options(
            rate=rate,
            learning_rate=learning_rate,
            budget=budget,
            sampling=sampling,
            baseline=baseline,
            refresh=refresh,
            regularizer=regularizer,
            initial_policy=initial_policy,
            updates=updates,
            optimistic=optimistic,
            stratified=stratified,
            weighted_average=weighted_average,
        )
        own = UserRate(rate, options.learning_rate or 1.0) if callable(rate) else None

        def make_recipe(tree: Tree | None) -> Recipe:
            resolved = options.resolved(on_tree=tree is not None)
            return composition.recipe(resolved, game, tree, own and own.part)

        self._start(
            game,
            make_recipe,
            options.needs_tree(),
            seed=seed,
            engine=engine,
            max_nodes=max_nodes,
            memory_limit=memory_limit,
            track_regret=track_regret,
        )
        table = self._training.table
        if self.settings["refresh"]:
            base = functools.partial(
                composition.base_sampler, table, self.settings["sampling"]
            )
            self._hooks.append(Refresh(table, base))
        if own is not None:
            own.table = table
            self._hooks.append(own)

    @classmethod
    def paper(
        cls,
        game: pyspiel.Game,
        rate: str | Callable[[Visit], float] = "adaptive",
        **keywords: Any,
    ) -> Self:
        """The algorithm exactly as published.

        That is: no baseline, losses in [0, 1], simultaneous updates, a fixed
        sampler, independent draws and the plain average. Other keywords are the
        constructor's, and `updates="alternating"` may be asked for.

        >>> game = pyspiel.load_game("kuhn_poker")
        >>> solver = LocalOMDSolver.paper(game, "optimal", budget=100_000, seed=0)
        >>> solver.run(100_000)
        >>> solver.nash_conv() < 0.2
        True

        Reference: Fiegel et al. 2023, Algorithms 1 and 2.
        """
        for name, value in PAPER.items():
            if keywords.get(name) not in (value, None):
                raise ValueError(
                    f"{name}={keywords[name]!r} is not in the published algorithm: "
                    "leave it out, or use LocalOMDSolver itself."
                )
        return cls(game, rate=rate, **{"updates": "simultaneous", **keywords, **PAPER})
