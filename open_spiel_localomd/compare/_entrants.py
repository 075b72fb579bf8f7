"""The solvers that can be compared."""

import dataclasses
import functools
import importlib
import importlib.util
from collections.abc import Callable
from typing import Any

import pyspiel
from open_spiel.python.policy import UniformRandomPolicy

from open_spiel_localomd import _neural
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._solvers.registry import SOLVERS
from open_spiel_localomd.compare._results import UNIFORM


@dataclasses.dataclass(frozen=True)
class Entrant:
    """A solver for `compare.run`: anything with `iteration()` and `average_policy()`.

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
        version: Kept runs are reused while this and `make` stay the same. Change it
            when you change code that `make` only calls.
    """

    name: str
    make: Callable[..., Any]
    learning_rate: float | None = None
    kind: str = "episodes"
    version: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not callable(self.make):
            raise TypeError("An Entrant needs a name, and a function of the game.")
        checks.choice("kind", self.kind, ("episodes", "external", "full"))
        if self.learning_rate is not None:
            checks.positive("learning_rate", self.learning_rate)


def _outcome_sampling(game: pyspiel.Game, seed: int) -> Any:
    return pyspiel.OutcomeSamplingMCCFRSolver(game, seed=seed)


def _python_outcome_sampling(game: pyspiel.Game) -> Any:
    name = "open_spiel.python.algorithms.outcome_sampling_mccfr"
    return importlib.import_module(name).OutcomeSamplingSolver(game)


def _external_sampling(game: pyspiel.Game, seed: int) -> Any:
    return pyspiel.ExternalSamplingMCCFRSolver(game, seed=seed)


def _cfr_plus(game: pyspiel.Game) -> Any:
    return pyspiel.CFRPlusSolver(game)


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
        *(
            Entrant(n, e.make, e.learning_rate, "episodes" if e.samples else "full")
            for n, e in sorted(SOLVERS.items())
        ),
        Entrant("mccfr", _outcome_sampling),
        Entrant("mccfr_python", _python_outcome_sampling),
        Entrant("external_sampling", _external_sampling, kind="external"),
        Entrant("cfr_plus", _cfr_plus, kind="full"),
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
