"""The solvers that can be compared."""

import dataclasses
import functools
import importlib
import importlib.util
from collections.abc import Callable, Sequence
from typing import Any

import pyspiel
from open_spiel.python.policy import UniformRandomPolicy

from open_spiel_localomd import _neural
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._solvers.growing import GrowingLocalOMDSolver
from open_spiel_localomd._solvers.on_form import FormSolver
from open_spiel_localomd._solvers.registry import SOLVERS
from open_spiel_localomd.compare._points import UNIFORM


@dataclasses.dataclass(frozen=True)
class Entrant:
    """A solver for `compare.run`: one of OpenSpiel's, one of ours, or your own.

    Your own needs `iteration()` and `average_policy()`. It may also count its
    `episodes` and its `histories_touched`, and have a `current_policy()`.

    >>> import functools
    >>> from open_spiel_localomd import LocalOMDSolver
    >>> make = functools.partial(LocalOMDSolver, regularizer="tsallis")
    >>> Entrant("tsallis", make, learning_rate=1.0).name
    'tsallis'

    Attributes:
        name: Its label in the results.
        make: Called as `make(game)`, with `seed=` if it takes one. NumPy's and
            Python's global generators are seeded too.
        learning_rate: If set, `make` is given this as `learning_rate=`, and tuning
            searches a grid around it.
        kind: What an iteration does. "episodes": it plays one for each player, or as
            many as the solver's `episodes` attribute says. "external": it samples all
            but the player's own moves. "full": it walks the tree, and has no seed.
            "auto" knows OpenSpiel's solvers and ours, and takes others for "episodes".
        version: Kept runs are reused while this and `make` stay the same. Change it
            when you change code that `make` only calls.
    """

    name: str
    make: Callable[..., Any]
    learning_rate: float | None = None
    kind: str = "auto"
    version: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not callable(self.make):
            raise TypeError("An Entrant needs a name, and a function of the game.")
        checks.choice("kind", self.kind, ("auto", "episodes", "external", "full"))
        if self.learning_rate is not None:
            checks.positive("learning_rate", self.learning_rate)


# What OpenSpiel's solvers call their step, their result and their last iterate.
STEPS = "iteration", "run_iteration", "evaluate_and_update_policy", "update_sequences"
AVERAGES = "average_policy", "get_avg_policies", "get_policy"
LAST_ITERATES = "current_policy", "get_policies"


def method_of(solver: Any, names: Sequence[str]) -> Callable[[], Any] | None:
    return next((getattr(solver, n) for n in names if hasattr(solver, n)), None)


def kind_of(entrant: Entrant, solver: Any = None) -> str:
    """Until there is a `solver`, "auto" can go only by a factory that is a class."""
    if entrant.kind != "auto":
        return entrant.kind
    factory = getattr(entrant.make, "func", entrant.make)
    made = factory if solver is None else type(solver)
    for each in getattr(made, "__mro__", ()):
        if each in (FormSolver, GrowingLocalOMDSolver):
            return "full"
        if each.__module__.startswith(("pyspiel", "open_spiel.python.algorithms")):
            if "External" in each.__name__:
                return "external"
            return "episodes" if "Outcome" in each.__name__ else "full"
    return "episodes"


def _in_python(module: str, name: str, game: pyspiel.Game) -> Any:
    algorithms = importlib.import_module(f"open_spiel.python.algorithms.{module}")
    return getattr(algorithms, name)(game)


def _python_peer(module: str, name: str) -> Callable[..., Any]:
    return functools.partial(_in_python, module, name)


# Users' pickles name the factories: keep them importable here.
def _outcome_sampling(game: pyspiel.Game, seed: int) -> Any:
    return pyspiel.OutcomeSamplingMCCFRSolver(game, seed=seed)


def _python_outcome_sampling(game: pyspiel.Game) -> Any:
    return _in_python("outcome_sampling_mccfr", "OutcomeSamplingSolver", game)


