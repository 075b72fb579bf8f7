"""What each solver reaches in equal seconds, on one thread."""

import contextlib
import importlib.util
import io
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any
from unittest import mock

import pyspiel
from absl import app, flags
from common import (
    HOLDEM,
    MEDIUM,
    SEVEN,
    in_new_process,
    looped,
    plot_curves,
    print_table,
)

from open_spiel_localomd import LocalOMDSolver, head_to_head, load_game, nash_conv

FLAGS = flags.FLAGS
flags.DEFINE_integer("seeds", 3, "How many seeds.")
flags.DEFINE_float("seconds", 10.0, "The training time of a run.")
flags.DEFINE_string("plot", None, "Draw Leduc's curves into this file.")

PEERS = {
    "MCCFR": pyspiel.OutcomeSamplingMCCFRSolver,
    "external sampling": pyspiel.ExternalSamplingMCCFRSolver,
}
Play = Callable[[int], object]


def train(play: Play, budget: float) -> tuple[int, float]:
    """Plays for so many seconds. Returns the iterations and the time taken."""
    start, done, spent = time.perf_counter(), 0, 0.0
    while spent < budget:
        fitting = int(done * (budget - spent) / spent / 2) if done else 1
        play(count := max(min(fitting, done), 1))
        done, spent = done + count, time.perf_counter() - start
    return done, spent


def sampler(
    name: str, game: pyspiel.Game, seed: int, **keywords: Any
) -> tuple[Any, Play]:
    if name in PEERS:
        solver = PEERS[name](game, seed=seed)
        return solver, looped(solver.run_iteration)
    LocalOMDSolver(game, **keywords).run(100)  # Compiles.
    solver = LocalOMDSolver(game, seed=seed, **keywords)
    return solver, solver.run


def medium() -> None:
    def row(label: str) -> list[Any]:
        game, histories, convs = load_game(MEDIUM[label][0]), MEDIUM[label][1], []
        for name in ("LocalOMD", *PEERS):
            ends = []
            for seed in range(FLAGS.seeds):
                solver, play = sampler(name, game, seed, max_nodes=histories // 10)
                train(play, FLAGS.seconds)
                ends.append(nash_conv(game, solver.average_policy()))
            convs.append(median(ends))
        return [label, *convs]

    title = f"NashConv after {FLAGS.seconds:g} s, with max_nodes at a tenth of the tree"
    print_table(title, ["game", "LocalOMD", *PEERS], map(row, MEDIUM))


def holdem() -> None:
    def rows() -> Iterator[list[Any]]:
        game = load_game(HOLDEM)
        for seed in range(FLAGS.seeds):
            ours, play = sampler("LocalOMD", game, seed)
            row: list[Any] = [seed, f"{train(play, FLAGS.seconds)[0]:,}"]
            for name in PEERS:
                peer, play = sampler(name, game, seed)
                train(play, FLAGS.seconds)
                policies = ours.average_policy(), peer.average_policy()
                row.append(head_to_head(game, *policies, episodes=20_000).overall)
            yield row

    title = f"Chips a hand in flop hold'em, after {FLAGS.seconds:g} s each"
    print_table(title, ["seed", "our rounds", *PEERS], rows())


def lite_efg(game: pyspiel.Game) -> tuple[Play, Callable[[], float]]:
    """LiteEFG's CFR+, and its own exact NashConv of the linear average."""
    import LiteEFG
    from LiteEFG.baselines import CFRplus

    with (
        tempfile.TemporaryDirectory() as home,  # It writes the game there.
        mock.patch.dict(os.environ, HOME=home),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        graph, environment = CFRplus.graph(), LiteEFG.OpenSpielEnv(game)
    environment.set_graph(graph)

    def step() -> None:
        graph.update_graph(environment)
        environment.update_strategy(graph.current_strategy())

    def score() -> float:
        gains = environment.exploitability(
            graph.current_strategy(), "linear-avg-iterate"
        )
        return sum(gains)

    return looped(step), score


def small_curve(
    label: str, name: str, seed: int, budget: float
) -> list[tuple[float, float]]:
    """(Training seconds, NashConv) after a hundredth, a tenth and all of the budget."""
    game = load_game(SEVEN[label])
    if name == "LiteEFG's CFR+":
        play, score = lite_efg(game)
    else:
        if name == "CFR+":
            solver = pyspiel.CFRPlusSolver(game)
            play = looped(solver.evaluate_and_update_policy)
        else:
            solver, play = sampler(name, game, seed)

        def score() -> float:
            return nash_conv(game, solver.average_policy())

    points, spent = [], 0.0
    for stop in (budget / 100, budget / 10, budget):
        spent += train(play, stop - spent)[1]
        points.append((spent, score()))
    return points


def small() -> None:
    names = ["LocalOMD", *PEERS, "CFR+"]
    names += ["LiteEFG's CFR+"] * (importlib.util.find_spec("LiteEFG") is not None)
    rows = []
    for label in ("Kuhn", "Leduc", "liars_dice"):
        lines = {}
        for name in names:
            seeds = range(1 if "CFR+" in name else FLAGS.seeds)
            runs = [
                in_new_process(small_curve, label, name, s, FLAGS.seconds)
                for s in seeds
            ]
            stops = (zip(*at, strict=True) for at in zip(*runs, strict=True))
            lines[name] = [(None, *map(median, stop)) for stop in stops]
        for i in (1, 2):
            time_given = FLAGS.seconds / 10 ** (2 - i)
            rows.append([label, time_given, *(line[i][2] for line in lines.values())])
        if FLAGS.plot and label == "Leduc":
            plot_curves(FLAGS.plot, "Leduc poker: 9,457 histories", "chips", lines)
    print_table("NashConv on small games", ["game", "seconds", *names], rows)


PARTS = {part.__name__: part for part in (small, medium, holdem)}
flags.DEFINE_multi_enum("part", list(PARTS), list(PARTS), "What to measure.")


def main(_: list[str]) -> None:
    for name in FLAGS.part:
        PARTS[name]()


if __name__ == "__main__":
    app.run(main)
