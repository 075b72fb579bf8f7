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
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.flat import evaluation
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.inspection import (
    kinds,
    playouts,
    traits,
)
from open_spiel_localomd._game.loading.game_text import GameText
from open_spiel_localomd._measures.exploit import exploit
from open_spiel_localomd._policies.reading import renormalising, rows_on
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.jit import source_digest
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.registry import SOLVERS
from open_spiel_localomd.compare import _matches, _provenance
from open_spiel_localomd.compare._entrants import (
    BUILT_IN,
    Entrant,
    is_deep_cfr,
    is_neural_peer,
    needs_torch,
)
from open_spiel_localomd.compare._games import walked

# A solver that plays no episodes may visit this many leaves for each episode of the
# budget. That is of the order of the time that outcome sampling takes, and unlike a
# time limit it gives the same run on every machine.
_LEAVES_PER_EPISODE = 5
_POINTS_PER_DECADE = 4
_FIRST_EPISODES = 100
_BOUNDED_AT = (0.1, 0.3, 1.0)  # A bound is dear, so it is found at these shares alone.
_LEAF_SAMPLES = 32

_one_at_a_time = threading.Lock()  # Runs use the global generators, and are timed.
_compiled: set[str] = set()


class Task(Protocol):
    """What a worker is sent: a `Job` or a `Tournament`."""

    @property
    def key(self) -> str: ...

    @property
    def releases(self) -> tuple[str, ...]: ...

    def perform(self) -> dict[str, Any]: ...


