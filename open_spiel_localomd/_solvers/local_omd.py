"""LocalOMD: mirror descent under a fixed sampling policy."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import pyspiel

from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._rules import rates
from open_spiel_localomd._rules.rates import RATES
from open_spiel_localomd._rules.regularizers import REGULARIZERS
from open_spiel_localomd._solvers import keywords, tabular
from open_spiel_localomd._solvers.keywords import Keyword
from open_spiel_localomd._solvers.registry import SOLVERS, Entry
from open_spiel_localomd._tabular.algorithm import Algorithm
from open_spiel_localomd._tabular.runs import composition, samplers
from open_spiel_localomd._tabular.runs.engine_choice import Needs
from open_spiel_localomd._tabular.user_rate import Visit

_SWITCHES = ("refresh", "optimistic", "stratified", "weighted_average")
# The keywords under which the solver is the published algorithm.
PAPER: dict[str, Any] = {"baseline": None, **dict.fromkeys(_SWITCHES, False)}
_KEYWORDS = {
    **tabular.KEYWORDS,
    "rate": Keyword(
        str,
        "How each information set's rate falls. A function maps a Visit to the next.",
        (*rates.RATES, "optimal"),
        default="variance",
        takes="function",
        needs_tree={"optimal": "use rate='adaptive' or 'variance'"},
    ),
    "budget": keywords.count(
        "The rounds from which the optimal rate derives the theorem's η, unless "
        "learning_rate is given."
    ),
    "sampling": Keyword(
        str,
        "The policy that a learner explores with, which must be positive everywhere. "
        "auto is balanced on the tree. Online it starts uniform, and at each refresh "
        "leans towards the current policy and the larger subtrees.",
        ("auto", "balanced", "uniform"),
        default="auto",
        takes="policy",
        needs_tree={"balanced": "use sampling='auto' or 'uniform'"},
    ),
    "baseline": Keyword(
        str,
        "The guess at each action's loss that reduces its noise. none scales losses to "
        "[0, 1], and turns off the next four switches unless they are given.",
        ("auto", "history", "growing", "infoset", None),
        default="auto",
        needs_tree={"history": "use baseline='infoset' or 'growing'"},
    ),
    "refresh": keywords.switch(
        "Let the sampler follow what has been learned, at set rounds. By default it "
        "is on only for the online engine's auto sampler."
    ),
    "optimistic": keywords.switch(
        "Step as if recent losses will recur. On by default."
    ),
    "stratified": keywords.switch(
        "Spread each history's draws evenly. On by default where there is a tree."
    ),
    "weighted_average": keywords.switch(
        "Give later rounds more weight. On by default."
    ),
    "regularizer": Keyword(
        str, "The mirror step's geometry.", tuple(REGULARIZERS), default="entropy"
    ),
    "initial_policy": Keyword(
        str,
        "The policy that training starts from.",
        ("uniform", "balanced"),
        default="uniform",
        takes="policy",
        needs_tree={"balanced": "use initial_policy='uniform'"},
    ),
    "updates": Keyword(
        str,
        "When players learn within a round. Algorithm 1 is simultaneous.",
        ("alternating", "simultaneous"),
        default="alternating",
    ),
    "abstraction": Keyword(
        str,
        "Let states with one string share one policy. There is then no guarantee.",
        (None, "observation"),
        takes="function",
    ),
    "threads": keywords.THREADS,
}


class LocalOMDSolver(tabular.TabularSolver):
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

    The game must be turn-based. Without information-state strings it needs an
    `abstraction`.

    Reference: Fiegel, Ménard, Kozuno, Munos, Perchet and Valko, "Local and adaptive
    mirror descents in extensive-form games", 2023.
    """

    _KEYWORDS = _KEYWORDS

    def _needs(self) -> Needs:
        settings = self._settings
        if settings["budget"] is not None and settings["rate"] != "optimal":
            raise ValueError("budget only sets η for rate='optimal': leave it out.")
        if settings["rate"] == "optimal" and settings["refresh"]:
            raise ValueError(
                "rate='optimal' is computed from a sampler that never changes: choose "
                "another rate, or refresh=False."
            )
        tree, online = super()._needs()
        if settings["stratified"] and _baseline(settings, on_tree=False) != "growing":
            tree["stratified=True"] = "leave out stratified, or use baseline='growing'"
        if settings["abstraction"] is not None:
            online.append("abstraction")
        if settings["baseline"] == "growing":
            online.append("baseline='growing'")
        return Needs(tree, online)

    def _algorithm(self, tree: Tree | None) -> Algorithm:
        game = self._game
        settings = self._settings
        on_tree = tree is not None
        rate = settings["rate"]
        # No tree grows in a game with its own randomness.
        if settings["baseline"] == "auto" and self._traits.has_own_randomness:
            settings["baseline"] = "growing" if settings["stratified"] else "infoset"
        baseline = settings["baseline"] = _baseline(settings, on_tree)
        ours = baseline is not None  # No baseline means the paper's other ways too.
        automatic = {
            "refresh": ours and not on_tree and settings["sampling"] == "auto",
            "optimistic": ours,
            "stratified": (ours and on_tree) or baseline == "growing",
            "weighted_average": ours,
        }
        settings |= {
            name: on for name, on in automatic.items() if settings[name] is None
        }
        if settings["sampling"] == "auto" and (on_tree or not settings["refresh"]):
            settings["sampling"] = "balanced" if on_tree else "uniform"
        if settings["learning_rate"] is None and settings["budget"] is None:
            known = isinstance(rate, str) and rate in RATES
            settings["learning_rate"] = RATES[rate]().eta if known else 1.0
        if tree is not None:
            settings |= samplers.as_tables(game, tree, settings)
        return composition.compose(
            game, settings, tree, self._traits.is_two_player_constant_sum
        )

    @classmethod
    def paper(
        cls,
        game: pyspiel.Game,
        rate: str | Callable[[Visit], float] = "adaptive",
        **others: Any,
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
            if others.get(name) not in (value, None):
                raise ValueError(
                    f"{name}={others[name]!r} is not in the published algorithm: "
                    "leave it out, or use LocalOMDSolver itself."
                )
        return cls(game, rate=rate, **{"updates": "simultaneous", **others, **PAPER})


def _baseline(settings: Mapping[str, Any], on_tree: bool) -> str | None:
    if settings["baseline"] != "auto":
        return settings["baseline"]
    if on_tree:
        return "history"
    if settings["abstraction"] is not None:  # Memory is to follow the keys alone.
        return "infoset"
    return "growing"


SOLVERS["localomd"] = Entry(LocalOMDSolver, RATES["variance"]().eta)
SOLVERS["localomd_paper"] = Entry(LocalOMDSolver.paper, RATES["adaptive"]().eta)
