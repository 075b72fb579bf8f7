"""One run of one solver on one game, as a worker process makes it."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import json
import math
import random
import re
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.flat import evaluation
from open_spiel_localomd._game.inspection import traits
from open_spiel_localomd._game.loading.game_text import GameText
from open_spiel_localomd._measures.exploit import exploit
from open_spiel_localomd._policies.reading import renormalising, rows_on
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import source_digest
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.growing import GrowingLocalOMDSolver
from open_spiel_localomd._solvers.on_form import FormSolver
from open_spiel_localomd._solvers.registry import SOLVERS
from open_spiel_localomd.compare import _budget, _matches, _provenance, _work
from open_spiel_localomd.compare._budget import Mark, OutOfTimeError
from open_spiel_localomd.compare._entrants import (
    AVERAGES,
    BUILT_IN,
    LAST_ITERATES,
    STEPS,
    Entrant,
    grows,
    is_deep_cfr,
    is_neural_peer,
    kind_of,
    linear_programme,
    method_of,
    needs_torch,
)
from open_spiel_localomd.compare._games import walked
from open_spiel_localomd.compare._tasks import generators_kept

# A solver that plays no episodes may visit this many leaves for each episode of the
# budget. That is of the order of the time that outcome sampling takes, and unlike a
# time limit it gives the same run on every machine.
_LEAVES_PER_EPISODE = 5
_EXACT_SPEED_UP = 100  # An exact solver may visit so many times more.
_GROWTHS = 0.2  # The growing solver's iterations, over the root of the episodes.
_EPISODES_PER_SECOND = 100_000  # Roughly, of outcome sampling.
_MOST_EPISODES = 10**9  # What one iteration may be worth, under any budget.
_FIRST_EPISODES = 100
_BOUNDED_AT = (0.1, 0.3, 1.0)  # A bound is dear, so it is found at these shares alone.

_compiled: set[str] = set()


class Measure(NamedTuple):
    name: str
    function: Callable[[Any], Any]
    code: str  # Its signature.


@dataclasses.dataclass(frozen=True)
class Job:
    """One run of one solver on one game, with all that a worker needs for it."""

    game: GameText
    entrant: Entrant
    code: str  # The signature of the entrant's factory.
    seed: int
    learning_rate: float | None
    episodes: float  # The budget. Two of the three may be infinite.
    iterations: float
    seconds: float
    curve: bool  # Evaluate along the way, and not only at the end.
    max_nodes: int
    exploit_episodes: int | None  # None where the tree fits, and NashConv is exact.
    releases: tuple[str, ...]  # What the worker must have.
    last_iterate: bool = False
    measures: tuple[Measure, ...] = ()

    @functools.cached_property
    def key(self) -> str:
        """A digest of all that decides the result."""
        entrant = self.entrant
        facts: list[Any] = [
            [self.game.content or self.game.label, self.game.digest],
            [self.code, entrant.kind, entrant.version],
            [self.seed, self.learning_rate, self.episodes, self.curve, self.max_nodes],
            [self.iterations, self.seconds, self.last_iterate],
            [(measure.name, measure.code) for measure in self.measures],
            self.releases,
        ]
        facts += [module.digest for module in self.game.modules]
        if self.exploit_episodes is not None:
            facts.append([self.exploit_episodes, source_digest()])
        if entrant not in BUILT_IN.values():  # It may use PyTorch where there is one.
            facts.append(_provenance.releases(with_torch=True))
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]

    def __str__(self) -> str:
        rate = "" if self.learning_rate is None else f", rate {self.learning_rate:g}"
        return f"{self.entrant.name} on {self.game.label} (seed {self.seed}{rate})"

    def perform(self) -> dict[str, Any]:
        with _torch_to_itself(self):
            try:
                return _measure(self)
            except OutOfTimeError as error:
                checks.warn(f"There is no result on {self.game.label}: {error}")
                return {"points": []}


@contextlib.contextmanager
def _torch_to_itself(job: Job) -> Iterator[None]:
    """Gives a run that may use PyTorch one thread, and a seeded generator."""
    if not (needs_torch(job.entrant) or sys.modules.get("torch")):
        yield
        return
    from open_spiel_localomd._neural import torch_state

    with torch_state.on_threads(1), torch_state.seeded(job.seed):
        yield


def _parameters(make: Any) -> set[str]:
    """The keywords that a factory takes. One that takes any is given a seed."""
    try:
        parameters = inspect.signature(make).parameters
    except ValueError:  # A class written in C++ has them in its docstring.
        return set(re.findall(r"(\w+): ", getattr(make, "func", make).__init__.__doc__))
    is_open = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
    return set(parameters) | ({"seed"} if is_open else set())


def _build(job: Job) -> tuple[Any, float]:
    """A new solver and its set-up time, on a game object that has no tree yet."""
    make = job.entrant.make
    game = job.game.load()[0]
    if traits.of(game).draws_its_payoffs:
        # Only the object that is scored is that game.
        game = walked(job.game, job.max_nodes)[0]
    parameters = _parameters(make)
    keywords: dict[str, Any] = {}
    if "seed" in parameters:
        keywords["seed"] = job.seed
    if "max_nodes" in parameters or any(make == e.make for e in SOLVERS.values()):
        keywords["max_nodes"] = job.max_nodes
    if job.learning_rate is not None:
        keywords["learning_rate"] = job.learning_rate
    if is_neural_peer(job.entrant):
        keywords["budget"] = int(min(job.episodes, 2**62))
    if make is linear_programme:
        keywords["seconds"] = job.seconds
    random.seed(job.seed)
    np.random.seed(job.seed)
    start = time.perf_counter()
    solver = make(game, **keywords)
    return solver, time.perf_counter() - start


def _trainer(solver: Any) -> Callable[[int], None]:
    if isinstance(solver, Solver):
        return solver.run
    step = method_of(solver, STEPS)
    if step is None or method_of(solver, AVERAGES) is None:
        raise TypeError("A solver needs iteration() and average_policy().")

    def train(iterations: int) -> None:
        for _ in range(iterations):
            step()

    return train


def is_affordable(job: Job) -> bool:
    """Whether the budget allows one iteration of a solver that traverses the tree."""
    game, tree = walked(job.game, job.max_nodes)
    kind = kind_of(job.entrant)
    episodes = min(job.episodes, job.seconds * _EPISODES_PER_SECOND, _MOST_EPISODES)
    if is_deep_cfr(job.entrant):  # It can do with one traversal for each player.
        return _work.leaves_per_iteration("external", game, tree) <= episodes
    if kind == "episodes" or tree is not None or grows(job.entrant):
        return True
    leaves = _work.leaves_per_iteration(kind, game, tree)
    return leaves <= _LEAVES_PER_EPISODE * episodes


def _marks(job: Job, solver: Any, kind: str) -> list[Mark]:
    budget = Mark(job.episodes, job.iterations, job.seconds)
    if job.entrant.make is linear_programme:
        return [budget._replace(amount=1)]
    is_growing = isinstance(solver, GrowingLocalOMDSolver)
    if is_growing and job.episodes < math.inf:
        budget = budget._replace(amount=math.ceil(_GROWTHS * math.sqrt(job.episodes)))
    elif kind != "episodes" and job.episodes < math.inf:
        leaves = _work.leaves_per_iteration(kind, *walked(job.game, job.max_nodes))
        allowed = _LEAVES_PER_EPISODE * job.episodes
        allowed *= _EXACT_SPEED_UP if isinstance(solver, FormSolver) else 1
        budget = budget._replace(amount=math.ceil(allowed / leaves))
    if not job.curve:
        return [budget]
    if job.exploit_episodes is not None and not is_growing:
        return _budget.shares(budget, _BOUNDED_AT)
    return _budget.on_log_scale(budget, _FIRST_EPISODES if kind == "episodes" else 1)


def _score(job: Job, policy: Any) -> tuple[dict[str, Any], Array | None]:
    """A point's fields about NashConv, and the policy on the tree if there is one."""
    game, tree = walked(job.game, job.max_nodes)
    if tree is not None:
        with renormalising():
            rows = rows_on(game, tree, policy, "The policy")
        conv = evaluation.nash_conv(tree, rows)
        return {"nash_conv": conv, "exact": not tree.infosets.num_twins}, rows
    assert job.exploit_episodes is not None
    found = exploit(game, policy, job.exploit_episodes, job.seed)
    bound = {"margin": found.margin, "method": found.method}
    return {"nash_conv": found.mean, "exact": False, **bound}, None