@dataclasses.dataclass(frozen=True)
class Job:
    """One run of one solver on one game, with all that a worker needs for it."""

    game: GameText
    entrant: Entrant
    code: str  # The signature of the entrant's factory.
    seed: int
    learning_rate: float | None
    episodes: int
    curve: bool  # Evaluate along the way, and not only at the end.
    max_nodes: int
    exploit_episodes: int | None  # None where the tree fits, and NashConv is exact.
    releases: tuple[str, ...]  # What the worker must have.

    @functools.cached_property
    def key(self) -> str:
        """A digest of all that decides the result."""
        entrant = self.entrant
        facts: list[Any] = [
            [self.game.content or self.game.label, self.game.digest],
            [self.code, entrant.kind, entrant.version],
            [self.seed, self.learning_rate, self.episodes, self.curve, self.max_nodes],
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
            return _measure(self)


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
        keywords["budget"] = job.episodes
    random.seed(job.seed)
    np.random.seed(job.seed)
    start = time.perf_counter()
    solver = make(game, **keywords)
    return solver, time.perf_counter() - start


def _trainer(solver: Any) -> Callable[[int], None]:
    if isinstance(solver, Solver):
        return solver.run
    names = ("iteration", "run_iteration", "evaluate_and_update_policy")
    steps = [getattr(solver, name) for name in names if hasattr(solver, name)]
    if not steps or not hasattr(solver, "average_policy"):
        raise TypeError("A solver needs iteration() and average_policy().")

    def train(iterations: int, step: Callable[[], None] = steps[0]) -> None:
        for _ in range(iterations):
            step()

    return train


def leaves_per_iteration(kind: str, game: pyspiel.Game, tree: Tree | None) -> float:
    """The leaves that an iteration visits, under uniform play if it samples."""
    if tree is None:
        return math.inf if kind == "full" else _sampled_leaves(game)
    if kind == "full":
        return int((tree.nodes["count"] == 0).sum()) * tree.infosets.players
    counting = dataclasses.replace(tree, returns=np.ones_like(tree.returns))
    return evaluation.linearise(counting, tree.infosets.uniform())[1].sum()


def _sampled_leaves(game: pyspiel.Game) -> float:
    """Knuth's estimate: the product of a player's numbers of actions on a playout."""
    draw = random.Random(0).random
    total = 0.0
    for _ in range(_LEAF_SAMPLES):
        products = [1.0] * game.num_players()
        for state in playouts.playout(game, draw):
            player = playouts.mover(state)
            if player >= 0:
                products[player] *= len(state.legal_actions())
        total += sum(products)
    return total / _LEAF_SAMPLES


def is_affordable(job: Job) -> bool:
    """Whether the budget allows one iteration of a solver that traverses the tree."""
    if is_deep_cfr(job.entrant):  # It can do with one traversal for each player.
        game, tree = walked(job.game, job.max_nodes)
        return leaves_per_iteration("external", game, tree) <= job.episodes
    if job.entrant.kind == "episodes" or job.exploit_episodes is None:
        return True
    leaves = leaves_per_iteration(job.entrant.kind, *walked(job.game, job.max_nodes))
    return leaves <= _LEAVES_PER_EPISODE * job.episodes


def _marks(job: Job) -> list[int]:
    """Where to evaluate, on a log scale: at episodes, or else at iterations."""
    first = _FIRST_EPISODES
    budget = job.episodes
    if job.entrant.kind != "episodes":
        leaves = leaves_per_iteration(
            job.entrant.kind, *walked(job.game, job.max_nodes)
        )
        first = 1
        budget = math.ceil(_LEAVES_PER_EPISODE * budget / leaves)
    if not job.curve:
        return [budget]
    if job.exploit_episodes is not None:
        return [round(share * budget) for share in _BOUNDED_AT]
    count = math.ceil(_POINTS_PER_DECADE * math.log10(budget / first))
    return [
        *(round(first * 10 ** (i / _POINTS_PER_DECADE)) for i in range(count)),
        budget,
    ]


def _score(job: Job, policy: Any) -> dict[str, Any]:
    game, tree = walked(job.game, job.max_nodes)
    score: dict[str, Any] = {"utility_range": kinds.utility_range(game)}
    if tree is not None:
        with renormalising():
            rows = rows_on(game, tree, policy, "The average policy")
        conv = evaluation.nash_conv(tree, rows)
        return score | {"nash_conv": conv, "exact": not tree.infosets.num_twins}
    assert job.exploit_episodes is not None
    found = exploit(game, policy, job.exploit_episodes, job.seed)
    bound = {"margin": found.margin, "method": found.method}
    return score | {"nash_conv": found.mean, "exact": False, **bound}


def _stops(job: Job, solver: Any) -> Iterator[tuple[int, int | None, float]]:
    """Trains, and yields the iterations, episodes and seconds at each mark."""
    train = _trainer(solver)
    plays = job.entrant.kind == "episodes"
    players = walked(job.game, job.max_nodes)[0].num_players()
    done = episodes = 0
    seconds = 0.0
    for mark in _marks(job):
        before = done
        while True:  # The episodes of an iteration may vary, so judge the goal again.
            goal = _goal(mark, done, spent=episodes if plays else done)
            if goal <= done:
                break
            start = time.perf_counter()
            train(goal - done)
            seconds += time.perf_counter() - start
            done = goal
            episodes = int(getattr(solver, "episodes", done * players))
        if done > before:
            yield done, episodes if plays else None, seconds


def _goal(mark: int, done: int, spent: int) -> int:
    """The iterations that stay within a mark, at the pace of those done so far."""
    return min(mark * done // max(spent, done), 2 * done) if done else 1


def _measure(job: Job) -> dict[str, Any]:
    solver, setup = _build(job)
    if isinstance(solver, Solver) and job.entrant.name not in _compiled:
        solver.iteration()  # Compiling is neither set-up nor training: start again.
        _compiled.add(job.entrant.name)
        solver, setup = _build(job)
    points = []
    for done, episodes, seconds in _stops(job, solver):
        start = time.perf_counter()
        policy = solver.average_policy()
        if is_neural_peer(job.entrant):  # Fitting the average network is training.
            seconds += time.perf_counter() - start
        progress = {"iterations": done, "episodes": episodes, "seconds": seconds}
        points.append({**progress, "setup_seconds": setup, **_score(job, policy)})
    if job.exploit_episodes is None or not job.curve:
        return {"points": points}
    return {"points": points, "policy": _matches.packed(solver, policy)}


def execute(task: Task) -> dict[str, Any]:
    """The task's result, or {"error": why it failed}."""
    try:
        if not set(task.releases) <= set(_provenance.releases(with_torch=True)):
            raise ValueError(f"The worker has other versions: install {task.releases}.")
        with _one_at_a_time, checks.no_warnings(), memo.unchanging():
            return task.perform()
    except (Exception, SystemExit) as error:
        return failure(error)


def failure(error: BaseException) -> dict[str, Any]:
    return {"error": f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"}
