"""ExactLocalOMDSolver beside the variants of CFR, a linear programme and OpenSpiel."""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyspiel
from absl import app, flags
from common import looped, print_table, ratio, seconds
from exact_games import TWELVE, UNSEEN, load, poker

import open_spiel_localomd as osl
from open_spiel_localomd import compare
from open_spiel_localomd._exact.cfr import VARIANTS
from open_spiel_localomd.compare._linear_programme import LinearProgramme

OURS = "exact_localomd"
ITERATIONS = 3000
GOAL = 1e-6  # Of the payoffs' span.
PATIENCE = 10  # A rival has so many times our seconds to reach it.
SMALL = poker(8)
LARGE = SMALL.replace("numSuits=2", "numSuits=4")


class Stop(NamedTuple):
    iterations: int
    seconds: float  # Ours scores itself as it trains, and a rival's scoring is free.
    gap: float  # NashConv over the payoffs' span.


def solver_for(name: str, game: Any) -> Any:
    if name == OURS:
        return osl.ExactLocalOMDSolver(game)
    return osl.ExactCFRSolver(game, name)


def curve(name: str, game: pyspiel.Game, patience: float) -> list[Stop]:
    """Up to `ITERATIONS`, and then on towards the goal while the patience lasts."""
    solver = solver_for(name, game)
    span = game.max_utility() - game.min_utility()
    stops = [Stop(0, 0.0, 1.0)]
    while stops[-1].iterations < ITERATIONS or (
        time_to(GOAL, stops) == math.inf and stops[-1].seconds < patience
    ):
        done, spent, _ = stops[-1]
        rounds = done // 20 + 5
        if done < ITERATIONS:
            rounds = min(rounds, ITERATIONS - done)
        spent += seconds(solver.run, rounds)
        stops.append(Stop(done + rounds, spent, solver._nash_conv_at_most() / span))
    if FLAGS.check and name == OURS:
        theirs = pyspiel.nash_conv(game, solver.tabular_average_policy())
        assert abs(theirs - solver.nash_conv()) < 1e-11 * span
    return stops


def time_to(gap: float, stops: list[Stop]) -> float:
    return min((stop.seconds for stop in stops if stop.gap <= gap), default=math.inf)


def at_end(stops: list[Stop]) -> Stop:
    return next(stop for stop in stops if stop.iterations == ITERATIONS)


def digits(stops: list[Stop]) -> float:
    return min(-math.log10(max(at_end(stops).gap, 1e-300)), 12.0)


def race(games: dict[str, str], plot: str | None) -> None:
    speed_ups, costs, times = [], [], []
    points: list[compare.Point] = []

    def rows() -> Iterator[list[Any]]:
        for label, text in games.items():
            game = load(text)
            ours = curve(OURS, game, patience=60)
            taken = time_to(GOAL, ours)
            rivals = {name: curve(name, game, PATIENCE * taken) for name in VARIANTS}
            best = max(rivals, key=lambda name: digits(rivals[name]))
            theirs = min(time_to(GOAL, stops) for stops in rivals.values())
            speed_ups.append(min(theirs / taken, PATIENCE))
            times.append(taken)
            costs.append(at_end(ours).seconds / at_end(rivals["dcfr"]).seconds)
            points.extend(
                compare.Point(label, name, 0, None, done, None, spent, 0, gap, True, 1)
                for name, stops in ({OURS: ours} | rivals).items()
                for done, spent, gap in stops[1:]
            )
            found = digits(ours), f"{digits(rivals[best]):.1f}, {best}"
            yield [label, *found, taken, speed_ups[-1], costs[-1]]

    heading = ["game", "our digits", "the best rival's", "our seconds to 10⁻⁶"]
    heading += ["the quickest rival's over ours", "our iteration over DCFR's"]
    print_table(f"At {ITERATIONS} iterations", heading, rows())
    print("Medians:", *map(statistics.median, (times, speed_ups, costs)))
    if plot:
        compare.Comparison(points, []).figure(scale=True).savefig(plot, dpi=75)


