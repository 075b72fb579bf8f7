"""The online engine on games too big to walk, beside OpenSpiel's outcome sampling."""

import functools
import random
from statistics import median
from typing import Any

import psutil
import pyspiel
from absl import app, flags
from common import LARGE, in_new_process, looped, print_table, ratio, speeds
from open_spiel.python.algorithms.outcome_sampling_mccfr import OutcomeSamplingSolver

from open_spiel_localomd import LocalOMDSolver, head_to_head

FLAGS = flags.FLAGS
flags.DEFINE_multi_enum(
    "part", ["speed", "growth"], ["speed", "growth"], "What to run."
)
flags.DEFINE_multi_string("game", LARGE, "A game string.")

MATCH_EPISODES = 10_000


def resident() -> int:
    return psutil.Process().memory_info().rss


def bare_round(game: pyspiel.Game) -> None:
    """Two uniform playouts, with no information state asked for and no learning."""
    for _ in range(2):
        state = game.new_initial_state()
        while not state.is_terminal():
            if state.is_chance_node():
                state.apply_action(random.choice(state.chance_outcomes())[0])
            else:
                state.apply_action(random.choice(state.legal_actions()))
        state.returns()


def python_bytes_per_set(name: str) -> float:
    solver = OutcomeSamplingSolver(pyspiel.load_game(name))
    solver.iteration()
    before = resident()
    looped(solver.iteration)(10_000)
    return (resident() - before) / len(solver._infostates)


def our_bytes_per_set(name: str) -> float:
    game = pyspiel.load_game(name)
    LocalOMDSolver(game, seed=0).run(1001)  # Loads all the compiled code.
    solver, before = LocalOMDSolver(game, seed=0), resident()
    solver.run(100_000)
    return (resident() - before) / solver.information_sets


def speed(name: str) -> list[Any]:
    game = pyspiel.load_game(name)
    solver = LocalOMDSolver(game, seed=0)
    solver.run(20_000)
    peers = [
        OutcomeSamplingSolver(game).iteration,
        pyspiel.OutcomeSamplingMCCFRSolver(game, seed=0).run_iteration,
        functools.partial(bare_round, game),
    ]
    ours, *theirs = speeds([solver.run, *map(looped, peers)])
    own, python = (
        in_new_process(f, name) for f in (our_bytes_per_set, python_bytes_per_set)
    )
    ratios = (ratio(ours, peer) for peer in theirs)
    return [
        name,
        f"{median(ours):,.0f}",
        *ratios,
        round(own),
        round(python),
        own / python,
    ]


def growth(name: str) -> list[list[Any]]:
    game = pyspiel.load_game(name)
    solver, peer = (
        LocalOMDSolver(game, seed=0),
        pyspiel.OutcomeSamplingMCCFRSolver(game, seed=0),
    )
    bare, rows, done = looped(functools.partial(bare_round, game)), [], 0
    for rounds in (10**5, 10**6):
        solver.run(rounds - solver.iterations)
        looped(peer.run_iteration)(rounds - done)
        done, sets = rounds, solver.information_sets
        match = head_to_head(
            game,
            solver.average_policy(),
            peer.average_policy(),
            episodes=MATCH_EPISODES,
        )
        held = round(solver.memory / sets)
        pace = ratio(*speeds([solver.run, bare]))
        rows.append([name, f"{rounds:,}", f"{sets:,}", held, pace, match.overall])
    return rows


def main(_: list[str]) -> None:
    if "speed" in FLAGS.part:
        heading = [
            "game",
            "rounds a second",
            "/ Python MCCFR",
            "/ C++ MCCFR",
            "/ bare playouts",
        ]
        heading += ["resident bytes a set", "Python MCCFR's", "ratio"]
        print_table("Speed and memory", heading, map(speed, FLAGS.game))
    if "growth" in FLAGS.part:
        heading = [
            "game",
            "rounds",
            "sets",
            "table bytes a set",
            "speed / bare playouts",
        ]
        rows = (row for name in FLAGS.game for row in growth(name))
        print_table("As the tables grow", [*heading, "return against C++ MCCFR"], rows)


if __name__ == "__main__":
    app.run(main)
