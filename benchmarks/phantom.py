"""Exact NashConv on phantom tic-tac-toe, against episodes and seconds."""

import json
import multiprocessing
import tempfile
import warnings
from collections.abc import Iterator
from statistics import median
from typing import Any

import phantom_scorer
import pyspiel
from absl import app, flags
from common import looped, plot_curves, print_table, seconds

from open_spiel_localomd import LocalOMDSolver, exploit

FLAGS = flags.FLAGS
flags.DEFINE_multi_enum("part", ["curves"], ["curves", "exploit"], "What to run.")
flags.DEFINE_integer("seeds", 3, "How many seeds.")
flags.DEFINE_integer("workers", 1, "Runs at a time. With more, seconds are rougher.")
flags.DEFINE_string("plot", None, "Draw the curves into this file.")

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


def curve(name: str, seed: int) -> list[tuple[float, float, int]]:
    """The seconds, the NashConv and the sets at each stop."""
    warnings.simplefilter("ignore")
    label, keywords, stops = RUNS[name]
    game, points, spent, done = pyspiel.load_game(label), [], 0.0, 0
    solver: Any
    if keywords is None:
        solver = pyspiel.OutcomeSamplingMCCFRSolver(game, seed=seed)
        play, entries = looped(solver.run_iteration), mccfr_entries
    else:
        LocalOMDSolver(game, **keywords).run(100)  # Compiles.
        solver = LocalOMDSolver(game, seed=seed, **keywords)
        play, entries = solver.run, our_entries
    for episodes in stops:
        spent, done = spent + seconds(play, (episodes - done) // 2), episodes
        listed = list(entries(solver))
        points.append((spent, phantom_scorer.nash_conv(listed), len(listed)))
    return points


def curves() -> None:
    jobs = [(name, seed) for name in RUNS for seed in range(FLAGS.seeds)]
    with multiprocessing.Pool(FLAGS.workers, maxtasksperchild=1) as pool:
        results = dict(zip(jobs, pool.starmap(curve, jobs, 1), strict=True))
    rows, lines = [], dict[str, list[Any]]()
    for name, (_, _, stops) in RUNS.items():
        seeds = [results[name, seed] for seed in range(FLAGS.seeds)]
        for episodes, at in zip(stops, zip(*seeds, strict=True), strict=True):
            time, conv, sets = map(median, zip(*at, strict=True))
            spread = " ".join(f"{point[1]:.3f}" for point in at)
            rows.append([name, f"{episodes:,}", conv, spread, time, f"{sets:,}"])
            if stops == LONG:
                lines.setdefault(name, []).append((episodes, time, conv))
    heading = ["solver", "episodes", "NashConv", "by seed", "seconds", "sets"]
    print_table(f"Medians of {FLAGS.seeds} seeds", heading, rows)
    if FLAGS.plot:
        plot_curves(FLAGS.plot, "phantom_ttt: 2·10¹⁰ histories", lines)


def exploited(seed: int) -> list[Any]:
    solver = LocalOMDSolver(pyspiel.load_game("phantom_ttt"), seed=seed)
    solver.run(200_000)
    found = exploit(solver.game, solver.average_policy(), episodes=10**6, seed=seed)
    exact = phantom_scorer.nash_conv(our_entries(solver))
    return [seed, exact, found, found.mean / exact]


def main(_: list[str]) -> None:
    if "curves" in FLAGS.part:
        curves()
    if "exploit" in FLAGS.part:
        with multiprocessing.Pool(FLAGS.workers) as pool:
            rows = pool.imap(exploited, range(FLAGS.seeds))
            heading = ["seed", "NashConv", "exploit", "share"]
            print_table("After 200,000 rounds", heading, rows)


if __name__ == "__main__":
    app.run(main)