def twelve() -> None:
    race(TWELVE, FLAGS.plot)


def unseen() -> None:
    race(UNSEEN, None)


def peers() -> None:
    def row(label: str) -> list[Any]:
        game = load(TWELVE[label])
        ours = curve(OURS, game, patience=0)
        plus = seconds(
            looped(pyspiel.CFRPlusSolver(game).evaluate_and_update_policy), 3
        )
        each = at_end(ours).seconds / ITERATIONS
        highs = seconds(LinearProgramme(game, seconds=30).iteration)
        return [label, 1e6 * each, plus / 3 / each, time_to(1e-9, ours), highs]

    heading = ["game", "our µs an iteration", "OpenSpiel's CFR+ over ours"]
    heading += ["our seconds to 10⁻⁹", "HiGHS's seconds"]
    labels = "Leduc", "goofspiel 5", "no-limit poker", "liars_dice"
    print_table("Other programs", heading, map(row, labels))


def scaling() -> None:
    def sizes(text: str) -> list[float]:
        made = []
        setup = seconds(lambda: made.append(osl.ExactLocalOMDSolver(load(text))))
        (solver,) = made
        return [
            len(solver.form._needed_tree("It").nodes),
            setup,
            seconds(solver.run, 500),
            solver.memory,
        ]

    sizes(SMALL)  # It may have to build the bridge.
    pairs = zip(sizes(SMALL), sizes(LARGE), strict=True)
    names = "histories", "set-up seconds", "seconds for 500 iterations", "bytes"
    rows = ([name, a, b, b / a] for name, (a, b) in zip(names, pairs, strict=True))
    print_table("A larger deck", ["", "16 cards", "32 cards", "ratio"], rows)

    game = load(LARGE)
    solvers = [osl.ExactLocalOMDSolver(game, threads=threads) for threads in (1, 2)]
    turns = [[seconds(solver.run, 50) for solver in solvers] for _ in range(15)]
    assert solvers[0].nash_conv() == solvers[1].nash_conv()
    print("Two threads over one:", ratio(*zip(*turns, strict=True)))

    policy = solvers[0].average_policy()
    first = osl.SequenceForm(game).infosets[0].strings[0]
    measures = osl.nash_conv, lambda *given: osl.evaluate(*given).at(first)
    turns = [[seconds(each, game, policy) for each in measures] for _ in range(5)]
    print("evaluate and at over nash_conv:", 1 / ratio(*zip(*turns, strict=True)))


def start() -> None:
    def first_run(solver: str) -> float:
        command = [sys.executable, "-m", "open_spiel_localomd", f"--solver={solver}"]
        with tempfile.TemporaryDirectory() as cache:
            return seconds(
                lambda: subprocess.run(
                    [*command, "--game=leduc_poker", "--iterations=100"],
                    env=os.environ | {"NUMBA_CACHE_DIR": cache},
                    capture_output=True,
                    check=True,
                )
            )

    rows = ([name, first_run(name)] for name in (OURS, "localomd"))
    print_table("With nothing compiled", ["solver", "seconds"], rows)


PARTS = {part.__name__: part for part in (twelve, unseen, peers, scaling, start)}
FLAGS = flags.FLAGS
flags.DEFINE_multi_enum("part", list(PARTS), list(PARTS), "What to measure.")
flags.DEFINE_string("plot", None, "Draw the twelve games' curves into this file.")
flags.DEFINE_bool("check", False, "Confirm our last NashConv by OpenSpiel's. Slow.")


def main(_: list[str]) -> None:
    warnings.simplefilter("ignore")
    for name in OURS, "cfr", "rtcfr_plus":  # Compiles.
        solver_for(name, load("kuhn_poker")).run(100)
    for name in FLAGS.part:
        PARTS[name]()


if __name__ == "__main__":
    app.run(main)
