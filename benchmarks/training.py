"""Trains networks to a budget, and keeps them, so that benchmarks share their runs."""

import math
import time
from pathlib import Path
from typing import Any, NamedTuple

from network_games import load

import open_spiel_localomd as osl


class Budget(NamedTuple):
    """Training ends with the round that reaches any of these."""

    episodes: float = math.inf
    seconds: float = math.inf  # Of the processor.

    def is_reached(self, spent: "Budget") -> bool:
        return any(used >= limit for used, limit in zip(spent, self, strict=True))

    def allows(self, spent: "Budget") -> bool:
        """Whether a run has not gone on past this budget."""
        return all(
            used <= 1.01 * limit for used, limit in zip(spent, self, strict=True)
        )


def _train(solver: Any, spent: Budget, budget: Budget) -> Budget:
    solver.run(0)
    start = time.process_time() - spent.seconds
    while not budget.is_reached(spent):
        solver.iteration()
        seconds = round(time.process_time() - start, 2)
        spent = Budget(episodes=solver.episodes, seconds=seconds)
    return spent


def trained(
    name: str, budget: Budget, folder: str, seed: int = 0, **keywords: Any
) -> tuple[osl.NetworkPolicy, Budget]:
    """The average policy, and what it has cost. It goes on from any shorter run."""
    game = load(name)
    words = [name, f"seed={seed}", *(f"{k}={v}"[:80] for k, v in keywords.items())]
    runs = Path(folder, " ".join(words))
    runs.mkdir(parents=True, exist_ok=True)
    kept = {
        Budget(*map(float, path.stem.split())): path for path in runs.glob("*.ckpt")
    }
    spent = max(filter(budget.allows, kept), default=Budget(0, 0))
    if spent in kept:
        solver = osl.load(kept[spent], game)
    else:
        solver = osl.DeepLocalOMDSolver(game, seed=seed, **keywords)
    if not budget.is_reached(spent):
        spent = _train(solver, spent, budget)
        solver.save(runs / f"{' '.join(map(str, spent))}.ckpt")
    policy = solver.average_policy()
    assert isinstance(policy, osl.NetworkPolicy)
    return policy, spent