def _extras(job: Job, solver: Any) -> dict[str, Any]:
    """The last iterate's NashConv and the user's measures, where they apply."""
    extras: dict[str, Any] = {"measures": {}}
    last_iterate = method_of(solver, LAST_ITERATES)
    if job.last_iterate and last_iterate is not None:
        extras["last_nash_conv"] = _score(job, last_iterate())[0]["nash_conv"]
    for name, function, _ in job.measures:
        value = function(solver)
        if value is not None and not math.isnan(value):
            extras["measures"][name] = float(value)
    return extras


def _compiled_solver(job: Job) -> tuple[Any, float]:
    """As `_build`. Compiling is neither set-up nor training, so it comes first."""
    solver, setup = _build(job)
    if not isinstance(solver, Solver) or job.entrant.name in _compiled:
        return solver, setup
    solver.iteration()
    _compiled.add(job.entrant.name)
    return _build(job)


def _measure(job: Job) -> dict[str, Any]:
    solver, setup = _compiled_solver(job)
    game, tree = walked(job.game, job.max_nodes)
    kind = kind_of(job.entrant, solver)
    plays = kind == "episodes"
    each = game.num_players() if plays else 1  # The amount in which each player learns.
    average_policy: Any = method_of(solver, AVERAGES)

    def amount(iterations: int) -> int:
        usual = iterations * each
        return int(getattr(solver, "episodes", usual)) if plays else usual

    points = []
    policy = None
    spent, touched = 0, 0.0
    for done in _budget.stops(_marks(job, solver, kind), _trainer(solver), amount):
        seconds = done.seconds
        nodes = getattr(solver, "histories_touched", None)
        if isinstance(solver, GrowingLocalOMDSolver):
            score: dict[str, Any] = {"nash_conv": solver.nash_conv(), "exact": True}
        else:
            start = time.perf_counter()
            policy = average_policy()
            if is_neural_peer(job.entrant):  # Fitting its average network is training.
                seconds += time.perf_counter() - start
            score, rows = _score(job, policy)
            is_counted = nodes is not None or job.entrant.make is linear_programme
            if tree is not None and rows is not None and not is_counted:
                turns = (done.amount - spent) / each
                nodes = touched = touched + turns * _work.visits(kind, tree, rows).sum()
        spent = done.amount
        with generators_kept():
            score |= _extras(job, solver)
        points.append(
            {
                "iterations": done.iterations,
                "episodes": done.amount if plays else None,
                "seconds": seconds,
                "setup_seconds": setup,
                "utility_range": kinds.utility_range(game),
                "nodes": nodes and round(nodes),
                **score,
            }
        )
    if job.exploit_episodes is None or not job.curve:
        return {"points": points}
    final = average_policy() if policy is None else policy
    return {"points": points, "policy": _matches.packed(solver, final)}
