"""Trains a default solver for network_speed.py. It must run on earlier releases too."""

import argparse
import os
import resource
import sys
import time
import warnings
from typing import Any, NamedTuple

import open_spiel_localomd as osl


class Turn(NamedTuple):
    episodes_a_second: float
    decisions_a_second: float
    peak_megabytes: float


def take_turns(solver: Any) -> None:
    """Trains for the seconds on each line of input, and answers with a `Turn`."""
    decisions = []
    learn = solver._learner.learn

    def counting(batch: Any, *rest: Any) -> None:
        if hasattr(batch, "is_played"):  # Earlier releases are not counted.
            decisions.append(batch.is_played.sum())
        learn(batch, *rest)

    solver._learner.learn = counting
    solver.iteration()
    for line in sys.stdin:
        decisions.clear()
        before = solver.episodes
        start = time.perf_counter()
        while time.perf_counter() - start < float(line):
            solver.iteration()
        spent = time.perf_counter() - start
        turn = Turn(
            episodes_a_second=(solver.episodes - before) / spent,
            decisions_a_second=sum(decisions) / spent,
            peak_megabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000,
        )
        print(*turn, flush=True)


def print_speed(solver: Any, rounds: int) -> None:
    solver.run(0)  # This waits for any helper to start.
    solver.run(rounds // 3)
    before = solver.episodes
    start = time.perf_counter()
    solver.run(rounds)
    if os.environ.get("RANK", "0") == "0":
        print((solver.episodes - before) / (time.perf_counter() - start))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("game")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--rounds", type=int, help="Time these, and take no turns.")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    game = osl.load_game(given.game)
    solver = osl.DeepLocalOMDSolver(game, seed=0, threads=given.threads)
    if given.rounds:
        print_speed(solver, given.rounds)
    else:
        take_turns(solver)


if __name__ == "__main__":
    main()
