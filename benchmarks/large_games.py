"""The online engine's speed and memory, beside OpenSpiel's outcome sampling."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import psutil
import pyspiel
from absl import app, flags
from common import LARGE, Player, in_new_process, looped, print_table, seconds
from open_spiel.python.algorithms.outcome_sampling_mccfr import OutcomeSamplingSolver

from open_spiel_localomd import LocalOMDSolver
from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.choice import DriverChoice
from open_spiel_localomd._game.kinds import TERMINAL
from open_spiel_localomd._runtime.jit import Parked, Ref

FLAGS = flags.FLAGS
flags.DEFINE_multi_enum(
    "part", ["speed", "memory"], ["speed", "memory"], "What to run."
)
flags.DEFINE_integer("rounds", 204_800, "The rounds that each solver plays.")

TURNS = 20


def _play_bare(ref: Ref, rounds: int) -> None:
    handle, random = ref[0]
    for episode in range(2 * rounds):
        source, action, others = packets.NEW_GAME, packets.NO_ACTION, 1 << episode % 2
        while True:
            view, no_view = packets.INFORMATION, packets.NO_VIEW
            packet = packets.move(handle, 0, source, 0, action, view, others, no_view)
            if packets.player_of(packet) == TERMINAL:
                break
            random[0] = (random[0] * 48271) % (2**31 - 1)
            legal = packets.actions_of(packet)
            source, action = 0, legal[random[0] % len(legal)]


def bare_playouts(game: pyspiel.Game) -> Player:
    """Uniform play through the bridge, with one player's strings and no learning."""
    driver = DriverChoice(game, "native").open(threads=1)
    parked = Parked((driver.handle, np.ones(1, np.int64)))
    play = parked.bind(_play_bare, 0)
    return lambda rounds: (play(rounds), driver, parked)  # Keeps them alive.


def side_by_side(game: pyspiel.Game) -> Player:
    """Two separate solvers at once: the most that a second core can give."""
    solvers = [LocalOMDSolver(game, seed=seed) for seed in (0, 1)]

    def play(rounds: int) -> None:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda solver: solver.run(rounds), solvers))

    return play


def speed(label: str) -> list[Any]:
    game = pyspiel.load_game(LARGE[label])
    options: list[dict[str, Any]] = [{}, {"threads": 2}, {"driver": "python"}, {}]
    *solvers, single = (LocalOMDSolver(game, seed=0, **each) for each in options)
    players: list[Player] = [
        looped(pyspiel.OutcomeSamplingMCCFRSolver(game, seed=0).run_iteration),
        *(solver.run for solver in solvers),
        looped(single.iteration),
        bare_playouts(game),
        side_by_side(game),
    ]
    for play in players:
        play(128)  # Compiles.
    turns = [[seconds(p, FLAGS.rounds // TURNS) for p in players] for _ in range(TURNS)]
    peer, one, two, python, loop, bare, pair = np.sum(turns, axis=0)
    ratios = (
        peer / one,
        peer / loop,
        peer / python,
        bare / one,
        one / two,
        2 * one / pair,
    )
    return [label, f"{FLAGS.rounds / one:,.0f}", *ratios]


def resident() -> int:
    return psutil.Process().memory_info().rss


def python_bytes_per_set(name: str) -> float:
    solver = OutcomeSamplingSolver(pyspiel.load_game(name))
    solver.iteration()
    before = resident()
    looped(solver.iteration)(5000)
    return (resident() - before) / len(solver._infostates)


def our_bytes_per_set(name: str) -> float:
    game = pyspiel.load_game(name)
    LocalOMDSolver(game, seed=0).run(1001)  # Loads all the compiled code.
    solver, before = LocalOMDSolver(game, seed=0), resident()
    solver.run(100_000)
    return (resident() - before) / solver.information_sets


def memory(label: str) -> list[Any]:
    measures = our_bytes_per_set, python_bytes_per_set
    return [label, *(round(in_new_process(f, LARGE[label])) for f in measures)]


def main(_: list[str]) -> None:
    if "speed" in FLAGS.part:
        heading = ["game", "rounds a second", "run / MCCFR", "iteration / MCCFR"]
        heading += ["Python driver / MCCFR", "run / bare playouts"]
        heading += ["two threads / one", "two solvers / one"]
        print_table(f"Speed over {FLAGS.rounds:,} rounds", heading, map(speed, LARGE))
    if "memory" in FLAGS.part:
        heading = ["game", "ours", "Python MCCFR's"]
        print_table("Resident bytes a set", heading, map(memory, LARGE))


if __name__ == "__main__":
    app.run(main)
