"""Exact NashConv on phantom tic-tac-toe, against episodes and seconds."""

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
from common import Player, looped, plot_curves, print_table, seconds

from open_spiel_localomd import LocalOMDSolver, exploit

FLAGS = flags.FLAGS
flags.DEFINE_multi_enum(
    "part", ["curves"], ["curves", "plot", "exploit"], "What to run."
)
flags.DEFINE_integer("seeds", 3, "How many seeds.")
flags.DEFINE_integer("workers", 1, "Runs at a time, where none is timed.")
flags.DEFINE_string("plot", "phantom.png", "Where --part=plot draws.")

TURN = 20_000  # Episodes.
SHORT, LONG = (10**5, 10**6), (10**5, 10**6, 10**7)
# The game, our keywords or None for MCCFR, and the episodes at which to score.
RUNS: dict[str, tuple[str, dict[str, Any] | None, tuple[int, ...]]] = {
    "MCCFR": ("phantom_ttt", None, LONG),
    "LocalOMD": ("phantom_ttt", {}, LONG),
    "LocalOMD, observations": ("phantom_ttt", {"abstraction": "observation"}, LONG),
    "LocalOMD, two threads": ("phantom_ttt", {"threads": 2}, SHORT[1:]),
    "MCCFR, phantom_ttt_ir": ("phantom_ttt_ir", None, SHORT[1:]),
    "LocalOMD, phantom_ttt_ir": ("phantom_ttt_ir", {}, SHORT[1:]),
}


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
    label, keywords, _ = RUNS[name]
    game = pyspiel.load_game(label)
    if keywords is None:
        peer = pyspiel.OutcomeSamplingMCCFRSolver(game, seed=seed)
        return looped(peer.run_iteration), lambda: list(mccfr_entries(peer))
    LocalOMDSolver(game, **keywords).run(100)  # Compiles.
    solver = LocalOMDSolver(game, seed=seed, **keywords)
    return solver.run, lambda: list(our_entries(solver))


def curve(name: str, seed: int) -> list[tuple[float, int]]:
    """The NashConv and the sets at each stop."""
    (play, entries), points = start(name, seed), []
    for done, episodes in itertools.pairwise((0, *RUNS[name][2])):
        play((episodes - done) // 2)
        points.append((phantom_scorer.nash_conv(listed := entries()), len(listed)))
    return points


def plot() -> None:
    """One seed of each solver in one process, in short turns taken in rotation."""
    runs = {name: start(name, 0) for name in ("MCCFR", "LocalOMD")}
    spent, lines = dict.fromkeys(runs, 0.0), {name: list[Any]() for name in runs}
    for episodes in range(TURN, LONG[-1] + 1, TURN):
        for name, (play, entries) in runs.items():
            spent[name] += seconds(play, TURN // 2)
            if episodes in LONG:
                conv = phantom_scorer.nash_conv(entries())
                lines[name].append((episodes, spent[name], conv))
    rows = [[name, *point] for name, points in lines.items() for point in points]
    print_table("Side by side", ["solver", "episodes", "seconds", "NashConv"], rows)
    plot_curves(FLAGS.plot, "phantom_ttt: 2·10¹⁰ histories", "a win is 1", lines)


def curves() -> None:
    jobs = [(name, seed) for name in RUNS for seed in range(FLAGS.seeds)]
    with multiprocessing.Pool(FLAGS.workers, maxtasksperchild=1) as pool:
        results = dict(zip(jobs, pool.starmap(curve, jobs, 1), strict=True))
    rows = []
    for name, (_, _, stops) in RUNS.items():
        seeds = [results[name, seed] for seed in range(FLAGS.seeds)]
        for episodes, at in zip(stops, zip(*seeds, strict=True), strict=True):
            conv, sets = map(median, zip(*at, strict=True))
            spread = " ".join(f"{point[0]:.3f}" for point in at)
            rows.append([name, f"{episodes:,}", conv, spread, f"{sets:,}"])
    heading = ["solver", "episodes", "NashConv", "by seed", "sets"]
    print_table(f"Medians of {FLAGS.seeds} seeds", heading, rows)


def exploited(seed: int) -> list[Any]:
    solver = LocalOMDSolver(pyspiel.load_game("phantom_ttt"), seed=seed)
    solver.run(200_000)
    found = exploit(solver.game, solver.average_policy(), episodes=10**6, seed=seed)
    exact = phantom_scorer.nash_conv(our_entries(solver))
    return [seed, exact, found, found.mean / exact]


def main(_: list[str]) -> None:
    if "curves" in FLAGS.part:
        curves()
    if "plot" in FLAGS.part:
        plot()
    if "exploit" in FLAGS.part:
        with multiprocessing.Pool(FLAGS.workers) as pool:
            rows = pool.imap(exploited, range(FLAGS.seeds))
            heading = ["seed", "NashConv", "exploit", "share"]
            print_table("After 200,000 rounds", heading, rows)


if __name__ == "__main__":
    app.run(main)
