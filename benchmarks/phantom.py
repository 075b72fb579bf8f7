"""Exact NashConv on phantom tic-tac-toe, beside MCCFR's."""

import itertools
import json
import multiprocessing
import tempfile
import warnings
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import phantom_scorer
import pyspiel
from absl import app, flags
from common import Player, looped, print_table

from open_spiel_localomd import LocalOMDSolver

FLAGS = flags.FLAGS
flags.DEFINE_integer("seeds", 3, "How many seeds.")
flags.DEFINE_integer("workers", 1, "Runs at a time.")

STOPS = 10**6, 10**7  # Episodes.
NAMES = "MCCFR", "LocalOMD"


def our_entries(solver: LocalOMDSolver) -> Iterator[phantom_scorer.Entry]:
    with tempfile.TemporaryDirectory() as folder:
        solver.average_policy().save(f"{folder}/policy.json")
        with open(f"{folder}/policy.json", encoding="utf-8") as file:
            table = json.load(file)["policy"]
    for player, sets in table.items():
        for string, odds in sets.items():
            yield int(player), string, {int(a): p for a, p in odds.items()}


def mccfr_entries(solver: Any) -> Iterator[phantom_scorer.Entry]:
    """Its table can be listed only from its pickled state."""
    fields = solver.__getstate__().partition("[SolverValuesTable]\n")[2].split("<~>")
    policy = solver.average_policy()
    for string in fields[:-1:2]:
        owner = string[1] if string[0] == "P" else string[12:13]
        for player in [int(owner)] if owner else (0, 1):  # The roots share a string.
            yield player, string, dict(policy.get_state_policy(string))


def start(name: str, seed: int) -> tuple[Player, Callable[[], list[Any]]]:
    """A run's way to play rounds, and to list its policy."""
    warnings.simplefilter("ignore")
    game = pyspiel.load_game("phantom_ttt")
    if name == "MCCFR":
        peer = pyspiel.OutcomeSamplingMCCFRSolver(game, seed=seed)
        return looped(peer.run_iteration), lambda: list(mccfr_entries(peer))
    solver = LocalOMDSolver(game, seed=seed)
    return solver.run, lambda: list(our_entries(solver))


def curve(name: str, seed: int) -> list[tuple[float, int]]:
    """The NashConv and the sets at each stop."""
    (play, entries), points = start(name, seed), []
    for done, episodes in itertools.pairwise((0, *STOPS)):
        play((episodes - done) // 2)
        points.append((phantom_scorer.nash_conv(listed := entries()), len(listed)))
    return points


def main(_: list[str]) -> None:
    jobs = [(name, seed) for name in NAMES for seed in range(FLAGS.seeds)]
    with multiprocessing.Pool(FLAGS.workers, maxtasksperchild=1) as pool:
        results = dict(zip(jobs, pool.starmap(curve, jobs, 1), strict=True))
    rows = []
    for name in NAMES:
        seeds = [results[name, seed] for seed in range(FLAGS.seeds)]
        for episodes, at in zip(STOPS, zip(*seeds, strict=True), strict=True):
            conv, sets = map(median, zip(*at, strict=True))
            spread = " ".join(f"{point[0]:.3f}" for point in at)
            rows.append([name, f"{episodes:,}", conv, spread, f"{sets:,}"])
    heading = ["solver", "episodes", "NashConv", "by seed", "sets"]
    print_table(f"Medians of {FLAGS.seeds} seeds", heading, rows)


if __name__ == "__main__":
    app.run(main)
