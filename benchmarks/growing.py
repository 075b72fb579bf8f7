"""The growing solver on games too big to walk, beside the solvers that sample."""

import contextlib
import re
import resource
import shlex
import subprocess
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import phantom_scorer
import pyspiel
from absl import app, flags
from common import in_new_process, looped, print_table, seconds
from exact_games import load

import open_spiel_localomd as osl

# Each game's target, and the one to which the peer is timed.
TARGETS = {
    "phantom_ttt": (1e-9, 1e-7),
    "dark_hex(board_size=3)": (1e-9, 1e-7),
    "dark_hex(board_size=3,gameversion=adh)": (1e-9, 1e-7),
    "phantom_ttt(gameversion=abrupt)": (1e-6, 1e-4),
    "leduc_poker": (1e-9, 1e-7),
}
WIDE = [
    "goofspiel(num_cards=7,imp_info=True,points_order=descending)",
    "latent_ttt",
    "battleship(board_width=3,board_height=3,ship_sizes=[2],ship_values=[1],"
    "num_shots=4,allow_repeated_shots=False)",
]
MARKS = 5, 15, 30  # Seconds.


def grown(name: str, target: float, limit: float) -> list[Any]:
    """Seconds, NashConv, the bounds and megabytes."""
    warnings.simplefilter("ignore")
    osl.GrowingLocalOMDSolver(load("kuhn_poker")).run(1)  # Compiles.
    start = time.perf_counter()
    solver = osl.GrowingLocalOMDSolver(load(name))
    with contextlib.suppress(osl.MemoryLimitError):
        solver.run_until(target, limit)
    spent = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000
    return [spent, solver.nash_conv(), solver._status(), peak]


def peer_seconds(name: str, target: float) -> float | str:
    if not FLAGS.peer:
        return ""
    command = [*shlex.split(FLAGS.peer), name, str(target), str(FLAGS.seconds)]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return float(re.findall(r"([\d.]+) s \(", said)[-1])


def targets() -> None:
    rows = (
        [
            name,
            *in_new_process(grown, name, ours, FLAGS.seconds),
            peer_seconds(name, its),
        ]
        for name, (ours, its) in TARGETS.items()
    )
    heading = ["game", "seconds", "NashConv", "bounds", "peak MB", "the peer's seconds"]
    print_table("To the target", heading, rows)


def scored(policy: Any) -> float:
    """On phantom_ttt, by a best response that shares no code with the package."""
    if isinstance(policy, osl.NetworkPolicy):
        return phantom_scorer.nash_conv_of_network(policy.batch_probabilities)
    tables = policy.to_dict(by_player=True)
    return phantom_scorer.nash_conv(
        (player, *entry) for player in tables for entry in tables[player].items()
    )


def curve(solver: Any, play: Callable[[int], object], score: Any) -> Iterator[float]:
    spent = 0.0
    for mark in MARKS:
        while spent < mark:
            spent += seconds(play, 1)
        yield score(solver)


def scored_mccfr(solver: Any) -> float:
    """Only its serialised form has its table. Both first decisions share a string."""
    table = solver.__getstate__().split("[SolverValuesTable]\n")[1].split("<~>")
    entries = []
    for string, values in zip(table[::2], table[1::2], strict=False):
        actions, _, sums, _ = (part.split(",") for part in values.split(";"))
        weights = np.array(list(map(float.fromhex, sums)))
        policy = dict(zip(map(int, actions), weights / weights.sum(), strict=True))
        players = [int(string[12])] if len(string) > 12 else [0, 1]
        entries += [(player, string, policy) for player in players]
    return phantom_scorer.nash_conv(entries)


def curves() -> None:
    game = load("phantom_ttt")

    def row(make: Any, rounds: int) -> list[Any]:
        make(game, seed=0).run(1)  # Compiles.
        solver = make(game, seed=0)
        play = looped(lambda: solver.run(rounds))
        return [
            make.__name__,
            *curve(solver, play, lambda s: scored(s.average_policy())),
        ]

    def rows() -> Iterator[list[Any]]:
        yield row(osl.GrowingLocalOMDSolver, 1)
        yield row(osl.LocalOMDSolver, 1024)
        yield row(osl.DeepLocalOMDSolver, 1)
        mccfr = pyspiel.OutcomeSamplingMCCFRSolver(game, seed=0)
        yield ["MCCFR", *curve(mccfr, looped(mccfr.run_iteration), scored_mccfr)]

    print_table(
        "NashConv on phantom_ttt", ["solver", *(f"{s} s" for s in MARKS)], rows()
    )


def sampled(name: str) -> str:
    warnings.simplefilter("ignore")
    solver = osl.LocalOMDSolver(load(name), seed=0, engine="online")
    with contextlib.suppress(osl.MemoryLimitError):
        solver.run_until(seconds=FLAGS.seconds)
    return str(osl.exploit(solver.game, solver.average_policy(), 1_000_000, seed=0))


def wide() -> None:
    rows = (
        [name, *in_new_process(grown, name, 1e-9, FLAGS.seconds), sampled(name)]
        for name in FLAGS.wide
    )
    heading = [
        "game",
        "seconds",
        "NashConv",
        "bounds",
        "peak MB",
        "the sampler, at least",
    ]
    print_table("Wide equilibria", heading, rows)


PARTS = {part.__name__: part for part in (targets, curves, wide)}
FLAGS = flags.FLAGS
flags.DEFINE_multi_enum("part", list(PARTS), list(PARTS), "What to measure.")
flags.DEFINE_float("seconds", 600, "The limit for a run.")
flags.DEFINE_multi_string("wide", WIDE, "The games of that part.")
flags.DEFINE_string(
    "peer",
    None,
    "A command that takes a game, a target and a limit, and prints its time.",
)


def main(_: list[str]) -> None:
    warnings.simplefilter("ignore")
    for name in FLAGS.part:
        PARTS[name]()


if __name__ == "__main__":
    app.run(main)
