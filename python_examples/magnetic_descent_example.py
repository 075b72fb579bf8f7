"""Magnetic mirror descent (Sokota et al. 2023) as a step of your own.

Its last iterate nears a quantal response equilibrium, in which each player plays every
pure strategy in proportion to exp(payoff / temperature).
"""

import math

import numpy as np
import pyspiel
from absl import app, flags

from open_spiel_localomd import ExactSolver, load_game


def magnetic_solver(game: pyspiel.Game, temperature: float, rate: float) -> ExactSolver:
    def step(
        strategy: np.ndarray, utility: np.ndarray, memory: np.ndarray, t: int
    ) -> float:
        """The logits are kept in `memory`, where they cannot underflow."""
        logits = memory[0]
        value = 0.0  # With the entropy, which is the pull towards uniform play.
        for a in range(len(strategy)):
            if strategy[a] > 0:
                value += strategy[a] * (
                    utility[a] - temperature * math.log(strategy[a])
                )
            logits[a] = (logits[a] + rate * utility[a]) / (1 + rate * temperature)
        logits -= logits.max()
        strategy[:] = np.exp(logits)
        strategy /= strategy.sum()
        return value

    return ExactSolver(game, step)


def main(_: list[str]) -> None:
    chosen = flags.FLAGS
    solver = magnetic_solver(load_game(chosen.game), chosen.temperature, chosen.rate)
    solver.run(chosen.iterations)
    table = solver.current_policy().to_dict(by_player=True)
    for player, own in table.items():
        for state, probabilities in list(own.items())[:20]:
            print(
                f"player {player}", repr(state), np.round([*probabilities.values()], 4)
            )


if __name__ == "__main__":
    flags.DEFINE_string("game", "kuhn_poker", "A game string, or a game file.")
    flags.DEFINE_float(
        "temperature", 0.05, "In game units. A lower one is nearer Nash."
    )
    flags.DEFINE_float("rate", 0.5, "The step size. Larger payoffs need a smaller one.")
    flags.DEFINE_integer("iterations", 1000, "Rounds to train.")
    app.run(main)
