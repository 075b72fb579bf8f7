"""Rounds a second on the tree engine, beside OpenSpiel's C++ solvers."""

from statistics import median
from typing import Any

import pyspiel
from absl import app
from common import SEVEN, looped, print_table, ratio, speeds

import open_spiel_localomd as osl


def default_solver(label: str) -> list[Any]:
    game = pyspiel.load_game(SEVEN[label])
    if game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        game = pyspiel.convert_to_turn_based(game)
    ours = osl.LocalOMDSolver(game, seed=0)
    outcome = looped(pyspiel.OutcomeSamplingMCCFRSolver(game, seed=0).run_iteration)
    ours.run(100_000)  # Past the rounds in which MCCFR is still adding sets.
    outcome(100_000)
    rates = speeds([ours.run, looped(ours.iteration), outcome])
    bulk, single, peer = rates
    counts = (f"{median(rate):,.0f}" for rate in rates)
    return [label, *counts, ratio(bulk, peer), ratio(single, peer)]


def any_solver(make: Any) -> list[Any]:
    game = pyspiel.load_game("leduc_poker")
    ours, outcome = make(game, seed=0), pyspiel.OutcomeSamplingMCCFRSolver(game, seed=0)
    own, peer = speeds([ours.run, looped(outcome.run_iteration)])
    each = ours.episodes / ours.iterations
    return [
        make.__qualname__,
        f"{each * median(own):,.0f}",
        each / 2 * ratio(own, peer),
    ]


def main(_: list[str]) -> None:
    print_table(
        "Rounds a second",
        ["game", "run(n)", "iteration()", "C++ MCCFR", "run / C++", "iteration / C++"],
        map(default_solver, SEVEN),
    )
    solvers = [osl.LocalOMDSolver, osl.LocalOMDSolver.paper, osl.BalancedCFRSolver]
    solvers += [osl.BalancedFTRLSolver, osl.BalancedOMDSolver, osl.IXOMDSolver]
    print_table(
        "Episodes a second on Leduc",
        ["solver", "episodes", "ratio to C++ MCCFR"],
        map(any_solver, solvers),
    )


if __name__ == "__main__":
    app.run(main)