def _external_sampling(game: pyspiel.Game, seed: int) -> Any:
    return pyspiel.ExternalSamplingMCCFRSolver(game, seed=seed)


def _cfr(game: pyspiel.Game) -> Any:
    return pyspiel.CFRSolver(game)


def _cfr_plus(game: pyspiel.Game) -> Any:
    return pyspiel.CFRPlusSolver(game)


def _mmd(game: pyspiel.Game, learning_rate: float) -> Any:
    """With no magnet, as in OpenSpiel's example of finding a Nash equilibrium."""
    from open_spiel.python.algorithms.mmd_dilated import MMDDilatedEnt

    return MMDDilatedEnt(game, alpha=0, stepsize=learning_rate)


def linear_programme(game: pyspiel.Game, max_nodes: int, seconds: float) -> Any:
    from open_spiel_localomd.compare._linear_programme import LinearProgramme

    return LinearProgramme(game, max_nodes, seconds)


def _neural_peer(name: str, game: pyspiel.Game, seed: int, **settings: Any) -> Any:
    peers = importlib.import_module(f"{__package__}._neural_peers")
    return getattr(peers, name)(game, seed, **settings)


NEURAL_PEERS = {"deep_cfr": "DeepCFR", "nfsp": "NFSP", "escher": "Escher"}


class _Untrained:
    """Uniform play, as a solver."""

    episodes = 0

    def __init__(self, game: pyspiel.Game) -> None:
        self._policy = UniformRandomPolicy(game)  # pyspiel's walks the whole game.

    def iteration(self) -> None:
        pass

    def average_policy(self) -> Any:
        return self._policy


UNTRAINED = Entrant(UNIFORM, _Untrained)
BUILT_IN = {
    entrant.name: entrant
    for entrant in (
        *(Entrant(n, e.make, e.learning_rate) for n, e in sorted(SOLVERS.items())),
        Entrant("mccfr", _outcome_sampling),
        Entrant("mccfr_python", _python_outcome_sampling),
        Entrant("external_sampling", _external_sampling, kind="external"),
        Entrant("cfr", _cfr, kind="full"),
        Entrant("cfr_plus", _cfr_plus, kind="full"),
        Entrant("dcfr", _python_peer("discounted_cfr", "DCFRSolver"), kind="full"),
        Entrant("xfp", _python_peer("fictitious_play", "XFPSolver"), kind="full"),
        Entrant("mmd", _mmd, learning_rate=1.0, kind="full"),
        Entrant("lp", linear_programme, kind="full"),
        *(
            Entrant(n, functools.partial(_neural_peer, c))
            for n, c in NEURAL_PEERS.items()
        ),
    )
}


def is_neural_peer(entrant: Entrant) -> bool:
    return getattr(entrant.make, "func", None) is _neural_peer


def is_deep_cfr(entrant: Entrant) -> bool:
    arguments = getattr(entrant.make, "args", ())
    return is_neural_peer(entrant) and arguments == (NEURAL_PEERS["deep_cfr"],)


def grows(entrant: Entrant) -> bool:
    return getattr(entrant.make, "func", entrant.make) is GrowingLocalOMDSolver


def needs_torch(entrant: Entrant) -> bool:
    return is_neural_peer(entrant) or entrant.make is SOLVERS["deep_localomd"].make


def check_installed(entrant: Entrant) -> None:
    if needs_torch(entrant):
        _neural.require_torch(entrant.name)
    if is_neural_peer(entrant) and importlib.util.find_spec("tree") is None:
        raise ModuleNotFoundError(
            f"{entrant.name} needs dm-tree: run pip install dm-tree.",
            name="tree",
        )


def entrant_for(solver: str | Entrant) -> Entrant:
    if isinstance(solver, Entrant):
        return solver
    if not isinstance(solver, str):
        raise TypeError(f"Wrap your own solver as Entrant(name, make), not {solver!r}.")
    return BUILT_IN[checks.choice("solver", solver.strip(), BUILT_IN)]
